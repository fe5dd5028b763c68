"""`make bench`: measures, saves results/benchmarks.json, and refreshes the manual's tables."""

import json
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from qmaxcal import machine
from qmaxcal.dynamics.native.library import chosen_instructions
from qmaxcal.errors import suggest
from qmaxcal.formats.atomic import write_json, write_text
from qmaxcal.plots.style import save_figure, styled
from scripts.bench.parts import PARTS

RECORD = Path("results/benchmarks.json")
PAGE = Path("docs/performance.md")


def table(part: dict[str, Any]) -> str:
    def text(value: Any) -> str:
        return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)

    rows = part["rows"]
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(text, row.values()) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\nOn {part['machine']}.\n"


def draw_cost(rows: list[dict[str, Any]]) -> None:
    with styled():
        figure = Figure(figsize=(5, 3), layout="constrained")
        axes = figure.subplots()
        for name, label in (("native ms", "QMaxCal"), ("dynamiqs ms", "dynamiqs")):
            axes.semilogy(
                [row["qubits"] for row in rows], [row[name] for row in rows], "o-", label=label
            )
        axes.set(
            xlabel="qubits", ylabel="ms per time step", title="Forward Euler, 256 trajectories"
        )
        axes.set_xticks([row["qubits"] for row in rows])
        axes.margins(x=0.04)
        axes.legend()
    save_figure(figure, PAGE.with_name("cost.png"), dpi=140)


def main(names: list[str]) -> None:
    for name in set(names) - set(PARTS):
        sys.exit(f"There is no part called {name}. {suggest(name, PARTS)}")
    tools = ", ".join(f"{name} {version(name)}" for name in ("jax", "dynamiqs"))
    where = f"{machine.describe()}; the {chosen_instructions()} kernel, {tools}"
    for name in names or PARTS:
        part = {"machine": where, "rows": PARTS[name]()}
        print(f"{name}\n{table(part)}", flush=True)
        write_json(
            RECORD, (json.loads(RECORD.read_text()) if RECORD.exists() else {}) | {name: part}
        )
        block = f"<!-- {name} -->\n{table(part)}<!-- end -->"
        page = PAGE.with_stem("gallery") if name == "gallery" else PAGE
        write_text(
            page, re.sub(f"<!-- {name} -->.*?<!-- end -->", block, page.read_text(), flags=re.S)
        )
        if name == "sizes":
            draw_cost(part["rows"])  # type: ignore[arg-type]


main(sys.argv[1:])
