"""STIRAP: fidelity and time spent in the lossy level, at the training noise and away from it."""

import numpy as np
from matplotlib.figure import Figure

from experiments.analysis import draw_cell, evolutions, panels, shared_legend
from experiments.cells import Cell
from experiments.table import Row, Table, Value, best, best_by_column

DURATION, LOSSY = 2, 1
POLICIES = {"baseline": "reg=none", "Wiener KL": "reg=wiener", "PPO": "method=ppo"}
COLUMNS = ["γT, method", "F", "peak e", "exposure"]


def cell(gamma: float, policy: str) -> Cell:
    choice = POLICIES[policy]
    options = f"system=stirap system.gamma={gamma} {choice}"
    return Cell("stirap", f"gamma{gamma}_{choice.partition('=')[2]}", options, 3)


CELLS = [cell(gamma, policy) for gamma in (0.5, 5) for policy in POLICIES]


def exposures(chosen: Cell, gamma: float | None = None) -> list[float]:
    return [
        float(np.trapezoid(e.populations[:, LOSSY], e.times)) for e in evolutions(chosen, gamma)
    ]


def _block(trained: float, tested: float) -> list[Row]:
    cells = [cell(trained, policy) for policy in POLICIES]
    runs = [evolutions(chosen, tested) for chosen in cells]
    peaks = ([e.populations[:, LOSSY].max() for e in seeds] for seeds in runs)
    return best_by_column(
        (f"{tested * DURATION:g}, {policy}" for policy in POLICIES),
        best([Value.of(e.fidelity for e in seeds) for seeds in runs]),
        best([Value.of(values, ".3f", "other") for values in peaks], lowest=True),
        best([Value.of(exposures(c, tested), ".3f", "other") for c in cells], lowest=True),
    )


def tables() -> list[Table]:
    return [
        Table(
            "stirap_multiseed",
            "STIRAP: fidelity, and the peak and time integral of the population of e; 3 seeds.",
            COLUMNS,
            _block(0.5, 0.5) + _block(5, 5),
        ),
        Table(
            "stirap_robustness",
            "STIRAP: pulses trained at γT = 10 and played at other rates; 3 seeds.",
            COLUMNS,
            [row for gamma in (1, 2, 5, 10, 15) for row in _block(5, gamma)],
        ),
    ]


def figures() -> dict[str, Figure]:
    figure, row = panels(1, 3, 2.5)
    for panel, policy in zip(row, POLICIES, strict=True):
        draw_cell(panel, cell(5, policy), policy)
    shared_legend(figure, CELLS[0].problem.populations)
    return {"stirap-compare": figure}
