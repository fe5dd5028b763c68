"""A family of operators Oₖ for JAX, dense or sparse, acting on the columns of x (n, columns)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from qmaxcal.numerics import HIGHEST, matmul
from qmaxcal.problem.arrays import Matrix

UNROLL = 8


class Slots(NamedTuple):
    """Each slot holds at most one entry per row, of one operator."""

    owner: Array  # (slots,)
    column: Array  # (slots, n)
    value: Array  # (slots, n)

    @classmethod
    def pack(cls, operators: Sequence[Matrix], size: int, dtype: DTypeLike) -> "Slots":
        widths = [int(np.diff(operator.indptr).max()) for operator in operators]
        column = np.tile(np.arange(size, dtype=np.int32), (sum(widths), 1))
        value = np.zeros(column.shape, dtype)
        for first, operator in zip(np.cumsum([0, *widths]), operators, strict=False):
            rows = np.repeat(np.arange(size), np.diff(operator.indptr))
            slots = first + np.arange(operator.nnz) - operator.indptr[rows]
            column[slots, rows], value[slots, rows] = operator.indices, operator.data
        owner = np.repeat(np.arange(len(widths), dtype=np.int32), widths)
        return cls(*map(jnp.asarray, (owner, column, value)))

    def combine(self, weights: Array, x: Array) -> Array:
        def add(total: Array, slot: Slots) -> tuple[Array, None]:
            return total + weights[slot.owner] * slot.value[:, None] * take(x, slot.column), None

        return jax.lax.scan(add, jnp.zeros_like(x), self, unroll=UNROLL)[0]

    def forms(self, a: Array, b: Array, count: int) -> Array:
        sums = jax.lax.map(lambda s: (a * s.value[:, None] * take(b, s.column)).sum(axis=0), self)
        # A product and not a scatter, which GPUs add up in no fixed order.
        return matmul((self.owner == jnp.arange(count)[:, None]).astype(sums.dtype), sums)


def take(x: Array, rows: Array) -> Array:
    return x.at[rows].get(mode="promise_in_bounds")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sparse:
    """Both products are gathers, and so are their gradients, through the transposed slots."""

    slots: Slots
    transposed: Slots
    count: int = field(metadata={"static": True})

    @classmethod
    def pack(cls, operators: Sequence[Matrix], size: int, dtype: DTypeLike) -> "Sparse":
        flipped = [operator.T.tocsr() for operator in operators]
        return cls(
            Slots.pack(operators, size, dtype), Slots.pack(flipped, size, dtype), len(operators)
        )

    def combine(self, weights: Array, x: Array) -> Array:
        """Σₖ weightsₖ Oₖ x, for weights (k, columns) or (k, 1)."""
        return _combine(self, jnp.broadcast_to(weights, (self.count, x.shape[1])), x)

    def forms(self, a: Array, b: Array) -> Array:
        """aᵀ Oₖ b in each column: (k, columns)."""
        return _forms(self, a, b)

    def combine_transposed(self, weights: Array, x: Array) -> Array:
        return self.transposed.combine(weights, x) if self.count else jnp.zeros_like(x)


@jax.custom_vjp
def _combine(family: Sparse, weights: Array, x: Array) -> Array:
    return family.slots.combine(weights, x) if family.count else jnp.zeros_like(x)


@jax.custom_vjp
def _forms(family: Sparse, a: Array, b: Array) -> Array:
    return family.slots.forms(a, b, family.count)


def _combine_back(saved: tuple[Sparse, Array, Array], g: Array) -> tuple[None, Array, Array]:
    family, weights, x = saved
    return None, family.forms(g, x), family.combine_transposed(weights, g)


def _forms_back(saved: tuple[Sparse, Array, Array], g: Array) -> tuple[None, Array, Array]:
    family, a, b = saved
    return None, family.combine(g, b), family.combine_transposed(g, a)


_combine.defvjp(lambda *given: (_combine(*given), given), _combine_back)
_forms.defvjp(lambda *given: (_forms(*given), given), _forms_back)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Dense:
    """The same interface, by matrix products."""

    matrices: Array  # (k, n, n)

    @classmethod
    def pack(cls, operators: Sequence[Matrix], size: int, dtype: DTypeLike) -> "Dense":
        stacked = np.array([operator.toarray() for operator in operators], dtype)
        return cls(jnp.asarray(stacked.reshape(len(operators), size, size)))

    def _each(self, x: Array) -> Array:
        count, size, _ = self.matrices.shape
        return matmul(self.matrices.reshape(count * size, size), x).reshape(count, *x.shape)

    def combine(self, weights: Array, x: Array) -> Array:
        return (weights[:, None] * self._each(x)).sum(axis=0)

    def forms(self, a: Array, b: Array) -> Array:
        return (a * self._each(b)).sum(axis=1)

    def sums(self, weights: Array) -> Array:
        """The matrices Σₖ weightsₖ Oₖ, for weights (…, k)."""
        return jnp.tensordot(weights, self.matrices, axes=1, precision=HIGHEST)


Family = Dense | Sparse
