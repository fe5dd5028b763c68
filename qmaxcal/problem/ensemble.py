"""A problem as it might really be: other rates, a detuning, a miscalibrated amplitude."""

from itertools import product
from typing import NamedTuple

from scipy import sparse

from qmaxcal.errors import InputError
from qmaxcal.problem import Problem
from qmaxcal.settings import Robust

MAX_MEMBERS = 64


class Mismatch(NamedTuple):
    rate: float = 1.0  # multiplies every rate
    amplitude: float = 1.0  # multiplies every control
    detuning: float = 0.0  # shifts the energy of the detuned levels


def mismatches(robust: Robust) -> list[Mismatch]:
    count = len(robust.rates) * len(robust.amplitudes) * len(robust.detunings)
    if count > MAX_MEMBERS:
        raise InputError(f"robust.* gives {count} combinations; the limit is {MAX_MEMBERS}.")
    return [Mismatch(*m) for m in product(robust.rates, robust.amplitudes, robust.detunings)]


def perturbed(problem: Problem, mismatch: Mismatch, detuned: tuple[int | str, ...] = ()) -> Problem:
    if mismatch == Mismatch():
        return problem
    drift = problem.drift
    if mismatch.detuning:
        occupation = problem.occupation(detuned, "robust.detuned")
        drift = drift + sparse.diags_array(mismatch.detuning * occupation)
    controls = zip(problem.control_names, problem.controls, strict=True)
    jump_ops = zip(problem.channel_names, problem.jump_ops, strict=True)
    return problem.replace(
        drift=drift,
        controls={name: mismatch.amplitude * control for name, control in controls},
        jump_ops={name: mismatch.rate**0.5 * jump for name, jump in jump_ops},
    )


def members(problem: Problem, robust: Robust) -> list[Problem]:
    return [perturbed(problem, mismatch, robust.detuned) for mismatch in mismatches(robust)]
