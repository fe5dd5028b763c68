"""Whether the fluence penalty holds PPO back."""

from experiments.cells import Cell
from experiments.paper import Reseed, amplitude_damping, as_published, diamond, kingston, stirap
from experiments.table import Row, Table, Value

LABELS = {
    "amplitude_damping": "amplitude damping",
    "stirap": "STIRAP",
    "diamond": "diamond",
    "kingston": "Kingston",
}
PENALISED = {
    "amplitude_damping": amplitude_damping.cell(2, "PPO"),
    "stirap": stirap.cell(5, "PPO"),
    "diamond": diamond.POLICIES["PPO"],
    "kingston": kingston.POLICIES["PPO"],
}
FREE = {
    system: Cell("ppo", f"{system}_free", f"system={system} method=ppo train.fluence_weight=0", 1)
    for system in LABELS
} | {"kingston": kingston.CONTROLS["PPO, no fluence penalty"]}
CELLS = [*(cell.with_seeds(1) for cell in PENALISED.values()), *FREE.values()]


def _fluence(system: str, reseed: Reseed) -> Row:
    cells = (reseed(PENALISED[system].with_seeds(1)), reseed(FREE[system]))
    fidelities = [Value.of(cell.values(), ".3f") for cell in cells]
    return LABELS[system], [
        *fidelities,
        *(Value.of(cell.values("fluence"), ".4g", "other") for cell in cells),
    ]


def tables(reseed: Reseed = as_published) -> list[Table]:
    return [
        Table(
            "ppo_fluence",
            "PPO with its fluence penalty and without; seed 0, full budget.",
            ["benchmark", "F with", "F without", "fluence with", "fluence without"],
            [_fluence(system, reseed) for system in LABELS],
        ),
    ]
