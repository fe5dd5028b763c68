"""The Wiener KL sees one quadrature. What the other, both, or a phase-free penalty give."""

import math

from experiments.cells import Cell
from experiments.paper import kingston
from experiments.paper.benchmarks import BENCHMARKS
from experiments.table import Table, Value, best

WEIGHTS = {"amplitude_damping": 5, "stirap": 1, "diamond": 5, "chain4": 0.02, "kingston": 0.1}
VARIANTS = {
    "φ = 0": ("homodyne", "reg=wiener"),
    "φ = π/2": ("quadrature", f"reg=wiener solver.phase={math.pi / 2}"),
    "heterodyne": ("heterodyne", "reg=wiener solver.detection=heterodyne"),
    "backaction": ("backaction", "reg=backaction"),
}
KNOWN = {s: BENCHMARKS[s].penalised for s in ("amplitude_damping", "stirap", "diamond")} | {
    "kingston": kingston.POLICIES["Wiener KL 0.1"]
}


def _cells(system: str) -> list[Cell]:
    common = f"system={system} reg.weight={WEIGHTS[system]}"
    first, *others = (
        Cell("detection", f"{system}_{name}", f"{common} {options}", 3)
        for name, options in VARIANTS.values()
    )
    return [
        cell.with_seeds(3)
        for cell in (BENCHMARKS[system].baseline, KNOWN.get(system, first), *others)
    ]


CELLS = [cell for system in WEIGHTS for cell in _cells(system)]


def tables() -> list[Table]:
    rows = [
        (f"{BENCHMARKS[s].label}, {weight}", best([Value.of(c.values(), ".3f") for c in _cells(s)]))
        for s, weight in WEIGHTS.items()
    ]
    caption = (
        "Fidelity with the Wiener KL at two oscillator phases φ and under heterodyne detection, and "
        "with the phase-free backaction penalty; one weight for each system, 3 seeds."
    )
    return [Table("detection", caption, ["system, weight", "baseline", *VARIANTS], rows)]
