"""The kernel as a differentiable JAX function."""

from dataclasses import dataclass, field
from functools import partial
from math import ceil
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qmaxcal.dynamics.native import library
from qmaxcal.dynamics.native.tables import Tables
from qmaxcal.dynamics.trajectories.grid import Grid, Sums
from qmaxcal.dynamics.trajectories.real_form import RealForm

WIDEST_VECTOR = 16
# A tile holds 32 trajectories if the system is small, or if they still fit the cache and make two
# tiles; else 16. Threads must play no part in this, as tiles decide the order of sums.
SMALL = 64
CACHED = 2048


def _floats(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.float32)


def _padded(count: int, multiple: int) -> int:
    return ceil(count / multiple) * multiple


def _untile(tiles: Array, count: int) -> Array:
    """(tiles, rows, lanes) to (rows, trajectories)."""
    return tiles.swapaxes(0, 1).reshape(tiles.shape[1], -1)[:, :count]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NativeBackend:
    """Differentiable once, in reverse mode, with respect to the controls' weights."""

    name: ClassVar[str] = "native"
    tables: Tables
    instructions: str = field(metadata={"static": True})

    @classmethod
    def pack(cls, form: RealForm, grid: Grid, dtype: Any = np.float32) -> "NativeBackend":
        return cls(Tables.of(form, grid), library.activate(library.chosen_instructions()))

    def solve(self, grid: Grid, weights: Array, seed: Array, count: int) -> Sums:
        return self._sums(_untile(_solve(grid, count, self, weights, seed), count))

    def checkpoints(self, grid: Grid, weights: Array, seed: Array, count: int) -> Array:
        """The states before every `grid.stride`-th step, and the final one: (saves, n, count)."""
        out, kept, _ = self.forward(grid, count, weights, seed, keep=True)
        final = self._sums(_untile(out, count)).state
        return jnp.concatenate([_untile(kept, count).reshape(-1, *final.shape), final[None]])

    def increments(self, grid: Grid, seed: Array, count: int) -> Array:
        """The kernel's own dW (steps, channels, count)."""
        shape = _floats(ceil(count / 32), _padded(grid.steps, 8), grid.channels, 32)
        tiles = library.call("noise", self.instructions, shape, seed, dt=np.float32(grid.dt))
        return jnp.concatenate(list(tiles), axis=-1)[: grid.steps, :, :count]

    def forward(self, grid: Grid, count: int, weights: Array, seed: Array, keep: bool) -> list:
        size = len(self.tables.initial)
        observables = len(self.tables.shifts)
        lanes = 32 if grid.dense or size <= SMALL or (size <= CACHED and count >= 64) else 16
        record = observables + grid.channels + 1 + size * (1 if grid.euler else 2)
        rows = ceil(grid.steps / grid.stride) * size if grid.stride else (grid.steps + 1) * record
        results = (
            _floats(ceil(count / lanes), size + 2 * observables + grid.counting, lanes),
            _floats(ceil(count / lanes), rows if keep else 0, lanes),
            _floats(_padded(grid.steps, WIDEST_VECTOR) * size**2 if grid.dense else 0),
        )
        return self._call("forward", grid, results, weights, seed)

    def backward(self, grid: Grid, weights: Array, seed: Array, g: Array, *kept: Array) -> Array:
        entries = len(self.tables.initial) ** 2 if grid.dense else weights.shape[1]
        partial_sums = _floats(len(g), _padded(grid.steps, WIDEST_VECTOR), entries)
        results = (_floats(*weights.shape), partial_sums)
        return self._call("backward", grid, results, g, *kept, weights, seed)[0]

    def _sums(self, rows: Array) -> Sums:
        size = len(self.tables.initial)
        observables = len(self.tables.shifts)
        return Sums(*jnp.split(rows, np.cumsum([size, observables, observables]).tolist()))

    def _call(self, name: str, grid: Grid, results: tuple, *operands: Array) -> list:
        return library.call(
            name,
            self.instructions,
            results,
            *operands,
            *self.tables,
            channels=np.int64(grid.channels),
            stride=np.int64(grid.stride),
            euler=grid.euler,
            dense=grid.dense,
            counting=grid.counting,
            dt=np.float32(grid.dt),
        )


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _solve(grid: Grid, count: int, backend: NativeBackend, weights: Array, seed: Array) -> Array:
    return backend.forward(grid, count, weights, seed, keep=False)[0]


def _keep(grid: Grid, count: int, backend: NativeBackend, weights: Array, seed: Array) -> tuple:
    out, *kept = backend.forward(grid, count, weights, seed, keep=True)
    return out, (backend, weights, seed, kept)


def _back(grid: Grid, count: int, saved: tuple, g: Array) -> tuple[None, Array, None]:
    backend, weights, seed, kept = saved
    return None, backend.backward(grid, weights, seed, g, *kept), None


_solve.defvjp(_keep, _back)
