# @package _global_
system:
  name: cnot
  duration: null  # that of qmaxcal/systems/gallery/cnot.yaml
