"""The transitions that the controls drive, and which of them the task cannot do without."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmaxcal.dynamics.exact.frame import Frame
from qmaxcal.hilbert.arrays import Matrix, norm_bound
from qmaxcal.problem import Problem
from qmaxcal.settings import MAX_KNOTS, MAX_MODES

MAX_LEVELS = 256  # past it, the levels stand for the eigenstates
WEAK = 0.02  # of a line's strongest transition: weaker ones count only where nothing else will do
MINOR = 0.02  # a population that may stay where it is


class Size(NamedTuple):
    """The option that sizes a kind of pulse, and how much of it holds one cycle."""

    option: str
    per_cycle: int
    most: int


SIZES = {
    "fourier": Size("modes", 1, MAX_MODES),
    "piecewise": Size("segments", 4, MAX_KNOTS),
    "spline": Size("knots", 4, MAX_KNOTS),
}


class Transitions(NamedTuple):
    """A tone exp(2πi·frequency·t) on the line takes `source` to `to`, and back."""

    line: np.ndarray
    to: np.ndarray
    source: np.ndarray
    frequency: np.ndarray
    strength: np.ndarray  # the matrix element's modulus

    def where(self, kept: np.ndarray) -> "Transitions":
        return Transitions(*(part[kept] for part in self))

    def strong(self, share: float) -> "Transitions":
        strongest = np.zeros(self.line.max(initial=0) + 1)
        np.maximum.at(strongest, self.line, self.strength)
        return self.where(self.strength >= share * strongest[self.line])


class Spectrum:
    """In the eigenbasis of the drift."""

    def __init__(self, problem: Problem) -> None:
        frame = Frame.of(problem)
        self.frame = frame = frame.diagonalised() if frame.size <= MAX_LEVELS else frame
        energies = frame.hamiltonian.diagonal().real
        real = len(problem.controls)
        steered, timed = (
            frame.terms[part]
            for part in (slice(len(problem.model.columns)), slice(len(problem.model.columns), None))
        )
        drives = [
            (x - 1j * y) / 2 for x, y in zip(steered[real::2], steered[real + 1 :: 2], strict=True)
        ]
        parts = []
        for line, operator in enumerate(map(sparse.coo_array, [*steered[:real], *drives])):
            frequency = (energies[operator.col] - energies[operator.row]) / (2 * np.pi)
            frequency = abs(frequency) if line < real else frequency
            parts.append(
                (
                    np.full(operator.nnz, line),
                    operator.row,
                    operator.col,
                    frequency,
                    abs(operator.data),
                )
            )
        self.transitions = Transitions(*map(np.concatenate, zip(*parts, strict=True))).strong(1e-9)
        # What moves population with no help from the pulse.
        jumps = [jump for jump in frame.jumps if frame.duration * norm_bound(jump) ** 2 > 1]
        self._unaided = sum(map(abs, [*timed, *jumps]), abs(frame.hamiltonian))

    @cached_property
    def ends(self) -> np.ndarray:
        """Whether each level is among those that the task starts or ends in."""
        goal = self.frame.goal
        shares = [
            abs(kets) ** 2 / (abs(kets) ** 2).sum(axis=0).clip(1e-300)
            for kets in (goal.start, goal.targets)
        ]
        values = goal.operator.diagonal().real
        wanted = values >= values.max() - MINOR * np.ptp(values) if goal.operator.nnz else False
        return np.asarray((np.hstack(shares) > MINOR / 2).any(axis=1) | wanted)

    def _graph(self, transitions: Transitions) -> Matrix:
        joined = sparse.csr_array(
            (transitions.strength, (transitions.to, transitions.source)), self._unaided.shape
        )
        return sparse.csr_array(joined + joined.T + self._unaided + self._unaided.T)

    def _suffice(self, transitions: Transitions) -> bool:
        """Whether each group of levels that they join holds the population that it should end with."""
        from scipy.sparse.csgraph import connected_components  # slow to import

        goal = self.frame.goal
        count, groups = connected_components(self._graph(transitions))
        members = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
        before = members @ abs(goal.start) ** 2
        if goal.operator.nnz:
            values = goal.operator.diagonal().real
            best = np.array([values[groups == group].max() for group in range(count)])
            return best @ before.sum(axis=1) >= values.max() - MINOR * np.ptp(values)
        images = goal.targets @ goal.sums[0] if len(goal.sums) == 1 else goal.targets @ goal.weights
        after = members @ abs(images) ** 2
        return (
            abs(before / before.sum(axis=0) - after / after.sum(axis=0).clip(1e-300))
            .sum(axis=0)
            .max()
            < 2 * MINOR
        )

    @cached_property
    def needed(self) -> Transitions:
        """The slowest transitions that can do the task, on the shortest ways between its levels."""
        for share in (WEAK, 0):
            usable = self.transitions.strong(share)
            speeds = abs(usable.frequency)
            limits = np.unique(np.append(speeds, 0))
            low = 0
            if not self._suffice(usable):
                continue
            high = len(limits) - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (
                    (low, middle)
                    if self._suffice(usable.where(speeds <= limits[middle]))
                    else (middle + 1, high)
                )
            usable = usable.where(speeds <= limits[low] * (1 + 1e-9))
            route = self._route(usable)
            return usable.where(route[usable.to] & route[usable.source])
        return self.transitions.where(np.zeros(0, int))

    def on_the_way(self, frame: Frame) -> np.ndarray:
        """Whether each level of another frame takes part in the task or its needed transitions."""
        used = self.ends.copy()
        used[self.needed.to] = used[self.needed.source] = True
        return abs(frame.kets.conj().T @ self.frame.kets) ** 2 @ used > 1e-3

    def _route(self, transitions: Transitions) -> np.ndarray:
        from scipy.sparse.csgraph import shortest_path

        ends = np.flatnonzero(self.ends)[:64]
        hops = shortest_path(self._graph(transitions), unweighted=True, indices=ends)
        route = self.ends.copy()
        for own in hops:
            route |= ((own + hops == own[ends, None]) & np.isfinite(own[ends, None])).any(axis=0)
        return route


@lru_cache(maxsize=8)
def spectrum(problem: Problem) -> Spectrum:
    return Spectrum(problem)


def needed_cycles(problem: Problem, at_least: float = 0) -> float:
    """How many times the fastest needed transition turns in the duration; 0 if under `at_least`."""
    if problem.duration * norm_bound(problem.model.hamiltonian) < np.pi * at_least:
        return 0.0
    cycles = problem.duration * float(abs(spectrum(problem).needed.frequency).max(initial=0))
    return cycles if cycles > at_least else 0.0
