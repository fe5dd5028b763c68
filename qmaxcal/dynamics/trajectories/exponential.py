"""exp(A) for ExpSplit in JAX: as matrices for small systems, applied to states for large ones.

The *angle* of a step is a bound on the norm of its A.
"""

from collections.abc import Callable
from functools import partial
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from qmaxcal.dynamics.operators import Sparse
from qmaxcal.numerics import matmul

MAX_ANGLE = 64.0  # the largest ‖H_eff‖ dt that the matrix-free form accepts
MAX_SQUARINGS = 24
MAX_SCALED_ANGLE = 1.01  # 1, but for rounding: above it the squarings did not suffice
TINY = 8  # up to this size, matrix products are quicker written out, with time as the last axis

# The matrix-free form cuts a step into equal parts, and applies a Taylor polynomial for each.
ORDERS = {"float32": 8, "float64": 15}
PART = 0.7  # a part's largest angle on a CPU, where the polynomial then has the working precision
WIDEST_PART = 1.5  # and on an accelerator, where their number is fixed and the error may reach 1e-4


def _repeated(count: Array, most: int, step: Callable[[Array, Any], Any], x: Any) -> Any:
    """Return x after `count` steps.

    An accelerator takes `most` steps and drops the rest, since the host would else wait for `count`.
    """

    def masked(index: Array, x: Any) -> Any:
        return jax.tree.map(partial(jnp.where, index < count), step(index, x), x)

    return lax.platform_dependent(
        x,
        cpu=partial(lax.fori_loop, 0, count, step),
        default=partial(lax.fori_loop, 0, most, masked),
    )


def _taylor_order(angle: Array, dtype: Any) -> tuple[Array, int]:
    """Return the order that gives exp to working precision, and the most that an angle of 1 needs."""
    eps = jnp.finfo(dtype).eps
    powers = [p for p in range(2, 20) if factorial(p) * eps < 2]
    terms = angle ** jnp.array(powers) / jnp.array([float(factorial(p)) for p in powers])
    return 1 + (terms > eps / 2).sum(), 1 + len(powers)


def _time_last_product(left: Array, right: Array) -> Any:
    """Return the matrix products of two arrays (n, n, steps)."""
    return sum(left[:, k, None] * right[k] for k in range(len(right)))


def _exponentials(a: Array) -> Array:
    angle = lax.stop_gradient(abs(a).sum(axis=-1).max())
    squarings = jnp.nan_to_num(jnp.ceil(jnp.log2(angle)).clip(0, MAX_SQUARINGS))
    a = a / 2**squarings
    angle = angle / 2**squarings
    order, max_order = _taylor_order(angle, a.dtype)

    def series(a: Array, identity: Array, product: Callable[[Array, Array], Array]) -> Array:
        def horner(index: Array, u: Array) -> Array:
            return identity + product(a, u) / (order - 1 - index)

        u = _repeated(order - 1, max_order - 1, horner, identity + a / order)
        return _repeated(squarings.astype(int), MAX_SQUARINGS, lambda _, u: product(u, u), u)

    size = a.shape[-1]
    identity = jnp.eye(size, dtype=a.dtype)
    if size <= TINY:
        time_last = series(jnp.moveaxis(a, 0, -1), identity[..., None], _time_last_product)
        u = jnp.moveaxis(time_last, -1, 0)
    else:
        u = series(a, identity, matmul)
    return jnp.where(angle < MAX_SCALED_ANGLE, u, jnp.nan)


@jax.custom_vjp
def exponentials(a: Array) -> Array:
    """Return exp of each matrix in a (steps, n, n), by a Taylor series with scaling and squaring."""
    return _exponentials(a)


def _exponentials_forward(a: Array) -> tuple[Array, Array]:
    return _exponentials(a), a


def _exponentials_back(a: Array, g: Array) -> tuple[Array]:
    # The adjoint of exp at A is its derivative at Aᵀ; forward mode allows loops of any length.
    _, derivative = jax.jvp(_exponentials, (a.mT,), (g,))
    return (derivative,)


exponentials.defvjp(_exponentials_forward, _exponentials_back)


def _cut(most: int, norms: Array, weights: Array) -> tuple[Array, Array]:
    """Return the number of a step's parts, and the share of each: NaN if the step is too long."""
    angle = (abs(weights) * norms).sum()
    limit, parts = lax.platform_dependent(
        jnp.ceil(angle / PART).clip(1),
        cpu=lambda wanted: (MAX_ANGLE, wanted),
        default=lambda wanted: (most * WIDEST_PART, jnp.full_like(wanted, most)),
    )
    parts = jnp.where(angle <= limit, parts, 1)
    return parts.astype(int), jnp.where(angle <= limit, 1 / parts, jnp.nan)


def _horner(family: Sparse, weights: Array, x: Array) -> list[Array]:
    """Return x, then each partial result of Horner's rule. The last is the polynomial on x."""
    partials = [x]
    table = family.slots.table(weights)
    for p in range(ORDERS[x.dtype.name], 0, -1):
        partials.append(x + family.slots.times(table, partials[-1]) / p)
    return partials


def _horner_back(family: Sparse, weights: Array, x: Array, g: Array) -> tuple[Array, Array]:
    """Return the gradients at the weights and at x, from g at the polynomial on x."""
    table = family.transposed.table(weights)
    multiplied = _horner(family, weights, x)[:-1]
    g_x = g
    pairs = []
    for p, operand in enumerate(reversed(multiplied), start=1):
        pairs.append((g / p, operand))
        g = family.transposed.times(table, g) / p
        g_x += g
    return family.slots.slopes(pairs, family.count), g_x


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def apply_exponential(most: int, family: Sparse, norms: Array, weights: Array, x: Array) -> Array:
    """Return exp(Σₖ weightsₖ Oₖ) x, for x (n, columns).

    `norms` (k,) are bounds on those of the Oₖ. An accelerator cuts the step into `most` parts.
    """
    parts, share = _cut(most, norms, weights)

    def apply_part(_: Array, x: Array) -> Array:
        return _horner(family, share * weights, x)[-1]

    return _repeated(parts, most, apply_part, x)


def _apply_forward(most: int, family: Sparse, norms: Array, weights: Array, x: Array) -> tuple:
    return apply_exponential(most, family, norms, weights, x), (family, norms, weights, x)


def _apply_back(most: int, saved: tuple[Sparse, Array, Array, Array], g: Array) -> tuple:
    family, norms, weights, x = saved
    parts, share = _cut(most, norms, weights)
    part_weights = share * weights

    def apply_part(_: Array, x: Array) -> Array:
        return _horner(family, part_weights, x)[-1]

    def part_back(done: Array, gradients: tuple[Array, Array]) -> tuple[Array, Array]:
        g_weights, g_x = gradients
        # No part's start was kept, so it is worked out again from x.
        start = _repeated(parts - 1 - done, most - 1, apply_part, x)
        g_part_weights, g_x = _horner_back(family, part_weights, start, g_x)
        return g_weights + share * g_part_weights, g_x

    g_weights, g_x = _repeated(parts, most, part_back, (jnp.zeros_like(weights), g))
    return None, None, g_weights, g_x


apply_exponential.defvjp(_apply_forward, _apply_back)
