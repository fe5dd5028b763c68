"""The judge: the master equation on every reachable level, on ever finer grids until they agree."""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import numpy as np

from qmaxcal.dynamics.exact.equation import Grid
from qmaxcal.dynamics.exact.frame import Frame
from qmaxcal.dynamics.exact.models import Request, exact_model
from qmaxcal.dynamics.native.library import instruction_sets
from qmaxcal.errors import DivergedError
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse

MAX_STEPS = 2**22
TIGHT, LOOSE = 2e-9, 5e-7  # the doubt that may be left in a fidelity
CHEAP = 3e6  # steps times a model's work, up to which TIGHT holds
SAVED_BYTES = 2**28


class Score(NamedTuple):
    fidelity: float
    angles: np.ndarray  # the best free phases


class Evolution(NamedTuple):
    fidelity: float
    times: np.ndarray
    populations: np.ndarray  # (times, problem.populations)


def coefficients(problem: Problem, pulse: Pulse, times: np.ndarray) -> np.ndarray:
    """(times, terms)"""
    parts = np.array_split(times, ceil(len(times) / 2**14))
    return np.vstack([np.hstack([pulse(part), problem.model.timed(part)]) for part in parts])


def _limit(values: list[float]) -> tuple[float, float]:
    """What grids of ever half the step tend to, with errors of fourth and fifth order; and the doubt.

    Two grids may agree by chance, so the doubt is never far below what the grid before shows.
    """
    if len(values) < 3:
        return values[-1], np.inf
    last = values[-1] - values[-2]
    before = values[-2] - values[-3]
    fourth = values[-1] + last / 15, values[-2] + before / 15
    correction = (fourth[0] - fourth[1]) / 31
    return float(fourth[0] + correction), max(abs(correction), abs(last) / 100, abs(before) / 3000)


class MasterEquation:
    """Without jump operators it follows kets, which is the same and far cheaper."""

    def __init__(self, problem: Problem, backend: str | None = None) -> None:
        self.problem = problem
        self.frame = Frame.of(problem)
        self.backend = backend or ("native" if instruction_sets() else "jax")

    @classmethod
    def build(cls, problem: Problem) -> "MasterEquation":
        return cls(problem)

    def score(self, pulse: Pulse, tolerance: float | None = None) -> Score:
        frame = self.frame
        model = exact_model(self.frame)
        scale = max(1, abs(frame.goal.operator).max()) if frame.goal.operator.nnz else 1
        values: list[float] = []
        for grid, samples in self._grids(pulse, np.zeros(0)):
            solution = model(frame, grid, Request(self.backend, gradient=False))(samples)
            fidelity, doubt = _limit(values := [*values, solution.fidelity])
            if doubt < scale * (
                tolerance or (TIGHT if grid.steps * model.work(frame) < CHEAP else LOOSE)
            ):
                break
        return Score(
            fidelity if frame.goal.operator.nnz else min(1.0, max(0.0, fidelity)), solution.angles
        )

    def states(self, pulse: Pulse, times: np.ndarray, tolerance: float) -> np.ndarray:
        """The mean over the task's inputs, in the frame: kets without jumps, and else ρ."""
        frame = self.frame.mean_only
        before = np.full(1, 1e100)
        for grid, samples in self._grids(pulse, times):
            saves = np.searchsorted(grid.edges, times - 1e-12 * frame.duration)
            now = exact_model(frame)(frame, grid, Request(self.backend, False, saves=saves))(
                samples
            ).states
            assert now is not None
            if np.linalg.norm(now - before, axis=(1, 2)).max() < 15 * tolerance:
                break
            before = now
        return now + (now - before) / 15

    def populations(
        self, pulse: Pulse, points: int | None = None, tolerance: float = 1e-4
    ) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spaced times, and the population of every level at each: (times, d)."""
        frame = self.frame
        state = 16 * frame.size * (frame.size if frame.jumps else frame.goal.start.shape[1])
        points = points or max(2, min(401 if frame.size <= 32 else 41, SAVED_BYTES // state))
        times = np.linspace(0, frame.duration, points)
        return times, frame.populations(self.states(pulse, times, tolerance), bool(frame.jumps))

    def evolve(self, pulse: Pulse, points: int | None = None) -> Evolution:
        """The fidelity, and the problem's named populations at evenly spaced times."""
        times, levels = self.populations(pulse, points, 1e-7)
        return Evolution(
            self.score(pulse).fidelity,
            times,
            levels @ np.array([*self.problem.populations.values()]).T,
        )

    def final_state(self, pulse: Pulse) -> np.ndarray:
        """ρ(T), on the problem's levels."""
        (state,) = self.states(pulse, np.array([self.frame.duration]), 1e-7)
        left = self.frame.kets @ state
        return (
            (self.frame.kets @ left.conj().T).conj().T if self.frame.jumps else left @ left.conj().T
        )

    def _grids(self, pulse: Pulse, saves: np.ndarray) -> Iterator[tuple[Grid, np.ndarray]]:
        """From one that is stable and misses nothing, each with twice the steps of the last."""
        problem = self.problem
        frame = self.frame
        duration = self.frame.duration
        stops = pulse.stops()
        uneven = np.ptp(np.diff(stops)) > 1e-9 * duration if len(stops) > 2 else False
        marks = np.unique(
            np.concatenate(
                [[0, duration], saves, pulse.jumps(), stops[: uneven * len(stops)]]
            ).clip(0, duration)
        )
        marks = marks[np.append(np.diff(marks) > 1e-11 * duration, True)]
        marks[0] = 0
        features = max(
            16,
            (1 if len(pulse.jumps()) else 4) * len(stops),
            len(problem.timed_values) / 8,
            4 * problem.model.timed.cycles,
        )
        samples = coefficients(
            problem, pulse, np.union1d(np.linspace(0, duration, 2 * ceil(features)), marks)
        )
        strength = frame.norms[0] + (abs(samples) @ frame.norms[1:]).max()
        steps = max(
            features, duration * max(strength * (1 if frame.jumps else 0.5), frame.widest_gap() / 3)
        )
        counts = np.ceil(np.diff(marks) * min(steps, 2 * MAX_STEPS) / duration - 1e-9).clip(
            1 + uneven
        )
        while counts.sum() <= MAX_STEPS and steps < MAX_STEPS / 4:
            edges = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), marks)
            grid = Grid(edges, smooth=not len(pulse.jumps()))
            yield grid, coefficients(problem, pulse, grid.times)
            counts *= 2
        raise DivergedError(
            f"The master equation did not finish in {MAX_STEPS} steps: the pulse, the drift or a "
            "rate is too large for the duration. Check their units (ħ = 1, angular frequencies), "
            "or go to a rotating frame. In training, lower train.learning_rate or set pulse.max_amplitude."
        )
