"""The paper's method: Adam through the stochastic Schrödinger equation, on new noise each step."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from qmaxcal.dynamics.trajectories.sse import Simulator
from qmaxcal.inputs import Cost, Inputs, Outcome
from qmaxcal.methods.base import Advance, Method, Metrics, chosen, resolve
from qmaxcal.methods.defaults import rounded, shared_defaults
from qmaxcal.methods.starts import from_start
from qmaxcal.methods.stepping import Stack, layout, repeat, stacked, unstacked
from qmaxcal.numerics import STATIC
from qmaxcal.problem import ensemble
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.pulses.base import Pulse
from qmaxcal.regularizers import penalty
from qmaxcal.regularizers.base import Penalty, Rollout
from qmaxcal.regularizers.weights import DERIVATIVES, Weight, pulse_terms, weighted, weights_of
from qmaxcal.settings import MethodOptions, PulseShape, Settings
from qmaxcal.structure import scales

ADAM = optax.scale_by_adam()
PENALTY_COST = 0.3  # of a random pulse, in fidelity, where the noise is strong
WEIGHT_FACTORS = (0.2, 1, 5)  # of the natural weight, in a search
BATCH_CELLS, BATCH_BYTES = 64, 2**33  # the most that a batch takes unasked


class Options(MethodOptions):
    schedule: Literal["constant", "cosine"] | None = None


class State(NamedTuple):
    parameters: Pulse
    optimiser: optax.OptState


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """1 − E[F] plus the weighted penalties. Rates and weights are data, so sweeps compile once."""

    simulators: tuple[Simulator, ...]  # one for each member of the ensemble
    prepared: dict[str, Any]  # by path penalty
    weights: dict[str, Weight]
    penalties: tuple[tuple[str, Penalty], ...] = field(metadata=STATIC)
    worst: bool = field(metadata=STATIC)
    cost: Cost | None = field(metadata=STATIC)

    @classmethod
    def build(cls, inputs: Inputs) -> "Objective":
        settings = inputs.settings
        weights = weights_of(inputs.settings)
        given = {settings.reg.name: settings.reg.arguments}
        penalties = {n: penalty(n, given.get(n, {})) for n in weights if n not in DERIVATIVES}

        def simulator(member: Inputs) -> Simulator:
            probes = {name: p.probes(member) for name, p in penalties.items() if p.probes}
            return Simulator.build(member.problem, settings.solver, settings.backend, probes)

        members = ensemble.members(inputs.problem, settings.robust)
        return cls(
            simulators=tuple(simulator(inputs._replace(problem=member)) for member in members),
            prepared={name: p.prepare and p.prepare(inputs) for name, p in penalties.items()},
            weights=weights,
            penalties=tuple(sorted(penalties.items())),
            worst=settings.robust.objective == "worst",
            cost=inputs.cost,
        )

    @property
    def names(self) -> list[str]:
        return ["loss", "infidelity", *self.weights, *["cost"] * bool(self.cost)]

    def __call__(self, pulse: Pulse, key: Array, step: Array) -> tuple[Array, Metrics]:
        amplitudes = pulse(self.simulators[0].times)
        paths, finals = zip(
            *(simulator.run(amplitudes, key) for simulator in self.simulators), strict=True
        )
        terms = pulse_terms(pulse, self.weights)
        for name, kind in self.penalties:
            rollouts = [Rollout(p, amplitudes, key, self.prepared[name]) for p in paths]
            terms[name] = jnp.stack([kind.value(rollout) for rollout in rollouts]).mean()
        errors = 1 - jnp.stack([p.fidelity.mean() for p in paths])
        infidelity = errors.max() if self.worst else errors.mean()
        loss = infidelity + weighted(terms, self.weights, step)
        if self.cost:
            grid = self.simulators[0].grid
            middles = (np.arange(grid.steps) + 0.5) * grid.dt
            ends = zip(self.simulators, finals, 1 - errors, strict=True)
            costs = [
                self.cost(Outcome(middles, pulse(middles), s.density(x), f)) for s, x, f in ends
            ]
            terms["cost"] = jnp.stack(costs).mean().astype(loss.dtype)
            loss += terms["cost"]
        return loss, {"loss": loss, "infidelity": infidelity, **terms}


class Schedule(NamedTuple):
    """A cosine from `peak` to `final`; constant if they are equal."""

    peak: float
    final: float
    steps: int

    def __call__(self, step: Array) -> Array:
        return self.final + (self.peak - self.final) * (1 + jnp.cos(jnp.pi * step / self.steps)) / 2


@jax.jit(static_argnums=0)
def advance_batch(
    ansatz: Ansatz, cells: Stack, states: State, keys: Array, start: Array, stop: Array
) -> tuple[State, Metrics]:
    """Adam's steps for each cell's objective and schedule. States and key data have a row a cell."""

    def advance(cell: tuple[Objective, Schedule], state: State, key_data: Array) -> Any:
        objective, schedule = cell
        key = jax.random.wrap_key_data(key_data)

        def step(state: State, index: Array) -> tuple[State, Metrics]:
            def loss(parameters: Pulse) -> tuple[Array, Metrics]:
                return objective(ansatz.realise(parameters), jax.random.fold_in(key, index), index)

            gradient, metrics = jax.grad(loss, has_aux=True)(state.parameters)
            direction, optimiser = ADAM.update(gradient, state.optimiser)
            parameters = optax.tree.add_scale(state.parameters, -schedule(index), direction)
            return State(parameters, optimiser), metrics

        return repeat(step, state, start, stop, objective.names)

    return cells.map(advance, states, keys)


class Batch:
    """Cells whose shapes agree, ready for `advance_batch`."""

    def __init__(self, methods: Sequence["SSE"]) -> None:
        self.ansatz = methods[0].ansatz
        self.cells = Stack.of([(method.objective, method.schedule) for method in methods])

    def arguments(self, states: Sequence[State], keys: Sequence[Array]) -> tuple:
        """Those of `advance_batch`, up to `start` and `stop`."""
        return self.ansatz, self.cells, stacked(states), stacked([*map(jax.random.key_data, keys)])

    def __call__(
        self, states: Sequence[State], keys: Sequence[Array], start: int, stop: int
    ) -> list:
        return unstacked(advance_batch(*self.arguments(states, keys), start, stop), len(states))


def natural_weight(inputs: Inputs, name: str) -> float:
    """The weight at which the penalty of a random pulse matches what decoherence can cost."""
    probe = inputs.settings.updated(
        reg={"name": name, "weight": 1.0},
        solver={"precision": "float32", "devices": 1},
    )
    probe = probe.model_copy(update={"pulse": PulseShape(name="fourier", modes=4)})
    ansatz = Ansatz.of(inputs.problem, probe)
    with jax.enable_x64(False):
        objective = Objective.build(inputs._replace(settings=probe, cost=None))
        keys = map(jax.random.key, range(4))
        natural = scales.natural_amplitudes(inputs.problem)
        draws = [(ansatz.random(key).on_host().scaled(natural), key) for key in keys]
        size = float(np.mean([_terms(objective, *draw)[name] for draw in draws]))
    cost = min(PENALTY_COST, scales.noise_exposure(inputs.problem) / 4)
    return rounded(cost / size, 2) if size > 1e-30 else 0.0


_terms = jax.jit(lambda objective, pulse, key: objective(pulse, key, 0)[1])


class SSE(Method):
    @staticmethod
    def resolve(inputs: Inputs) -> Settings:
        settings = shared_defaults(inputs, 3000, 0.03).filled(method={"schedule": "cosine"})
        scales.require_room(
            inputs.problem, settings.pulse, settings.solver.steps or 0, "solver.steps"
        )
        if not scales.noise_exposure(inputs.problem):  # all would be alike
            settings = settings.updated(solver={"trajectories": 1})
        if settings.reg.weight is not None:
            return settings
        weight = natural_weight(inputs._replace(settings=settings), settings.reg.name)
        return settings.updated(reg={"weight": weight})

    @staticmethod
    def needs_float64(settings: Settings) -> bool:
        return settings.solver.precision == "float64"

    @staticmethod
    def entrants(inputs: Inputs) -> list[Settings]:
        """No penalty on the paths, and the paper's two at three weights each."""
        base = inputs.settings
        also = {k: w for k, w in base.reg.weights().items() if k in ("forbidden", "reference")}
        plain = chosen(base, "sse").updated(
            reg={"name": "none", "weight": 0.0, "also": also, "arguments": {}}
        )
        resolved = resolve(inputs._replace(settings=plain))
        kinds = [plain]
        for name in ("wiener", "drift_variance") if scales.noise_exposure(inputs.problem) else ():
            weight = natural_weight(resolved, name)
            weights = [rounded(factor * weight, 2) for factor in WEIGHT_FACTORS if weight]
            kinds += [plain.updated(reg={"name": name, "weight": w}) for w in weights]
        return kinds

    def __init__(self, inputs: Inputs) -> None:
        problem = inputs.problem
        settings = inputs.settings
        train = inputs.settings.train
        assert train.learning_rate is not None and isinstance(settings.method, Options)
        self.inputs = inputs
        self.ansatz = Ansatz.of(problem, settings)
        self.objective = Objective.build(inputs)
        final = train.learning_rate * (0.01 if settings.method.schedule == "cosine" else 1)
        self.schedule = Schedule(train.learning_rate, final, train.steps or 1)

    @property
    def backend(self) -> str:
        return self.objective.simulators[0].backend.name

    def init(self, key: Array) -> State:
        parameters = self.ansatz.random(key)
        if self.inputs.start:
            parameters = jax.tree.map(
                jnp.asarray, from_start(self.inputs, self.ansatz, parameters.on_host())
            )
        return State(parameters, jax.jit(ADAM.init)(parameters))

    def advance(self, state: State, key: Array, start: int, stop: int) -> tuple[State, Metrics]:
        return Batch([self])([state], [key], start, stop)[0]

    def batch_key(self) -> Hashable:
        shares_devices = self.objective.simulators[0].devices > 1
        return None if shares_devices else (self.ansatz, layout(self.objective))

    def batch_size(self) -> int:
        """An accelerator's time goes to launches, which a batch shares. A CPU gains nothing."""
        if self.backend != "jax" or jax.default_backend() == "cpu":
            return 1
        tape = sum(
            4 * s.timed.itemsize * len(s.kept) * s.grid.steps * s.trajectories
            for s in self.objective.simulators
        )
        return max(1, min(BATCH_CELLS, BATCH_BYTES // tape))

    @classmethod
    def together(cls, methods: Sequence["SSE"]) -> Advance:
        return Batch(methods)

    def pulse(self, state: State) -> Pulse:
        return self.ansatz.saved(state.parameters)


METHOD = SSE
