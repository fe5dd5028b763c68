# @package _global_
system:
  name: transmon_x
  duration: null  # that of qmaxcal/systems/gallery/transmon_x.yaml
