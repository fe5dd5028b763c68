# @package _global_
defaults:
  - override /solver: euler

system:
  name: diamond
  gamma: 2.0
  duration: 1.0

solver: {steps: 256, trajectories: 256}
pulse: {modes: 20, init_scale: 0.1, unit: [1.0]}
train: {steps: 5000, snapshot_every: 500, learning_rate: 1.0e-3, fluence_warmup: 0}
paper:
  seeds: 3
  schedule: constant
  fluence_weight: 0.001
  wiener: 5.0
  drift_variance: 5.0  # not in the paper: the other penalty's weight
  ppo: {amplitude: 50.0, smoothness: 0.001, fluence_weight: 0.001}
