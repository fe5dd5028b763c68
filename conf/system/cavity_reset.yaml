# @package _global_
system:
  name: cavity_reset
  duration: null  # that of qmaxcal/systems/gallery/cavity_reset.yaml
