"""What a search tried: methods and weights, or durations."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from qmaxcal.plots.style import COLOURS, styled


def race_figure(rows: Sequence[dict[str, Any]], budget: float | None) -> Figure:
    """`rows` are ranked, the winner first."""
    groups: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        name = row["method"] if row["reg"] == "none" else f"{row['method']}, {row['reg']}"
        groups.setdefault(name, []).append(row)
    with styled():
        figure = Figure(figsize=(6.4, 3.6), layout="constrained")
        axes = figure.subplots()
        for (name, group), marker in zip(groups.items(), "osD^v<>", strict=False):
            points = ([row[key] for row in group] for key in ("fluence", "fidelity"))
            axes.plot(*points, marker, alpha=0.75, ms=5, label=name)
        axes.plot(rows[0]["fluence"], rows[0]["fidelity"], "ko", mfc="none", ms=13, label="winner")
        if budget:
            axes.axvline(budget, color="0.6", linestyle=":", zorder=0, label="budget")
        axes.set(xlabel="fluence", ylabel="fidelity", title="Each candidate's best pulse")
        axes.margins(0.08)
        axes.set_xlim(0, 1.08 * max(budget or 0, *(row["fluence"] for row in rows)) or 1)
        figure.legend(loc="outside right center", labelspacing=0.9)
    return figure


def duration_figure(rows: Sequence[dict[str, Any]], goal: float, found: float) -> Figure:
    """The error at each duration that `shortest` tried."""
    with styled():
        figure = Figure(figsize=(4.6, 3.5), layout="constrained")
        axes = figure.subplots()
        top = max(1, goal, *(row["fidelity"] for row in rows))
        for reached, marks, label in ((False, "x", "missed"), (True, "o", "reached")):
            own = [row for row in rows if row["reached"] == reached]
            errors = [max(top - row["fidelity"], 1e-12) for row in own]
            axes.semilogy(
                [row["duration"] for row in own],
                errors,
                marks,
                ms=5,
                color=COLOURS[not reached],
                label=label,
            )
        axes.axhline(max(top - goal, 1e-12), color="0.6", linestyle=":", zorder=0, label="goal")
        axes.axvline(found, color="0.6", linewidth=0.8, zorder=0)
        axes.set(xlabel="duration", ylabel="error", title=f"The shortest duration is {found:.5g}")
        axes.margins(x=0.05)
        axes.legend()
    return figure
