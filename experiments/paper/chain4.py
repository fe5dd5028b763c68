"""Four qubits, as the edge sites get noisier than the inner ones."""

import numpy as np
from matplotlib.figure import Figure

from experiments.analysis import draw_cell, panels, shared_legend
from experiments.cells import Cell
from experiments.paper import Reseed, as_published
from experiments.table import Row, Table, Value, best, plain

SEEDS = {1: 1, 1.5: 1, 2: 3, 4: 3, 8: 3}
POLICIES = {"baseline": "none", "drift variance": "drift_variance"}


def cell(ratio: float, policy: str) -> Cell:
    options = f"system=chain4 system.edge_ratio={ratio} reg={POLICIES[policy]}"
    return Cell("chain4", f"ratio{ratio}_{POLICIES[policy]}", options, SEEDS[ratio])


CELLS = [cell(ratio, policy) for ratio in SEEDS for policy in POLICIES]


def _row(ratio: float, reseed: Reseed) -> Row:
    cells = (reseed(cell(ratio, policy)) for policy in POLICIES)
    baseline, penalised = best([Value.of(own.values(), ".3f") for own in cells])
    spread = None
    if baseline.std is not None:
        spread = 100 * float(np.hypot(baseline.std, penalised.std or 0))
    gain = Value(100 * (penalised.mean - baseline.mean), spread, baseline.seeds, ".1f", "other")
    return str(ratio), [baseline, penalised, gain]


def tables(reseed: Reseed = as_published) -> list[Table]:
    seeds = Table(
        "chain4_full",
        "The second part gives each seed.",
        ["ρ, policy", "seed 0", "seed 1", "seed 2"],
        [
            (
                f"{ratio}, {policy}",
                [plain(v, ".3f", "incomparable") for v in cell(ratio, policy).values()],
            )
            for ratio in (2, 4, 8)
            for policy in POLICIES
        ],
    )
    caption = "Four-qubit chain: fidelity by edge ratio ρ; 3 seeds from ρ = 2, else one."
    columns = ["ρ", *POLICIES, "gain in points"]
    return [
        Table("chain4_full", caption, columns, [_row(ratio, reseed) for ratio in SEEDS], [seeds])
    ]


def figures() -> dict[str, Figure]:
    figure, axes = panels(2, 3, 4.3)
    shown = [(policy, ratio) for policy in reversed(POLICIES) for ratio in (2, 4, 8)]
    for panel, (policy, ratio) in zip(axes, shown, strict=True):
        seed = int(np.argmax(cell(ratio, policy).values("fidelity_final")))
        draw_cell(panel, cell(ratio, policy), f"{policy}, ρ = {ratio}", seed, bands=False)
    shared_legend(figure, CELLS[0].problem.populations)
    figure.set_label(
        "Each site's excitation by the master equation, for edge ratios ρ. As in the paper, a panel "
        "shows the one of 3 seeds that ends best."
    )
    return {"chain4_asym_pops": figure}
