"""Arithmetic that runs on NumPy or on JAX, and in full precision on any device."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

Numbers = Any  # a NumPy or a JAX array
STATIC = {"static": True}
HIGHEST = jax.lax.Precision.HIGHEST  # GPUs would otherwise multiply in TensorFloat-32


def matmul(a: ArrayLike, b: ArrayLike) -> Array:
    return jnp.matmul(a, b, precision=HIGHEST)


def namespace(*trees: Any) -> Any:
    """jax.numpy if any array is JAX's, else numpy: saved pulses are float64 and need no compiler."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def product(a: Numbers, b: Numbers) -> Numbers:
    return a @ b if namespace(a, b) is np else matmul(a, b)


def rows_at(table: Numbers, rows: np.ndarray) -> Numbers:
    """table[rows]. Its gradient gathers too: a scatter adds up in no fixed order on a GPU."""
    if namespace(table) is np or namespace(rows) is not np:
        return namespace(table, rows).asarray(table)[rows]
    flat = rows.ravel()
    count = len(table)
    order = np.argsort(flat, kind="stable")
    uses = np.bincount(flat, minlength=count)
    users = np.full((count, uses.max()), len(flat))
    users[flat[order], np.arange(len(flat)) - (uses.cumsum() - uses)[flat[order]]] = order

    def back(_: None, g: Array) -> tuple[Array]:
        padded = jnp.concatenate(
            [g.reshape(len(flat), *table.shape[1:]), jnp.zeros_like(g, shape=(1, *table.shape[1:]))]
        )
        return (padded[users].sum(axis=1),)

    gather = jax.custom_vjp(lambda table: table[rows])
    gather.defvjp(lambda table: (table[rows], None), back)
    return gather(table)
