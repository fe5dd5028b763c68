"""One start, from a coarse plan to a fine one: L-BFGS, with the plan reviewed as the error falls."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from qmaxcal.dynamics.exact.models import MODELS
from qmaxcal.errors import DivergedError
from qmaxcal.methods.auto import review as reviewing
from qmaxcal.methods.auto.lbfgs import LBFGS
from qmaxcal.methods.auto.workshop import FLOOR, OVERHEAD, SECONDS_PER_WORK, Workshop
from qmaxcal.methods.exact import Objective, grid_for
from qmaxcal.methods.sampling import flattened, shaped
from qmaxcal.pulses.base import Pulse
from qmaxcal.scoring.resonances import spectrum
from qmaxcal.structure import scales
from qmaxcal.verdict import truncation

log = logging.getLogger(__name__)

FIRST_GUARD = 4.0
LAST_GUARD = 1024.0
SPILL = 1e-3  # on a top level: less is not looked into until the end


@dataclass
class Descent:
    """All but `optimiser` and `losses` are plain numbers and lists, as a checkpoint stores them."""

    optimiser: LBFGS
    size: int  # of the pulse, as its kind counts it
    levels: list[int]
    stage: int = 0  # which of the workshop's models
    steps: int = 0
    guard: float = 0.0  # the price on the ladders' top levels
    losses: list[float] = field(default_factory=list)  # since the model or the pulse last changed
    metrics: dict[str, float] = field(default_factory=dict)
    bias: float = 0.0  # what the grid and the dropped levels hide of the error
    reviewed: list[float] = field(default_factory=lambda: [np.inf, 0])  # the error and count then
    pressing: float = 0.0  # the barrier's part of the loss
    seconds: float = 0.0

    def objective(self, shop: Workshop) -> Objective:
        return shop.objective(self.stage, self.size, tuple(self.levels), self.steps, self.guard)

    def pulse(self, shop: Workshop) -> Pulse:
        _, ansatz, like = shop.sized(self.size)
        return ansatz.saved(shaped(self.optimiser.place, like))

    @property
    def error(self) -> float:
        return self.metrics.get("infidelity", 1.0) + self.bias

    @property
    def loss(self) -> float:
        return self.metrics.get("loss", np.inf) + self.bias

    def step(self, shop: Workshop) -> None:
        objective = self.objective(shop)
        optimiser = self.optimiser
        found = objective(optimiser.trial)
        fresh = optimiser.loss == np.inf
        self.seconds += OVERHEAD + SECONDS_PER_WORK * objective.work
        if optimiser.tell(found.loss, found.gradient):
            if fresh and self.losses:  # the plan changed: the history keeps its differences
                self.losses = [loss + found.loss - self.losses[-1] for loss in self.losses]
            self.metrics = found.metrics
            self.pressing = found.barrier
        elif fresh:
            return self._refine_grid(shop, 2, forced=True)
        elif optimiser.length < 1e-6:
            optimiser.forget()
            optimiser.reconsider()
        self.losses.append(self.metrics["loss"])

    def gain(self) -> float:
        """How far the loss fell over the last part of this stage; infinite while that is too short."""
        window = max(16, len(self.losses) // 4)
        return self.losses[-window] - self.losses[-1] if len(self.losses) > window else np.inf

    def is_due(self, scale: float) -> bool:
        error, count = self.reviewed
        fallen = scale < error / 8
        return self.optimiser.loss < np.inf and (
            fallen
            or (self.pressing > 0.01 * scale and len(self.losses) > count + 8)
            or len(self.losses) >= 2 * count + 32
        )

    def _refine_grid(self, shop: Workshop, factor: float, forced: bool = False) -> None:
        if shop.options.grid or self.steps >= reviewing.MAX_STEPS:
            if forced:
                raise DivergedError(
                    f"A grid of {self.steps} steps is too coarse for this problem. "
                    "Raise method.grid, or leave it open."
                )
            return
        self.steps = self._rounded(shop, factor * self.steps)
        self.optimiser.reconsider()

    def _rounded(self, shop: Workshop, steps: float) -> int:
        """To a few sizes, so that plans recur; steps of a pulse end where the grid's do."""
        shape = shop.sized(self.size)[0].settings.pulse
        work = (
            MODELS[shop.models[self.stage]].work(shop.frames_for(self.stage, tuple(self.levels))[0])
            if self.levels
            else np.inf
        )
        free = min(256, OVERHEAD / 2 / SECONDS_PER_WORK / work)  # fewer would save no time
        steps = max(
            steps,
            32,
            free,
            0.75 * scales.pulse_features(shop.problem, shape)
            - 2.5 * scales.carrier_cycles(shop.problem, shape),
            6 * shop.problem.model.timed.cycles,
        )
        steps = ceil(steps / (unit := 2 ** int(np.log2(steps) - 2))) * unit
        return ceil(steps / self.size) * self.size if shape.name == "piecewise" else steps

    def review(self, shop: Workshop, scale: float, last: bool = False) -> bool:
        """Fits the levels and the grid to the pulse. `scale` is the change of error that counts now.

        Returns whether the plan could stay as it was.
        """
        problem = shop.problem
        pulse = self.pulse(shop)
        model = MODELS[shop.models[self.stage]]
        before = (self.levels, self.steps, self.guard)
        ansatz = shop.sized(self.size)[1]
        admit = int if self.levels else shop.admit
        self.steps = shop.options.grid or admit(self._rounded(shop, self.steps))
        seen = reviewing.review(
            problem, shop.frame, model, pulse, grid_for(ansatz, self.steps), shop.backend
        )
        self._fit_levels(shop, seen.peaks, scale)
        frames = shop.frames_for(self.stage, tuple(self.levels))
        samples = reviewing.coefficients(problem, pulse, grid_for(ansatz, self.steps).times)
        if not shop.options.grid and (
            self.pressing > 1e-3 * scale or self.levels != before[0] or not self.losses
        ):
            stable = max(reviewing.stable_steps(frame, model, samples, 1.4) for frame in frames)
            self.steps = admit(self._rounded(shop, max(self.steps, stable)))
        if self.losses:
            self._fit_grid(shop, scale, (self.levels, self.steps) == before[:2], last)
            self._fit_guard(shop, pulse, seen.tops, last)
        self.reviewed = [scale, len(self.losses)]
        if changed := before != (self.levels, self.steps, self.guard):
            self.optimiser.reconsider()
        log.debug(
            "%d steps of %s, size %d, %d levels, grid %d, guard %g: error %.6e, bias %.1e, %.2f s",
            len(self.losses),
            shop.models[self.stage],
            self.size,
            len(self.levels),
            self.steps,
            self.guard,
            self.error,
            self.bias,
            self.seconds,
        )
        return not changed

    def _fit_levels(self, shop: Workshop, peaks: np.ndarray, scale: float) -> None:
        used = reviewing.levels_in_use(shop.frame, peaks, scale, shop.gap)
        if self.losses:
            used[self.levels] = True
        else:
            used |= spectrum(shop.problem).on_the_way(shop.frame)
        self.levels = np.flatnonzero(
            used if used.mean() < 0.9 or shop.frame.size <= 8 else used | True
        ).tolist()

    def _fit_grid(self, shop: Workshop, scale: float, unchanged: bool, last: bool) -> None:
        """A bias that stays the same does no harm. One that grows is being exploited."""

        def error(steps: int, levels: Sequence[int] = self.levels) -> float:
            objective = shop.built(self.stage, self.size, tuple(levels), steps, 0.0, gradient=False)
            return objective(self.optimiser.place).metrics.get("infidelity", np.inf)

        own = self.metrics["infidelity"] if unchanged else error(self.steps)
        finer = error(2 * self.steps)
        truth = finer + (finer - own) / 15
        if (
            last and shop.scoring_seconds(self) > 1
        ):  # a closer look is far cheaper than a wasted score
            truth = error(4 * self.steps, range(shop.frame.size))
        bias = truth - own
        gained = self.losses[min(int(self.reviewed[1]), len(self.losses) - 1)] - self.losses[-1]
        excess = max(
            abs(bias) / (0.3 * max(abs(finer), FLOOR)),
            (bias - self.bias) / max(0.25 * gained, 2e-3 * scale, FLOOR / 10) * unchanged,
        )
        if not excess <= 1:
            self._refine_grid(
                shop, min(3, max(1.3, 1.2 * excess**0.25)) if np.isfinite(excess) else 2
            )
            own = error(self.steps)
        if np.isfinite(own + bias):
            self.bias = truth - own
            self.metrics = self.metrics | {
                "infidelity": own,
                "loss": self.metrics["loss"] + own - self.metrics["infidelity"],
            }

    def _fit_guard(self, shop: Workshop, pulse: Pulse, tops: np.ndarray, last: bool) -> None:
        """A top level that is only touched from afar, as a transmon's is, cannot be kept empty."""
        if (
            not len(tops)
            or self.guard >= LAST_GUARD
            or (not last and (self.guard or tops.max() < SPILL))
        ):
            return
        found = truncation.overflow(
            shop.problem, pulse, tops, self.error + shop.headroom, screen=True
        )
        if found and (not found.levels or abs(found.change) > 0.1 * max(found.peaks.values())):
            self.guard = max(FIRST_GUARD, 4 * self.guard)
            self.losses = []
            self.reviewed = [self.reviewed[0], 0]

    def enter(self, shop: Workshop, stage: int, size: int) -> None:
        """Go on with another model, or a larger pulse."""
        if size != self.size:
            pulse = self.pulse(shop)
            _, ansatz, like = shop.sized(size)
            self.optimiser = LBFGS.at(flattened(ansatz.fitted(pulse, like)))
        self.stage = stage
        self.size = size
        self.losses = []
        self.reviewed = [self.reviewed[0], 0]
        self.steps = shop.options.grid or self._rounded(shop, self.steps)
        self.optimiser.reconsider()
