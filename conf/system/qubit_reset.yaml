# @package _global_
system:
  name: qubit_reset
  duration: null  # that of qmaxcal/systems/gallery/qubit_reset.yaml
