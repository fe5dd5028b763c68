"""Open-system GRAPE: L-BFGS on the gradient of the master equation, from several starts."""

from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from pydantic import Field

from qmaxcal import machine
from qmaxcal.analysis.scoring import GRID_TOLERANCE
from qmaxcal.dynamics.exact.lindblad import Equation, MasterEquation
from qmaxcal.dynamics.exact.liouville import Liouville
from qmaxcal.errors import InputError
from qmaxcal.inputs import Inputs
from qmaxcal.methods.base import Method, Metrics, Row, chosen
from qmaxcal.methods.defaults import refuse_penalties, shared_defaults, without_warmups
from qmaxcal.methods.stepping import repeat
from qmaxcal.numerics import STATIC
from qmaxcal.problem import ensemble
from qmaxcal.problem.arrays import norm_bound
from qmaxcal.problem.reach import generator, reachable_levels, restrict
from qmaxcal.problem.scales import natural_amplitudes, time_steps
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.pulses.base import Pulse
from qmaxcal.pulses.fourier import Fourier
from qmaxcal.regularizers.weights import Weight, pulse_terms, weighted, weights_of
from qmaxcal.settings import MethodOptions, Settings

LBFGS = optax.lbfgs(memory_size=20, linesearch=None)
SAFE_ANGLE = 1.3  # ‖H_eff‖ dt up to which Runge-Kutta on ρ is stable, and so cannot be cheated
SOFTNESS = 1e-3  # of the worst case, in fidelity: L-BFGS needs a smooth loss
SUFFICIENT_DECREASE = 1e-4
SEARCH_STEPS, MAX_SEARCH_LEVELS = 320, 32


class Options(MethodOptions):
    starts: Annotated[int, Field(gt=0, le=1024)] = 8
    grid: Annotated[int, Field(gt=0, le=2**20)] | None = None


class State(NamedTuple):
    """Every leaf has a first axis over the starts."""

    parameters: Pulse
    gradient: Pulse
    metrics: Metrics
    direction: Pulse
    length: Array
    optimiser: optax.OptState


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """Classical Runge-Kutta on a fixed grid, so the gradient is exact for the loss it reports."""

    equations: tuple[Equation, ...]  # one for each member of the ensemble
    forbidden: tuple[Array, ...]  # each member's weights on its levels
    norms: Array
    weights: dict[str, Weight]
    grid: int = field(metadata=STATIC)
    worst: bool = field(metadata=STATIC)

    def __call__(self, pulse: Pulse) -> tuple[Array, Metrics]:
        dt = pulse.duration / self.grid
        # Just inside each step, so that a jump on a grid point is seen from the right side.
        times = (np.arange(self.grid)[:, None] + [1e-7, 0.5, 1 - 1e-7]) * dt
        samples = dt * jnp.pad(pulse(times.ravel()), ((0, 0), (1, 0)), constant_values=1)
        samples = samples.reshape(self.grid, 3, -1)
        members = zip(self.equations, self.forbidden, strict=True)
        fidelities, exposures = jnp.array([self._solve(*member, samples) for member in members]).T
        errors = 1 - fidelities
        infidelity = SOFTNESS * jax.nn.logsumexp(errors / SOFTNESS) if self.worst else errors.mean()
        terms = pulse_terms(pulse, self.weights)
        if "forbidden" in self.weights:
            terms["forbidden"] = exposures.mean()
        angles = jnp.sqrt(((samples[:, 1] * self.norms) ** 2).sum(axis=1) + 1e-30)
        barrier = (jax.nn.relu(angles - SAFE_ANGLE / 2) ** 2).sum()
        loss = infidelity + weighted(terms, self.weights, 0) + barrier
        physical = (fidelities < 1 + 1e-6).all()
        return jnp.where(physical, loss, jnp.inf), {"loss": loss, "infidelity": infidelity, **terms}

    def _solve(self, equation: Equation, forbidden: Array, samples: Array) -> tuple[Array, Array]:
        def step(x: Array, u: Array) -> tuple[Array, Array]:
            k1 = equation.rate(u[0], x)
            k2 = equation.rate(u[1], x + k1 / 2)
            k3 = equation.rate(u[1], x + k2 / 2)
            k4 = equation.rate(u[2], x + k3)
            watched = "forbidden" in self.weights
            exposure = forbidden @ equation.populations(x + k2 / 2) if watched else jnp.zeros(())
            return x + (k1 + 2 * (k2 + k3) + k4) / 6, exposure

        final, exposures = jax.lax.scan(jax.checkpoint(step), equation.initial(), samples)
        return equation.fidelity(final), exposures.mean()


def _evaluate(ansatz: Ansatz, objective: Objective, parameters: Pulse) -> tuple[Pulse, Metrics]:
    (loss, metrics), gradient = jax.value_and_grad(
        lambda parameters: objective(ansatz.realise(parameters)), has_aux=True
    )(parameters)
    return gradient, metrics | {"loss": loss}


def _step(ansatz: Ansatz, objective: Objective, state: State) -> State:
    """One evaluation: go there and ask L-BFGS for a new direction, or stay and shorten the step.

    A line search inside the step would make every start wait for the slowest.
    """
    trial = optax.tree.add_scale(state.parameters, state.length, state.direction)
    gradient, metrics = _evaluate(ansatz, objective, trial)
    slope = optax.tree.vdot(state.gradient, state.direction)
    accepted = metrics["loss"] <= state.metrics["loss"] + SUFFICIENT_DECREASE * state.length * slope

    # Negative curvature would spoil the Hessian's estimate, so its memory is then started afresh.
    convex = optax.tree.vdot(gradient, state.direction) > slope
    memory = optax.tree.where(convex, state.optimiser, LBFGS.init(trial))
    direction, memory = LBFGS.update(gradient, memory, trial)
    moved = State(trial, gradient, metrics, direction, jnp.ones(()), memory)
    return optax.tree.where(accepted, moved, state._replace(length=state.length / 4))


@jax.jit(static_argnums=0)
def _advance(
    ansatz: Ansatz, objective: Objective, state: State, start: Array, stop: Array
) -> tuple[State, Metrics]:
    def step(state: State, _: Array) -> tuple[State, Metrics]:
        state = jax.vmap(lambda state: _step(ansatz, objective, state))(state)
        best = state.metrics["loss"].argmin()
        return state, {name: values[best] for name, values in state.metrics.items()}

    return repeat(step, state, start, stop, state.metrics)


@jax.jit(static_argnums=0)
def _begin(names: tuple[str, ...], starts: Pulse) -> State:
    """No direction and a huge loss: the first step evaluates each start where it is."""

    def begin(parameters: Pulse) -> State:
        zero, unknown = optax.tree.zeros_like(parameters), jnp.full((), 1e300, jnp.float64)
        metrics = dict.fromkeys(names, unknown)
        return State(parameters, zero, metrics, zero, jnp.ones(()), LBFGS.init(parameters))

    return jax.vmap(begin)(starts)


class GRAPE(Method):
    backend = "jax"

    @staticmethod
    def resolve(inputs: Inputs) -> Settings:
        refuse_penalties(inputs.settings, but=["forbidden"])
        if inputs.settings.backend == "native":
            raise InputError("method=grape runs in float64 on JAX. Use backend=auto or jax.")
        settings = without_warmups(shared_defaults(inputs, 600))
        return settings.filled(
            method={"grid": time_steps(inputs.problem, settings.pulse, per_radian=6)}
        )

    @staticmethod
    def needs_float64(settings: Settings) -> bool:
        return True

    @staticmethod
    def polishing(inputs: Inputs) -> Settings | None:
        weights = inputs.settings.reg.weights()
        if len(reachable_levels(inputs.problem)) > MAX_SEARCH_LEVELS or "reference" in weights:
            return None
        also = {name: weight for name, weight in weights.items() if name == "forbidden"}
        return chosen(inputs.settings, "grape").updated(
            reg={"name": "none", "weight": 0.0, "also": also},
            train={"steps": SEARCH_STEPS},
            backend="auto",
        )

    @staticmethod
    def entrants(inputs: Inputs) -> list[Settings]:
        return [settings] if (settings := GRAPE.polishing(inputs)) else []

    def __init__(self, inputs: Inputs) -> None:
        problem, settings = inputs.problem, inputs.settings
        assert isinstance(settings.method, Options) and settings.method.grid
        self.start, self.count = inputs.start, 1 if inputs.start else settings.method.starts
        self.ansatz, self.natural = Ansatz.of(problem, settings), natural_amplitudes(problem)
        masters = [MasterEquation.build(m) for m in ensemble.members(problem, settings.robust)]
        weights = {k: w for k, w in weights_of(settings).items() if w.value or k == "fluence"}
        forbidden = np.zeros(problem.dimension)
        if "forbidden" in weights:
            forbidden = problem.occupation(settings.reg.levels, "reg.levels")
        equation = masters[0].equation
        entries = equation.start.size ** (1 if isinstance(equation, Liouville) else 2)
        machine.require_memory(
            8 * entries * self.count * (len(masters) * settings.method.grid + 400),
            "method=grape on this system",
            "Lower method.starts or method.grid, or use method=sse, which needs no ρ.",
        )
        norms = [norm_bound(restrict(term, masters[0].levels)) for term in generator(problem)]
        self.objective = Objective(
            equations=tuple(master.equation for master in masters),
            forbidden=tuple(jnp.asarray(forbidden[master.levels]) for master in masters),
            norms=jnp.array(norms),
            weights=weights,
            grid=settings.method.grid,
            worst=settings.robust.objective == "worst",
        )

    def init(self, key: Array) -> State:
        keys = jax.random.split(key, self.count)
        starts = [self.ansatz.fitted(self.start)] if self.start else [self._draw(k) for k in keys]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *starts)
        return _begin(("loss", "infidelity", *self.objective.weights), stacked)

    def _draw(self, key: Array) -> Pulse:
        """Mostly slow modes, whose basins are the better ones, at about the size of a π pulse."""
        ansatz = self.ansatz
        if ansatz.shape.name == "mlp":
            return ansatz.random(key)
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        draws = random.normal(size=(3, ansatz.controls, 8)) / np.arange(1, 9) ** random.uniform(
            0.5, 2
        )
        pulse = Fourier(draws[0, :, 0], draws[1], draws[2], ansatz.duration).scaled(
            self.natural / 2
        )
        if ansatz.budget:
            pulse = pulse.scaled(min(1, (ansatz.budget / 2 / pulse.energy()) ** 0.5))
        return ansatz.fitted(pulse)

    def advance(self, state: State, key: Array, start: int, stop: int) -> tuple[State, Metrics]:
        return _advance(self.ansatz, self.objective, state, start, stop)

    def pulse(self, state: State) -> Pulse:
        best = int(np.argmin(np.asarray(state.metrics["loss"])))
        return self.ansatz.saved(
            jax.tree.map(lambda leaf: np.asarray(leaf)[best], state.parameters)
        )

    def warnings(self, reported: Row) -> list[str]:
        exact = reported["fidelity"]
        bias = abs(1 - reported.get("infidelity", 1 - exact) - exact)
        if "robust_fidelity" in reported or bias <= GRID_TOLERANCE:
            return []
        return [
            f"GRAPE's own grid misjudges this pulse by {bias:.1e}. Raise method.grid "
            f"(now {self.objective.grid})."
        ]


METHOD = GRAPE
