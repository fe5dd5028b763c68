"""A run at a glance: the pulse, the populations and the learning curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qmaxcal.dynamics.exact.lindblad import Evolution
from qmaxcal.plots.style import COLOURS, legend, styled
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse

BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 3}


def draw_pulse(axes: Axes, pulse: Pulse, names: Sequence[str]) -> None:
    times = np.linspace(0, pulse.duration, 801)
    lines = axes.plot(*(pulse.table() if len(pulse.jumps()) else (times, pulse(times))))
    legend(axes, lines, names, **BELOW)
    axes.set(xlabel="time", ylabel="amplitude", title="Pulse")


def draw_populations(
    axes: Axes,
    times: np.ndarray,
    means: np.ndarray,
    names: Sequence[str],
    spreads: np.ndarray | None = None,
    key: dict[str, Any] | None = BELOW,
) -> None:
    """`means` is (times, names). Past the colours, the most occupied are the ones named."""
    named = np.sort(np.argsort(-means.max(axis=0), kind="stable")[: len(COLOURS)])
    if len(names) > len(named):
        axes.plot(times, np.delete(means, named, axis=1), color="0.85", linewidth=0.7)
    lines = axes.plot(times, means[:, named])
    top = max(1, means.max())
    for line, i in zip(lines, named, strict=True):
        if spreads is not None:
            band = (np.clip(means[:, i] + sign * spreads[:, i], 0, top) for sign in (-1, 1))
            axes.fill_between(times, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    if key is not None:
        legend(axes, lines, [names[i] for i in named], **key)
    axes.set(xlabel="time", ylabel="population", ylim=(-0.03, 1.03 * top))


def draw_learning(axes: Axes, snapshots: Sequence[dict[str, float]]) -> None:
    axes.plot(
        [row["step"] for row in snapshots], [row["fidelity"] for row in snapshots], "o-", ms=3
    )
    axes.set(xlabel="step", ylabel="fidelity", title="Learning curve")
    axes.margins(x=0.04)


def run_figure(
    problem: Problem, pulse: Pulse, evolution: Evolution, snapshots: Sequence[dict[str, float]]
) -> Figure:
    panels = 3 if snapshots else 2
    with styled():
        figure = Figure(figsize=(3.8 * panels, 3.5))
        edges = {"left": 0.21 / panels, "right": 0.98, "bottom": 0.29, "top": 0.91, "wspace": 0.3}
        axes = figure.subplots(1, panels, gridspec_kw=edges)
        draw_pulse(axes[0], pulse, problem.model.columns)
        draw_populations(axes[1], evolution.times, evolution.populations, list(problem.populations))
        axes[1].set_title(f"Populations (fidelity {evolution.fidelity:.5f})")
        if snapshots:
            draw_learning(axes[2], snapshots)
        for panel in axes:
            panel.locator_params(nbins=5)
    return figure
