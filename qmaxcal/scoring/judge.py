"""Scores pulses: by the master equation where ρ is small enough, else by trajectories."""

from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from qmaxcal.dynamics.exact.lindblad import Evolution, MasterEquation, Score
from qmaxcal.dynamics.trajectories.real_form import real_operator
from qmaxcal.dynamics.trajectories.sse import Paths, Simulator
from qmaxcal.errors import DivergedError
from qmaxcal.problem import Problem, ensemble
from qmaxcal.pulses.base import Pulse
from qmaxcal.regularizers import ALWAYS, penalty
from qmaxcal.regularizers.base import Rollout
from qmaxcal.settings import Settings
from qmaxcal.structure.reach import reachable_levels, restrict

MAX_AUTO_LEVELS = 512  # beyond it ρ may still fit, but each score takes minutes to hours
GRID_TOLERANCE = 1e-3  # in fidelity: a smaller bias is not worth a warning, however significant
GROUPS = 32
REMEMBERED = 20
FALLBACK = 256  # trajectories, where none were asked for and nothing else can score
SCORING_STREAM = 2**31 - 1


class Estimate(NamedTuple):
    mean: float
    stderr: float

    @classmethod
    def of(cls, samples: Any) -> "Estimate":
        samples = np.asarray(samples, np.float64)
        return cls(float(samples.mean()), float(samples.std(ddof=1) / len(samples) ** 0.5))


def scoring_key(seed: int) -> Array:
    return jax.random.fold_in(jax.random.key(seed), SCORING_STREAM)


class Judge:
    """Its trajectories never share noise with training."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings
        levels = reachable_levels(problem)
        wanted = settings.scoring.solver
        small = len(levels) * problem.start.shape[1] <= MAX_AUTO_LEVELS or not problem.jump_ops
        exact = wanted == "master" or (wanted == "auto" and small)
        self.master = MasterEquation(problem) if exact else None
        self._followed: tuple[Pulse, tuple[np.ndarray, np.ndarray]] | None = None
        self._scores: list[tuple[Pulse, Score]] = []
        self._latest: tuple[Pulse, Paths] | None = None

    def _simulator(self, trajectories: int | None) -> Simulator:
        solver = self.settings.solver.updated(trajectories=trajectories, devices=1)
        return Simulator.build(self.problem, solver, self.settings.backend)

    @cached_property
    def simulator(self) -> Simulator:
        return self._simulator(self.settings.scoring.trajectories or FALLBACK)

    @cached_property
    def key(self) -> Array:
        return scoring_key(self.settings.seed)

    def paths(self, pulse: Pulse) -> Paths:
        if self._latest is None or self._latest[0] is not pulse:
            paths = _run(self.simulator, pulse(self.simulator.times), self.key)[0]
            self._latest = pulse, jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), paths)
        if not np.isfinite(self._latest[1].fidelity).all():
            raise DivergedError(
                "The trajectories of this pulse are not finite: it is too strong for the time "
                "grid. Raise solver.steps, and check the units."
            )
        return self._latest[1]

    def fidelity(self, pulse: Pulse) -> Estimate:
        """The standard error is zero by the master equation."""
        if self.master:
            return Estimate(self._score(pulse).fidelity, 0.0)
        return Estimate.of(self.paths(pulse).fidelity)

    def _score(self, pulse: Pulse) -> Score:
        """A run asks again about the pulse that it reports, so the last few are kept."""
        assert self.master
        for known, score in self._scores:
            if known is pulse:
                return score
        self._scores = [(pulse, self.master.score(pulse)), *self._scores[:REMEMBERED]]
        return self._scores[0][1]

    def angles(self, pulse: Pulse) -> np.ndarray:
        """The free phases at which the fidelity holds."""
        if self.master or not len(self.problem.goal.phases):
            return self._score(pulse).angles if self.master else np.zeros(0)
        final = _run(self.simulator, pulse(self.simulator.times), self.key)[1]
        return np.asarray(self.simulator.readout.angles(final), float)

    def penalties(self, pulse: Pulse) -> dict[str, Estimate]:
        """Standard errors come from the spread over groups of trajectories."""
        paths = self.paths(pulse)
        count = min(GROUPS, len(paths.fidelity))
        counted = self.simulator.grid.counting

        def group(index: int) -> Paths:
            return jax.tree.map(
                lambda leaf: np.array_split(leaf, count, axis=-1)[index] if np.ndim(leaf) else leaf,
                paths,
            )

        groups = [*map(group, range(count))]
        estimates = {}
        for name in ("counting",) if counted else ALWAYS:
            value = penalty(name).value
            whole, *each = (float(value(Rollout(p))) for p in (paths, *groups))
            estimates[name] = Estimate(whole, Estimate.of(each).stderr)
        return estimates

    def populations(self, pulse: Pulse) -> tuple[np.ndarray, np.ndarray]:
        """Times, and every level's population by the master equation."""
        assert self.master
        if self._followed is None or self._followed[0] is not pulse:
            self._followed = pulse, self.master.populations(pulse)
        return self._followed[1]

    def evolution(self, pulse: Pulse) -> Evolution:
        if self.master:
            times, levels = self.populations(pulse)
            return Evolution(
                self.fidelity(pulse).mean,
                times,
                levels @ np.array([*self.problem.populations.values()]).T,
            )
        times, populations = self.sample_populations(pulse, trajectories=32, points=32)
        return Evolution(self.fidelity(pulse).mean, times, populations.mean(axis=-1))

    def sample_populations(
        self, pulse: Pulse, trajectories: int = 128, points: int = 256
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the populations along single trajectories: (times, populations, paths)."""
        simulator = self._simulator(trajectories)
        grid = simulator.grid
        points = max(1, min(points, 2**27 // (len(simulator.levels) * trajectories)))
        every = ceil(grid.steps / points)
        states = np.asarray(sample_states(simulator, pulse(simulator.times), self.key, every))
        levels = simulator.levels
        weights = np.array([row[levels] for row in self.problem.populations.values()], np.float32)
        times = np.append(np.arange(0, grid.steps, every), grid.steps) * grid.dt
        if simulator.lossy:
            loss = restrict(
                real_operator(self.problem.model.loss, simulator.shape[1]),
                np.asarray(simulator.kept),
            )
            rates = np.array([(x * (loss @ x)).sum(axis=0) for x in states])
            lost = np.diff(times, prepend=0)[:, None] * (rates + np.roll(rates, 1, axis=0)) / 2
            states = states * np.exp(-lost.cumsum(axis=0) / 2)[:, None]
        return times, weights @ states**2


def ensemble_judges(problem: Problem, settings: Settings) -> list[Judge]:
    """One for each member of a robust run; none for a nominal run."""
    members = ensemble.members(problem, settings.robust)
    return [] if members == [problem] else [Judge(member, settings) for member in members]


_run = jax.jit(Simulator.run)
sample_states = jax.jit(Simulator.states, static_argnums=3)
