"""A problem as it might really be: other rates, a detuning, a miscalibrated amplitude."""

from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from scipy import sparse

from qmaxcal.errors import InputError
from qmaxcal.problem import Problem
from qmaxcal.problem.model import Family
from qmaxcal.settings import Robust

MAX_MEMBERS = 64


class Mismatch(NamedTuple):
    rate: float = 1.0  # multiplies every rate, and the loss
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
    drift = problem.drift - 0.5j * (mismatch.rate - 1) * problem.model.loss
    if mismatch.detuning:
        occupation = problem.occupation(detuned, "robust.detuned")
        drift = drift + sparse.diags_array(mismatch.detuning * occupation)

    def times(factor: float, family: Family) -> Family:
        return {name: factor * operator for name, operator in family.items()}

    return problem.on(
        replace(
            model := problem.model,
            drift=sparse.csr_array(drift),
            controls=times(mismatch.amplitude, model.controls),
            drives=times(mismatch.amplitude, model.drives),
            jump_ops=times(mismatch.rate**0.5, model.jump_ops),
        )
    )


def members(problem: Problem, robust: Robust) -> list[Problem]:
    return [perturbed(problem, mismatch, robust.detuned) for mismatch in mismatches(robust)]


@lru_cache(maxsize=8)
def without_jumps(problem: Problem) -> Problem:
    return problem.on(replace(problem.model, jump_ops={}))
