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
