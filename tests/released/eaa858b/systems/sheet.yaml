# An X gate on a transmon, in the frame that turns with its 0-1 transition. Times are in ns.
modes: {q: 4}
duration: 12
constants: {anharmonicity: -0.22, T1: 80e3, T2: 60e3}
drift: 2 pi anharmonicity/2 * n (n - 1)
drives: {xy: a/2}
channels:
  decay: {rate: 1/T1, operator: a}
  dephasing: {rate: 2/T2 - 1/T1, operator: n}
gate: X
free_phases: z
limits: {max_amplitude: 2 pi * 0.1, pin_ends: true, bandwidth: 0.25}
