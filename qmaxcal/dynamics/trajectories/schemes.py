"""Euler–Maruyama and ExpSplit in plain JAX, for any device. docs/method.md has the equations."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from qmaxcal.dynamics.operators import Dense, Family, Sparse
from qmaxcal.dynamics.trajectories.exponential import apply_exponential, exponentials
from qmaxcal.dynamics.trajectories.grid import Grid, Sums
from qmaxcal.dynamics.trajectories.noise import normals
from qmaxcal.dynamics.trajectories.real_form import RealForm, split_shift
from qmaxcal.numerics import matmul
from qmaxcal.problem.arrays import norm_bound


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JaxBackend:
    """States are x (n, trajectories). Each observable is its shift times 1, plus the rest."""

    name: ClassVar[str] = "jax"
    initial: Array
    generator: Family  # dt included
    norms: Array
    observables: Family
    shifts: Array

    @classmethod
    def pack(cls, form: RealForm, grid: Grid, dtype: DTypeLike) -> "JaxBackend":
        family, size = Dense if grid.dense else Sparse, len(form.initial)
        terms = [grid.dt * term for term in form.generator]
        split = [(0.0, o) if grid.dense else split_shift(o) for o in form.observables]
        return cls(
            initial=jnp.asarray(np.array(form.initial, dtype)),
            generator=family.pack(terms, size, dtype),
            norms=jnp.asarray(np.array([norm_bound(term) for term in terms], dtype)),
            observables=family.pack([rest for _, rest in split], size, dtype),
            shifts=jnp.asarray(np.array([shift for shift, _ in split], dtype)[:, None]),
        )

    def prepare(self, grid: Grid, weights: Array) -> Array:
        """What `propagate` needs for each step, from the generator's weights (steps, terms)."""
        if isinstance(self.generator, Sparse):
            return weights
        sums = self.generator.sums(weights)
        return sums if grid.euler else exponentials(sums)

    def propagate(self, grid: Grid, prepared: Array, x: Array) -> tuple[Array, Array, Array]:
        """The deterministic half of a step: y, the state z that is measured, and α at z."""
        if isinstance(self.generator, Dense):
            y = matmul(prepared, x)
        elif grid.euler:
            y = self.generator.combine(prepared[:, None], x)
        else:
            y = apply_exponential(self.generator, self.norms, prepared, x)
        y, z = (x + y, x) if grid.euler else (y, y)
        alpha = 2 * self.observables.forms(z, z)
        return y, z, alpha if grid.dense else alpha + 2 * self.shifts * (z * z).sum(axis=0)

    def measure(self, grid: Grid, y: Array, z: Array, alpha: Array, dw: Array) -> Array:
        """The stochastic half: the next state, given the increments dW (channels, trajectories)."""
        drift, dt = alpha[: grid.channels], grid.dt
        c = jnp.pad(drift * dt / 2 + dw, ((0, len(alpha) - grid.channels), (0, 0)))
        s = (drift * (drift * dt / 8 + dw / 2)).sum(axis=0)
        s = s if grid.dense else s - (self.shifts * c).sum(axis=0)
        v = y + self.observables.combine(c, z) - s * z
        return v * lax.rsqrt((v * v).sum(axis=0))

    def start(self, count: int) -> Sums:
        zeros = jnp.zeros((len(self.shifts), count), self.initial.dtype)
        return Sums(jnp.tile(self.initial[:, None], (1, count)), zeros, zeros)

    def increments(
        self, grid: Grid, seed: Array, start: ArrayLike, steps: int, count: int
    ) -> Array:
        return grid.dt**0.5 * normals(
            seed, start, (steps, grid.channels, count), self.initial.dtype
        )

    def advance(self, grid: Grid, sums: Sums, weights: Array, increments: Array) -> Sums:
        """Take as many steps as there are weights and increments."""

        def step(sums: Sums, inputs: tuple[Array, Array]) -> tuple[Sums, None]:
            y, z, alpha = self.propagate(grid, inputs[0], sums.state)
            state = self.measure(grid, y, z, alpha, inputs[1])
            return Sums(state, sums.alpha + alpha, sums.alpha_squared + alpha**2), None

        inputs = (self.prepare(grid, weights), increments)
        return lax.scan(jax.checkpoint(step, prevent_cse=False), sums, inputs)[0]

    def solve(self, grid: Grid, weights: Array, seed: Array, count: int) -> Sums:
        return self._segments(grid, weights, seed, count)[0]

    def checkpoints(self, grid: Grid, weights: Array, seed: Array, count: int) -> Array:
        """The states before every `grid.stride`-th step, and the final one: (saves, n, count)."""
        sums, states = self._segments(grid, weights, seed, count)
        return jnp.concatenate([states, sums.state[None]])

    def _segments(self, grid: Grid, weights: Array, seed: Array, count: int) -> tuple[Sums, Array]:
        def segment(sums: Sums, start: ArrayLike, weights: Array) -> tuple[Sums, Array]:
            increments = self.increments(grid, seed, start, len(weights), count)
            return self.advance(grid, sums, weights, increments), sums.state

        sums = self.start(count)
        if not grid.stride:
            return segment(sums, 0, weights)[0], sums.state[None]
        remade = partial(jax.checkpoint, prevent_cse=False)(segment)
        whole = grid.steps - grid.steps % grid.stride
        blocks = weights[:whole].reshape(-1, grid.stride, weights.shape[1])
        starts = jnp.arange(0, whole, grid.stride)
        sums, states = lax.scan(lambda sums, block: remade(sums, *block), sums, (starts, blocks))
        if whole == grid.steps:
            return sums, states
        sums, last = segment(sums, whole, weights[whole:])
        return sums, jnp.concatenate([states, last[None]])
