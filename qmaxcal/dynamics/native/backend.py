"""The kernel as a differentiable JAX function."""

from dataclasses import dataclass, field
from functools import partial
from math import ceil
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qmaxcal.dynamics.native import library
from qmaxcal.dynamics.native.tables import Tables
from qmaxcal.dynamics.trajectories.grid import Grid, Sums
from qmaxcal.dynamics.trajectories.real_form import RealForm
from qmaxcal.numerics import STATIC

WIDEST_VECTOR = 16  # floats, in any build
NOISE_STEPS = 8  # drawn at once, as kNoiseSteps in noise.h

# The trajectories in a tile, as kWideTile and kNarrowTile in trajectories/system.h.
WIDE_TILE = 32
NARROW_TILE = 16
SMALL = 64  # real coordinates, up to which tiles are always wide
CACHED = 2048  # real coordinates, up to which a wide tile fits the cache


class Forward(NamedTuple):
    """What the kernel's forward pass gives."""

    sums: Array  # (tiles, rows, lanes): the fields of Sums, one above the other
    kept: Array  # (tiles, rows, lanes): the tape or the checkpoints, if they were asked for
    propagators: Array  # every step's matrix, flattened, if the grid is dense


def _floats(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.float32)


def _padded(count: int, multiple: int) -> int:
    return ceil(count / multiple) * multiple


def _untile(tiles: Array, count: int) -> Array:
    """Return an array (tiles, rows, lanes) as (rows, count), without the spare lanes."""
    return tiles.swapaxes(0, 1).reshape(tiles.shape[1], -1)[:, :count]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NativeBackend:
    """Trajectories by the C++ kernel, differentiable once, in reverse mode, by the weights.

    `weights` (steps, terms) are the generator's, and `count` is the number of trajectories.
    """

    name: ClassVar[str] = "native"
    tables: Tables
    instructions: str = field(metadata=STATIC)

    @classmethod
    def pack(cls, form: RealForm, grid: Grid, dtype: Any = np.float32) -> "NativeBackend":
        """Return the back end for a system. It computes in float32, whatever `dtype` is."""
        return cls(Tables.of(form, grid), library.activate(library.chosen_instructions()))

    def solve(self, grid: Grid, weights: Array, seed: Array, count: int) -> Sums:
        """Return each trajectory's final state and its sums over time."""
        return self._sums(_solve(grid, count, self, weights, seed), count)

    def checkpoints(self, grid: Grid, weights: Array, seed: Array, count: int) -> Array:
        """Return the states (saves, n, count) before every `grid.stride`-th step, and at the end."""
        forward = self.forward(grid, count, weights, seed, keep=True)
        final = self._sums(forward.sums, count).state
        earlier = _untile(forward.kept, count).reshape(-1, *final.shape)
        return jnp.concatenate([earlier, final[None]])

    def increments(self, grid: Grid, seed: Array, count: int) -> Array:
        """Return the kernel's own dW (steps, channels, count)."""
        steps = _padded(grid.steps, NOISE_STEPS)
        shape = _floats(ceil(count / WIDE_TILE), steps, grid.channels, WIDE_TILE)
        tiles = library.call("noise", self.instructions, shape, seed, dt=np.float32(grid.dt))
        return jnp.concatenate(list(tiles), axis=-1)[: grid.steps, :, :count]

    def forward(self, grid: Grid, count: int, weights: Array, seed: Array, keep: bool) -> Forward:
        """Run the forward pass. With `keep`, it also gives what `backward` needs."""
        lanes = self._lanes(grid, count)
        tiles = ceil(count / lanes)
        sum_rows = self._size + 2 * self._observables
        if grid.counting:
            sum_rows += 1  # the log-likelihood
        kept_rows = self._kept_rows(grid) if keep else 0
        matrices = _padded(grid.steps, WIDEST_VECTOR) if grid.dense else 0
        results = (
            _floats(tiles, sum_rows, lanes),
            _floats(tiles, kept_rows, lanes),
            _floats(matrices * self._size**2),
        )
        return Forward(*self._call("forward", grid, results, weights, seed))

    def backward(
        self, grid: Grid, weights: Array, seed: Array, g: Array, kept: Array, propagators: Array
    ) -> Array:
        """Return the gradient at the weights, from g at the forward pass's sums."""
        tiles = len(g)
        entries = self._size**2 if grid.dense else weights.shape[1]
        scratch = _floats(tiles, _padded(grid.steps, WIDEST_VECTOR), entries)
        results = (_floats(*weights.shape), scratch)
        g_weights, _ = self._call("backward", grid, results, g, kept, propagators, weights, seed)
        return g_weights

    @property
    def _size(self) -> int:
        return len(self.tables.initial)

    @property
    def _observables(self) -> int:
        return len(self.tables.shifts)

    def _lanes(self, grid: Grid, count: int) -> int:
        """Return the trajectories in a tile. Threads play no part, as tiles fix the order of sums."""
        if grid.dense or self._size <= SMALL:
            return WIDE_TILE
        if self._size <= CACHED and count >= 2 * WIDE_TILE:
            return WIDE_TILE
        return NARROW_TILE

    def _kept_rows(self, grid: Grid) -> int:
        """Return the numbers that a trajectory keeps for its adjoint: checkpoints, or the tape."""
        if grid.stride:
            return ceil(grid.steps / grid.stride) * self._size
        # A step's record, as tile.h lays it out: α, the outcome, 1/|v|, x, and for ExpSplit y.
        states = 1 if grid.euler else 2
        record = self._observables + grid.channels + 1 + states * self._size
        return (grid.steps + 1) * record

    def _sums(self, tiles: Array, count: int) -> Sums:
        heights = [self._size, self._observables, self._observables]
        return Sums(*jnp.split(_untile(tiles, count), np.cumsum(heights).tolist()))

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
    return backend.forward(grid, count, weights, seed, keep=False).sums


def _solve_forward(
    grid: Grid, count: int, backend: NativeBackend, weights: Array, seed: Array
) -> tuple[Array, tuple]:
    sums, kept, propagators = backend.forward(grid, count, weights, seed, keep=True)
    return sums, (backend, weights, seed, kept, propagators)


def _solve_back(grid: Grid, count: int, saved: tuple, g: Array) -> tuple[None, Array, None]:
    backend, weights, seed, kept, propagators = saved
    return None, backend.backward(grid, weights, seed, g, kept, propagators), None


_solve.defvjp(_solve_forward, _solve_back)
