# @package _global_
# Sweeps seeds 0 to n - 1, with the paper's n for the system.
paper_seeds_only: true
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(${paper.seeds})
