"""Whether counting photons helps: training on jump trajectories, with their penalty and without."""

from experiments.cells import Cell
from experiments.paper.benchmarks import BENCHMARKS
from experiments.table import Table, Value, best

SEEDS = 3
VARIANTS = {
    "counting": ("none", "solver.detection=counting"),
    "counting, with its KL": ("counting", "reg=counting"),
}


def _cells(system: str) -> list[Cell]:
    diffusive = (BENCHMARKS[system].baseline, BENCHMARKS[system].penalised)
    counted = (
        Cell("counting", f"{system}_{name}", f"system={system} {options}", SEEDS)
        for name, options in VARIANTS.values()
    )
    return [*(cell.with_seeds(SEEDS) for cell in diffusive), *counted]


CELLS = [cell for system in BENCHMARKS for cell in _cells(system)]


def tables() -> list[Table]:
    rows = [
        (benchmark.label, best([Value.of(cell.values(), ".3f") for cell in _cells(system)]))
        for system, benchmark in BENCHMARKS.items()
    ]
    caption = (
        f"Fidelity over {SEEDS} seeds, at the paper's settings. The KL of the counts has its default "
        "weight, which nobody tuned; the paper's penalty has the paper's."
    )
    return [
        Table("counting", caption, ["system", "homodyne", "the paper's penalty", *VARIANTS], rows)
    ]
