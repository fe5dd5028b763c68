"""Where our numbers differ from the paper's: more seeds, other noise, and PPO's schedule."""

import numpy as np

from experiments.cells import Cell
from experiments.paper import amplitude_damping, chain4, diamond, kingston, ppo
from experiments.table import Row, Table, Value, plain

SEEDS, PPO_SEEDS, DRAWS = 10, 3, 100
SNAPSHOTS = ("fidelity_final", "fidelity_best")
RESEEDED = {
    f"chain4, ρ = {ratio}, {policy}": chain4.cell(ratio, policy).with_seeds(SEEDS)
    for ratio in (1, 1.5, 2)
    for policy in chain4.POLICIES
} | {
    "Kingston, Wiener KL 16": kingston.CONTROLS["Wiener KL 16"].with_seeds(SEEDS),
    "diamond, PPO": diamond.POLICIES["PPO"].with_seeds(SEEDS),
}
FALLING = {
    "Kingston": kingston.POLICIES["PPO"],
    "Kingston, no fluence penalty": ppo.FREE["kingston"].with_seeds(PPO_SEEDS),
    "diamond": diamond.POLICIES["PPO"],
    "diamond, no fluence penalty": ppo.FREE["diamond"].with_seeds(PPO_SEEDS),
}
CONSTANT = {
    label: Cell(
        "causes",
        f"{cell.study}_{cell.name}_constant",
        f"{cell.options} method.schedule=constant",
        PPO_SEEDS,
    )
    for label, cell in FALLING.items()
}
GENTLE = Cell(
    "causes",
    "kingston_ppo_gentle",
    "system=kingston method=ppo method.amplitude=0.5 train.steps=5000 train.snapshot_every=500",
    PPO_SEEDS,
)
SAMPLED = {policy: amplitude_damping.cell(2, policy) for policy in ("baseline", "Wiener KL")}
CELLS = [*SAMPLED.values(), *RESEEDED.values(), *FALLING.values(), *CONSTANT.values(), GENTLE]


def _spread(label: str) -> Row:
    values = RESEEDED[label].values()
    return label, [Value.of(values, ".3f"), plain(min(values), ".3f"), plain(max(values), ".3f")]


def _schedules(label: str) -> Row:
    cells = FALLING[label], CONSTANT[label]
    return label, [Value.of(cell.values(key), ".3f") for cell in cells for key in SNAPSHOTS]


def _draws() -> list[Row]:
    variances = amplitude_damping.population_variances
    baseline, penalised = (
        np.array([np.mean(variances(cell, noise=draw)) for draw in range(DRAWS)])
        for cell in SAMPLED.values()
    )
    rows = zip([*SAMPLED, "ratio"], (baseline, penalised, baseline / penalised), strict=True)
    return [
        (label, [Value.of(draws, ".3g", "other"), plain(draws.min()), plain(draws.max())])
        for label, draws in rows
    ]


def tables() -> list[Table]:
    gentle = [Value.of(GENTLE.values(key), ".3f") for key in SNAPSHOTS]
    return [
        Table(
            "more_seeds",
            f"Fidelity over {SEEDS} seeds, of cells that differ from the paper's at its few seeds.",
            ["cell", "F", "lowest", "highest"],
            [_spread(label) for label in RESEEDED],
        ),
        Table(
            "variance_sampling",
            "Amplitude damping at γT = 2: the population variance, averaged over 4 seeds that "
            f"share one sample of 128 trajectories; {DRAWS} such samples.",
            ["policy", "variance", "lowest", "highest"],
            _draws(),
        ),
        Table(
            "ppo_schedule",
            "PPO's fidelity at the last and at the best of its ten snapshots, with a learning "
            f"rate that falls to zero or is constant; {PPO_SEEDS} seeds. The last row has a tenth "
            "of the budget.",
            ["run", "falling, last", "falling, best", "constant, last", "constant, best"],
            [*map(_schedules, FALLING), ("Kingston, amplitude 0.5", [*gentle, "", ""])],
        ),
    ]
