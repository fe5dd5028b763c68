"""Six qubits with the coherence times of ibm_kingston."""

import numpy as np
from matplotlib.figure import Figure

from experiments.analysis import draw_cell, panels, shared_legend
from experiments.cells import Cell
from experiments.paper import Reseed, as_published
from experiments.table import Table, Value, best, best_by_column, plain
from qmaxcal.systems.exchange import rates_from_coherence
from qmaxcal.systems.kingston import QUBITS, T1, T2


def _cell(name: str, options: str, seeds: int = 3) -> Cell:
    return Cell("kingston", name, f"system=kingston {options}", seeds)


POLICIES = {
    "baseline": _cell("none", "reg=none"),
    "Wiener KL 0.1": _cell("wiener0.1", "reg=wiener"),
    "drift variance 16": _cell("drift_variance", "reg=drift_variance"),
    "PPO": _cell("ppo", "method=ppo"),
}
CONTROLS = {
    "Wiener KL 16": _cell("wiener16", "reg=wiener reg.weight=16", 1),
    "PPO, no fluence penalty": _cell("ppo_free", "method=ppo train.fluence_weight=0", 1),
}
SHOWN = POLICIES | CONTROLS


def at_constant_rate(cell: Cell) -> Cell:
    options = f"{cell.options} method.schedule=constant"
    return Cell("causes", f"{cell.study}_{cell.name}_constant", options, 3)


AS_THE_AUTHORS = {
    f"{policy}, best snapshot": at_constant_rate(SHOWN[policy])
    for policy in ("PPO", "PPO, no fluence penalty")
}
CELLS = [*SHOWN.values(), *AS_THE_AUTHORS.values()]


def _as_the_authors(name: str, count: int) -> Table:
    caption = (
        "PPO above is the last snapshot at a falling learning rate. The authors kept the rate "
        "constant and took each run's best snapshot, as the second part does; 3 seeds."
    )
    rows = [
        (label, [Value.of(cell.values("fidelity_best"), ".3f")])
        for label, cell in AS_THE_AUTHORS.items()
    ]
    return Table(name, caption, ["at a constant rate", "F"], rows[:count])


def tables(reseed: Reseed = as_published) -> list[Table]:
    values = best([Value.of(reseed(cell).values(), ".3f") for cell in SHOWN.values()])
    sites = zip(QUBITS, T1, T2, np.add(*rates_from_coherence(T1, T2)), strict=True)
    return [
        Table(
            "ibm_chain",
            "Kingston, T = 30 µs: fidelity over 3 seeds.",
            ["transfer", *POLICIES],
            [("q14 → q9", values[: len(POLICIES)])],
            [_as_the_authors("ibm_chain", 1)],
        ),
        Table(
            "ibm_chain_rates",
            "Kingston: coherence times in µs, which are inputs, and the summed rate per µs.",
            ["qubit", "T1", "T2", "γ + κ"],
            [
                (q, [plain(a, ".1f"), plain(b, ".1f"), plain(rate, ".4f")])
                for q, a, b, rate in sites
            ],
        ),
        Table(
            "ibm_chain_full",
            "Kingston: fidelity over 3 seeds, and two single-seed controls.",
            ["method", "F"],
            best_by_column(SHOWN, values),
            [_as_the_authors("ibm_chain_full", 2)],
        ),
    ]


def figures() -> dict[str, Figure]:
    figure, axes = panels(2, 3, 4.3)
    for panel, (policy, cell) in zip(axes, SHOWN.items(), strict=True):
        draw_cell(panel, cell, policy, bands=False)
    for panel in axes[3:]:
        panel.set_xlabel("time (µs)")
    shared_legend(figure, CELLS[0].problem.populations)
    figure.set_label(
        "Each qubit's excitation by the master equation, for seed 0. PPO's pulses are its last; "
        "that of (f) is from a trough in its training."
    )
    return {"chain6_evolutions": figure}
