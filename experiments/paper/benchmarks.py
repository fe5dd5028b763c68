"""Each benchmark's headline cells, which the studies beyond the paper start from."""

from typing import NamedTuple

from experiments.cells import Cell
from experiments.paper import amplitude_damping, chain4, diamond, kingston, stirap


class Benchmark(NamedTuple):
    label: str
    baseline: Cell
    penalised: Cell  # with the penalty that the paper recommends there


BENCHMARKS = {
    "amplitude_damping": Benchmark(
        "amplitude damping",
        amplitude_damping.cell(2, "baseline"),
        amplitude_damping.cell(2, "Wiener KL"),
    ),
    "stirap": Benchmark("STIRAP", stirap.cell(5, "baseline"), stirap.cell(5, "Wiener KL")),
    "diamond": Benchmark("diamond", diamond.POLICIES["baseline"], diamond.POLICIES["Wiener KL 5"]),
    "chain4": Benchmark("chain4", chain4.cell(8, "baseline"), chain4.cell(8, "drift variance")),
    "kingston": Benchmark(
        "Kingston", kingston.POLICIES["baseline"], kingston.POLICIES["drift variance 16"]
    ),
}
