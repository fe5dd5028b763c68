"""Where our numbers differ from the paper's: more seeds, other noise, and PPO's schedule."""

from itertools import product

import numpy as np

from experiments.cells import Cell
from experiments.comparison import Place, Trial
from experiments.paper import amplitude_damping, chain4, diamond, kingston, ppo, stirap
from experiments.table import Row, Table, Value, plain

SEEDS = 10
PPO_SEEDS = 3
DRAWS = 100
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
CONSTANT = {label: kingston.at_constant_rate(cell) for label, cell in FALLING.items()}
GENTLE = Cell(
    "causes",
    "kingston_ppo_gentle",
    "system=kingston method=ppo method.amplitude=0.5 train.steps=5000 train.snapshot_every=500",
    PPO_SEEDS,
)
SAMPLED = {policy: amplitude_damping.cell(2, policy) for policy in ("baseline", "Wiener KL")}
SETTLING = [  # no table shows these seeds; the verdicts count them
    *(stirap.cell(0.5, policy).with_seeds(20) for policy in ("baseline", "Wiener KL")),
    amplitude_damping.cell(5, "baseline").with_seeds(20),
    *(chain4.cell(4, policy).with_seeds(SEEDS) for policy in chain4.POLICIES),
    kingston.POLICIES["Wiener KL 0.1"].with_seeds(SEEDS),
]
CELLS = [
    *SAMPLED.values(),
    *RESEEDED.values(),
    *FALLING.values(),
    *CONSTANT.values(),
    GENTLE,
    *SETTLING,
]

SNAPSHOT = "the best snapshot, at a constant rate"
SAMPLE = "one shared sample of 128 trajectories"
DRAW = "another random chain and pulse"
PENALISED = Trial(SNAPSHOT, Place("ppo_schedule", "Kingston", "constant, best"))
FREE = Trial(SNAPSHOT, Place("ppo_schedule", "Kingston, no fluence penalty", "constant, best"))


def _trials() -> dict[Place, Trial]:
    """Return the trial for each published number that has a possible cause of a difference."""
    trials = {
        Place("ibm_chain", "q14 → q9", "PPO"): PENALISED,
        Place("ibm_chain_full", "PPO", "F"): PENALISED,
        Place("ppo_fluence", "Kingston", "F with"): PENALISED,
        Place("ibm_chain_full", "PPO, no fluence penalty", "F"): FREE,
        Place("ppo_fluence", "Kingston", "F without"): FREE,
    }
    claim = Place("claims", "amplitude damping: times less variance", "effect")
    trials[claim] = Trial(SAMPLE, Place("variance_sampling", "ratio", "variance"))
    for policy in SAMPLED:
        published = Place("ampdamp_variance_full", "2", policy)
        trials[published] = Trial(SAMPLE, Place("variance_sampling", policy, "variance"))
    for row, column in product(("1", "3", "10"), ("‖H(0)‖", "256", "1024", "4096")):
        published = Place("em_accuracy_amp", row, column)
        trials[published] = Trial(DRAW, Place("em_accuracy_papers_draw", row, column))
    return trials


TRIALS = _trials()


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
