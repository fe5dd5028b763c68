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
    """Return the band and the row of each stored entry. A row's entries go to the bands in turn."""
    rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    bands = np.arange(pattern.nnz) - pattern.indptr[rows]
    return bands, rows


def _banded(pattern: Matrix, data: np.ndarray, fill: int = 0) -> np.ndarray:
    """Return a value for each stored entry as a table (bands, rows), with `fill` in the gaps."""
    bands, rows = _band_of_entries(pattern)
    table = np.full((bands.max(initial=0) + 1, pattern.shape[0]), fill, data.dtype)
    table[bands, rows] = data
    return table


def _indices(table: np.ndarray) -> Array:
    return jnp.asarray(table.astype(np.int32))


def union(operators: Sequence[Matrix]) -> tuple[Matrix, list[np.ndarray]]:
    """Return the pattern of all the operators' entries, and where in it each operator's own are."""
    height, width = operators[0].shape
    keys = []  # row · width + column, for each operator's entries
    for operator in operators:
        csr = operator.tocsr()
        keys.append(np.repeat(np.arange(height) * width, np.diff(csr.indptr)) + csr.indices)
    distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
    row_starts = np.searchsorted(distinct, np.arange(height + 1) * width)
    columns = distinct % width
    pattern = sparse.csr_array((np.ones(len(distinct)), columns, row_starts), (height, width))
    operator_starts = np.cumsum([len(own) for own in keys[:-1]])
    return pattern, np.split(places, operator_starts)


def take(x: Array, rows: Array) -> Array:
    """Return x[rows], without checking that the rows exist."""
    return x.at[rows].get(mode="promise_in_bounds")


class Bands(NamedTuple):
    """A family of operators Oₖ on one pattern. Each band holds at most one entry of each row."""

    columns: Array  # (bands, rows)
    weights: Array  # (k, bands, rows)
    sources: Array  # (bands of the transpose, columns): the rows that each column feeds
    places: Array  # likewise, where in a flattened table those entries are; past its end for none

    @classmethod
    def pack(cls, operators: Sequence[Matrix], dtype: DTypeLike) -> "Bands":
        """Return the family of these operators, which must have one shape."""
        pattern, own_entries = union(operators)
        bands, rows = _band_of_entries(pattern)
        columns = _banded(pattern, pattern.indices)
        weights = np.zeros((len(operators), *columns.shape), dtype)
        for table, entries, operator in zip(weights, own_entries, operators, strict=True):
            table[bands[entries], rows[entries]] = operator.tocsr().data

        # Each entry carries its place through a transposition: plus 1, so that none is a zero.
        places = bands * pattern.shape[0] + rows
        numbered = sparse.csr_array((places + 1, pattern.indices, pattern.indptr), pattern.shape)
        transpose = numbered.T.tocsr()
        return cls(
            columns=_indices(columns),
            weights=jnp.asarray(weights),
            sources=_indices(_banded(transpose, transpose.indices)),
            places=_indices(_banded(transpose, transpose.data - 1, fill=columns.size)),
        )

    def table(self, coefficients: Array) -> Array:
        """Return the entries (…, bands, rows) of Σₖ cₖ Oₖ, for coefficients (…, k)."""
        return jnp.tensordot(coefficients, self.weights, axes=1, precision=HIGHEST)

    def transposed(self, table: Array) -> Array:
        """Return the same entries on the bands of the transpose."""
        return take(jnp.pad(table.ravel(), (0, 1)), self.places)

    def times(self, table: Array, x: Array) -> Array:
        """Return the operator with these entries, applied to the columns of x (n, columns)."""
        return _times(self, table, x)


def gathered_sum(table: Array, indices: Array, x: Array) -> Array:
    """Return Σ table[b, i] · x[indices[b, i]] over the bands b: (rows, columns)."""
    return (table[..., None] * take(x, indices)).sum(axis=0)


@jax.custom_vjp
def _times(bands: Bands, table: Array, x: Array) -> Array:
    return gathered_sum(table, bands.columns, x)


def _times_forward(bands: Bands, table: Array, x: Array) -> tuple[Array, tuple]:
    return _times(bands, table, x), (bands, table, x)


def _times_back(saved: tuple[Bands, Array, Array], g: Array) -> tuple[None, Array, Array]:
    bands, table, x = saved
    g_table = (g * take(x, bands.columns)).sum(axis=-1)
    g_x = gathered_sum(bands.transposed(table), bands.sources, g)
    return None, g_table, g_x


_times.defvjp(_times_forward, _times_back)
