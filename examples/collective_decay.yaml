# Two qubits that decay into one waveguide. Their singlet is dark: steer them into it.
qubits: 2
duration: 2.0
controls:
  drive_left: {XI: 0.5}
  drive_right: {IX: 0.5}
  exchange: {XX: 0.25, YY: 0.25}
  detuning: {ZI: 0.25, IZ: -0.25}
channels:
  collective: {rate: 1.0, operator: {"-I": 1, "I-": 1}}
initial: "00"
target: {"01": 1, "10": -1}
