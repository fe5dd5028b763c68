# @package _global_
defaults:
  - /schema/auto@method
  - override /pulse: auto

# A benchmark's values of these are the paper's choices, and not the user's.
solver: {steps: null}
pulse: {modes: null, init_scale: 1.0, unit: null}
train: {steps: null, snapshot_every: null, learning_rate: null}
