"""Open-system GRAPE beside the paper's best method, at about the same fluence."""

from experiments.cells import Cell
from experiments.paper.benchmarks import BENCHMARKS
from experiments.table import Row, Table, Value, best

BUDGETS = {"amplitude_damping": 14.4, "stirap": 930, "diamond": 212, "chain4": 29, "kingston": 6.9}


def _cells(system: str) -> list[Cell]:
    budget = f"system={system} train.fluence_budget={BUDGETS[system]}"
    return [
        BENCHMARKS[system].penalised,
        Cell("exact_gradient", system, f"{budget} method=grape", 1),
    ]


CELLS = [cell for system in BUDGETS for cell in _cells(system)]


def _row(system: str) -> Row:
    cells = _cells(system)
    penalised, grape = best([Value.of(cell.values()) for cell in cells])
    penalised_fluence, grape_fluence = (
        Value.of(cell.values("fluence"), ".1f", "other") for cell in cells
    )
    return BENCHMARKS[system].label, [penalised, penalised_fluence, grape, grape_fluence]


def tables() -> list[Table]:
    caption = (
        "The paper's penalised method at its own settings, beside method=grape (seed 0, best of 8 "
        "starts) under a hard fluence budget."
    )
    columns = ["system", "penalised F", "penalised fluence", "GRAPE F", "GRAPE fluence"]
    return [Table("exact_gradient", caption, columns, [_row(system) for system in BUDGETS])]
