modes: {q0: 3, q1: 2}
duration: 12
constants: {detuning: 2 pi * 0.3, alpha: -2 pi * 0.22, g: 2 pi * 0.03}
drift: detuning n_q0 + alpha/2 * n_q0 (n_q0 - 1) + g (a_q0† a_q1 + h.c.)
controls: {flux: n_q0}
channels:
  decay: {rate: 1/5e3, operator: a_q0}
gate: CZ
basis: dressed
free_phases: z
limits: {min_amplitude: -0.8, max_amplitude: 0, pin_ends: true}
