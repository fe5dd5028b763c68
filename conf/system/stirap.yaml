# @package _global_
system:
  name: stirap
  gamma: 5.0
  duration: 2.0

solver: {steps: 256, trajectories: 64}
pulse: {modes: 16, init_scale: 1.0, unit: [1.0]}
train: {steps: 10000, snapshot_every: 500, learning_rate: 1.0e-3, fluence_warmup: 0}
paper:
  seeds: 3
  schedule: constant
  fluence_weight: 0.0
  wiener: 1.0
  drift_variance: 1.0  # not in the paper: the other penalty's weight
  ppo: {amplitude: 5.0, positive: true, smoothness: 0.001, fidelity_weight: 5.0, fluence_weight: 0.001}
