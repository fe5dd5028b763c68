"""The stochastic Schrödinger equation behind one function, whichever back end runs it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import ceil
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from qmaxcal.dynamics.native.backend import NativeBackend
from qmaxcal.dynamics.trajectories import planning
from qmaxcal.dynamics.trajectories.detection import monitored
from qmaxcal.dynamics.trajectories.grid import Grid, Sums
from qmaxcal.dynamics.trajectories.noise import seed_of
from qmaxcal.dynamics.trajectories.real_form import real_form
from qmaxcal.dynamics.trajectories.schemes import JaxBackend
from qmaxcal.errors import InputError
from qmaxcal.numerics import STATIC, matmul
from qmaxcal.problem import Problem
from qmaxcal.problem.arrays import Matrix
from qmaxcal.settings import Solver


class DriftMoments(NamedTuple):
    """∫α dt and ∫α² dt, each (channels, trajectories), with α = ⟨L + L†⟩."""

    integral: Array
    square_integral: Array
    duration: float


class Paths(NamedTuple):
    """What a loss can be made of."""

    fidelity: Array  # (trajectories,)
    drift: DriftMoments
    probes: dict[str, DriftMoments]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Simulator:
    """A problem made ready for trajectories. It is a pytree: rates are data, and never recompile."""

    backend: JaxBackend | NativeBackend
    readout: Array
    levels: Array
    grid: Grid = field(metadata=STATIC)
    controls: int = field(metadata=STATIC)
    trajectories: int = field(metadata=STATIC)
    batch: int = field(metadata=STATIC)
    devices: int = field(metadata=STATIC)
    probes: tuple[tuple[str, int], ...] = field(metadata=STATIC)

    @classmethod
    def build(
        cls,
        problem: Problem,
        solver: Solver,
        backend: str = "auto",
        probes: Mapping[str, Sequence[Matrix]] | None = None,
    ) -> "Simulator":
        """`probes` are named groups of operators O, whose ⟨O + O†⟩ is integrated as α is."""
        if solver.precision == "float64" and not jax.config.read("jax_enable_x64"):
            raise InputError("solver.precision=float64 needs `with jax.enable_x64():` around it.")
        probes, channels = probes or {}, list(monitored(problem, solver).values())
        form = real_form(problem, channels, [o for group in probes.values() for o in group])
        name = planning.choose_backend(backend, solver.precision)
        grid, batch = planning.plan(form, solver, problem.duration, len(channels), name)
        kind = NativeBackend if name == "native" else JaxBackend
        return cls(
            backend=kind.pack(form, grid, solver.precision),
            readout=jnp.asarray(form.readout.astype(solver.precision)),
            levels=jnp.asarray(form.levels.astype(np.int32)),
            grid=grid,
            controls=len(problem.controls),
            trajectories=solver.trajectories,
            batch=batch,
            devices=planning.device_count(solver),
            probes=tuple((name, len(group)) for name, group in probes.items()),
        )

    @property
    def times(self) -> np.ndarray:
        """The times (steps,) at which the pulse is needed."""
        return self.grid.times

    def __call__(self, amplitudes: Array, key: Array) -> Paths:
        """Trajectories under the pulse values `amplitudes` (steps, controls); differentiable."""
        state, alpha, squared = self._sharded(self.weights(amplitudes), key)
        dt, duration = self.grid.dt, self.grid.duration
        edges = np.cumsum([0, self.grid.channels, *(count for _, count in self.probes)])
        drift, *probes = (
            DriftMoments(dt * alpha[start:stop], dt * squared[start:stop], duration)
            for start, stop in pairwise(edges)
        )
        named = {name: moments for (name, _), moments in zip(self.probes, probes, strict=True)}
        return Paths((matmul(self.readout, state) ** 2).sum(axis=0), drift, named)

    def states(self, amplitudes: Array, key: Array, every: int, first: Any = 0) -> Array:
        """Real coordinates (saves, n, trajectories) before each `every`-th step, and at the end."""
        grid, seed = replace(self.grid, stride=every), seed_of(key, first)
        return self.backend.checkpoints(grid, self.weights(amplitudes), seed, self.trajectories)

    def weights(self, amplitudes: Array) -> Array:
        """The generator's weights: 1 for the drift, then the amplitudes."""
        if amplitudes.shape != (shape := (self.grid.steps, self.controls)):
            raise InputError(f"amplitudes must have shape {shape}, not {amplitudes.shape}.")
        amplitudes = jnp.asarray(amplitudes, self.readout.dtype)
        return jnp.pad(amplitudes, ((0, 0), (1, 0)), constant_values=1)

    def _sharded(self, weights: Array, key: Array) -> Sums:
        if self.devices == 1:
            return self._batched(weights, key, 0, self.trajectories)
        share = ceil(self.trajectories / self.devices)
        mesh = Mesh(jax.devices()[: self.devices], ("trajectories",))
        everywhere, split = PartitionSpec(), PartitionSpec(None, "trajectories")

        def local(simulator: Simulator, weights: Array, key: Array) -> Sums:
            return simulator._batched(
                weights, key, share * jax.lax.axis_index("trajectories"), share
            )

        solve: Callable[..., Sums] = jax.shard_map(
            local, mesh=mesh, in_specs=everywhere, out_specs=split, check_vma=False
        )
        sums = jax.lax.with_sharding_constraint(
            solve(self, weights, key), NamedSharding(mesh, everywhere)
        )
        return Sums(*(part[:, : self.trajectories] for part in sums))

    def _batched(self, weights: Array, key: Array, first: Any, count: int) -> Sums:
        if count <= self.batch:
            return self.backend.solve(self.grid, weights, seed_of(key, first), count)

        @jax.checkpoint
        def batch(offset: Array) -> Sums:
            return self.backend.solve(self.grid, weights, seed_of(key, first + offset), self.batch)

        sums = jax.lax.map(batch, jnp.arange(0, count, self.batch))
        width = len(sums.state) * self.batch
        return Sums(*(p.swapaxes(0, 1).reshape(p.shape[1], width)[:, :count] for p in sums))
