"""The exact reduction to the levels that the dynamics can reach."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.problem import Problem

_REACHED: WeakKeyDictionary[Problem, np.ndarray] = WeakKeyDictionary()


def reachable(operators: Sequence[Matrix], start: np.ndarray) -> np.ndarray:
    """The indices that products of the operators can make non-zero, from those in `start`."""
    pattern = sum(abs(operator) for operator in operators)
    reached = start != 0
    while (new := (pattern @ reached.astype(float) > 0) & ~reached).any():
        reached = reached | new
    return np.flatnonzero(reached)


def restrict(operator: Matrix, kept: np.ndarray) -> Matrix:
    return operator if len(kept) == operator.shape[0] else operator[kept][:, kept]


def jump_rate(problem: Problem) -> Matrix:
    """Σₖ Lₖ†Lₖ."""
    return sum((jump.conj().T @ jump for jump in problem.jump_ops), 0 * problem.drift)


def generator(problem: Problem) -> list[Matrix]:
    """The terms of −i H_eff: the drift with its loss and the damping −½ Σ Lₖ†Lₖ, then the others."""
    model = problem.model
    damping = jump_rate(problem) + model.loss
    return [-1j * model.hamiltonian - damping / 2, *(-1j * term for term in model.terms)]


def reachable_levels(problem: Problem) -> np.ndarray:
    """The basis states that can ever be occupied."""
    if problem not in _REACHED:
        start = abs(problem.start).sum(axis=1)
        _REACHED[problem] = reachable([*generator(problem), *problem.jump_ops], start)
    return _REACHED[problem]
