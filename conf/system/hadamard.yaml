# @package _global_
system:
  name: hadamard
  duration: null  # that of qmaxcal/systems/gallery/hadamard.yaml
