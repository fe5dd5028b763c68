"""Two protocols on one measurement record: their likelihood ratio, and the KL between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qmaxcal.dynamics.trajectories.detectors import FAINT, Counting, scored
from qmaxcal.dynamics.trajectories.grid import Grid
from qmaxcal.dynamics.trajectories.noise import seed_of
from qmaxcal.dynamics.trajectories.schemes import JaxBackend
from qmaxcal.dynamics.trajectories.sse import Simulator
from qmaxcal.errors import InputError

DARK_COUNTS = 1e-6  # in the whole duration


class Comparison(NamedTuple):
    """Both are per trajectory of protocol 1."""

    kl: Array  # its mean is KL[P¹ ‖ P²]; for a diffusive record, ½ Σₖ ∫ (α¹ − α²)² dt
    log_ratio: Array  # log dP¹/dP²


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Protocol:
    """A system, on the JAX back end, under the pulse values `amplitudes` (steps, controls)."""

    simulator: Simulator
    amplitudes: Array

    def follow(self, increments: Array, recorded: bool) -> Array:
        """Each channel's α (steps, channels, trajectories), under noise or, if `recorded`, a record."""
        return self._walk(increments, recorded)[1]

    def sample(self, key: Array) -> tuple[Array, Array]:
        """Records, dY = α dt + dW or clicks, and their α; each (steps, channels, trajectories)."""
        grid = self.simulator.grid
        count = self.simulator.trajectories
        return self._walk(self._backend().noise(grid, seed_of(key), 0, grid.steps, count), False)

    def _walk(self, increments: Array, recorded: bool) -> tuple[Array, Array]:
        backend = self._backend()
        grid = self.simulator.grid

        @jax.checkpoint
        def step(state: Array, given: Sequence[Array]) -> tuple[Array, tuple[Array, Array]]:
            state, alpha, outcome, _ = backend.step(grid, given[0], state, given[1], recorded)
            own = alpha[: grid.channels]
            return state, (grid.detector.recorded(own, outcome, grid.dt), own)

        prepared = backend.prepare(grid, self.simulator.weights(self.amplitudes))
        return jax.lax.scan(step, backend.start(increments.shape[-1]), (prepared, increments))[1]

    def _backend(self) -> JaxBackend:
        if not isinstance(self.simulator.backend, JaxBackend):
            raise InputError("Measurement records need a simulator built with backend='jax'.")
        return self.simulator.backend


def log_likelihood_ratio(records: Array, first: Array, second: Array, dt: float) -> Array:
    """log dP¹/dP² = Σₖ ∫ (α¹ − α²) (dY − ½(α¹ + α²) dt), from the two protocols' drifts."""
    return ((first - second) * (records - (first + second) * dt / 2)).sum(axis=(0, 1))


def _chances(rates: Array, dt: float, floor: float) -> Array:
    """Of each channel's click in each step, and then of none."""
    clicks = dt * jnp.maximum(rates, floor)
    return jnp.concatenate([clicks, (1 - clicks.sum(axis=1, keepdims=True)).clip(0)], axis=1)


def _log_ratio(first: Array, second: Array) -> Array:
    """Infinite where only the second is zero."""
    ratio = jnp.log(jnp.maximum(first, FAINT)) - jnp.log(jnp.maximum(second, FAINT))
    return jnp.where((second <= FAINT) & (first > FAINT**0.5), jnp.inf, ratio)


def compare_counts(
    clicks: Array, first: Array, second: Array, dt: float, floor: float = 0
) -> Comparison:
    """From the two protocols' rates. The KL is Σₖ ∫ (λ¹ log(λ¹/λ²) − λ¹ + λ²) dt, step by step."""
    own, other = (_chances(rates, dt, floor) for rates in (first, second))
    outcomes = _chances(clicks, 1, 0)
    ratio = _log_ratio(own, other)
    kl = (own * ratio).sum(axis=(0, 1))
    likelihood = Counting.log_likelihood(first, clicks, dt).sum(axis=(0, 1))
    return Comparison(
        jnp.where(jnp.isinf(kl).any(), kl, scored(kl, likelihood)),
        jnp.where(outcomes > 0, ratio, 0).sum(axis=(0, 1)),
    )


def compare(first: Protocol, second: Protocol | None, key: Array, floor: float = 0) -> Comparison:
    """Draw records from `first` and filter them with `second`. Differentiable.

    None is pure noise: no drift, or clicks at the mean rates. Counted rates are at least `floor`.
    The second state must see the same record dY, not the same dW: that would not give the KL.
    """
    return _compared(first.simulator.grid, *first.sample(key), second, floor)


def weigh(first: Protocol, second: Protocol | None, records: Array) -> Comparison:
    """The same, on records that are given."""
    return _compared(first.simulator.grid, records, first.follow(records, True), second, 0)


def _compared(
    grid: Grid, records: Array, own: Array, second: Protocol | None, floor: float
) -> Comparison:
    if second is None:
        other = jnp.broadcast_to(grid.counting * own.mean(axis=(0, 2), keepdims=True), own.shape)
    else:
        other = second.follow(records, recorded=True)
    if grid.counting:
        return compare_counts(records, own, other, grid.dt, floor)
    kl = ((own - other) ** 2).sum(axis=(0, 1)) * grid.dt / 2
    return Comparison(kl, log_likelihood_ratio(records, own, other, grid.dt))


def path_kl(first: Protocol, second: Protocol | None, key: Array) -> Array:
    """KL[P¹ ‖ P²], as a term for a loss. Dark counts keep that of counted photons finite."""
    return compare(first, second, key, DARK_COUNTS / first.simulator.grid.duration).kl.mean()
