"""Defaults from a problem's own scales, so that its unit of time makes no difference."""

from math import ceil, log2

import numpy as np

from qmaxcal.problem import Problem
from qmaxcal.problem.arrays import Matrix, norm_bound
from qmaxcal.problem.reach import reachable_levels, restrict
from qmaxcal.settings import PulseShape

MAX_DEFAULT_STEPS = 2**14


def _norms(problem: Problem, operators: tuple[Matrix, ...]) -> np.ndarray:
    levels = reachable_levels(problem)
    return np.array([norm_bound(restrict(operator, levels)) for operator in operators])


def natural_amplitudes(problem: Problem) -> np.ndarray:
    """For each control, π/(T‖Hₐ‖): held for the whole duration, it makes one full Rabi cycle."""
    norms = _norms(problem, problem.controls)
    return np.pi / problem.duration / np.where(norms > 0, norms, norms.max() or 1)


def noise_exposure(problem: Problem) -> float:
    """T Σₖ ‖Lₖ‖²: a bound on the number of jumps."""
    return problem.duration * float((_norms(problem, problem.jump_ops) ** 2).sum())


def drift_angle(problem: Problem) -> float:
    return problem.duration * float(_norms(problem, (problem.drift,))[0])


def time_steps(problem: Problem, shape: PulseShape, per_radian: float = 2) -> int:
    """Enough steps to resolve the pulse, the noise and the drift."""
    features = shape.segments if shape.name == "piecewise" else 8 * shape.modes
    wanted = max(256, features, 32 * noise_exposure(problem), per_radian * drift_angle(problem))
    steps = min(MAX_DEFAULT_STEPS, 2 ** ceil(log2(wanted) - 1e-9))
    return ceil(steps / shape.segments) * shape.segments if shape.name == "piecewise" else steps
