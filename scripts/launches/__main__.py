"""`make launches`: fails if a gradient starts more work on an A100 than it may, or waits for it."""

import logging
import sys
from typing import Any

import jax

from qmaxcal.cli.job import Job
from qmaxcal.methods.sse import SSE, Batch
from scripts.launches import card, hlo

CHAIN = "system=random_chain system.size=10"
MOST = {  # launches in a time step, forward and adjoint together
    "system=diamond": 12,
    "system=kingston": 12,
    f"{CHAIN} solver=expsplit": 80,
    f"{CHAIN} solver=euler": 50,
}
BATCHED = ("system=diamond", "system=kingston")
CELLS = 16
BATCH_EXCESS = 1.1


def check(options: str, cells: int, most: float) -> float | None:
    """The launches in a time step of cells that differ in seed and weight; None if too many."""
    lines = (f"{options} backend=jax reg=wiener reg.weight={i + 1} seed={i}" for i in range(cells))
    methods = [SSE(Job.of(line.split()).inputs) for line in lines]
    key = jax.random.key(0)
    steps = methods[0].objective.simulators[0].grid.steps
    ansatz, stack, states, keys = Batch(methods).arguments(
        [methods[0].init(key)] * cells, [key] * cells
    )

    def gradient(cell: Any, state: Any, key_data: Any) -> Any:
        noise = jax.random.wrap_key_data(key_data)
        return jax.value_and_grad(lambda p: cell[0](ansatz.realise(p), noise, 0)[0])(
            state.parameters
        )

    text = card.program(lambda stack, *rows: stack.map(gradient, *rows), stack, states, keys)
    counts = hlo.tally(hlo.computations(text))
    launches = counts["launches"] / steps
    waits = counts["waits"]
    print(
        f"{options} × {cells}: {launches:.1f} launches a step, of {most:.1f} allowed; {waits} waits"
    )
    return launches if 1 <= launches <= most and not waits else None


def main() -> None:
    logging.getLogger("jax._src.xla_bridge").disabled = True  # it would report the missing driver
    alone = {options: check(options, 1, most) for options, most in MOST.items()}
    together = [check(options, CELLS, BATCH_EXCESS * (alone[options] or 0)) for options in BATCHED]
    if not all([*alone.values(), *together]):
        sys.exit("A gradient is past its limit, or makes the host wait.")


main()
