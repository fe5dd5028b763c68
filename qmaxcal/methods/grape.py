"""Open-system GRAPE: L-BFGS on the gradient of the master equation, from several starts."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from pydantic import Field

from qmaxcal.dynamics.exact.frame import Frame
from qmaxcal.dynamics.exact.models import exact_model
from qmaxcal.inputs import Inputs
from qmaxcal.methods.base import Method, Metrics, Row, chosen
from qmaxcal.methods.defaults import refuse_penalties, shared_defaults, without_warmups
from qmaxcal.methods.exact import Objective, Plan, backend_for, grid_for
from qmaxcal.methods.sampling import shaped
from qmaxcal.methods.starts import drawn, from_start
from qmaxcal.problem import ensemble
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.pulses.base import Pulse
from qmaxcal.scoring.judge import GRID_TOLERANCE
from qmaxcal.settings import MethodOptions, Settings
from qmaxcal.structure.reach import reachable_levels
from qmaxcal.structure.scales import require_room, time_steps

LBFGS = optax.lbfgs(memory_size=20, linesearch=None)
SUFFICIENT_DECREASE = 1e-4
UNKNOWN = 1e300  # the loss of a start that has not been evaluated
SEARCH_STEPS = 320
MAX_SEARCH_LEVELS = 32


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


@jax.jit
@jax.vmap
def _judge(state: State, trial: Pulse, gradient: Pulse, metrics: Metrics) -> State:
    """After one evaluation: go there and ask L-BFGS for a new direction, or stay and shorten the step."""
    slope = optax.tree.vdot(state.gradient, state.direction)
    accepted = metrics["loss"] <= state.metrics["loss"] + SUFFICIENT_DECREASE * state.length * slope

    # Negative curvature would spoil the Hessian's estimate, so its memory is then started afresh.
    convex = optax.tree.vdot(gradient, state.direction) > slope
    memory = optax.tree.where(convex, state.optimiser, LBFGS.init(trial))
    direction, memory = LBFGS.update(gradient, memory, trial)
    moved = State(trial, gradient, metrics, direction, jnp.ones(()), memory)
    return optax.tree.where(accepted, moved, state._replace(length=state.length / 4))


@jax.jit(static_argnums=0)
def _begin(names: tuple[str, ...], starts: Pulse) -> State:
    """No direction and a huge loss: the first step evaluates each start where it is."""

    def begin(parameters: Pulse) -> State:
        zero = optax.tree.zeros_like(parameters)
        unknown = jnp.full((), UNKNOWN, jnp.float64)
        metrics = dict.fromkeys(names, unknown)
        return State(parameters, zero, metrics, zero, jnp.ones(()), LBFGS.init(parameters))

    return jax.vmap(begin)(starts)


class GRAPE(Method):
    @staticmethod
    def resolve(inputs: Inputs) -> Settings:
        refuse_penalties(inputs.settings, but=["forbidden"])
        settings = without_warmups(shared_defaults(inputs, 600))
        settings = settings.filled(
            method={"grid": time_steps(inputs.problem, settings.pulse, per_radian=6)}
        )
        assert isinstance(settings.method, Options) and settings.method.grid
        require_room(inputs.problem, settings.pulse, settings.method.grid, "method.grid")
        return settings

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
        )

    @staticmethod
    def entrants(inputs: Inputs) -> list[Settings]:
        return [settings] if (settings := GRAPE.polishing(inputs)) else []

    def __init__(self, inputs: Inputs) -> None:
        problem = inputs.problem
        settings = inputs.settings
        assert isinstance(settings.method, Options) and settings.method.grid
        self.inputs = inputs
        self.count = 1 if inputs.start else settings.method.starts
        self.ansatz = Ansatz.of(problem, settings)
        self.grid = settings.method.grid
        self.like = self.ansatz.blank()
        frames = [Frame.of(member) for member in ensemble.members(problem, settings.robust)]
        model = exact_model(max(frames, key=lambda frame: len(frame.jumps)))
        plan = Plan(
            frames, model, grid_for(self.ansatz, self.grid), backend_for(settings, frames, model)
        )
        self.objective = Objective(inputs, self.like, plan)

    @property
    def backend(self) -> str:
        return self.objective.plan.backend

    def init(self, key: Array) -> State:
        starts = [self._start(key) for key in jax.random.split(key, self.count)]
        names = ("loss", "infidelity", *self.objective.weights, *["cost"] * bool(self.inputs.cost))
        return _begin(names, jax.tree.map(lambda *leaves: np.stack(leaves), *starts))

    def _start(self, key: Array) -> Pulse:
        if self.inputs.start:
            return from_start(self.inputs, self.ansatz, self.like)
        if self.like.kind == "mlp":
            return self.ansatz.random(key)
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        return drawn(self.inputs.problem, self.ansatz, self.like, random)

    def advance(self, state: State, key: Array, start: int, stop: int) -> tuple[State, Row]:
        like = jax.tree.map(lambda leaf: np.asarray(leaf)[0], state.parameters)
        for _ in range(start, stop):
            places, directions = (
                np.hstack(
                    [np.asarray(leaf).reshape(self.count, -1) for leaf in jax.tree.leaves(tree)]
                )
                for tree in (state.parameters, state.direction)
            )
            trials = places + np.asarray(state.length)[:, None] * directions
            found = [self.objective(trial) for trial in trials]
            metrics = {
                name: np.array([e.metrics.get(name, 0.0) for e in found]) for name in state.metrics
            }
            metrics["loss"] = np.array([evaluation.loss for evaluation in found])
            gradients = np.array([evaluation.gradient for evaluation in found])
            state = _judge(state, shaped(trials, like), shaped(gradients, like), metrics)
        best = np.argmin(np.asarray(state.metrics["loss"]))
        row = {name: float(np.asarray(values)[best]) for name, values in state.metrics.items()}
        return state, row | {"loss": row["loss"] if row["loss"] < UNKNOWN else np.inf}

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
            f"(now {self.grid})."
        ]


METHOD = GRAPE
