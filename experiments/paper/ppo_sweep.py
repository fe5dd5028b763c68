"""PPO's two-phase sweep over its own settings."""

import os
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from experiments.cells import Cell
from experiments.paper.ppo import LABELS, PENALISED
from experiments.table import Row, Table, Value, plain
from qmaxcal.errors import InputError

BUDGETS = {"full": (50_000, "the full budget"), "tenth": (5_000, "a tenth of the budget")}
_choice = os.environ.get("PPO_SWEEP") or "full"
if _choice not in BUDGETS:
    raise InputError(f"PPO_SWEEP={_choice} is not allowed: it must be {' or '.join(BUDGETS)}.")
UPDATES, BUDGET = BUDGETS[_choice]
SHAPING: dict[str, list[float]] = {
    "smoothness": [0, 0.001, 0.01],
    "window_std": [2, 4, 8],
    "fidelity_weight": [1, 5],
}


def _grid(system: str, phase: str, axes: Mapping[str, Any]) -> list[Cell]:
    cells = []
    for values in product(*axes.values()):
        options = " ".join(f"{name}={value}" for name, value in zip(axes, values, strict=True))
        options = f"system={system} method=ppo train.steps={UPDATES} {options}"
        name = f"{system}_{UPDATES}_{phase}_{'_'.join(map(str, values))}"
        cells.append(Cell("ppo_sweep", name, options, 1))
    return cells


def phase_a(system: str) -> list[Cell]:
    """Return Phase A's cells, at the paper's Phase B winner. Kingston has none to sweep."""
    if system == "kingston":
        return []
    limits = [500, 1000, 2000, 4000] if system == "amplitude_damping" else [1000, 4000]
    axes = {"method.max_solver_steps": limits, "train.fluence_weight": [0.001, 0.01, 0.1]}
    return _grid(system, "A", axes)


def phase_b(system: str) -> list[Cell]:
    """Return Phase B's cells, at the paper's Phase A winner."""
    axes = {f"method.{name}": values for name, values in SHAPING.items()}
    if system == "kingston":  # the paper leaves out the last value of each setting there
        axes = {name: values[:-1] for name, values in axes.items()}
    return _grid(system, "B", axes)


CELLS = [cell for system in LABELS for cell in phase_a(system) + phase_b(system)]


def _shaping(cell: Cell) -> list[float]:
    return [getattr(cell.inputs.settings.method, name) for name in SHAPING]


def _ranked(cells: Sequence[Cell]) -> list[Cell]:
    return sorted(cells, key=lambda cell: -cell.values()[0])


def _winner(system: str) -> Row:
    winner_b = _ranked(phase_b(system))[0]
    winner_a = _ranked(phase_a(system))[0] if phase_a(system) else winner_b
    fluence_weight = winner_a.records()[0]["config"]["train"]["fluence_weight"]
    settings = [*_shaping(winner_b), fluence_weight]
    return LABELS[system], [plain(value, "g") for value in settings]


def _margin(system: str) -> Row:
    cells = _ranked(phase_b(system))
    place = [_shaping(cell) for cell in cells].index(_shaping(PENALISED[system]))
    scores = [Value.of(cell.values()) for cell in (cells[0], cells[place])]
    return LABELS[system], [*scores, f"{place + 1} of {len(cells)}"]


def tables() -> list[Table]:
    margins = Table(
        "ppo_winners",
        "The second part sets Phase B's best fidelity beside that of the cell that the paper chose.",
        ["benchmark", "F, best", "F, paper's cell", "its rank"],
        [_margin(system) for system in LABELS],
    )
    return [
        Table(
            "ppo_winners",
            f"PPO: the best settings of each sweep, at {BUDGET} ({UPDATES} updates) and one seed. "
            "Kingston's two weights are not swept.",
            ["benchmark", "smoothness", "kernel std", "fidelity weight", "fluence weight"],
            [_winner(system) for system in LABELS],
            [margins],
        ),
    ]
