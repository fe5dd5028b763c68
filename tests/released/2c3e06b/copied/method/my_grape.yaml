# @package _global_
defaults:
  - /schema/grape@method

# The paper's values of these are Adam's.
train: {steps: 600, snapshot_every: 50, learning_rate: null}
pulse: {unit: null}
