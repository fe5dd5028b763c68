"""exp(A) for ExpSplit in JAX: as matrices for small systems, applied to states for large ones."""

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
ORDERS = {"float32": 8, "float64": 15}  # of a part's polynomial
# The norm of a part: at most that on a CPU, where the polynomial then has the working precision; and
# at most that on an accelerator, where the number of parts is fixed and the error may reach 1e-4.
PART = 0.7
WIDEST_PART = 1.5


def _repeated(count: Array, most: int, step: Callable[[Array, Any], Any], x: Any) -> Any:
    """`count` steps. An accelerator takes `most` and drops the rest: else the host would wait."""

    def masked(index: Array, x: Any) -> Any:
        return jax.tree.map(partial(jnp.where, index < count), step(index, x), x)

    return lax.platform_dependent(
        x,
        cpu=partial(lax.fori_loop, 0, count, step),
        default=partial(lax.fori_loop, 0, most, masked),
    )


def _exponentials(a: Array) -> Array:
    angle = lax.stop_gradient(abs(a).sum(axis=-1).max())
    squarings = jnp.nan_to_num(jnp.ceil(jnp.log2(angle)).clip(0, MAX_SQUARINGS))
    a = a / 2**squarings
    angle = angle / 2**squarings

    orders = [p for p in range(2, 20) if factorial(p) * jnp.finfo(a.dtype).eps < 2]
    errors = angle ** jnp.array(orders) / jnp.array([float(factorial(p)) for p in orders])
    order = 1 + (errors > jnp.finfo(a.dtype).eps / 2).sum()

    tiny = a.shape[-1] <= 8  # then time goes last, where it is vectorised
    a = jnp.moveaxis(a, 0, -1) if tiny else a
    one = jnp.eye(a.shape[1], dtype=a.dtype)[(..., None) if tiny else ...]

    def product(left: Array, right: Array) -> Any:
        return (
            sum(left[:, k, None] * right[k] for k in range(len(right)))
            if tiny
            else matmul(left, right)
        )

    def horner(index: Array, u: Array) -> Array:
        return one + product(a, u) / (order - 1 - index)

    u = _repeated(order - 1, len(orders), horner, one + a / order)
    u = _repeated(squarings.astype(int), MAX_SQUARINGS, lambda _, u: product(u, u), u)
    return jnp.where(angle < 1.01, jnp.moveaxis(u, -1, 0) if tiny else u, jnp.nan)


@jax.custom_vjp
def exponentials(a: Array) -> Array:
    """exp of each matrix in a (steps, n, n), by a Taylor series with scaling and squaring."""
    return _exponentials(a)


# The adjoint of exp at A is its derivative at Aᵀ; forward mode allows loops of any length.
exponentials.defvjp(
    lambda a: (_exponentials(a), a), lambda a, g: (jax.jvp(_exponentials, (a.mT,), (g,))[1],)
)


def _cut(most: int, norms: Array, weights: Array) -> tuple[Array, Array]:
    """The number of parts that a step is cut into, and the share of each: NaN if it is too long."""
    angle = (abs(weights) * norms).sum()
    limit, parts = lax.platform_dependent(
        jnp.ceil(angle / PART).clip(1),
        cpu=lambda wanted: (MAX_ANGLE, wanted),
        default=lambda wanted: (most * WIDEST_PART, jnp.full_like(wanted, most)),
    )
    parts = jnp.where(angle <= limit, parts, 1)
    return parts.astype(int), jnp.where(angle <= limit, 1 / parts, jnp.nan)


def _horner(family: Sparse, weights: Array, x: Array) -> list[Array]:
    """x, then each partial result of Horner's rule; the last is the polynomial on x."""
    terms = [x]
    table = family.slots.table(weights)
    for p in range(ORDERS[x.dtype.name], 0, -1):
        terms.append(x + family.slots.times(table, terms[-1]) / p)
    return terms


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def apply_exponential(most: int, family: Sparse, norms: Array, weights: Array, x: Array) -> Array:
    """exp(Σₖ weightsₖ Oₖ) x, given bounds on the norms of the Oₖ. An accelerator takes `most` parts."""
    parts, share = _cut(most, norms, weights)
    return _repeated(parts, most, lambda _, x: _horner(family, share * weights, x)[-1], x)


def _apply_back(most: int, saved: tuple[Sparse, Array, Array, Array], g: Array) -> tuple:
    family, norms, weights, x = saved
    parts, share = _cut(most, norms, weights)
    own = share * weights

    def back(done: Array, gradients: tuple[Array, Array]) -> tuple[Array, Array]:
        start = _repeated(parts - 1 - done, most - 1, lambda _, x: _horner(family, own, x)[-1], x)
        g_weights, g = gradients
        total = g
        pairs = []
        table = family.transposed.table(own)
        for p, term in enumerate(_horner(family, own, start)[-2::-1], 1):
            pairs.append((g / p, term))
            g = family.transposed.times(table, g) / p
            total += g
        return g_weights + share * family.slots.slopes(pairs, family.count), total

    return None, None, *_repeated(parts, most, back, (jnp.zeros_like(weights), g))


apply_exponential.defvjp(lambda *given: (apply_exponential(*given), given[1:]), _apply_back)
