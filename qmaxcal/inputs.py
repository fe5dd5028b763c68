"""What every method, penalty and score is given."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from qmaxcal.errors import InputError
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse
from qmaxcal.settings import Settings


class Outcome(NamedTuple):
    """What a cost of your own can be made of."""

    times: np.ndarray  # (steps,): the middles of equal steps
    amplitudes: Array  # (steps, columns): the pulse at those times
    state: Array  # (d, d): ρ(T), averaged over the task's inputs
    fidelity: Array


Cost = Callable[[Outcome], Array]


class Inputs(NamedTuple):
    """A problem, its resolved settings, the pulses that those name, and a user's own cost."""

    problem: Problem
    settings: Settings
    start: Pulse | None = None
    reference: Pulse | None = None
    cost: Cost | None = None


def cost_fingerprint(cost: Cost, problem: Problem) -> str:
    """Its value on one fixed outcome, which also shows whether it can be used."""
    random = np.random.default_rng(0)
    times = (np.arange(64) + 0.5) * problem.duration / 64
    kets = random.normal(size=(problem.dimension, 2, 2)) @ [1, 1j]
    amplitudes = random.normal(size=(64, len(problem.model.columns))) / problem.duration
    given = amplitudes, kets @ kets.conj().T / np.vdot(kets, kets), 0.5
    try:
        with jax.enable_x64(True):
            value, _ = jax.value_and_grad(lambda given: cost(Outcome(times, *given)))(given)
    except Exception as error:
        raise InputError(
            "cost must take an Outcome and return one real number, by functions of jax.numpy. "
            f"On a trial it raised {type(error).__name__}: {str(error).splitlines()[0]}"
        ) from error
    return f"{float(value):.8g}"
