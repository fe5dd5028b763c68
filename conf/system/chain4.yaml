# @package _global_
system:
  name: chain4
  edge_ratio: 8.0
  gamma: 0.05
  kappa: 0.3
  duration: 3.0

solver: {steps: 256, trajectories: 64}
pulse: {modes: 16, init_scale: 1.0, unit: [1.0]}
train: {steps: 10000, snapshot_every: 500, learning_rate: 1.0e-3, fluence_warmup: 2000}
paper:
  seeds: 3
  schedule: constant
  fluence_weight: 0.005
  wiener: 0.02  # not in the paper: the other penalty's weight
  drift_variance: 0.02
  ppo: {amplitude: 3.0, smoothness: 0.001, window_std: 4.0, fluence_weight: 0.005}  # not in the paper
