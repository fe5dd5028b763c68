"""PPO's two-phase sweep over its own settings."""

import os
from itertools import product

from experiments.cells import Cell
from experiments.ppo import LABELS, PENALISED
from experiments.table import Row, Table, Value, plain

FULL = os.environ.get("PPO_SWEEP") == "full"
UPDATES = 50_000 if FULL else 5_000


def _grid(system: str, phase: str, axes: dict[str, list[float]]) -> list[Cell]:
    cells = []
    for values in product(*axes.values()):
        options = " ".join(f"{name}={value}" for name, value in zip(axes, values, strict=True))
        options = f"system={system} method=ppo train.steps={UPDATES} {options}"
        name = f"{system}_{UPDATES}_{phase}_{'_'.join(map(str, values))}"
        cells.append(Cell("ppo_sweep", name, options, 1))
    return cells


def phase_a(system: str) -> list[Cell]:
    limits = {"amplitude_damping": [500, 1000, 2000, 4000], "kingston": []}.get(
        system, [1000, 4000]
    )
    axes = {"method.max_solver_steps": limits, "train.fluence_weight": [0.001, 0.01, 0.1]}
    return _grid(system, "A", axes)  # type: ignore[arg-type]


def phase_b(system: str) -> list[Cell]:
    """At the paper's Phase A winner, which is each system's default."""
    axes: dict[str, list[float]] = {
        "method.smoothness": [0, 0.001, 0.01],
        "method.window_std": [2, 4, 8],
        "method.fidelity_weight": [1, 5],
    }
    return _grid(system, "B", {k: v[:-1] if system == "kingston" else v for k, v in axes.items()})


CELLS = [cell for system in LABELS for cell in phase_a(system) + phase_b(system)]


def _winner(system: str) -> Row:
    def top(cells: list[Cell]) -> Cell:
        return max(cells, key=lambda cell: cell.values()[0])

    second = top(phase_b(system))
    first = top(phase_a(system) or [second]).records()[0]["config"]
    method, default = (
        second.records()[0]["config"]["method"],
        PENALISED[system].inputs.settings.method,
    )
    keys = ("smoothness", "window_std", "fidelity_weight")
    (papers,) = (
        cell
        for cell in phase_b(system)
        if all(cell.records()[0]["config"]["method"][key] == getattr(default, key) for key in keys)
    )
    settings = [*(method[key] for key in keys), first["train"]["fluence_weight"]]
    scores = [Value.of(cell.values(), ".3f") for cell in (second, papers)]
    return LABELS[system], [*(plain(value, "g") for value in settings), *scores]


def tables() -> list[Table]:
    budget = "the full budget" if FULL else "a tenth of the budget"
    return [
        Table(
            "ppo_winners",
            f"PPO: the best cell of each sweep, at {budget} ({UPDATES} updates) and one seed. The "
            "last column is the fidelity, in the same sweep, of the cell that the paper chose.",
            [
                "benchmark",
                "smoothness",
                "kernel std",
                "fidelity weight",
                "fluence weight",
                "F",
                "F, paper's cell",
            ],
            [_winner(system) for system in LABELS],
        ),
    ]
