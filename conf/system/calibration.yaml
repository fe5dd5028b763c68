# @package _global_
system:
  name: calibration
  path: ???
  qubits: null  # the chain, source first
  route: null  # or its two ends, for the least noisy chain between them
  duration: 30.0  # µs

solver: {trajectories: 64}
