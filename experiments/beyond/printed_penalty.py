"""The drift variance as the paper prints it, beside the one that its experiments ran."""

from experiments.cells import Cell
from experiments.paper import amplitude_damping
from experiments.paper.benchmarks import BENCHMARKS
from experiments.table import Row, Table, Value, best

WEIGHTS = {
    "amplitude_damping": (0.05, 0.5, 5),
    "chain4": (0.002, 0.02, 0.2),
    "kingston": (0.16, 1.6, 16),
}
PAPERS = {
    ("amplitude_damping", 5): amplitude_damping.cell(2, "drift variance").with_seeds(3),
    ("chain4", 0.02): BENCHMARKS["chain4"].penalised,
    ("kingston", 16): BENCHMARKS["kingston"].penalised,
}


def _pair(system: str, weight: float) -> list[Cell]:
    run, printed = (
        Cell(
            "printed_penalty",
            f"{system}_{reg}_{weight}",
            f"system={system} reg={reg} reg.weight={weight}",
            3,
        )
        for reg in ("drift_variance", "drift_variance_kl")
    )
    return [PAPERS.get((system, weight), run), printed]


PAIRS = {(system, w): _pair(system, w) for system, weights in WEIGHTS.items() for w in weights}
CELLS = [cell for pair in PAIRS.values() for cell in pair]


def _row(system: str, weight: float) -> Row:
    label = f"{BENCHMARKS[system].label}, {weight}"
    if (system, weight) in PAPERS:
        label += " (paper's)"
    return label, best([Value.of(cell.values(), ".3f") for cell in PAIRS[system, weight]])


def tables() -> list[Table]:
    rows = [_row(system, weight) for system, weight in PAIRS]
    caption = "Fidelity with the drift variance that was run, and with the printed one; 3 seeds."
    columns = ["system, weight", "drift_variance", "drift_variance_kl"]
    return [Table("printed_penalty", caption, columns, rows)]
