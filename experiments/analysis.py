"""Quantities that follow from a record's pulse, without any training."""

from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.cells import Cell
from qmaxcal.dynamics.lindblad import Evolution, MasterEquation
from qmaxcal.plots.run import draw_populations
from qmaxcal.runs.scoring import Judge
from qmaxcal.systems import system

SAMPLES = 128  # trajectories behind each band and variance, as in the paper
PAGE_WIDTH = 7.0  # inches, across two columns


@cache
def evolutions(cell: Cell, gamma: float | None = None) -> list[Evolution]:
    """Each seed's pulse by the master equation, at the training rate or at `gamma`."""
    parameters: dict = cell.inputs.settings.system | ({} if gamma is None else {"gamma": gamma})
    master = MasterEquation.build(system(**parameters))
    return [master.evolve(pulse) for pulse in cell.pulses()]


@cache
def sampled(cell: Cell, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, and the mean and standard deviation of each population over trajectories."""
    judge = Judge(cell.problem, cell.inputs.settings.updated(seed=seed))
    times, populations = judge.sample_populations(cell.pulses()[seed], SAMPLES)
    return times, populations.mean(axis=-1), populations.std(axis=-1, ddof=1)


def population_variances(cell: Cell) -> list[float]:
    """Σₖ ∫ Var[Pₖ] dt for each seed."""
    runs = (sampled(cell, seed) for seed in range(cell.seeds))
    return [float(np.trapezoid((spread**2).sum(axis=1), times)) for times, _, spread in runs]


def panels(rows: int, columns: int, height: float, share: bool = True) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(PAGE_WIDTH, height), layout="constrained")
    axes = figure.subplots(rows, columns, sharex=share, sharey=share, squeeze=False)
    return figure, list(axes.ravel())


def draw_cell(axes: Axes, cell: Cell, title: str, seed: int = 0, bands: bool = True) -> None:
    names = list(cell.problem.populations)
    if bands:
        times, means, spreads = sampled(cell, seed)
        draw_populations(axes, times, means, names, spreads, key=None)
    else:
        _, times, means = evolutions(cell)[seed]
        draw_populations(axes, times, means, names, key=None)
    axes.set_title(f"{title}\nF = {cell.values()[seed]:.3f}")
    axes.label_outer()


def shared_legend(figure: Figure, cell: Cell, template: str = "{}") -> None:
    names = [template.format(name) for name in cell.problem.populations]
    figure.legend(figure.axes[0].lines, names, loc="outside lower center", ncols=len(names))
