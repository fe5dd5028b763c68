"""Starts in turn, each taken as far as it deserves; then the best, until it has converged."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qmaxcal.methods.auto.descent import Descent
from qmaxcal.methods.auto.lbfgs import LBFGS
from qmaxcal.methods.auto.workshop import FLOOR, Workshop
from qmaxcal.methods.sampling import flattened
from qmaxcal.methods.starts import drawn, from_start

# A stage ends when the last quarter of its steps gained less than a share of the error, or of what
# is missing to the goal.
SLOW_ERROR = 0.01
SLOW_MISSING = 0.05
SETTLED = 2e-5  # the same, for the best start at the end
BRISK = (
    0.5  # of what is missing: any slower, and a larger pulse is taken if the grid holds it anyway
)
PLODDING = 0.08  # the same, of the error, where noise keeps it from falling briskly
WORTHWHILE = 2e-3  # of the error: what a larger pulse or another start must gain to count
MAX_DOUBLINGS = 4
GUARDED_STEPS = 32  # for a new price on the top levels to act
MAX_STARTS, PATIENCE = 32, 8  # starts in all, and in a row that bring nothing
# Nominal seconds: past the first no further start is begun, and the second is for the best one.
SECONDS = {True: (30.0, 10.0), False: (0.4, 0.4)}  # with a goal, and without
SIZES = (0.5, 1.0, 0.25, 2.0)  # of the starts in turn


@dataclass
class Campaign:
    descent: Descent
    start: int = 0
    milestones: list[float] = field(default_factory=list)  # this start's loss as each stage ended
    record: list[float] = field(default_factory=list)  # those of the best start so far
    leader: dict[str, Any] = field(default_factory=dict)  # that start, as it ended
    fruitless: int = 0
    polishing: bool = False
    seconds: float = 0.0  # of the starts that are over
    shown: float = 0.0  # when the last exact score was asked for
    margin: float = 0.0  # what the exact error was last found to be above the model's
    over: bool = False  # this start
    ended: str = ""
    best: dict[str, Any] = field(default_factory=dict)  # the plan of the best pulse that was scored

    @classmethod
    def begin(cls, shop: Workshop) -> "Campaign":
        return cls(_fresh(shop, 0))

    def advance(self, shop: Workshop) -> bool:
        """One evaluation, and whatever follows from it. Returns whether an exact score is wanted."""
        if self.over:
            self._next_start(shop)
        descent = self.descent
        descent.step(shop)
        if descent.optimiser.loss == np.inf or not descent.losses:
            return False
        claims = self._claims(shop)
        stalls = self._stalls(shop)
        scale = self._scale(shop)
        if not (claims or stalls or descent.is_due(scale)):
            return False
        if not descent.review(shop, scale, last=claims or (stalls and not self._next_stage(shop))):
            return False
        if self._claims(shop):
            return True
        if stalls:
            return self._escalate(shop)
        return self.seconds + descent.seconds > max(
            5, 3 * self.shown, 30 * shop.scoring_seconds(descent)
        )

    def scored(self, shop: Workshop, error: float, merit: float) -> None:
        """Takes the exact error of the current pulse."""
        descent = self.descent
        self.shown = self.seconds + self.descent.seconds
        if merit > self.best.get("merit", -np.inf):
            plan = {
                "model": shop.models[descent.stage],
                "size": descent.size,
                "grid": descent.steps,
            }
            self.best = plan | {
                "levels": len(descent.levels),
                "guard": descent.guard,
                "merit": merit,
            }
        if descent.losses and not shop.only_leads(descent):
            # A claim that fell short must pass the goal by as much again, or it would be made at once.
            self.margin = (
                error - descent.error + max(0, error - shop.allowed_error) * self._claims(shop)
            )
            perfect = error <= shop.allowed_error and not shop.has_more_to_lose(descent)
            self.ended = "converged" if perfect or (self.over and self.polishing) else ""

    def _missing(self, shop: Workshop) -> float:
        return self.descent.error + self.margin - shop.allowed_error

    def _scale(self, shop: Workshop) -> float:
        """The error, counted from the best that any state could do."""
        return max(abs(self.descent.error + shop.headroom), FLOOR)

    def _claims(self, shop: Workshop) -> bool:
        descent = self.descent
        unfinished = shop.only_leads(descent) or shop.has_more_to_lose(descent)
        return self._missing(shop) <= 0 and not (
            unfinished or (descent.guard and len(descent.losses) < GUARDED_STEPS)
        )

    def _worthwhile(self, shop: Workshop) -> float:
        return WORTHWHILE * min(self._scale(shop), 10 * abs(self._missing(shop)))

    def _next_stage(self, shop: Workshop) -> tuple[int, int] | None:
        """The model and the size of pulse to go on with."""
        descent = self.descent
        if shop.only_leads(descent):
            return descent.stage + 1, descent.size
        # With no bound, a finer pulse would only find sharper kicks to get past the guard.
        doublings = 1 if descent.guard and not shop.inputs.settings.is_limited() else MAX_DOUBLINGS
        if (
            shop.size
            and shop.options.refine
            and 2 * descent.size <= min(shop.size.most, shop.first_size * 2**doublings)
        ):
            first = descent.size == shop.first_size or not self.milestones
            needed = self._worthwhile(shop)
            if shop.has_goal and not self.polishing:
                # On a plateau far from the goal, a larger pulse only makes the way off it dearer.
                needed = max(needed, SLOW_MISSING * self._missing(shop))
            if first or self.milestones[-1] - descent.loss > needed:
                return descent.stage, 2 * descent.size - (shop.size.option == "knots")
        if (
            self.polishing
            and descent.stage + 1 < len(shop.models)
            and shop.is_worth_finishing(descent)
        ):
            return descent.stage + 1, descent.size
        return None

    def _stalls(self, shop: Workshop) -> bool:
        descent = self.descent
        scale = self._scale(shop)
        if shop.only_leads(descent) and descent.error + shop.headroom < 2 * shop.noise:
            return True
        gain = descent.gain()
        missing = min(scale, max(self._missing(shop), 0) or scale)
        if gain > BRISK * missing:
            return False
        following = self._next_stage(shop)
        hurried = not self.polishing and (
            not shop.is_noisy or (shop.has_goal and gain < PLODDING * scale)
        )
        if hurried and following and descent.size < following[1] < descent.steps / 2:
            return True
        if self.polishing and descent.seconds < max(SECONDS[shop.has_goal][1], self.seconds / 2):
            return gain < min(SETTLED * scale, SLOW_MISSING * missing)
        return gain < min(SLOW_ERROR * scale, SLOW_MISSING * missing)

    def _escalate(self, shop: Workshop) -> bool:
        """To the next stage, if this start is doing as well as the best has done here."""
        descent = self.descent
        following = self._next_stage(shop)
        number = len(self.milestones)
        self.milestones.append(descent.loss)
        rival = self.record[min(number, len(self.record) - 1)] if self.record else np.inf
        if following and (self.polishing or shop.only_leads(descent) or descent.loss < rival):
            descent.enter(shop, *following)
            return False
        self.over = True
        lead = (self.record[-1] if self.record else np.inf) - descent.loss
        self.fruitless = 0 if lead > self._worthwhile(shop) else self.fruitless + 1
        if lead > 0:
            self.record = self.milestones
            self.leader = vars(descent) | {
                "optimiser": descent.optimiser.place.tolist(),
                "losses": [],
            }
        return self.polishing or (lead > 0 and shop.scoring_seconds(descent) < descent.seconds / 4)

    def _may_start_again(self, shop: Workshop) -> bool:
        if shop.options.starts:
            return self.start + 1 < shop.options.starts
        patient = self.start + 1 < MAX_STARTS and self.fruitless < PATIENCE
        return patient and self.seconds < SECONDS[shop.has_goal][0]

    def _next_start(self, shop: Workshop) -> None:
        self.seconds = self.seconds + self.descent.seconds
        self.over = False
        self.margin = 0.0
        if self._may_start_again(shop):
            self.start = self.start + 1
            self.milestones = []
            guard = self.descent.guard
            self.descent = _fresh(shop, self.start)
            self.descent.guard = guard
        else:
            self.polishing = True
            self.milestones = self.record[:-1]
            optimiser = LBFGS.at(np.array(self.leader["optimiser"]))
            again: dict[str, Any] = {"optimiser": optimiser, "seconds": 0.0, "reviewed": [0.0, 0]}
            self.descent = Descent(**self.leader | again)

    def state(self) -> dict[str, np.ndarray]:
        """As arrays, for a checkpoint. They are the campaign's own, and change as it goes on."""
        optimiser = vars(self.descent.optimiser)
        arrays = {name: value for name, value in optimiser.items() if isinstance(value, np.ndarray)}
        numbers = vars(self) | {
            "descent": vars(self.descent)
            | {"optimiser": {k: v for k, v in optimiser.items() if k not in arrays}}
        }
        return arrays | {
            "numbers": np.frombuffer(
                json.dumps(numbers, default=np.generic.item).encode(), np.uint8
            )
        }

    @classmethod
    def restored(cls, state: dict[str, np.ndarray]) -> "Campaign":
        numbers = json.loads(state["numbers"].tobytes())
        arrays: dict[str, Any] = {
            name: np.array(value) for name, value in state.items() if name != "numbers"
        }
        optimiser = LBFGS(**arrays, **numbers["descent"]["optimiser"])
        return cls(
            **numbers | {"descent": Descent(**numbers["descent"] | {"optimiser": optimiser})}
        )


def _fresh(shop: Workshop, index: int) -> Descent:
    inputs, ansatz, like = shop.sized(shop.first_size)
    random = np.random.default_rng([inputs.settings.seed, index])
    if inputs.start and not index:
        parameters = from_start(inputs, ansatz, like)
    else:
        size = SIZES[index % len(SIZES)] * inputs.settings.pulse.init_scale
        parameters = drawn(
            shop.problem,
            ansatz,
            like,
            random,
            size,
            amplitudes=np.resize(inputs.settings.pulse.unit or 1, len(ansatz.gains)),
        )
    descent = Descent(LBFGS.at(flattened(parameters)), shop.first_size, [])
    descent.review(shop, 1.0)
    return descent
