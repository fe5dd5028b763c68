"""One decaying qubit at five noise levels."""

import numpy as np
from matplotlib.figure import Figure

from experiments.analysis import draw_cell, panels, population_variances, shared_legend
from experiments.cells import Cell
from experiments.table import Table, Value, best
from qmaxcal.runs.assess import mean_square_drift

GAMMAS = (0.1, 0.5, 1, 2, 5)
POLICIES = {
    "baseline": "reg=none",
    "Wiener KL": "reg=wiener",
    "drift variance": "reg=drift_variance",
    "PPO": "method=ppo",
}


def cell(gamma: float, policy: str) -> Cell:
    choice = POLICIES[policy]
    options = f"system=amplitude_damping system.gamma={gamma} {choice}"
    return Cell("amplitude_damping", f"gamma{gamma}_{choice.partition('=')[2]}", options, 4)


CELLS = [cell(gamma, policy) for gamma in GAMMAS for policy in POLICIES]


def tables() -> list[Table]:
    def fidelities(gamma: float) -> list[Value]:
        return best([Value.of(cell(gamma, policy).values()) for policy in POLICIES])

    def variances(gamma: float) -> list[Value]:
        samples = (population_variances(cell(gamma, policy)) for policy in POLICIES)
        return best([Value.of(values, kind="other") for values in samples], lowest=True)

    return [
        Table(
            "ampdamp_fidelity_full",
            "Amplitude damping: fidelity over 4 seeds. Both penalties have weight 5.",
            ["γT", *POLICIES],
            [(str(gamma), fidelities(gamma)) for gamma in GAMMAS],
        ),
        Table(
            "ampdamp_variance_full",
            "Amplitude damping: variance of the populations over 128 trajectories, summed over "
            "the levels and integrated over time; 4 seeds.",
            ["γT", *POLICIES],
            [(str(gamma), variances(gamma)) for gamma in GAMMAS],
        ),
    ]


def figures() -> dict[str, Figure]:
    bands, row = panels(1, 4, 2.4)
    drifts, (axes,) = panels(1, 1, 2.8)
    for panel, policy in zip(row, POLICIES, strict=True):
        chosen = cell(2, policy)
        draw_cell(panel, chosen, policy)
        times, squares = mean_square_drift(chosen.inputs, chosen.pulses()[0], 1024)
        half = np.mean(squares) * chosen.problem.duration / 2
        axes.semilogy(times, squares[:, 0], label=f"{policy} ({half:.3f})")
    shared_legend(bands, cell(2, "baseline"), r"$|{}\rangle$")
    axes.set(xlabel="time", ylabel=r"$\mathrm{E}[\alpha(t)^2]$")
    drifts.legend(loc="outside right center", title=r"policy ($\mathrm{KL_W}$)")
    return {"ampdamp_var": bands, "ampdamp_alpha2": drifts}
