# @package _global_
system:
  name: lambda_loss
  duration: null  # that of qmaxcal/systems/gallery/lambda_loss.yaml
