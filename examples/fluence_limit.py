"""Where the noise acts along the controls, the path KL is a fluence.

With L = −i√D H, the state feels the control u and the noise only in the sum u dt + √D dW. Shifting
the jump operator to L + c adds the Hamiltonian c√D H to the master equation, and the constant drift
2c to the record. So the control can be moved into the record, where a whole step u dt + √D dW is
√D dY if the drift is u/√D. That takes c = u/(2√D), which supplies half of the Hamiltonian. The
record's KL from pure noise is then ∫ u² dt / 2D, whatever the state does.
"""

import numpy as np

import qmaxcal

H = np.array([[0, 1], [1, 0]])
STRENGTH = 0.5
AMPLITUDE = 0.8
DURATION = 1.5
noise = -1j * STRENGTH**0.5 * H
task: dict = {"controls": [H], "initial": 0, "target": 1, "duration": DURATION}

shift = AMPLITUDE / (2 * STRENGTH**0.5)

# The same master equation twice: with the control as a Hamiltonian, and as a shift of the record.
driven = qmaxcal.Problem(jump_ops=[noise], **task)
shifted = qmaxcal.Problem(jump_ops=[noise + shift * np.eye(2)], drift=AMPLITUDE / 2 * H, **task)
pulse = qmaxcal.Piecewise(np.array([[AMPLITUDE]]), DURATION)

if __name__ == "__main__":
    print(f"fidelity, driven {qmaxcal.evaluate(driven, pulse).fidelity:.6f}")
    print(f"fidelity, shifted {qmaxcal.evaluate(shifted, 'free').fidelity:.6f}")
    print(f"path KL {qmaxcal.compare(shifted, 'free', None, solver='euler').mean:.6f}")
    print(f"fluence / 2D {pulse.energy() / (2 * STRENGTH):.6f}")
