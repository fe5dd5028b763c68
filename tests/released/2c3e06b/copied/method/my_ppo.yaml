# @package _global_
defaults:
  - /schema/ppo@method

method:
  amplitude: ${paper.ppo.amplitude}
  positive: ${paper.ppo.positive}
  smoothness: ${paper.ppo.smoothness}
  window_std: ${paper.ppo.window_std}
  fidelity_weight: ${paper.ppo.fidelity_weight}
train:
  steps: 50000
  snapshot_every: 5000
  learning_rate: 5.0e-4
  fluence_weight: ${paper.ppo.fluence_weight}
