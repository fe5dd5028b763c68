"""Defaults from a problem's own scales, so that its unit of time makes no difference."""

from math import ceil, log2

import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.hilbert.arrays import Matrix, norm_bound
from qmaxcal.problem import Problem
from qmaxcal.settings import PulseShape
from qmaxcal.structure.reach import reachable_levels, restrict

MAX_DEFAULT_STEPS = 2**14


def _norms(problem: Problem, operators: tuple[Matrix, ...]) -> np.ndarray:
    levels = reachable_levels(problem)
    return np.array([norm_bound(restrict(operator, levels)) for operator in operators])


def natural_amplitudes(problem: Problem) -> np.ndarray:
    """For each column, π/(T‖Hₐ‖): held for the whole duration, it makes one full Rabi cycle."""
    norms = _norms(problem, problem.model.steered)
    controls = len(problem.controls)
    norms[controls:] = norms[controls:].reshape(-1, 2).max(axis=1).repeat(2)
    return np.pi / problem.duration / np.where(norms > 0, norms, norms.max() or 1)


def noise_exposure(problem: Problem) -> float:
    """T Σₖ ‖Lₖ‖²: a bound on the number of jumps."""
    return problem.duration * float((_norms(problem, problem.jump_ops) ** 2).sum())


def loss_exposure(problem: Problem) -> float:
    return problem.duration * float(_norms(problem, (problem.model.loss,))[0])


def drift_angle(problem: Problem) -> float:
    """With the timed terms at their largest."""
    norms = _norms(problem, (problem.model.hamiltonian, *problem.timed_ops))
    return problem.duration * float(norms @ [1, *abs(problem.timed_values).max(axis=0)])


def carrier_cycles(problem: Problem, shape: PulseShape) -> float:
    """How many times the fastest carrier turns within the duration."""
    return problem.duration * float(abs(np.hstack([0, *(shape.carriers or ())])).max())


def pulse_features(problem: Problem, shape: PulseShape) -> float:
    """The fewest steps that show the pulse's shape."""
    if shape.name == "spline":
        return 2 * (shape.knots or 0) + 8 * carrier_cycles(problem, shape)
    return shape.segments or 0 if shape.name == "piecewise" else 8 * (shape.modes or 0)


def time_steps(problem: Problem, shape: PulseShape, per_radian: float = 2) -> int:
    """Enough steps to resolve the pulse, the noise and the drift."""
    features = max(pulse_features(problem, shape), 16 * problem.model.timed.cycles)
    exposure = noise_exposure(problem) + loss_exposure(problem)
    wanted = max(256, features, 32 * exposure, per_radian * drift_angle(problem))
    steps = min(MAX_DEFAULT_STEPS, 2 ** ceil(log2(wanted) - 1e-9))
    segments = shape.segments or 1 if shape.name == "piecewise" else 1
    return ceil(steps / segments) * segments


def require_room(problem: Problem, shape: PulseShape, steps: int, option: str) -> None:
    """Refuse a grid that cannot hold the carriers, or the timed terms."""
    turning = {
        "The fastest of pulse.carriers": carrier_cycles(problem, shape),
        "A timed term": problem.model.timed.cycles / 2,
    }
    for name, cycles in turning.items():
        if steps < 4 * cycles:
            raise InputError(
                f"{name} turns {cycles:.4g} times within the duration or more, which a grid of "
                f"{steps} steps cannot hold. Frequencies are in cycles per unit of time; check "
                f"them, or raise {option} to {ceil(8 * cycles)}."
            )
