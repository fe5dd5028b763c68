"""A Λ system: g1 to g2 through the lossy level e, which decays back to g1."""

from qmaxcal.hilbert.operators import coupling, transition
from qmaxcal.problem import Problem
from qmaxcal.settings.base import Positive, Weight


def build(gamma: Weight = 5.0, duration: Positive = 2.0) -> Problem:
    g1, e, g2 = range(3)
    return Problem(
        levels=("g1", "e", "g2"),
        controls={"pump": coupling(g1, e, 3), "stokes": coupling(e, g2, 3)},
        jump_ops={"decay": gamma**0.5 * transition(g1, e, 3)},
        initial="g1",
        target="g2",
        duration=duration,
    )
