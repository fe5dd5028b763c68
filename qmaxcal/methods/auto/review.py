"""A look at the current pulse on all levels and a finer grid, and the plan that follows from it."""

from math import ceil
from typing import NamedTuple

import numpy as np

from qmaxcal.dynamics.exact.equation import Grid
from qmaxcal.dynamics.exact.frame import Frame
from qmaxcal.dynamics.exact.lindblad import coefficients
from qmaxcal.dynamics.exact.models import Density, Kets, Model, Request
from qmaxcal.methods.exact import SAFE_ANGLE
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse
from qmaxcal.scoring.resonances import WEAK
from qmaxcal.verdict.truncation import top_peaks

LOOKS = 64  # times at which the populations are taken
MAX_STEPS = 2**20
GAP_ANGLE = 2.2  # of the widest gap that is in use, in a step


class Review(NamedTuple):
    peaks: np.ndarray  # the highest population of each of the frame's levels
    tops: np.ndarray  # likewise of the top of each ladder


def stable_steps(frame: Frame, model: type[Model], samples: np.ndarray, room: float) -> int:
    """The fewest steps at which this pulse, times `room`, stays clear of the barrier."""
    strength = np.sqrt(frame.norms[0] ** 2 + room**2 * (samples**2 @ frame.norms[1:] ** 2).max())
    safe = SAFE_ANGLE["density" if model is Density else "kets"]
    return min(
        MAX_STEPS, ceil(frame.duration * max(strength / safe, frame.widest_gap(WEAK) / GAP_ANGLE))
    )


def full_grid(
    problem: Problem, frame: Frame, model: type[Model], pulse: Pulse, grid: Grid, factor: int
) -> tuple[Grid, np.ndarray]:
    """At least `factor` times as fine, and fit for every level; with its coefficients."""
    stable = stable_steps(frame, model, coefficients(problem, pulse, grid.times), 1)
    finer = Grid.even(
        frame.duration, grid.steps * max(factor, ceil(0.7 * stable / grid.steps)), grid.smooth
    )
    return finer, coefficients(problem, pulse, finer.times)


def review(
    problem: Problem, frame: Frame, model: type[Model], pulse: Pulse, grid: Grid, backend: str
) -> Review:
    """Under ρ only if that is the model: with few jumps, kets show where the population goes."""
    seen_by = Density if model is Density else Kets
    finer, samples = full_grid(problem, frame, seen_by, pulse, grid, 1)
    saves = np.unique(np.linspace(0, finer.steps, LOOKS + 1).round().astype(int))
    states = seen_by(frame.mean_only, finer, Request(backend, False, saves=saves))(samples).states
    assert states is not None
    peaks = frame.populations(states, seen_by is Density, own=True).max(axis=0)
    return Review(peaks, top_peaks(problem, frame.populations(states, seen_by is Density)))


def levels_in_use(frame: Frame, peaks: np.ndarray, error: float, gap: float) -> np.ndarray:
    """Those whose population, or the shift that they cause in others, counts beside the error."""
    energies = frame.hamiltonian.diagonal().real
    shifts = peaks * frame.duration * abs(energies - energies @ peaks / peaks.sum())
    goal = frame.goal
    error = min(max(error, 1e-9), 0.1)
    wanted = (abs(np.hstack([goal.start, goal.targets])) ** 2).max(axis=1) > 1e-6 * error
    used = wanted | (peaks > 3e-3 * error) | (shifts**2 > 3e-3 * error)
    # One level further, where the pulse can move population: it must be able to find its way there.
    near = frame.neighbours(peaks > 0.03, gap)
    return used | near
