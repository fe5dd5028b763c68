"""The diamond: the Wiener KL finds the route through the safe level."""

from matplotlib.figure import Figure

from experiments.analysis import BANDS, draw_cell, evolutions, ket, panels, shared_legend
from experiments.cells import Cell
from experiments.paper import Reseed, as_published
from experiments.table import Table, Value, best, best_by_column

GAMMAS = (1, 1.5, 2, 2.5, 3, 5)
POLICIES = {
    "baseline": Cell("diamond", "none", "system=diamond reg=none", 3),
    "Wiener KL 0.5": Cell("diamond", "wiener0.5", "system=diamond reg=wiener reg.weight=0.5", 3),
    "Wiener KL 5": Cell("diamond", "wiener5", "system=diamond reg=wiener", 3),
    "PPO": Cell("diamond", "ppo", "system=diamond method=ppo", 3),
}
CELLS = list(POLICIES.values())


def _tested(cell: Cell, gamma: float) -> Value:
    return Value.of((evolution.fidelity for evolution in evolutions(cell, gamma)), ".3f")


def tables(reseed: Reseed = as_published) -> list[Table]:
    cells = [reseed(cell) for cell in CELLS]
    return [
        Table(
            "dr3_multiseed",
            "Diamond at γ = 2: fidelity over 3 seeds.",
            ["method", "F"],
            best_by_column(POLICIES, best([Value.of(cell.values(), ".3f") for cell in cells])),
        ),
        Table(
            "dr3_robustness",
            "Diamond: fidelity of pulses trained at γ = 2 and played at other rates; 3 seeds.",
            ["γ", *POLICIES],
            [(str(gamma), best([_tested(cell, gamma) for cell in cells])) for gamma in GAMMAS],
        ),
    ]


def figures() -> dict[str, Figure]:
    figure, (left, middle, right) = panels(1, 3, 2.7, share=False)
    draw_cell(left, POLICIES["baseline"], "baseline")
    draw_cell(middle, POLICIES["Wiener KL 5"], "Wiener KL 5")
    shared_legend(figure, map(ket, CELLS[0].problem.populations))
    styles = zip(("0.55", "#56B4E9", "black", "#E69F00"), ("o-", "s--", "D-", "^:"), strict=True)
    for (policy, cell), (colour, marks) in zip(POLICIES.items(), styles, strict=True):
        values = [_tested(cell, gamma) for gamma in GAMMAS]
        means = [v.mean for v in values]
        spreads = [v.std or 0 for v in values]
        right.errorbar(GAMMAS, means, spreads, fmt=marks, color=colour, ms=3, lw=1, label=policy)
    right.set(xlabel="test rate γ", ylabel="fidelity", ylim=(0, 1), title="(c) trained at γ = 2")
    right.set_xticks(range(1, 6))
    figure.set_label(
        f"The diamond at γ = 2. (a) and (b), seed 0: {BANDS} (c): pulses played at other rates; "
        "the mean and standard deviation over 3 seeds."
    )
    right.margins(x=0.05)
    right.legend(loc="lower left", fontsize=7, labelspacing=0.2, handlelength=2.2)
    return {"dark_route_compare": figure}
