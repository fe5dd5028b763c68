# A qubit and a cavity, with most of what a model can have. Times are in µs.
modes: {q: 2, c: 3}
duration: 2
constants: {g: 2 pi * 0.1, chi: g^2/4}
drift: chi n_q n_c + g (a_q† a_c + h.c.)
loss: 0.02 n_c
timed:
  stark: {operator: Z_q, value: 0.3 sin(pi t/duration)^2}
  ramp: {operator: n_c, value: [0, 0.1, 0.4, 0.9]}
controls: {flux: n_q}
drives: {d: a_q/2}
channels:
  decay: {rate: 1/40, operator: a_q}
memory:
  defect: {kind: fluctuator, operator: Z_q, coupling: 0.2, rate: 0.05}
  line: {kind: mode, operator: a_c, coupling: 0.3, rate: 1.5, frequency: -0.25, levels: 2}
transfers:
  - {initial: "0,0", target: "1,0"}
  - {initial: {mixed: {"0,1": 0.75, "0,2": 0.25}}, target: {"1,1": 1, "0,2": 1j}}
limits: {max_amplitude: [2.5, 4], min_amplitude: -0.5, pin_ends: true}
