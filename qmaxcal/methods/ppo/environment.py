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

MAX_COORDINATES = 1024  # of ρ, over all the task's inputs
FIDELITY_FLOOR = 1e-8  # keeps the reward's logarithm finite
NEGLIGIBLE = 1e-12  # of a sample's weight in a far segment of the spline
MIN_SOLVER_STEPS = 8  # as kMinSteps in dopri.h: a longer step could pass over the pulse


def shape_pulse(options: Options, actions: Array) -> Array:
    """Return the pulse's samples for actions (…, samples): smoothed, tapered, clipped and scaled."""
    assert options.amplitude is not None
    grid = np.arange(options.samples)
    offsets = np.arange(options.window) - options.window // 2
    window = np.exp(-0.5 * (offsets / options.window_std) ** 2)
    smoothing = sum(w * np.eye(len(grid), k=int(k)) for k, w in zip(offsets, window, strict=True))
    taper = np.sin(np.pi * grid / grid[-1]) ** 2
    shaped = matmul(actions, smoothing * taper / window.sum())
    if options.positive:
        return jnp.clip(shaped / 2 + 0.5, 0, 1) * options.amplitude
    return jnp.clip(shaped, -1, 1) * options.amplitude


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Environment:
    """The rewards of a problem's pulses.

    Time is counted in spline segments, and the generator is scaled to match.
    """

    generator: Any  # a native table, or Dense
    start: Array  # (coordinates,)
    readout: Array  # (coordinates,): its product with the final state is the fidelity
    fluence_weight: float
    smoothness: float
    fidelity_weight: float
    options: Options = field(metadata=STATIC)
    controls: int = field(metadata=STATIC)
    duration: float = field(metadata=STATIC)
    instructions: str | None = field(metadata=STATIC)  # None on the JAX back end

    @classmethod
    def build(cls, problem: Problem, settings: Settings) -> "Environment":
        """Return the environment of a problem, or raise an InputError if it is too large."""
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
        if choose_backend(settings.backend) == "native":
            generator: Any = tables.pack(terms, size)
            instructions = library.activate(library.chosen_instructions())
        else:
            generator = Dense.pack(terms, size, np.float32)
            instructions = None
        return cls(
            generator=generator,
            start=jnp.asarray(form.start.ravel(), jnp.float32),
            readout=jnp.asarray(form.readout.ravel(), jnp.float32),
            fluence_weight=settings.train.fluence_weight or 0.0,
            smoothness=options.smoothness,
            fidelity_weight=options.fidelity_weight,
            # The weights are data above. Left in the static options, each value would compile anew.
            options=options.model_copy(update={"smoothness": 0.0, "fidelity_weight": 1.0}),
            controls=len(problem.model.columns),
            duration=problem.duration,
            instructions=instructions,
        )

    @property
    def actions(self) -> int:
        """The length of one action: every sample of every control."""
        return self.controls * self.options.samples

    def samples(self, actions: Array) -> Array:
        """Return the pulses (episodes, controls, samples) for actions (episodes, actions)."""
        return shape_pulse(self.options, actions.reshape(len(actions), self.controls, -1))

    def reward(self, actions: Array) -> tuple[Array, Metrics]:
        """Return the rewards (episodes,) of actions (episodes, actions), and the metrics' means."""
        options = self.options
        samples = self.samples(actions)
        fidelity, steps = self.solve(samples)
        exceeded = steps > options.max_solver_steps
        fidelity = jnp.where(exceeded, 0, jnp.clip(fidelity, 0, 1))
        fluence = jnp.trapezoid(samples**2, dx=self.duration / (options.samples - 1)).sum(axis=1)
        roughness = abs(jnp.diff(samples, 2)).sum(axis=(1, 2))
        reward = (
            self.fidelity_weight * jnp.log(fidelity + FIDELITY_FLOOR)
            - self.fluence_weight * fluence
            - self.smoothness * roughness
            - jnp.where(exceeded, options.solver_penalty, 0)
        )
        metrics = {
            "reward": reward,
            "infidelity": 1 - fidelity,
            "fluence": fluence,
            "roughness": roughness,
            "solver_steps": steps,
        }
        return reward, {name: values.mean() for name, values in metrics.items()}

    def solve(self, samples: Array) -> tuple[Array, Array]:
        """Return each episode's fidelity, and the steps that Dormand-Prince 5(4) tried for it."""
        cubics = self._cubics(samples)
        if self.instructions is None:
            states, steps = jax.vmap(self._solve_in_jax)(cubics)
        else:
            states, steps = self._solve_in_kernel(cubics, self.instructions)
        return matmul(states, self.readout), steps

    def _cubics(self, samples: Array) -> Array:
        """Return the splines' coefficients (episodes, segments, 4, controls), highest power first."""
        count = self.options.samples
        basis = Sampled.through(np.arange(count), np.eye(count)).cubics
        basis = np.where(abs(basis) > NEGLIGIBLE, basis, 0)
        return jnp.einsum("spk,eak->espa", basis, samples, precision=HIGHEST)

    def _solve_in_kernel(self, cubics: Array, instructions: str) -> tuple[Array, Array]:
        """Return the final states (episodes, coordinates), and the steps tried (episodes,)."""
        episodes = len(cubics)
        results = (
            jax.ShapeDtypeStruct((episodes, len(self.start)), jnp.float32),
            jax.ShapeDtypeStruct((episodes,), jnp.int32),
        )
        return library.call(
            "splines",
            instructions,
            results,
            cubics,
            self.start,
            self.generator,
            max_steps=np.int64(self.options.max_solver_steps),
            tolerance=np.float32(self.options.solver_tolerance),
        )

    def _solve_in_jax(self, cubics: Array) -> tuple[Array, Array]:
        """Return one episode's final state (coordinates,), and the steps tried."""
        import diffrax  # slow to import, and the kernel does not need it

        segments = len(cubics)

        def rate(time: Any, state: Array, _: Any) -> Array:
            segment = jnp.minimum(time.astype(int), segments - 1)
            amplitudes = jnp.polyval(cubics[segment], time - segment)
            weights = jnp.pad(amplitudes, (1, 0), constant_values=1)  # the drift's weight is 1
            return self.generator.combine(weights[:, None], state)

        tolerance = self.options.solver_tolerance
        limit = self.options.max_solver_steps
        controller = diffrax.PIDController(tolerance, tolerance, dtmax=segments / MIN_SOLVER_STEPS)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rate),
            diffrax.Dopri5(),
            t0=0.0,
            t1=float(segments),
            dt0=1.0,
            y0=self.start[:, None],
            stepsize_controller=controller,
            adjoint=diffrax.ForwardMode(),
            max_steps=limit,
            throw=False,
        )
        finished = solution.result == diffrax.RESULTS.successful
        steps = jnp.where(finished, solution.stats["num_steps"], limit + 1)
        return jnp.where(finished, solution.ys[0, :, 0], 0), steps
