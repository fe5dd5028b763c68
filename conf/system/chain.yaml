# @package _global_
system:
  name: chain
  size: 50
  gamma: 0.003
  kappa: 0.002
  duration: 30.0

solver: {trajectories: 64}
