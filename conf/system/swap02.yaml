# @package _global_
system:
  name: swap02
  duration: null  # that of qmaxcal/systems/gallery/swap02.yaml
