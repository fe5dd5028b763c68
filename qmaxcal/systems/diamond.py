"""Two lossy levels, b and t, which leak into a dump; the level d between them is safe."""

from qmaxcal.hilbert.operators import coupling, transition
from qmaxcal.problem import Problem
from qmaxcal.settings.base import Positive, Weight


def build(gamma: Weight = 2.0, duration: Positive = 1.0) -> Problem:
    b, t, d, dump = range(4)
    return Problem(
        levels=("b", "t", "d", "dump"),
        controls={"bt": coupling(b, t, 4), "bd": coupling(b, d, 4), "dt": coupling(d, t, 4)},
        jump_ops={
            "leak_b": gamma**0.5 * transition(dump, b, 4),
            "leak_t": gamma**0.5 * transition(dump, t, 4),
        },
        initial="b",
        target="t",
        duration=duration,
    )
