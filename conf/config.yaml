# `schema` holds every option with its default, from qmaxcal/settings.py. A system then brings its
# own settings, a method may replace some, and the command line wins over all of them.
defaults:
  - schema
  - _self_
  - solver: expsplit
  - pulse: fourier
  - system: amplitude_damping
  - method: sse
  - reg: none
  - logger: none
  - seeds: single
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: null
overwrite: false
picture: true
distributed: false
cells_per_batch: null  # of a sweep, trained at once: many on an accelerator, and 1 on CPUs

# For evaluate and compare.
pulse_file: null
reference: null
reference_system: null

search:
  seconds: 90
  seeds: 2

# What a benchmark fills in from the paper. null is worked out from the problem.
paper:
  seeds: 3
  fluence_weight: null
  wiener: null
  drift_variance: null
  ppo: {amplitude: null, positive: false, smoothness: 0.0, window_std: 2.0, fidelity_weight: 1.0, fluence_weight: null}
paper_seeds_only: false

train:
  fluence_weight: ${paper.fluence_weight}

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${oc.env:QMAXCAL_LAUNCH,outputs/.launches/${now:%Y%m%d-%H%M%S-%f}}
    subdir: ${hydra.job.num}
  job:
    name: qmaxcal
    chdir: false
  callbacks:
    summary:
      _target_: qmaxcal.cli.sweep.Summary
