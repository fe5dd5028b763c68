"""An X gate on a transmon that can leak to its third level. Times are in ns."""

import numpy as np

import qmaxcal

lower = np.diag(np.sqrt([1, 2]), k=1)
number = lower.T @ lower
T1 = 30_000
T2 = 20_000
ANHARMONICITY = -2 * np.pi * 0.3

problem = qmaxcal.Problem(
    levels=["g", "e", "f"],
    drift=np.diag([0, 0, ANHARMONICITY]),
    controls={"I": (lower + lower.T) / 2, "Q": 1j * (lower.T - lower) / 2},
    jump_ops={"decay": lower / T1**0.5, "dephasing": (2 / T2 - 1 / T1) ** 0.5 * number},
    gate=[[0, 1], [1, 0]],
    subspace=["g", "e"],
    duration=20,
)

if __name__ == "__main__":
    playable: qmaxcal.PulseOptions = {"max_amplitude": 0.5, "pin_ends": True, "bandwidth": 0.25}
    result = qmaxcal.optimize(problem, method="grape", pulse=playable, steps=100)
    print(f"average gate fidelity {result.fidelity:.6f}")
    print(f"at 4.5 samples per ns {qmaxcal.resample(result, rate=4.5).fidelity:.6f}")
    result.save("outputs/transmon", overwrite=True)
