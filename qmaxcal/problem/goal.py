"""Every task as solvers see it: a start Ψ on the system and an idle ancilla, and a figure at the end."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy import sparse

from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.numerics import Numbers, namespace
from qmaxcal.numerics import product as times

MAX_PHASES = 16
STARTS = 512
KEPT = 4
ITERATIONS = 12


@dataclass(frozen=True, eq=False)
class Goal:
    """With the amplitudes M = targets† Ψ(T), and θ = angles · phases, the fidelity is the mean of

        Σ weights ∘ |M|²  +  Σₛ |Σₖc conj(sumsₛₖc) exp(−iθₖ) Mₖc|²  +  tr Ψ† operator Ψ

    over all paths, at the best angles. A gate has one sum, its trace; other tasks have none.
    """

    start: np.ndarray  # (d, a)
    targets: np.ndarray  # (d, k)
    weights: np.ndarray  # (k, a)
    sums: np.ndarray  # (s, k, a)
    phases: np.ndarray  # (p, k)
    operator: Matrix

    @classmethod
    def of(cls, start: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> "Goal":
        size, count = targets.shape
        nothing = sparse.csr_array((size, size), dtype=complex)
        return cls(
            start, targets, weights, np.zeros((0, *weights.shape)), np.zeros((0, count)), nothing
        )

    @cached_property
    def parts(self) -> np.ndarray:
        """States (s, k, d, a) whose overlaps with Ψ are the terms of each sum."""
        return np.einsum("dk,ska->skda", self.targets, self.sums)

    @cached_property
    def readouts(self) -> np.ndarray:
        """States Tᵣ (r, d, a), the sums first: at θ = 0 the fidelity has Σᵣ |⟨Tᵣ|Ψ⟩|²."""
        k, c = np.nonzero(self.weights)
        single = np.zeros((len(k), *self.start.shape), complex)
        single[np.arange(len(k)), :, c] = (self.targets[:, k] * np.sqrt(self.weights[k, c])).T
        return np.concatenate([self.parts.sum(axis=1), single])

    @cached_property
    def wanted(self) -> np.ndarray:
        """How much each level (d,) counts at the end."""
        return abs(self.targets).sum(axis=1) + abs(self.operator).sum(axis=1)

    def seen_from(self, kets: Matrix) -> "Goal":
        """In the basis of these orthonormal columns, which may span less or more than ours."""
        bras = kets.conj().T
        operator = sparse.csr_array(bras @ self.operator @ kets)
        return replace(
            self, start=bras @ self.start, targets=bras @ self.targets, operator=operator
        )

    def with_spectator(self, populations: np.ndarray) -> "Goal":
        """For the system times a part that starts with these populations, and counts for nothing."""
        start = np.diag(np.sqrt(populations))[:, populations > 0]
        levels, copies = start.shape
        each = np.eye(levels * copies).reshape(-1, levels, copies)
        return Goal(
            np.kron(self.start, start),
            np.kron(self.targets, np.eye(levels)),
            np.kron(self.weights, np.ones(start.shape)),
            np.kron(self.sums, each),
            np.kron(self.phases, np.ones((1, levels))),
            sparse.csr_array(sparse.kron(self.operator, sparse.eye_array(levels))),
        )


@cache
def _starts(count: int) -> np.ndarray:
    """Angles in [−2π, 2π), which covers rows of halves as well as whole numbers."""
    side = min(24, int(STARTS ** (1 / count) + 1e-9))
    if side < 8:
        return np.random.default_rng(0).uniform(-2 * np.pi, 2 * np.pi, (8 * STARTS, count))
    return np.array(
        [*product(np.linspace(-2 * np.pi, 2 * np.pi, side, endpoint=False), repeat=count)]
    )


def coherence_at(angles: Numbers, coherences: Numbers, rows: Numbers) -> Numbers:
    """Σⱼₖ exp(−iθⱼ) Cⱼₖ exp(iθₖ) with θ = angles · rows, for angles (…, p)."""
    turns = namespace(angles, coherences, rows).exp(1j * times(angles, rows))
    return (times(turns.conj(), coherences) * turns).sum(axis=-1).real


def best_angles(coherences: Numbers, rows: Numbers) -> Numbers:
    """Where `coherence_at` is highest: the best few of many angles, each improved by Gauss–Newton.

    The count of steps is fixed, so that JAX can trace it.
    """
    xp = namespace(coherences, rows)
    sizes = abs(rows).max(axis=1) + (abs(rows).max(axis=1) == 0)
    angles = xp.asarray(_starts(len(rows)), rows.dtype) / xp.minimum(1, 2 * sizes)
    angles = angles[xp.argsort(-coherence_at(angles, coherences, rows))[:KEPT]]
    # |C| bounds the curvature everywhere, so no step goes downhill; at a good gate it is exact.
    size = abs(coherences)
    curvature = times(times(rows, xp.diag(size.sum(axis=1)) - size), rows.T)
    inverse = xp.linalg.inv(
        curvature + (1e-6 * xp.trace(curvature) + 1e-30) * xp.eye(len(rows), dtype=rows.dtype)
    )
    for _ in range(ITERATIONS):
        turns = xp.exp(1j * times(angles, rows))
        slopes = -(times(turns.conj(), coherences) * turns).imag
        angles = angles + (step := times(times(slopes, rows.T), inverse))
        if xp is np and abs(step).max() < 1e-2:  # near enough for settled_angles
            break
    return angles[coherence_at(angles, coherences, rows).argmax()]


def settled_angles(coherences: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`best_angles` to full precision however poor the gate, and within ±π where that is the same."""
    if not np.isfinite(coherences).all():
        return np.zeros(len(rows))
    angles = best_angles(coherences, rows)
    for _ in range(8):
        turns = np.exp(1j * angles @ rows)
        terms = turns.conj()[:, None] * coherences * turns
        curvature = rows @ (np.diag(terms.real.sum(axis=1)) - terms.real) @ rows.T
        moved = angles + np.linalg.lstsq(curvature, rows @ terms.imag.sum(axis=1), 1e-9)[0]
        if abs(moved - angles).max() < 1e-7:
            break
        angles = max(angles, moved, key=lambda at: coherence_at(at, coherences, rows))
    steps = rows - rows[:, :1]
    periodic = (steps == steps.round()).all(axis=1)
    return np.where(periodic, np.angle(np.exp(1j * angles)), angles)
