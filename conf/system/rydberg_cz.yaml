# @package _global_
system:
  name: rydberg_cz
  duration: null  # that of qmaxcal/systems/gallery/rydberg_cz.yaml
