# @package _global_
system:
  name: fock
  duration: null  # that of qmaxcal/systems/gallery/fock.yaml
