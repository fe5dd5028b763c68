# A CZ gate on two qubits with a tunable ZZ coupling, T1 = 30 µs and T2 = 20 µs. Times are in ns.
qubits: 2
duration: 60
controls:
  x0: {XI: 0.5}
  z0: {ZI: 0.5}
  x1: {IX: 0.5}
  z1: {IZ: 0.5}
  coupler: {ZZ: 0.25}
channels:
  decay0: {rate: 3.33333e-5, operator: {"-I": 1}}
  decay1: {rate: 3.33333e-5, operator: {"I-": 1}}
  dephasing0: {rate: 1.66667e-5, operator: {ZI: 1}}
  dephasing1: {rate: 1.66667e-5, operator: {IZ: 1}}
gate: {II: 1, "|11><11|": -2}
