"""Every task as solvers see it: a start Ψ on the system and an idle ancilla, and a figure at the end."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qmaxcal.problem.arrays import Matrix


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
