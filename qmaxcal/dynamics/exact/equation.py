"""What the exact back ends are given: a linear equation, a grid, and the legs to walk on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from qmaxcal.hilbert.arrays import Matrix, dagger


@dataclass(frozen=True, eq=False)
class Equation:
    """dx/dt = diagonal ∘ x + G x, with G = terms₀ + Σₐ cₐ(t) termsₐ.

    If the diagonal is a matrix, x is a density matrix, and x G† + Σₖ Lₖ x Lₖ† is added.
    """

    diagonal: np.ndarray
    terms: tuple[Matrix, ...]
    jumps: tuple[Matrix, ...] = ()

    @property
    def is_density(self) -> bool:
        return self.diagonal.ndim == 2

    @cached_property
    def adjoint(self) -> "Equation":
        return Equation(
            self.diagonal.conj(), tuple(map(dagger, self.terms)), tuple(map(dagger, self.jumps))
        )


@dataclass(frozen=True, eq=False)
class Grid:
    """Steps between `edges`. Coefficients are taken at each step's start, middle and end."""

    edges: np.ndarray
    smooth: bool = True  # else they may jump at an edge, and are taken just inside it

    @classmethod
    def even(cls, duration: float, steps: int, smooth: bool = True) -> "Grid":
        return cls(np.linspace(0, duration, steps + 1), smooth)

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    @property
    def stride(self) -> int:
        """Nodes from one step's start to the next one's."""
        return 2 if self.smooth else 3

    @cached_property
    def widths(self) -> np.ndarray:
        """Those that differ only by rounding are made the same, so that they share their work."""
        widths = np.diff(self.edges)
        runs = np.cumsum(abs(np.diff(widths, prepend=widths[0])) > 1e-14 * self.edges[-1])
        return (np.bincount(runs, widths) / np.bincount(runs))[runs]

    @cached_property
    def times(self) -> np.ndarray:
        starts = self.edges[:-1]
        ends = self.edges[1:]
        if self.smooth:
            return np.append(np.column_stack([starts, (starts + ends) / 2]), ends[-1])
        inset = np.minimum(4e-12 * ends[-1], self.widths / 4)
        return np.column_stack([starts + inset, (starts + ends) / 2, ends - inset]).ravel()


class Leg(NamedTuple):
    """`start` is carried to the last of the edges `saves`: from 0, or back from the grid's end."""

    start: np.ndarray  # kets (n, columns), or density matrices (count, n, n)
    saves: np.ndarray  # in the order in which they are passed
    backward: bool = False  # under the adjoint equation


class Walker(Protocol):
    def __init__(
        self, equation: Equation, grid: Grid, legs: Sequence[Leg], gradient: bool
    ) -> None: ...

    def carry(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """Each leg's states at its saves, under the coefficients (nodes, terms after the first)."""

    def pull(self, cotangents: Sequence[np.ndarray]) -> np.ndarray:
        """The gradient at the last carry's coefficients, of Re Σ ⟨cotangent|state⟩."""
