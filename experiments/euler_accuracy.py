"""How fine a grid Euler–Maruyama needs, as the pulse gets stronger."""

from typing import Any

import numpy as np

from experiments.measurements import Measurement
from experiments.scaling import chain_pulse, final_states
from experiments.table import Entry, Table, Value, plain
from qmaxcal.dynamics.lindblad import MasterEquation
from qmaxcal.systems import system

AMPLITUDES, GRIDS = (1, 3, 10), (256, 1024, 4096, 16384, 65536)
FLOOR_FACTOR = 1.5


def _accuracy(amplitude: float, size: int, trajectories: int, grids: list[int]) -> dict[str, Any]:
    problem = system("random_chain", size=size)
    pulse = chain_pulse(problem, amplitude)
    exact = MasterEquation.build(problem).final_state(pulse)
    distances = []
    for steps in grids:
        states = final_states(problem, pulse, name="euler", steps=steps, trajectories=trajectories)
        distances.append(float(np.linalg.norm(states @ states.conj().T / trajectories - exact)))
    terms = zip(pulse(np.zeros(1))[0], problem.controls, strict=True)
    hamiltonian = sum((u * control for u, control in terms), problem.drift).toarray()
    return {
        "distances": distances,
        "norm": float(abs(np.linalg.eigvalsh(hamiltonian)).max()),
        "floor": float(np.sqrt((1 - np.linalg.norm(exact) ** 2) / trajectories)),
    }


ACCURACY = {
    amplitude: Measurement(
        "euler_accuracy",
        f"euler_amplitude{amplitude}",
        _accuracy,
        {"amplitude": amplitude, "size": 10, "trajectories": 1024, "grids": list(GRIDS)},
    )
    for amplitude in AMPLITUDES
}
MEASUREMENTS = list(ACCURACY.values())


def _accuracy_row(amplitude: int) -> list[Entry]:
    record = ACCURACY[amplitude].record()
    biased = FLOOR_FACTOR * record["floor"]
    distances = (Value(d, form=".3f", kind="other", bold=d > biased) for d in record["distances"])
    return [plain(record["norm"], ".0f"), *distances, plain(record["floor"], ".3f")]


def tables() -> list[Table]:
    return [
        Table(
            "em_accuracy_amp",
            "Frobenius distance of Euler's ρ(T) from the master equation's, by number of steps; 10 "
            f"qubits, 1024 trajectories. Bold is over {FLOOR_FACTOR} times the sampling floor.",
            ["amplitude", "‖H(0)‖", *map(str, GRIDS), "floor"],
            [(str(amplitude), _accuracy_row(amplitude)) for amplitude in AMPLITUDES],
        ),
    ]
