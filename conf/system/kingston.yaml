# @package _global_
system:
  name: kingston
  duration: 30.0

solver: {steps: 1024, trajectories: 64}
pulse: {modes: 16, init_scale: 1.0, unit: [1.0]}
train: {steps: 3000, snapshot_every: 250, learning_rate: 1.0e-3, fluence_warmup: 500}
paper:
  seeds: 3
  schedule: constant
  fluence_weight: 0.02
  wiener: 0.1
  drift_variance: 16.0
  ppo: {amplitude: 3.0, smoothness: 0.001, window_std: 4.0, fluence_weight: 0.02}
