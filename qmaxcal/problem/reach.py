"""The exact reduction to the levels that the dynamics can reach."""

from collections.abc import Sequence

import numpy as np

from qmaxcal.problem import Problem
from qmaxcal.problem.arrays import Matrix


def reachable(operators: Sequence[Matrix], start: np.ndarray) -> np.ndarray:
    """The indices that products of the operators can make non-zero, from those in `start`."""
    pattern = sum(abs(operator) for operator in operators)
    reached = start != 0
    while (new := (pattern @ reached.astype(float) > 0) & ~reached).any():
        reached = reached | new
    return np.flatnonzero(reached)


def restrict(operator: Matrix, kept: np.ndarray) -> Matrix:
    return operator if len(kept) == operator.shape[0] else operator[kept][:, kept]


def generator(problem: Problem) -> list[Matrix]:
    """The terms of −i H_eff: the drift with the damping −½ Σ Lₖ†Lₖ, then each control."""
    damping = sum((jump.conj().T @ jump for jump in problem.jump_ops), 0 * problem.drift)
    return [-1j * problem.drift - damping / 2, *(-1j * control for control in problem.controls)]


def reachable_levels(problem: Problem) -> np.ndarray:
    """The basis states that can ever be occupied."""
    return reachable([*generator(problem), *problem.jump_ops], abs(problem.start).sum(axis=1))
