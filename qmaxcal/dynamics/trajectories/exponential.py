"""exp(A) for ExpSplit in JAX: as matrices for small systems, applied to states for large ones."""

from math import factorial

import jax
import jax.numpy as jnp
from jax import Array, lax

from qmaxcal.dynamics.operators import Sparse
from qmaxcal.numerics import matmul

MAX_ANGLE = 64.0  # the largest ‖H_eff‖ dt that the matrix-free form accepts


def _taylor_order(angle: Array) -> Array:
    """The order that reaches the working precision, for ‖A‖ ≤ angle ≤ 1."""
    terms = range(2, 20)
    errors = angle ** jnp.array(terms) / jnp.array([float(factorial(p)) for p in terms])
    return 1 + (errors > jnp.finfo(angle.dtype).eps / 2).sum()


def _exponentials(a: Array) -> Array:
    angle = lax.stop_gradient(abs(a).sum(axis=-1).max())
    squarings = jnp.nan_to_num(jnp.clip(jnp.ceil(jnp.log2(angle)), 0, 64))
    order, a = _taylor_order(angle / 2**squarings), a / 2**squarings
    tiny = a.shape[-1] <= 8  # then time goes last, where it is vectorised
    a = jnp.moveaxis(a, 0, -1) if tiny else a
    one = jnp.eye(a.shape[1], dtype=a.dtype)[(..., None) if tiny else ...]

    def product(left: Array, right: Array) -> Array:
        return (left[:, :, None] * right).sum(axis=1) if tiny else matmul(left, right)

    u = lax.fori_loop(1, order, lambda i, u: one + product(a, u) / (order - i), one + a / order)
    u = lax.fori_loop(0, squarings.astype(int), lambda _, u: product(u, u), u)
    return jnp.moveaxis(u, -1, 0) if tiny else u


@jax.custom_vjp
def exponentials(a: Array) -> Array:
    """exp of each matrix in a (steps, n, n), by a Taylor series with scaling and squaring."""
    return _exponentials(a)


# The adjoint of exp at A is its derivative at Aᵀ; forward mode allows loops of any length.
exponentials.defvjp(
    lambda a: (_exponentials(a), a), lambda a, g: (jax.jvp(_exponentials, (a.mT,), (g,))[1],)
)


def _parts(norms: Array, weights: Array) -> tuple[Array, Array]:
    """The number of parts of norm at most ½ that a step is cut into, and each part's weights."""
    angle = (abs(weights) * norms).sum()
    parts = jnp.where(angle <= MAX_ANGLE, jnp.maximum(1, jnp.ceil(2 * angle)), 1)
    return parts.astype(int), jnp.where(angle <= MAX_ANGLE, 1 / parts, jnp.nan)


def _part(family: Sparse, weights: Array, x: Array) -> Array:
    order = 13 if x.dtype == jnp.float64 else 7

    def horner(w: Array, p: Array) -> tuple[Array, None]:
        return x + family.combine(weights[:, None] / p, w), None

    return lax.scan(horner, x, jnp.arange(order, 0, -1, dtype=x.dtype))[0]


@jax.custom_vjp
def apply_exponential(family: Sparse, norms: Array, weights: Array, x: Array) -> Array:
    """exp(Σₖ weightsₖ Oₖ) x, given bounds on the norms of the Oₖ. NaN past MAX_ANGLE."""
    parts, share = _parts(norms, weights)
    return lax.fori_loop(0, parts, lambda _, x: _part(family, share * weights, x), x)


def _apply_back(saved: tuple[Sparse, Array, Array, Array], g: Array) -> tuple:
    family, norms, weights, x = saved
    parts, share = _parts(norms, weights)

    def part(weights: Array, x: Array) -> Array:
        return _part(family, share * weights, x)

    def back(done: int, gradients: tuple[Array, Array]) -> tuple[Array, Array]:
        before = lax.fori_loop(0, parts - 1 - done, lambda _, x: part(weights, x), x)
        g_weights, g_x = jax.vjp(part, weights, before)[1](gradients[1])
        return gradients[0] + g_weights, g_x

    return None, None, *lax.fori_loop(0, parts, back, (jnp.zeros_like(weights), g))


apply_exponential.defvjp(lambda *given: (apply_exponential(*given), given), _apply_back)
