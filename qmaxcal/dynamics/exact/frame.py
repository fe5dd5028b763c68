"""A problem in the basis where the exact solvers work best, and on the levels that they keep."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from qmaxcal.dynamics.bands import union
from qmaxcal.dynamics.exact.equation import Equation
from qmaxcal.hilbert.arrays import Matrix, dagger, norm_bound
from qmaxcal.problem import Problem
from qmaxcal.problem.dressing import eigenstates
from qmaxcal.problem.goal import Goal
from qmaxcal.structure.reach import reachable_levels, restrict

# A drift whose couplings turn further than this is diagonalised, if it has few enough levels.
FAST_ANGLE = 100
MAX_DIAGONALISED = 96


def _without_rounding(matrix: np.ndarray) -> Matrix:
    return sparse.csr_array(np.where(abs(matrix) > 1e-14 * abs(matrix).max(), matrix, 0))


def _off_diagonal(matrix: Matrix) -> Matrix:
    matrix = matrix.tocsr()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    kept = (rows != matrix.indices) & (matrix.data != 0)
    starts = np.append(0, kept.cumsum())[matrix.indptr]
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def _strong(operator: Matrix, share: float) -> np.ndarray:
    """The rows and columns of the entries over that share of the largest."""
    sizes = abs(operator.data)
    rows = np.repeat(np.arange(operator.shape[0]), np.diff(operator.indptr))
    return np.array([rows, operator.indices])[:, sizes > share * sizes.max(initial=0)]


@dataclass(frozen=True, eq=False)
class Frame:
    kets: Matrix  # (d, n): its basis, in the problem's levels
    hamiltonian: Matrix
    loss: Matrix
    terms: tuple[Matrix, ...]
    jumps: tuple[Matrix, ...]
    goal: Goal
    duration: float

    @classmethod
    @lru_cache(maxsize=8)
    def of(cls, problem: Problem, like: "Frame | None" = None) -> "Frame":
        """Exact: it leaves out only the levels that nothing leads to. `like` lends its basis."""
        model = problem.model
        whole = sparse.eye_array(problem.dimension, format="csr")
        jumps = tuple(jump for jump in problem.jump_ops if jump.count_nonzero())
        frame = cls(
            whole, model.hamiltonian, model.loss, model.terms, jumps, problem.goal, problem.duration
        )
        if like is not None:
            return frame._changed(
                like.kets, lambda o: sparse.csr_array(like.kets.conj().T @ o @ like.kets)
            )
        frame = frame.keeping(reachable_levels(problem))
        fast = problem.duration * norm_bound(_off_diagonal(frame.hamiltonian)) > FAST_ANGLE
        return frame.diagonalised() if fast and frame.size <= MAX_DIAGONALISED else frame

    @property
    def size(self) -> int:
        return self.kets.shape[1]

    def _changed(self, kets: Matrix, convert: Callable[[Matrix], Matrix]) -> "Frame":
        terms, jumps = (tuple(map(convert, family)) for family in (self.terms, self.jumps))
        return Frame(
            sparse.csr_array(self.kets @ kets),
            convert(self.hamiltonian),
            convert(self.loss),
            terms,
            jumps,
            self.goal.seen_from(kets),
            self.duration,
        )

    def keeping(self, levels: np.ndarray) -> "Frame":
        if len(levels) == self.size:
            return self
        kets = sparse.eye_array(self.size, format="csc")[:, levels]
        return self._changed(kets, lambda operator: restrict(operator, levels))

    def diagonalised(self) -> "Frame":
        energies, kets = eigenstates(self.hamiltonian)
        frame = self._changed(
            sparse.csr_array(kets), lambda o: _without_rounding(kets.conj().T @ (o @ kets))
        )
        return replace(
            frame, hamiltonian=sparse.diags_array(energies.astype(complex), format="csr")
        )

    @cached_property
    def mean_only(self) -> "Frame":
        """With a goal for which the mean over the task's inputs is all that has to be followed."""
        start = self.goal.start
        frame = replace(self, goal=Goal.of(start, start[:, :1], np.ones((1, start.shape[1]))))
        vars(frame)["for_kets"] = self.for_kets
        return frame

    @cached_property
    def closed(self) -> "Frame":
        """Without its jumps; the loss stays."""
        return replace(self, jumps=())

    @cached_property
    def calmed(self) -> "Frame":
        """The same dynamics with rarer jumps: a Hermitian L loses its mean in the start."""
        start = self.goal.start
        one = sparse.eye_array(self.size, format="csr")
        means = (
            np.vdot(start, jump @ start).real
            * (norm_bound(jump - dagger(jump)) <= 1e-12 * norm_bound(jump))
            for jump in self.jumps
        )
        return replace(
            self,
            jumps=tuple(
                sparse.csr_array(j - m * one) for j, m in zip(self.jumps, means, strict=True)
            ),
        )

    @cached_property
    def damping(self) -> Matrix:
        """Γ + Σₖ Lₖ†Lₖ."""
        return sum((jump.conj().T @ jump for jump in self.jumps), self.loss)

    @cached_property
    def for_kets(self) -> Equation:
        """Under H_eff, whose zero of energy is put where the start is."""
        free = sparse.csr_array(-1j * self.hamiltonian - self.damping / 2)
        centre = (abs(self.goal.start) ** 2).sum(axis=1) @ free.diagonal().imag
        return Equation(
            free.diagonal() - 1j * centre,
            (_off_diagonal(free), *(-1j * term for term in self.terms)),
        )

    @cached_property
    def for_density(self) -> Equation:
        """Diagonal jump operators go into the part that is applied exactly."""
        rates = self.for_kets.diagonal
        others = [jump for jump in self.jumps if _off_diagonal(jump).nnz]
        diagonals = [jump.diagonal() for jump in self.jumps if not _off_diagonal(jump).nnz]
        rows = np.reshape(diagonals, (-1, self.size))
        return Equation(
            rates[:, None] + rates.conj() + rows.T @ rows.conj(), self.for_kets.terms, tuple(others)
        )

    @cached_property
    def norms(self) -> np.ndarray:
        """Bounds on the part of the drift that is not applied exactly, and then on each term."""
        norms = np.array([norm_bound(term) for term in self.for_kets.terms])
        norms[0] += sum(norm_bound(jump) ** 2 for jump in self.jumps if _off_diagonal(jump).nnz) / 2
        return norms

    def widest_gap(self, share: float = 0.0) -> float:
        """The fastest turning or decay between two levels that are joined, if by that share of a term."""
        rows, columns = self._joined(share)
        rates = self.for_kets.diagonal
        gap = np.hypot(
            rates.imag[rows] - rates.imag[columns], rates.real[rows] + rates.real[columns]
        ).max(initial=0)
        for jump in self.jumps:  # a jump moves a coherence, which then turns at another rate
            rows, columns = _strong(jump, share)
            gap = max(gap, np.ptp(rates.imag[rows] - rates.imag[columns]) if len(rows) else 0)
        return float(gap)

    @cached_property
    def entries(self) -> int:
        """A measure of the work in one product with a ket."""
        return 4 * self.size + union(self.for_kets.terms)[0].nnz

    def neighbours(self, levels: np.ndarray, gap: float) -> np.ndarray:
        """Whether each level is joined to one of these, across at most that gap."""
        rows, columns = self._joined(0.1)
        energies = self.hamiltonian.diagonal().real
        near = levels[columns] & (abs(energies[rows] - energies[columns]) <= gap)
        fed = sum(
            (abs(jump) @ levels for jump in self.jumps),
            np.bincount(rows[near], minlength=self.size),
        )
        return fed > 0

    def _joined(self, share: float) -> np.ndarray:
        return np.hstack([_strong(term, share) for term in self.for_kets.terms])

    def populations(self, states: np.ndarray, is_density: bool, own: bool = False) -> np.ndarray:
        """(times, d) on the problem's levels, or (times, n) on the frame's `own`."""
        if own or self.kets.nnz == self.size:
            mine = (
                states.diagonal(axis1=1, axis2=2).real
                if is_density
                else (abs(states) ** 2).sum(axis=2)
            )
            return mine if own else mine @ abs(self.kets).T
        left = (kets := self.kets.toarray()) @ states
        return (left * (kets if is_density else left).conj()).real.sum(axis=2)

    def operator(self, diagonal: np.ndarray) -> np.ndarray:
        """The operator that has this diagonal in the problem's levels; its diagonal, if that is all."""
        operator = sparse.csr_array(self.kets.conj().T @ sparse.diags_array(diagonal) @ self.kets)
        return operator.toarray() if _off_diagonal(operator).nnz else operator.diagonal().real
