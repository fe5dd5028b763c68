"""Two protocols on one measurement record: their likelihood ratio, and the KL between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qmaxcal.dynamics.trajectories.noise import seed_of
from qmaxcal.dynamics.trajectories.schemes import JaxBackend
from qmaxcal.dynamics.trajectories.sse import Simulator
from qmaxcal.errors import InputError


class Comparison(NamedTuple):
    """Both are per trajectory of protocol 1."""

    kl: Array  # ½ Σₖ ∫ (α¹ − α²)² dt, whose mean is KL[P¹ ‖ P²]
    log_ratio: Array  # log dP¹/dP²


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Protocol:
    """A system, on the JAX back end, under the pulse values `amplitudes` (steps, controls)."""

    simulator: Simulator
    amplitudes: Array

    def follow(self, increments: Array, recorded: bool) -> Array:
        """The drifts α (steps, channels, trajectories), driven by dW or, if `recorded`, by dY."""
        backend, grid = self._backend(), self.simulator.grid

        @jax.checkpoint
        def step(state: Array, inputs: Sequence[Array]) -> tuple[Array, Array]:
            y, z, alpha = backend.propagate(grid, inputs[0], state)
            drift = alpha[: grid.channels]
            dw = inputs[1] - drift * grid.dt if recorded else inputs[1]
            return backend.measure(grid, y, z, alpha, dw), drift

        prepared = backend.prepare(grid, self.simulator.weights(self.amplitudes))
        return jax.lax.scan(
            step, backend.start(increments.shape[-1]).state, (prepared, increments)
        )[1]

    def sample(self, key: Array) -> tuple[Array, Array]:
        """Records dY = α dt + dW, and their drifts α; each (steps, channels, trajectories)."""
        grid, count = self.simulator.grid, self.simulator.trajectories
        dw = self._backend().increments(grid, seed_of(key), 0, grid.steps, count)
        drifts = self.follow(dw, recorded=False)
        return drifts * grid.dt + dw, drifts

    def _backend(self) -> JaxBackend:
        if not isinstance(self.simulator.backend, JaxBackend):
            raise InputError("Measurement records need a simulator built with backend='jax'.")
        return self.simulator.backend


def log_likelihood_ratio(records: Array, first: Array, second: Array, dt: float) -> Array:
    """log dP¹/dP² = Σₖ ∫ (α¹ − α²) (dY − ½(α¹ + α²) dt), from the two protocols' drifts."""
    return ((first - second) * (records - (first + second) * dt / 2)).sum(axis=(0, 1))


def compare(first: Protocol, second: Protocol | None, key: Array) -> Comparison:
    """Draw records from `first` and filter them with `second`; None is pure noise. Differentiable.

    The second state must see the same record dY, not the same dW: that would not give the KL.
    """
    dt = first.simulator.grid.dt
    records, own = first.sample(key)
    other = jnp.zeros_like(own) if second is None else second.follow(records, recorded=True)
    kl = ((own - other) ** 2).sum(axis=(0, 1)) * dt / 2
    return Comparison(kl, log_likelihood_ratio(records, own, other, dt))


def path_kl(first: Protocol, second: Protocol | None, key: Array) -> Array:
    """KL[P¹ ‖ P²] = ½ Σₖ E₁ ∫ (α¹ − α²)² dt, as a term for a loss."""
    return compare(first, second, key).kl.mean()
