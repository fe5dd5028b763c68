"""What a detector does to the state in one step, and what is kept of it. docs/method.md has both.

Either takes the measured state z to y + Σₖ cₖ Lₖ z − s z, with c and s from the noise and from α.
"""

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from qmaxcal.dynamics.operators import added
from qmaxcal.dynamics.trajectories.noise import normals, uniforms

FAINT = 1e-30  # keeps logarithms finite where a rate is zero


class Diffusive:
    """α is the drift ⟨L + L†⟩, and the noise is dW. Arrays are (channels, trajectories)."""

    @staticmethod
    def noise(seed: Array, start: int, shape: tuple[int, int, int], dt: float, dtype: str) -> Array:
        return dt**0.5 * normals(seed, start, shape, dtype)

    @staticmethod
    def outcome(alpha: Array, noise: Array, dt: float) -> Array:
        return noise

    @staticmethod
    def recorded(alpha: Array, dw: Array, dt: float) -> Array:
        """dY."""
        return alpha * dt + dw

    @staticmethod
    def implied(alpha: Array, record: Array, dt: float) -> Array:
        """The outcome that would have given this record."""
        return record - alpha * dt

    @staticmethod
    def coupling(alpha: Array, dw: Array, dt: float) -> tuple[Array, Array]:
        return alpha * (dt / 2) + dw, added(alpha * (alpha * (dt / 8) + dw / 2))

    @staticmethod
    def coupling_back(alpha: Array, dw: Array, dt: float, g_c: Array, g_s: Array) -> Array:
        return g_c * (dt / 2) + g_s * (alpha * (dt / 4) + dw / 2)

    @staticmethod
    def second_moment(alpha: Array) -> Array:
        return alpha**2

    @staticmethod
    def log_likelihood(alpha: Array, outcomes: Array, dt: float) -> Array:
        """None is needed: the noise does not depend on the pulse."""
        return alpha[..., :0, :]


class Counting:
    """α is the rate ⟨L†L⟩, and the outcome is 1 for the channel that clicks, if one does."""

    @staticmethod
    def noise(seed: Array, start: int, shape: tuple[int, int, int], dt: float, dtype: str) -> Array:
        return uniforms(seed, start, (shape[0], 1, shape[2]), dtype)

    @staticmethod
    def outcome(alpha: Array, noise: Array, dt: float) -> Array:
        passed = (noise < jnp.cumsum(alpha * dt, axis=0)).astype(alpha.dtype)
        return jnp.diff(passed, axis=0, prepend=0)

    @staticmethod
    def recorded(alpha: Array, clicks: Array, dt: float) -> Array:
        return clicks

    implied = recorded

    @staticmethod
    def coupling(alpha: Array, clicks: Array, dt: float) -> tuple[Array, Array]:
        return clicks, added(clicks)

    @staticmethod
    def coupling_back(alpha: Array, clicks: Array, dt: float, g_c: Array, g_s: Array) -> Array:
        return jnp.zeros_like(alpha)

    @staticmethod
    def second_moment(alpha: Array) -> Array:
        return alpha * jnp.log(jnp.maximum(alpha, FAINT))

    @staticmethod
    def log_likelihood(alpha: Array, clicks: Array, dt: float) -> Array:
        """The logarithm of the outcome's probability, as one row."""
        silence = (1 - clicks.sum(axis=-2)) * (1 - dt * alpha.sum(axis=-2))
        chance = dt * (clicks * alpha).sum(axis=-2) + silence
        return jnp.log(jnp.maximum(chance, FAINT))[..., None, :]


Detector = type[Diffusive] | type[Counting]


def scored(values: Array, log_likelihood: Array) -> Array:
    """The same values (…, trajectories), whose mean now has an unbiased gradient.

    The pulse also changes which records are likely. Each trajectory's share of that is weighed
    against the mean of the others, which lowers the variance and adds no bias.
    """
    count = values.shape[-1]
    others = (values.sum(axis=-1, keepdims=True) - values) / max(1, count - 1)
    return values + stop_gradient(values - others) * (
        log_likelihood - stop_gradient(log_likelihood)
    )
