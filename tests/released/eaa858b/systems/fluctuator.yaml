# An X gate on a qubit whose frequency a slow defect shifts by ±0.16 MHz. Times are in µs.
qubits: 1
duration: 1
drives: {drive: "|1><0|/2"}  # its modulus is the Rabi frequency
channels:
  decay: {rate: 1/500, operator: "|0><1|"}
memory:
  defect: {kind: fluctuator, operator: Z/2, coupling: 2 pi * 0.16, rate: 1/20}
gate: X
limits: {max_amplitude: 2 pi * 2.5}
