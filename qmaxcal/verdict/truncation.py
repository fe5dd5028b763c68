"""Ladders that were cut off: finding them in the operators, and continuing them to more levels."""

from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qmaxcal.dynamics.exact.lindblad import MasterEquation
from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.hilbert.levels import Space
from qmaxcal.problem import Problem
from qmaxcal.problem.ensemble import without_jumps
from qmaxcal.pulses.base import Pulse
from qmaxcal.structure.scales import noise_exposure

TOLERANCE = 1e-6
MAX_LEVELS = {"kets": 8192, "density": 256}  # of a continued problem
WEAK_NOISE = 0.25  # an exposure under which kets show well enough whether the cut matters


class Ladder(NamedTuple):
    """A mode with `levels` levels, whose neighbours lie `stride` basis states apart."""

    name: str
    stride: int
    levels: int

    def quanta(self, dimension: int) -> np.ndarray:
        return np.arange(dimension) // self.stride % self.levels

    def top(self, dimension: int) -> np.ndarray:
        return self.quanta(dimension) == self.levels - 1


def _climbs(operator: Matrix, stride: int) -> int:
    """The levels of the ladder that its entries √1, √2, … at this distance belong to; or 0."""
    size = operator.shape[0]
    for band in (operator.diagonal(stride), operator.diagonal(-stride)):
        if not band[0]:
            continue
        band = np.pad(abs(band / band[0]), (0, stride))
        levels = int(np.argmax(band[::stride] == 0)) + 1
        rungs = (np.arange(size) // stride + 1) % levels
        if (
            levels > 2
            and size % (stride * levels) == 0
            and abs(band**2 - rungs).max() < levels * TOLERANCE
        ):
            return levels
    return 0


@lru_cache(maxsize=8)
def ladders(problem: Problem) -> list[Ladder]:
    """Leftmost first. One whose top level the task itself uses is not counted as cut off."""
    model = problem.model
    size = problem.dimension
    found = {}
    for operator in (model.drift, *model.terms, *problem.jump_ops):
        entries = operator.tocoo()
        for stride in np.unique(
            abs(entries.col - entries.row)[(entries.row == 0) | (entries.col == 0)]
        ):
            if stride and (levels := _climbs(operator, int(stride))):
                found[int(stride)] = levels
    shape = model.space.shape
    names = {(prod(shape[i + 1 :]), n): name for i, (name, n) in enumerate(model.space.modes)}
    used = (abs(np.hstack([problem.start, problem.goal.targets])) ** 2).max(axis=1) > 1e-2
    if problem.memory:  # the goal lists every level of a memory, since none of them counts
        used = (abs(problem.start) ** 2).max(axis=1) > 1e-2
    cut = (Ladder(names.get(pair, ""), *pair) for pair in sorted(found.items(), reverse=True))
    return [ladder for ladder in cut if not used[ladder.top(size)].any()]


def _continued_rows(rows: np.ndarray, length: int, spare: int) -> np.ndarray | None:
    """Polynomials of degree up to 2 through the rows, if `spare` more points confirm them."""
    known = rows.shape[1]
    for degree in range(min(2, max(0, known - 1 - spare)) + 1):
        powers = np.vander(np.arange(length) / known, degree + 1)
        fitted = (powers @ np.linalg.lstsq(powers[:known], rows.T, None)[0]).T
        if abs(fitted[:, :known] - rows).max() <= TOLERANCE * abs(rows).max():
            return np.hstack([rows, fitted[:, known:]])
    return None


def _moved(indices: np.ndarray, ladder: Ladder, levels: int) -> np.ndarray:
    """Where basis states are once the ladder has that many levels."""
    block = ladder.stride * ladder.levels
    return indices // block * ladder.stride * levels + indices % block


def _continued_operator(operator: Matrix, ladder: Ladder, levels: int) -> Matrix:
    """Each band is taken for a power of a or a† times a polynomial in n; one that is not just ends."""
    entries = operator.tocoo()
    size = operator.shape[0] // ladder.levels * levels
    quanta = ladder.quanta(operator.shape[0])
    steps = quanta[entries.col] - quanta[entries.row]
    rung = np.minimum(quanta[entries.col], quanta[entries.row])
    lowest = np.array([entries.row, entries.col]) - rung * ladder.stride
    result = sparse.csr_array((size, size), dtype=complex)
    for step in np.unique(steps):
        own = steps == step
        length = levels - abs(step)
        feet, band = np.unique(lowest[:, own], axis=1, return_inverse=True)
        roots = np.sqrt(np.prod(np.arange(length)[:, None] + np.arange(1.0, abs(step) + 1), axis=1))
        rows = np.zeros((feet.shape[1], ladder.levels - abs(step)), complex)
        rows[band.ravel(), rung[own]] = entries.data[own] / roots[rung[own]]
        longer = _continued_rows(rows, length, spare=int(step != 0))
        values = (rows if longer is None else longer) * roots[
            : rows.shape[1] if longer is None else length
        ]
        places = (
            _moved(feet, ladder, levels)[..., None] + np.arange(values.shape[1]) * ladder.stride
        )
        result += sparse.csr_array((values.ravel(), tuple(places.reshape(2, -1))), (size, size))
    return result


@lru_cache(maxsize=8)
def continued(problem: Problem, ladder: Ladder, levels: int) -> Problem:
    """The same problem, with that many levels on the ladder."""
    size = problem.dimension // ladder.levels * levels
    places = np.arange(problem.dimension), _moved(np.arange(problem.dimension), ladder, levels)
    goal = problem.goal.seen_from(
        sparse.csr_array((np.ones(problem.dimension), places), (problem.dimension, size))
    )
    goal = replace(goal, operator=_continued_operator(problem.goal.operator, ladder, levels))
    return problem.on(
        problem.model.mapped(lambda o: _continued_operator(o, ladder, levels), Space(size)), goal
    )


class Overflow(NamedTuple):
    """The ladders whose top level fills, and what the pulse does once they have more."""

    peaks: dict[Ladder, float]
    levels: list[int]  # of each, when continued; empty if that would be too large
    change: float  # of the fidelity, with those


def matters(error: float) -> float:
    """The change of fidelity, by a cut, that is worth acting on."""
    return max(1e-4, min(abs(error), 1e-3), 0.1 * min(abs(error), 0.1))


def overflow(
    problem: Problem, pulse: Pulse, peaks: np.ndarray, error: float, screen: bool = False
) -> Overflow | None:
    """None if no cut matters beside the error. `peaks` are as `top_peaks` gives them.

    With `screen`, weak noise is left out: only whether there is an answer counts.
    """
    allowed = matters(error)
    full = {
        ladder: float(peak)
        for ladder, peak in zip(ladders(problem), peaks, strict=True)
        if peak > allowed / 30
    }
    if not full:
        return None
    if problem.jump_ops and noise_exposure(problem) < WEAK_NOISE * max(
        ladder.levels for ladder in full
    ):
        found = _overflow(without_jumps(problem), pulse, full, allowed, screen)
        if found is None or screen:
            return found
    return _overflow(problem, pulse, full, allowed, screen)


def _overflow(
    problem: Problem, pulse: Pulse, full: dict[Ladder, float], allowed: float, screen: bool
) -> Overflow | None:
    """Adds levels until the fidelity settles."""
    most = MAX_LEVELS["density" if problem.jump_ops else "kets"]
    found = Overflow(full, [], 0.0)
    fidelity = MasterEquation(problem).score(pulse, allowed / 4).fidelity
    for factor in (1.5, 3, 6):
        counts = [max(ladder.levels + 1, round(factor * ladder.levels)) for ladder in full]
        wider = problem
        if problem.dimension * prod(counts) / prod(ladder.levels for ladder in full) > most:
            break
        for ladder, levels in zip(full, counts, strict=True):
            wider = continued(wider, ladder, levels)
        before = found
        found = Overflow(
            full, counts, MasterEquation(wider).score(pulse, allowed / 4).fidelity - fidelity
        )
        if screen or abs(found.change - before.change) < allowed:
            break
    return found if (abs(found.change) if found.levels else max(full.values())) > allowed else None


def top_peaks(problem: Problem, populations: np.ndarray) -> np.ndarray:
    """From the populations (times, d) of all levels."""
    return np.array(
        [
            populations[:, ladder.top(problem.dimension)].sum(axis=1).max()
            for ladder in ladders(problem)
        ]
    )
