# A Hadamard gate on a strongly decaying qubit.
# From QuTiP's notebook on control with a Lindbladian (github.com/qutip/qutip-notebooks).
qubits: 1
duration: 2
drift: 0.5 Z + 0.05 X
controls: {z: Z, x: X}
channels:
  decay: {rate: 0.1, operator: "|1><0|"}
gate: H
