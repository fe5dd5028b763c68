"""STIRAP: fidelity and time spent in the lossy level, at the training noise and away from it."""

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid

from experiments.analysis import BANDS, draw_cell, evolutions, ket, panels, shared_legend
from experiments.cells import Cell
from experiments.paper import Reseed, as_published
from experiments.table import Row, Table, Value, best, best_by_column

DURATION = 2
LOSSY = 1  # the level e
POLICIES = {"baseline": "reg=none", "Wiener KL": "reg=wiener", "PPO": "method=ppo"}
COLUMNS = ["γT, method", "F", "peak e", "exposure"]


def cell(gamma: float, policy: str) -> Cell:
    choice = POLICIES[policy]
    options = f"system=stirap system.gamma={gamma} {choice}"
    return Cell("stirap", f"gamma{gamma}_{choice.partition('=')[2]}", options, 3)


CELLS = [cell(gamma, policy) for gamma in (0.5, 5) for policy in POLICIES]


def exposures(chosen: Cell, gamma: float | None = None) -> list[float]:
    """Return each seed's time integral of the lossy level's population."""
    return [
        float(np.trapezoid(e.populations[:, LOSSY], e.times)) for e in evolutions(chosen, gamma)
    ]


def peaks(chosen: Cell, gamma: float | None = None) -> list[float]:
    """Return each seed's highest population of the lossy level."""
    return [float(e.populations[:, LOSSY].max()) for e in evolutions(chosen, gamma)]


def _block(trained: float, tested: float, reseed: Reseed) -> list[Row]:
    cells = [reseed(cell(trained, policy)) for policy in POLICIES]
    runs = [evolutions(chosen, tested) for chosen in cells]
    return best_by_column(
        (f"{tested * DURATION:g}, {policy}" for policy in POLICIES),
        best([Value.of(e.fidelity for e in seeds) for seeds in runs]),
        best([Value.of(peaks(c, tested), ".3f", "other") for c in cells], lowest=True),
        best([Value.of(exposures(c, tested), ".3f", "other") for c in cells], lowest=True),
    )


def tables(reseed: Reseed = as_published) -> list[Table]:
    return [
        Table(
            "stirap_multiseed",
            "STIRAP: fidelity, and the peak and time integral of the population of e; 3 seeds.",
            COLUMNS,
            _block(0.5, 0.5, reseed) + _block(5, 5, reseed),
        ),
        Table(
            "stirap_robustness",
            "STIRAP: pulses trained at γT = 10 and played at other rates; 3 seeds.",
            COLUMNS,
            [row for gamma in (1, 2, 5, 10, 15) for row in _block(5, gamma, reseed)],
        ),
    ]


def figures() -> dict[str, Figure]:
    figure, (*row, lossy) = panels(1, 4, 2.6, share=False)
    for panel, policy, colour in zip(row, POLICIES, ("0.55", "black", "#E69F00"), strict=True):
        draw_cell(panel, cell(5, policy), policy)
        _, times, populations = evolutions(cell(5, policy), 5)[0]
        exposure = cumulative_trapezoid(populations[:, LOSSY], times)
        lossy.semilogy(times[1:], exposure, color=colour, label=policy)
    lossy.set(xlabel="time", title=f"(d) exposure\nto {ket('e')}", ylim=(1e-3, 0.2))
    lossy.legend(loc="lower right", fontsize=7, labelspacing=0.2)
    shared_legend(figure, map(ket, ("g_1", "e", "g_2")))
    figure.set_label(
        f"STIRAP at γT = 10, seed 0. (a) to (c): {BANDS} (d): the lossy level's population, "
        "integrated up to each time, by the master equation."
    )
    return {"stirap-compare": figure}
