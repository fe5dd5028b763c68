# @package _global_
system:
  name: sqrt_iswap
  duration: null  # that of qmaxcal/systems/gallery/sqrt_iswap.yaml
