"""One decaying qubit, to be turned along the equator from |+⟩ to |Y⟩."""

from qmaxcal.hilbert.operators import on_sites
from qmaxcal.problem import Problem
from qmaxcal.settings.base import Positive, Weight


def build(gamma: Weight = 2.0, duration: Positive = 1.0) -> Problem:
    return Problem(
        controls={"x": on_sites({0: "X"}, 1), "y": on_sites({0: "Y"}, 1)},
        jump_ops={"decay": gamma**0.5 * on_sites({0: "-"}, 1)},
        initial=[1, 1],
        target=[1, 1j],
        duration=duration,
    )
