# @package _global_
system:
  name: random_chain
  size: 6
  instance: 0
  duration: 1.0

solver: {trajectories: 64}
pulse: {modes: 4, init_scale: 0.3}
train: {steps: 200}
