"""The candidates of a search: fidelity against fluence."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from qmaxcal.plots.style import styled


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
