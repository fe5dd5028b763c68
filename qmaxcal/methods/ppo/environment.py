"""PPO's environment: one action is a whole pulse, and its reward comes from the master equation."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from qmaxcal.dynamics.native import library, tables
from qmaxcal.dynamics.native.library import choose_backend
from qmaxcal.dynamics.operators import Dense
from qmaxcal.errors import InputError
from qmaxcal.methods.base import Metrics
from qmaxcal.methods.ppo import liouville
from qmaxcal.methods.ppo.options import Options
from qmaxcal.numerics import HIGHEST, STATIC, matmul
from qmaxcal.problem import Problem
from qmaxcal.pulses.sampled import Sampled
from qmaxcal.settings import Settings
from qmaxcal.structure.reach import reachable_levels

MAX_COORDINATES = 1024


def shape_pulse(options: Options, actions: Array) -> Array:
    """Actions (…, samples) to pulse samples: smooth, taper, clip and scale."""
    assert options.amplitude is not None
    grid = np.arange(options.samples)
    offsets = np.arange(options.window) - options.window // 2
    window = np.exp(-0.5 * (offsets / options.window_std) ** 2)
    smoothing = sum(w * np.eye(len(grid), k=int(k)) for k, w in zip(offsets, window, strict=True))
    taper = np.sin(np.pi * grid / grid[-1]) ** 2
    shaped = matmul(actions, smoothing * taper / window.sum())
    clipped = jnp.clip(shaped / 2 + 0.5, 0, 1) if options.positive else jnp.clip(shaped, -1, 1)
    return clipped * options.amplitude


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Environment:
    """Time is counted in spline segments, and the generator is scaled to match."""

    generator: Any  # a native table, or Dense
    start: Array
    readout: Array
    fluence_weight: float
    smoothness: float
    fidelity_weight: float
    options: Options = field(metadata=STATIC)
    controls: int = field(metadata=STATIC)
    duration: float = field(metadata=STATIC)
    instructions: str | None = field(metadata=STATIC)  # None on the JAX back end

    @classmethod
    def build(cls, problem: Problem, settings: Settings) -> "Environment":
        options = settings.method
        levels = reachable_levels(problem)
        assert isinstance(options, Options)
        if (len(levels) * problem.start.shape[1]) ** 2 > MAX_COORDINATES:
            raise InputError(
                f"method=ppo is limited to 32 reachable levels (5 for a gate), and this system "
                f"has {len(levels)}. Use method=sse."
            )
        form = liouville.linear_form(problem, levels).for_fidelity()
        columns = sparse.eye_array(form.start.shape[1])
        size = form.start.size
        segment = problem.duration / (options.samples - 1)
        terms = [segment * sparse.kron(term, columns, "csr") for term in form.generator]
        native = choose_backend(settings.backend) == "native"
        return cls(
            generator=tables.pack(terms, size) if native else Dense.pack(terms, size, np.float32),
            start=jnp.asarray(form.start.ravel(), jnp.float32),
            readout=jnp.asarray(form.readout.ravel(), jnp.float32),
            fluence_weight=settings.train.fluence_weight or 0.0,
            smoothness=options.smoothness,
            fidelity_weight=options.fidelity_weight,
            options=options.model_copy(update={"smoothness": 0.0, "fidelity_weight": 1.0}),
            controls=len(problem.model.columns),
            duration=problem.duration,
            instructions=library.activate(library.chosen_instructions()) if native else None,
        )

    @property
    def actions(self) -> int:
        return self.controls * self.options.samples

    def samples(self, actions: Array) -> Array:
        """(episodes, actions) to (episodes, controls, samples)."""
        return shape_pulse(self.options, actions.reshape(len(actions), self.controls, -1))

    def reward(self, actions: Array) -> tuple[Array, Metrics]:
        options = self.options
        samples = self.samples(actions)
        fidelity, steps = self.solve(samples)
        exceeded = steps > options.max_solver_steps
        fidelity = jnp.where(exceeded, 0, jnp.clip(fidelity, 0, 1))
        fluence = jnp.trapezoid(samples**2, dx=self.duration / (options.samples - 1)).sum(axis=1)
        roughness = abs(jnp.diff(samples, 2)).sum(axis=(1, 2))
        reward = (
            self.fidelity_weight * jnp.log(fidelity + 1e-8)
            - self.fluence_weight * fluence
            - self.smoothness * roughness
            - options.solver_penalty * exceeded
        )
        metrics = {"reward": reward, "infidelity": 1 - fidelity, "fluence": fluence}
        metrics |= {"roughness": roughness, "solver_steps": steps}
        return reward, {name: values.mean() for name, values in metrics.items()}

    def solve(self, samples: Array) -> tuple[Array, Array]:
        """Each episode's fidelity, and the steps that Dormand-Prince 5(4) tried for it."""
        options = self.options
        count = self.options.samples
        spline = Sampled.through(np.arange(count), np.eye(count)).cubics
        spline = np.where(abs(spline) > 1e-12, spline, 0)
        cubics = jnp.einsum("spk,eak->espa", spline, samples, precision=HIGHEST)
        if self.instructions is None:
            states, steps = jax.vmap(self._solve_in_jax)(cubics)
        else:
            states, steps = library.call(
                "splines",
                self.instructions,
                (
                    jax.ShapeDtypeStruct((len(samples), len(self.start)), jnp.float32),
                    jax.ShapeDtypeStruct((len(samples),), jnp.int32),
                ),
                *(cubics, self.start, self.generator),
                max_steps=np.int64(options.max_solver_steps),
                tolerance=np.float32(options.solver_tolerance),
            )
        return matmul(states, self.readout), steps

    def _solve_in_jax(self, cubics: Array) -> tuple[Array, Array]:
        import diffrax  # slow to import, and the kernel does not need it

        def rate(time: Any, state: Array, _: Any) -> Array:
            segment = jnp.minimum(time.astype(int), len(cubics) - 1)
            weights = jnp.pad(
                jnp.polyval(cubics[segment], time - segment), (1, 0), constant_values=1
            )
            return self.generator.combine(weights[:, None], state)

        tolerance = self.options.solver_tolerance
        limit = self.options.max_solver_steps
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rate),
            diffrax.Dopri5(),
            t0=0.0,
            t1=float(len(cubics)),
            dt0=1.0,
            y0=self.start[:, None],
            stepsize_controller=diffrax.PIDController(tolerance, tolerance, dtmax=len(cubics) / 8),
            adjoint=diffrax.ForwardMode(),
            max_steps=limit,
            throw=False,
        )
        finished = solution.result == diffrax.RESULTS.successful
        steps = jnp.where(finished, solution.stats["num_steps"], limit + 1)
        return jnp.where(finished, solution.ys[0, :, 0], 0), steps
