"""A family of operators Oₖ for JAX, dense or sparse, acting on the columns of x (n, columns)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from qmaxcal.dynamics.bands import take
from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.numerics import HIGHEST, STATIC, matmul

SHORT = 16


def added(x: Array, axis: int = 0) -> Array:
    """The sum over an axis. On an accelerator a short one is written out, and needs no launch."""
    whole = partial(jnp.sum, axis=axis)
    if not 0 < x.shape[axis] <= SHORT:
        return whole(x)
    return lax.platform_dependent(x, cpu=whole, default=lambda x: sum(jnp.unstack(x, axis=axis)))


def applied(matrix: Array, x: Array) -> Array:
    """matrix @ x, likewise."""
    if not 0 < len(x) <= SHORT:
        return matmul(matrix, x)
    return lax.platform_dependent(
        matrix, x, cpu=matmul, default=lambda matrix, x: sum(matrix.T[:, :, None] * x[:, None])
    )


class Slots(NamedTuple):
    """Each slot holds at most one entry per row, of one operator. Every operator has a slot."""

    owner: Array  # (slots,)
    column: Array  # (slots, n)
    value: Array  # (slots, n)

    @classmethod
    def pack(cls, operators: Sequence[Matrix], size: int, dtype: DTypeLike) -> "Slots":
        widths = [_width(operator) for operator in operators]
        column = np.tile(np.arange(size, dtype=np.int32), (sum(widths), 1))
        value = np.zeros(column.shape, dtype)
        for first, operator in zip(np.cumsum([0, *widths]), operators, strict=False):
            rows = np.repeat(np.arange(size), np.diff(operator.indptr))
            slots = first + np.arange(operator.nnz) - operator.indptr[rows]
            column[slots, rows] = operator.indices
            value[slots, rows] = operator.data
        owner = np.repeat(np.arange(len(widths), dtype=np.int32), widths)
        return cls(*map(jnp.asarray, (owner, column, value)))

    def _each(self, x: Array) -> Array:
        return self.value[..., None] * take(x, self.column)

    def _of_slots(self, weights: Array) -> Array:
        return weights if len(weights) == len(self.owner) else take(weights, self.owner)

    def combine(self, weights: Array, x: Array) -> Array:
        return added(self._of_slots(weights)[:, None] * self._each(x))

    def table(self, weights: Array) -> Array:
        """The entries (slots, n) of Σₖ weightsₖ Oₖ."""
        return self._of_slots(weights)[:, None] * self.value

    def times(self, table: Array, x: Array) -> Array:
        """The operator with these entries, on x: one gather and one sum."""
        return lax.platform_dependent(
            cpu=lambda: jnp.einsum("ns,nst->nt", table.T, take(x, self.column.T)),
            default=lambda: added(table[..., None] * take(x, self.column)),
        )

    def _by_operator(self, sums: Array, count: int) -> Array:
        if count == len(self.owner):
            return sums
        # A product and not a scatter, which GPUs add up in no fixed order.
        return applied((self.owner == jnp.arange(count)[:, None]).astype(sums.dtype), sums)

    def forms(self, a: Array, b: Array, count: int) -> Array:
        return self._by_operator(added(a * self._each(b), axis=1), count)

    def slopes(self, pairs: Iterable[tuple[Array, Array]], count: int) -> Array:
        """aᵀ Oₖ b, summed over the columns and over these pairs (a, b)."""
        entries = sum((a * take(b, self.column)).sum(axis=2) for a, b in pairs)
        return self._by_operator((entries * self.value).sum(axis=1, keepdims=True), count)[:, 0]


def _width(operator: Matrix) -> int:
    """The slots that it takes."""
    return max(1, int(np.diff(operator.indptr).max()))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sparse:
    """Each product is one gather for all operators, and so are its gradients."""

    slots: Slots
    transposed: Slots
    count: int = field(metadata=STATIC)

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
        return self.transposed.combine(weights, x)


@jax.custom_vjp
def _combine(family: Sparse, weights: Array, x: Array) -> Array:
    return family.slots.combine(weights, x)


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
    transposed: Array

    @classmethod
    def pack(cls, operators: Sequence[Matrix], size: int, dtype: DTypeLike) -> "Dense":
        stacked = np.array([operator.toarray() for operator in operators], dtype)
        stacked = stacked.reshape(len(operators), size, size)
        return cls(jnp.asarray(stacked), jnp.asarray(stacked.mT))

    def _each(self, x: Array) -> Array:
        count, size, _ = self.matrices.shape
        return applied(self.matrices.reshape(count * size, size), x).reshape(count, *x.shape)

    # On a CPU each is one matrix product: XLA takes ten times as long over the sums there.
    def combine(self, weights: Array, x: Array) -> Array:
        width = len(weights) * len(x)
        row = self.transposed.reshape(width, len(x)).T
        return lax.platform_dependent(
            cpu=lambda: matmul(row, (weights[:, None] * x).reshape(width, x.shape[1])),
            default=lambda: added(weights[:, None] * self._each(x)),
        )

    def forms(self, a: Array, b: Array) -> Array:
        def summed() -> Array:
            return added(a * self._each(b), axis=1)

        def multiplied() -> Array:
            pairs = (a[:, None] * b).reshape(len(a) ** 2, -1)
            return matmul(self.matrices.reshape(len(self.matrices), len(pairs)), pairs)

        return lax.platform_dependent(cpu=multiplied if len(a) <= SHORT else summed, default=summed)

    def combine_transposed(self, weights: Array, x: Array) -> Array:
        return Dense(self.transposed, self.matrices).combine(weights, x)

    def sums(self, weights: Array) -> Array:
        """The matrices Σₖ weightsₖ Oₖ, for weights (…, k)."""
        return jnp.tensordot(weights, self.matrices, axes=1, precision=HIGHEST)


Family = Dense | Sparse
