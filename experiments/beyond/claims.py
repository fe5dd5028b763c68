"""The paper's headline claims, again with 20 seeds and a confidence interval."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.analysis import evolutions
from experiments.cells import Cell
from experiments.paper.amplitude_damping import population_variances
from experiments.paper.benchmarks import BENCHMARKS
from experiments.paper.stirap import exposures, peaks
from experiments.table import Row, Table, Value, plain

SEEDS = 20
RESAMPLES = 20_000
CELLS = [
    cell.with_seeds(SEEDS)
    for benchmark in BENCHMARKS.values()
    for cell in (benchmark.baseline, benchmark.penalised)
]


class Claim(NamedTuple):
    """An effect of the penalty on one measure of one benchmark."""

    label: str
    system: str
    measure: Callable[[Cell], list[float]]
    effect: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the baseline's and penalised means

    @property
    def no_effect(self) -> float:
        """The effect's value if the penalty changes nothing."""
        return float(self.effect(np.ones(()), np.ones(())))


def _points(baseline: np.ndarray, penalised: np.ndarray) -> np.ndarray:
    return 100 * (penalised - baseline)


def _percent_less(baseline: np.ndarray, penalised: np.ndarray) -> np.ndarray:
    return 100 * (1 - penalised / baseline)


def _mismatched(cell: Cell) -> list[float]:
    return [evolution.fidelity for evolution in evolutions(cell, 5)]


def _level_variances(cell: Cell) -> list[float]:
    return population_variances(cell, ("0", "1"))


def _infidelities(cell: Cell) -> list[float]:
    return [1 - fidelity for fidelity in cell.values()]


CLAIMS = (
    Claim("diamond: gain in points", "diamond", Cell.values, _points),
    Claim("diamond: % less infidelity", "diamond", _infidelities, _percent_less),
    Claim("diamond at γ = 5: gain in points", "diamond", _mismatched, _points),
    Claim(
        "amplitude damping: times less variance",
        "amplitude_damping",
        population_variances,
        np.divide,
    ),
    Claim("the same, of the two levels alone", "amplitude_damping", _level_variances, np.divide),
    Claim("STIRAP: % less exposure", "stirap", exposures, _percent_less),
    Claim("STIRAP: % lower peak", "stirap", peaks, _percent_less),
    Claim("chain4: gain in points", "chain4", Cell.values, _points),
    Claim("Kingston: % less infidelity", "kingston", _infidelities, _percent_less),
)


def _row(claim: Claim) -> Row:
    benchmark = BENCHMARKS[claim.system]
    cells = (benchmark.baseline, benchmark.penalised)
    samples = np.array([claim.measure(cell.with_seeds(SEEDS)) for cell in cells])
    # Seeds are drawn in pairs: the two runs of one seed share their first pulse and their noise.
    drawn = np.random.default_rng(0).integers(SEEDS, size=(RESAMPLES, SEEDS))
    effects = claim.effect(*samples[:, drawn].mean(axis=-1))
    low, high = np.percentile(effects, [2.5, 97.5])
    size = float(claim.effect(*samples.mean(axis=1)))
    effect = Value(
        size, float(effects.std()), SEEDS, ".1f", "other", published_seeds=benchmark.baseline.seeds
    )
    means = [Value.of(values, kind="other") for values in samples]
    return claim.label, [*means, effect, plain(low, ".1f"), plain(high, ".1f")]


def tables() -> list[Table]:
    caption = (
        f"The headline claims with {SEEDS} seeds. The effect's standard error, and the bounds of "
        "its 95% interval, are from a bootstrap over seeds."
    )
    columns = ["claim", "baseline", "penalised", "effect", "low", "high"]
    return [Table("claims", caption, columns, [_row(claim) for claim in CLAIMS])]
