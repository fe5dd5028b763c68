"""Penalties on the pulse's derivatives do not do what the Wiener KL does."""

from experiments.cells import Cell
from experiments.paper import amplitude_damping, stirap
from experiments.table import Table, Value, best, best_by_column

WEIGHTS = {"1e-3": "1e-5", "1e-4": "1e-6"}  # slope: curvature


def _block(system: str, plain: list[Cell], slopes: list[str]) -> dict[str, Cell]:
    baseline, wiener = plain
    cells = {"baseline": baseline.with_seeds(1), "Wiener KL": wiener.with_seeds(1)}
    for slope in slopes:
        for label, reg in (("smooth", "none"), ("smooth + Wiener KL", "wiener")):
            options = (
                f"system={system} reg={reg} train.fluence_weight=0 train.slope_weight={slope} "
                f"train.curvature_weight={WEIGHTS[slope]} train.smoothness_warmup=1500"
            )
            name = f"{system}_{reg}_{slope}"
            cells[f"{label} ({slope}, {WEIGHTS[slope]})"] = Cell("smoothness", name, options, 1)
    return cells


POLICIES = ("baseline", "Wiener KL")
BLOCKS = {
    "amplitude damping": _block(
        "amplitude_damping", [amplitude_damping.cell(2, p) for p in POLICIES], slopes=["1e-3"]
    ),
    "STIRAP": _block("stirap", [stirap.cell(5, p) for p in POLICIES], slopes=list(WEIGHTS)),
}
CELLS = [cell for block in BLOCKS.values() for cell in block.values()]


def tables() -> list[Table]:
    rows = []
    for system, block in BLOCKS.items():
        values = best([Value.of(cell.values(), ".3f") for cell in block.values()])
        finals = [Value.of(cell.values("fidelity_final"), ".3f") for cell in block.values()]
        rows += best_by_column((f"{system}, {label}" for label in block), values, finals)
    caption = (
        "Smoothness ablation, seed 0. In brackets are the weights of the first and second "
        "derivatives, which start at step 1500. F is the best snapshot after that."
    )
    return [Table("smooth_ablation", caption, ["system, method", "F", "final F"], rows)]
