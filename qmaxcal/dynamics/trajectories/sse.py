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
from qmaxcal.dynamics.native.library import choose_backend, on_host
from qmaxcal.dynamics.trajectories import planning
from qmaxcal.dynamics.trajectories.detection import monitored
from qmaxcal.dynamics.trajectories.detectors import scored
from qmaxcal.dynamics.trajectories.grid import Grid, Sums
from qmaxcal.dynamics.trajectories.noise import seed_of
from qmaxcal.dynamics.trajectories.readout import Readout
from qmaxcal.dynamics.trajectories.real_form import real_form
from qmaxcal.dynamics.trajectories.schemes import JaxBackend
from qmaxcal.errors import InputError
from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.numerics import STATIC, matmul
from qmaxcal.problem import Problem
from qmaxcal.settings import Solver


class DriftMoments(NamedTuple):
    """∫α dt and ∫α² dt, each (channels, trajectories), with α = ⟨L + L†⟩."""

    integral: Array
    square_integral: Array
    duration: float


class CountMoments(NamedTuple):
    """∫λ dt and ∫λ log λ dt, each (channels, trajectories), with the rate λ = ⟨L†L⟩."""

    integral: Array
    entropy: Array
    duration: float


class Paths(NamedTuple):
    """What a loss can be made of. Counted channels have no drift, and are the probe `counts`."""

    fidelity: Array  # (trajectories,)
    drift: DriftMoments
    probes: dict[str, Any]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Simulator:
    """A problem made ready for trajectories. It is a pytree: rates are data, and never recompile."""

    backend: JaxBackend | NativeBackend
    readout: Readout
    timed: Array  # (steps, timed terms)
    kept: Array  # where its coordinates are among the real ones of the whole state
    shape: tuple[int, int] = field(metadata=STATIC)  # of that state
    lossy: bool = field(metadata=STATIC)  # then the loss is the last observable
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
        probes = probes or {}
        channels = list(monitored(problem, solver).values())
        loss = [problem.model.loss / 2] * bool(problem.model.loss.nnz)
        watched = [operator for group in (*probes.values(), loss) for operator in group]
        form = real_form(problem, channels, watched, solver.detection == "counting")
        name = choose_backend(backend, solver.precision, planning.is_small(form, solver))
        grid, batch = planning.plan(form, solver, problem.model.timed, name)
        kind = NativeBackend if name == "native" else JaxBackend
        simulator = cls(
            backend=kind.pack(form, grid, solver.precision),
            readout=Readout.of(problem.goal, form.kept, solver.precision),
            timed=jnp.asarray(problem.model.timed(grid.times).astype(solver.precision)),
            kept=jnp.asarray(form.kept.astype(np.int32)),
            shape=problem.start.shape,
            lossy=bool(loss),
            grid=grid,
            controls=len(problem.model.columns),
            trajectories=solver.trajectories,
            batch=batch,
            devices=planning.device_count(solver),
            probes=tuple((name, len(group)) for name, group in probes.items()),
        )
        return on_host(simulator) if name == "native" else simulator

    @property
    def times(self) -> np.ndarray:
        """The times (steps,) at which the pulse is needed."""
        return self.grid.times

    def __call__(self, amplitudes: Array, key: Array) -> Paths:
        """Trajectories under the pulse values `amplitudes` (steps, controls); differentiable."""
        return self.run(amplitudes, key)[0]

    @property
    def levels(self) -> np.ndarray:
        """The basis state that each coordinate belongs to."""
        return np.asarray(self.kept) // (2 * self.shape[1])

    def density(self, final: Array) -> Array:
        """The mean state ρ (d, d), from the final coordinates that `run` gives."""
        whole = jnp.zeros((2 * self.shape[0] * self.shape[1], final.shape[1]), final.dtype)
        parts = whole.at[self.kept].set(final, unique_indices=True).reshape(*self.shape, 2, -1)
        kets = jax.lax.complex(parts[:, :, 0], parts[:, :, 1]).reshape(self.shape[0], -1)
        return matmul(kets, kets.conj().T) / final.shape[1]

    def run(self, amplitudes: Array, key: Array) -> tuple[Paths, Array]:
        """The paths, and their final coordinates, whose squared norm is what a loss has left."""
        weights = self.weights(amplitudes)
        dt = self.grid.dt
        duration = self.grid.duration
        if self.grid.channels:
            state, alpha, squared, chance = self._sharded(weights, key)
        else:  # all are alike
            state, alpha, squared, chance = (
                jnp.tile(part, self.trajectories) for part in self._batched(weights, key, 0, 1)
            )
        if self.lossy:  # ExpSplit takes ⟨Γ⟩ when the norm has already fallen by ⟨Γ⟩ dt
            state *= jnp.exp(-dt / 2 * (alpha[-1] + (not self.grid.euler) * dt * squared[-1]))
        fidelity = self.readout(state)
        if self.grid.counting:
            fidelity, alpha, squared = (scored(f, chance[0]) for f in (fidelity, alpha, squared))
            state *= jnp.exp((chance - jax.lax.stop_gradient(chance)) / 2)
        edges = np.cumsum([0, self.grid.channels, *(count for _, count in self.probes)])
        drift, *probes = (
            DriftMoments(dt * alpha[start:stop], dt * squared[start:stop], duration)
            for start, stop in pairwise(edges)
        )
        named: dict[str, Any] = dict(zip(dict(self.probes), probes, strict=True))
        if self.grid.counting:
            named["counts"] = CountMoments(*drift)
            drift = DriftMoments(alpha[:0], alpha[:0], duration)
        return Paths(fidelity, drift, named), state

    def states(self, amplitudes: Array, key: Array, every: int, first: Any = 0) -> Array:
        """Real coordinates (saves, n, trajectories) before each `every`-th step, and at the end."""
        grid = replace(self.grid, stride=every)
        seed = seed_of(key, first)
        return self.backend.checkpoints(grid, self.weights(amplitudes), seed, self.trajectories)

    def weights(self, amplitudes: Array) -> Array:
        """The generator's weights: 1 for the drift, the amplitudes, then the timed terms'."""
        if amplitudes.shape != (shape := (self.grid.steps, self.controls)):
            raise InputError(f"amplitudes must have shape {shape}, not {amplitudes.shape}.")
        if jnp.iscomplexobj(amplitudes):
            raise InputError("amplitudes must be real: a drive takes two columns, Re Ω and Im Ω.")
        amplitudes = jnp.hstack([jnp.asarray(amplitudes, self.timed.dtype), self.timed])
        return jnp.pad(amplitudes, ((0, 0), (1, 0)), constant_values=1)

    def _sharded(self, weights: Array, key: Array) -> Sums:
        if self.devices == 1:
            return self._batched(weights, key, 0, self.trajectories)
        share = ceil(self.trajectories / self.devices)
        mesh = Mesh(jax.devices()[: self.devices], ("trajectories",))
        everywhere = PartitionSpec()
        split = PartitionSpec(None, "trajectories")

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
