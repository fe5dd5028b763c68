"""The fidelity and its gradient, by kets, by paths with at most one jump, or by the density matrix.

Where only the end counts, the start is carried forward and the target back, side by side, until
they meet.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from qmaxcal.dynamics.exact.equation import Grid, Leg, Walker
from qmaxcal.dynamics.exact.figures import DensityForm, amplitude_figure, with_targets_only
from qmaxcal.dynamics.exact.frame import Frame
from qmaxcal.dynamics.exact.native import NativeWalker
from qmaxcal.dynamics.exact.twin import JaxWalker

WALKERS: dict[str, type[Walker]] = {"native": NativeWalker, "jax": JaxWalker}
WATCHED_TIMES = 64
JUMP_TIMES = 96


class Cotangent(NamedTuple):
    """A loss's gradient at each part of a Solution."""

    fidelity: float
    exposure: float = 0.0
    state: np.ndarray | None = None  # Hermitian


class Solution(NamedTuple):
    fidelity: float
    angles: np.ndarray  # the free phases at which it is reached
    pull: Callable[[Cotangent], np.ndarray]  # to the coefficients; only until the next solution
    exposure: float = 0.0  # the mean of the watched operator over time
    states: np.ndarray | None = None  # at the saves: kets, or the density matrix


@dataclass(frozen=True)
class Request:
    """What is wanted besides the fidelity."""

    backend: str
    gradient: bool = True
    watched: np.ndarray | None = None  # an operator, or its diagonal
    saves: np.ndarray | None = None  # edges at which the state is wanted; they include the last
    final: bool = False  # whether the last state is
    either_end: bool = (
        False  # whether the target, carried back, may be watched in the state's place
    )

    def edges(self, grid: Grid) -> np.ndarray | None:
        if self.saves is None and self.watched is not None:
            return np.unique(np.linspace(0, grid.steps, WATCHED_TIMES + 1).round().astype(int))
        return np.array([grid.steps]) if self.final and self.saves is None else self.saves


class Model(Protocol):
    def __init__(self, frame: Frame, grid: Grid, request: Request) -> None: ...

    def __call__(self, coefficients: np.ndarray) -> Solution:
        """For the coefficients (grid.times, terms)."""

    @staticmethod
    def work(frame: Frame) -> float:
        """Of one product, in multiplications of a vector register."""


def _shares(grid: Grid, edges: np.ndarray) -> np.ndarray:
    """The trapezoid rule's weights for a mean over time."""
    return np.gradient(np.pad(grid.edges[edges], 1, "edge"))[1:-1] / grid.edges[-1]


def _applied(operator: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """A matrix, or a diagonal, on kets (…, n, columns)."""
    return operator @ kets if operator.ndim == 2 else operator[:, None] * kets


def _rescaled(kets: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, Callable]:
    """Each column at the norm that it started with, and the pull-back of that."""
    now = (kets * kets.conj()).real.sum(axis=0) + 1e-300
    factors = np.sqrt(squares / now)
    return (
        kets * factors,
        lambda g: factors * (g - kets * ((kets.conj() * g).real.sum(axis=0) / now)),
    )


def _registers(columns: int) -> int:
    return ceil(columns / 4) + ceil(columns / 2)


class Kets:
    """The path with no jump: exact without jump operators, with a loss or without."""

    def __init__(self, frame: Frame, grid: Grid, request: Request) -> None:
        goal = frame.goal
        edges = request.edges(grid)
        self.goal = goal
        self.watched = request.watched
        self.keeps_states = edges is not None
        only_ends = edges is None or (request.either_end and not request.final)
        self.meets = (
            only_ends
            and not goal.operator.nnz
            and ceil(goal.targets.shape[1] / 4) <= ceil(goal.start.shape[1] / 4)
        )
        meeting = grid.steps // 2 if self.meets else grid.steps
        edges = np.array([meeting]) if edges is None else np.union1d(edges, meeting)
        legs = [
            Leg(goal.start, edges[edges <= meeting]),
            Leg(goal.targets, edges[edges >= meeting][::-1], backward=True),
        ][: 1 + self.meets]
        self.walker = WALKERS[request.backend](frame.for_kets, grid, legs, request.gradient)
        self.shares = [
            abs(_shares(grid, leg.saves))[:, None, None] / np.linalg.norm(leg.start) ** 2
            for leg in legs
            if leg.start.any()
        ]
        # Where the norm is kept, the grid's error in it is taken out: it alone is of first order.
        self.squares = [
            (abs(leg.start) ** 2).sum(axis=0) for leg in legs if not frame.damping.count_nonzero()
        ]

    @staticmethod
    def work(frame: Frame) -> float:
        return frame.entries * _registers(frame.goal.start.shape[1])

    def __call__(self, coefficients: np.ndarray) -> Solution:
        goal = self.goal
        states = self.walker.carry(coefficients)
        ends = [states[0][-1], states[1][-1] if self.meets else goal.targets]
        pulls = []
        for index, squares in enumerate(self.squares):
            ends[index], back = _rescaled(ends[index], squares)
            pulls.append(back)
        psi, chi = ends
        fidelity, angles, slopes = amplitude_figure(goal, (chi.conj().T @ psi)[None])
        observed = goal.operator @ psi if goal.operator.nnz else 0 * psi
        seen = (
            []
            if self.watched is None
            else [s * _applied(self.watched, x) for s, x in zip(self.shares, states, strict=False)]
        )

        def pull(g: Cotangent) -> np.ndarray:
            at_ends = [
                g.fidelity * (chi @ slopes[0] + 2 * observed),
                g.fidelity * psi @ slopes[0].conj().T,
            ]
            cotangents = [np.zeros_like(part) for part in states]
            for index, cotangent in enumerate(cotangents):
                cotangent[-1] = pulls[index](at_ends[index]) if pulls else at_ends[index]
            for cotangent, own in zip(cotangents, seen, strict=False):
                cotangent += 2 * g.exposure * own
            if g.state is not None:
                cotangents[0][-1] += 2 * g.state @ states[0][-1]
            return self.walker.pull(cotangents)

        exposure = sum(np.vdot(x, own).real for x, own in zip(states, seen, strict=False))
        return Solution(
            fidelity + np.vdot(psi, observed).real,
            angles,
            pull,
            exposure,
            states[0] if self.keeps_states else None,
        )


class OneJump:
    """|⟨χ(T)|ψ(T)⟩|² + Σₖ ∫ |⟨χ(t)|Lₖ|ψ(t)⟩|² dt, with both kets under H_eff.

    It falls short of the fidelity only by the paths with two jumps or more.
    """

    def __init__(self, frame: Frame, grid: Grid, request: Request) -> None:
        frame = frame.calmed
        self.goal, self.floor = with_targets_only(frame.goal, lossy=bool(frame.loss.nnz))
        # Uneven, so that no transition can keep in step with them.
        count = min(JUMP_TIMES, grid.steps)
        marks = np.arange(count + 1) + np.pad(
            np.random.default_rng(0).uniform(-0.3, 0.3, count - 1), 1
        )
        edges = np.unique((marks * grid.steps / count).round().astype(int))
        legs = [Leg(self.goal.start, edges), Leg(self.goal.targets, edges[::-1], backward=True)]
        self.walker = WALKERS[request.backend](frame.for_kets, grid, legs, request.gradient)
        self.shares = _shares(grid, edges)[:, None, None]
        self.watched = request.watched
        self.roots = np.sqrt(self.shares * frame.duration)
        self.jumps = sparse.vstack(frame.jumps, "csr")
        self.jumps_back = self.jumps.conj().T.tocsr()

    @staticmethod
    def work(frame: Frame) -> float:
        goal = with_targets_only(frame.goal, lossy=bool(frame.loss.nnz))[0]
        return frame.entries * (_registers(goal.start.shape[1]) + _registers(goal.targets.shape[1]))

    def __call__(self, coefficients: np.ndarray) -> Solution:
        psi, chi = self.walker.carry(coefficients)
        times, size, columns = psi.shape
        chi = chi[::-1] * self.roots
        # With the channels among the columns, each time needs one product.
        jumped = (self.jumps @ psi.swapaxes(0, 1).reshape(size, -1)).reshape(
            -1, size, times, columns
        )
        jumped = jumped.transpose(2, 1, 0, 3).reshape(times, size, -1)
        once = (chi.conj().mT @ jumped).reshape(times, chi.shape[-1], -1, columns).swapaxes(1, 2)
        never = self.goal.targets.conj().T @ psi[-1]
        fidelity, angles, slopes = amplitude_figure(
            self.goal, np.concatenate([never[None], once.reshape(-1, *never.shape)])
        )
        seen = None if self.watched is None else self.shares * _applied(self.watched, psi)

        def pull(g: Cotangent) -> np.ndarray:
            g_once = g.fidelity * slopes[1:].reshape(once.shape).swapaxes(1, 2).reshape(
                times, len(never), -1
            )
            g_jumped = (chi @ g_once).reshape(times, size, -1, columns).transpose(2, 1, 0, 3)
            g_psi = (
                (self.jumps_back @ g_jumped.reshape(-1, times * columns))
                .reshape(size, times, -1)
                .swapaxes(0, 1)
            )
            g_psi[-1] += g.fidelity * self.goal.targets @ slopes[0]
            if seen is not None:
                g_psi += 2 * g.exposure * seen
            return self.walker.pull([g_psi, (self.roots * (jumped @ g_once.conj().mT))[::-1]])

        return Solution(
            self.floor + fidelity, angles, pull, 0.0 if seen is None else np.vdot(psi, seen).real
        )


class Density:
    """The master equation itself."""

    def __init__(self, frame: Frame, grid: Grid, request: Request) -> None:
        self.form = DensityForm(frame.goal)
        edges = request.edges(grid)
        self.keeps_states = edges is not None
        self.meets = edges is None and len(self.form.mixture) == 1 and not len(frame.goal.phases)
        edges = (
            np.array([grid.steps // 2 if self.meets else grid.steps]) if edges is None else edges
        )
        legs = [Leg(self.form.inputs(), edges)]
        legs += (
            [Leg(self.form.observables(np.zeros(0)), edges, backward=True)] if self.meets else []
        )
        self.walker = WALKERS[request.backend](frame.for_density, grid, legs, request.gradient)
        self.watched = (
            None
            if request.watched is None
            else _shares(grid, edges)[:, None, None] * _applied(request.watched, np.eye(frame.size))
        )

    @staticmethod
    def work(frame: Frame) -> float:
        scattered = sum(
            jump.nnz * np.count_nonzero(np.diff(jump.indptr)) for jump in frame.for_density.jumps
        )
        return DensityForm.count(frame.goal) * (
            (frame.entries + 2 * frame.size) * _registers(frame.size) + scattered
        )

    def __call__(self, coefficients: np.ndarray) -> Solution:
        form = self.form
        rho, *carried = self.walker.carry(coefficients)
        angles = form.best_angles(rho[-1])
        observables = carried[0][-1] if self.meets else form.observables(angles)
        mean = np.tensordot(form.mixture, rho, (0, 1)) if self.keeps_states else None

        def pull(g: Cotangent) -> np.ndarray:
            cotangent = np.zeros_like(rho)
            mixture = form.mixture[:, None, None]
            cotangent[-1] = g.fidelity * observables + (0 if g.state is None else mixture * g.state)
            if self.watched is not None:
                cotangent += g.exposure * mixture * self.watched[:, None]
            return self.walker.pull([cotangent, g.fidelity * rho][: 1 + self.meets])

        exposure = 0.0 if mean is None or self.watched is None else np.vdot(self.watched, mean).real
        return Solution(np.vdot(observables, rho[-1]).real, angles, pull, exposure, mean)


MODELS: dict[str, type[Model]] = {"kets": Kets, "one_jump": OneJump, "density": Density}


def exact_model(frame: Frame) -> type[Model]:
    """The cheapest that leaves nothing out."""
    return Density if frame.jumps else Kets
