"""The five benchmarks, drawn from their own operators."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.analysis import PAGE_WIDTH
from qmaxcal.plots.style import COLOURS
from qmaxcal.problem import Problem
from qmaxcal.systems import system

CONTROL, NOISE = COLOURS[:2]
PLACES: dict[str, list] = {
    "amplitude_damping": [(0, -0.8), (0, 0.8)],
    "stirap": [(-0.9, -0.8), (0, 0.8), (0.9, -0.8)],
    "diamond": [(-1.1, 0), (1.1, 0), (0, 0.9), (0, -0.9)],
}
TITLES = {
    "amplitude_damping": "(a) amplitude damping",
    "stirap": "(b) STIRAP",
    "diamond": "(c) diamond",
    "chain4": "(d) chain4, edge ratio 8",
    "kingston": "(e) Kingston",
}


def _arrow(
    axes: Axes, start: tuple, end: tuple, noise: bool, bend: float = 0, width: float = 1.3
) -> None:
    style = {"arrowstyle": "-|>" if noise else "<|-|>", "color": NOISE if noise else CONTROL}
    shape = {"shrinkA": 13, "shrinkB": 13, "connectionstyle": f"arc3,rad={bend}", "lw": width}
    axes.annotate("", end, start, arrowprops=style | shape | {"mutation_scale": 8})


def _node(axes: Axes, place: tuple, name: str, shape: str) -> None:
    box = {"boxstyle": shape, "facecolor": "0.95", "edgecolor": "0.2"}
    axes.text(place[0], place[1], name, ha="center", va="center", bbox=box, fontsize=8)


def _levels(axes: Axes, problem: Problem, places: list) -> None:
    coupled = {(i, j) for h in problem.controls for i, j in zip(*h.nonzero(), strict=True) if i < j}
    for i, j in coupled:
        _arrow(axes, places[i], places[j], noise=False)
    for (to,), (source,) in (jump.nonzero() for jump in problem.jump_ops):
        bend = 0.5 if (to, source) in coupled else 0.0  # around the control's arrow
        _arrow(axes, places[source], places[to], noise=True, bend=bend)
    for index, place in enumerate(places):
        _node(axes, place, problem.level_name(index), "round,pad=0.4")
    axes.set(xlim=(-1.7, 1.7), ylim=(-1.25, 1.25))


def _chain(axes: Axes, problem: Problem) -> None:
    names = list(problem.populations)
    rates = np.reshape([abs(jump).max() ** 2 for jump in problem.jump_ops], (2, -1)).sum(axis=0)
    for site, (name, rate) in enumerate(zip(names, rates, strict=True)):
        _node(axes, (site, 0), name, "circle,pad=0.3")
        _arrow(axes, (site, 0), (site, -1), noise=True, width=0.6 + 2.6 * rate / rates.max())
        axes.text(site, -1, f"{rate:.2g}", ha="center", va="center", color=NOISE, fontsize=8)
        if site > 0:
            _arrow(axes, (site - 1, 0), (site, 0), noise=False)
    for site, role in ((0, "source"), (len(names) - 1, "target")):
        axes.text(site, 0.33, role, ha="center", fontsize=8)
    axes.set(xlim=(-0.45, len(names) - 0.55), ylim=(-1.2, 0.6))


def figures() -> dict[str, Figure]:
    figure = Figure(figsize=(PAGE_WIDTH, 3.9), layout="constrained")
    top = [name for name in PLACES for _ in range(5)]
    panels = figure.subplot_mosaic([top, ["chain4"] * 6 + ["kingston"] * 9], height_ratios=[1.2, 1])  # type: ignore[list-item]
    for name, axes in panels.items():
        problem = system(name)
        if name in PLACES:
            _levels(axes, problem, PLACES[name])
        else:
            _chain(axes, problem)
        axes.set_title(TITLES[name])
        axes.set_axis_off()
    keys = [Line2D([], [], color=colour) for colour in (CONTROL, NOISE)]
    labels = ["control", "decoherence (on the chains, with γ + κ; per µs for Kingston)"]
    figure.legend(keys, labels, loc="outside lower center", ncols=2)
    figure.set_label(
        "The five benchmarks. The tasks of (a) to (c) are + to Y, g1 to g2 and b to t, and each "
        "of their decays has the rate γ."
    )
    return {"system_schematics": figure}
