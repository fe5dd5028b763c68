"""Sparse operators for JAX, on which a product and both its gradients are one gather and one sum."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from scipy import sparse

from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.numerics import HIGHEST


def _band_of_entries(pattern: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The band and the row of each entry: a row's entries go to the bands in turn."""
    rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    return np.arange(pattern.nnz) - pattern.indptr[rows], rows


def _spread(pattern: Matrix, data: np.ndarray, fill: int = 0) -> np.ndarray:
    bands, rows = _band_of_entries(pattern)
    table = np.full((bands.max(initial=0) + 1, pattern.shape[0]), fill, data.dtype)
    table[bands, rows] = data
    return table


def union(operators: Sequence[Matrix]) -> tuple[Matrix, list[np.ndarray]]:
    """The pattern of all their entries, and where in it each operator's own are."""
    parts = [operator.tocsr() for operator in operators]
    height, width = operators[0].shape
    keys = [
        np.repeat(np.arange(height) * width, np.diff(part.indptr)) + part.indices for part in parts
    ]
    distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
    starts = np.searchsorted(distinct, np.arange(height + 1) * width)
    pattern = sparse.csr_array((np.ones(len(distinct)), distinct % width, starts), (height, width))
    return pattern, np.split(places, np.cumsum([len(key) for key in keys[:-1]]))


def take(x: Array, rows: Array) -> Array:
    return x.at[rows].get(mode="promise_in_bounds")


class Bands(NamedTuple):
    """A family of operators Oₖ on one pattern. Each band holds at most one entry of each row."""

    columns: Array  # (bands, rows)
    weights: Array  # (k, bands, rows)
    sources: Array  # (bands of the transpose, columns): the rows that each column feeds
    places: Array  # likewise, where in a flattened table those entries are; past its end for none

    @classmethod
    def pack(cls, operators: Sequence[Matrix], dtype: DTypeLike) -> "Bands":
        pattern, own = union(operators)
        bands, rows = _band_of_entries(pattern)
        columns = _spread(pattern, pattern.indices)
        weights = np.zeros((len(operators), *columns.shape), dtype)
        for table, entries, operator in zip(weights, own, operators, strict=True):
            table[bands[entries], rows[entries]] = operator.tocsr().data
        numbered = sparse.csr_array(
            (1 + bands * pattern.shape[0] + rows, pattern.indices, pattern.indptr), pattern.shape
        )
        flipped = numbered.T.tocsr()
        indices = (
            columns,
            _spread(flipped, flipped.indices),
            _spread(flipped, flipped.data - 1, columns.size),
        )
        first, *others = (jnp.asarray(table.astype(np.int32)) for table in indices)
        return cls(first, jnp.asarray(weights), *others)

    def table(self, coefficients: Array) -> Array:
        """The entries (…, bands, rows) of Σₖ cₖ Oₖ, for coefficients (…, k)."""
        return jnp.tensordot(coefficients, self.weights, axes=1, precision=HIGHEST)

    def transposed(self, table: Array) -> Array:
        """The same entries, on the bands of the transpose."""
        return take(jnp.pad(table.ravel(), (0, 1)), self.places)

    def times(self, table: Array, x: Array) -> Array:
        """The operator with these entries, on the columns of x (n, columns)."""
        return _times(self, table, x)


def gathered_sum(table: Array, indices: Array, x: Array) -> Array:
    return (table[..., None] * take(x, indices)).sum(axis=0)


@jax.custom_vjp
def _times(bands: Bands, table: Array, x: Array) -> Array:
    return gathered_sum(table, bands.columns, x)


def _times_back(saved: tuple[Bands, Array, Array], g: Array) -> tuple[None, Array, Array]:
    bands, table, x = saved
    return (
        None,
        (g * take(x, bands.columns)).sum(axis=-1),
        gathered_sum(bands.transposed(table), bands.sources, g),
    )


_times.defvjp(lambda *given: (_times(*given), given), _times_back)
