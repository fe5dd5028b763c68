"""What all starts of a run share: the problem's scales, and the objectives built so far."""

import logging
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from qmaxcal.dynamics.exact.frame import Frame
from qmaxcal.dynamics.exact.models import MODELS, exact_model
from qmaxcal.errors import InputError
from qmaxcal.inputs import Inputs
from qmaxcal.methods.auto import review as reviewing
from qmaxcal.methods.auto.choice import expected_jumps
from qmaxcal.methods.auto.options import Options
from qmaxcal.methods.exact import Objective, Plan, backend_for, grid_for
from qmaxcal.problem import ensemble
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.pulses.base import Pulse
from qmaxcal.scoring.resonances import SIZES, spectrum
from qmaxcal.structure.diagnosis import diagnose
from qmaxcal.verdict import truncation

if TYPE_CHECKING:
    from qmaxcal.methods.auto.descent import Descent

log = logging.getLogger(__name__)

FLOOR = 1e-7  # an error that is as good as none
SPARE = 3e-6  # by which a goal is passed, so that any other solver finds it reached too
# Nominal: time is reckoned, not read, so runs repeat exactly.
SECONDS_PER_WORK = 7e-9
OVERHEAD = 2e-4
LONG_GRID = 2**16  # steps: a run on more takes many minutes


class Workshop:
    """It keeps what it has built, since plans recur."""

    def __init__(self, inputs: Inputs, models: tuple[str, ...]) -> None:
        assert isinstance(inputs.settings.method, Options)
        self.inputs = inputs
        self.models = models
        self.options = inputs.settings.method
        self.problem = inputs.problem
        self.size = SIZES.get(inputs.settings.pulse.name)
        members = ensemble.members(self.problem, inputs.settings.robust)
        self.frame = Frame.of(self.problem)
        self.frames = [
            self.frame if m is self.problem else Frame.of(m, like=self.frame) for m in members
        ]
        self.backend = backend_for(inputs.settings, self.frames, MODELS[models[-1]])
        self.tops = sum(
            (
                1.0 * ladder.top(self.problem.dimension)
                for ladder in truncation.ladders(self.problem)
            ),
            np.zeros(self.problem.dimension),
        )
        self.noise = expected_jumps(self.frame) if len(models) > 1 else 0.0
        needed = abs(spectrum(self.problem).needed.frequency).max(initial=0)
        self.gap = max(
            4 * np.pi * needed, 100 / self.problem.duration
        )  # that a pulse may well bridge
        self.first_size = getattr(inputs.settings.pulse, self.size.option) if self.size else 0
        # An observable's best value is not 1, so its error counts from elsewhere.
        self.headroom = (
            diagnose(self.problem).ceiling - 1 if self.problem.observable is not None else 0.0
        )
        goal = inputs.settings.train.goal
        self.has_goal = goal is not None
        self.is_noisy = bool(self.frame.damping.nnz)
        self.allowed_error = (
            FLOOR - self.headroom if goal is None else 1 - goal - min(SPARE, 0.03 * abs(1 - goal))
        )
        self.warned = False
        self.sized = lru_cache(maxsize=8)(self._sized)
        self.kept = lru_cache(maxsize=4)(self._kept)
        self.objective = lru_cache(maxsize=2)(self.built)

    def admit(self, steps: int) -> int:
        """The grid of a first pulse. A very long one is most often a slip in the units."""
        advice = (
            "a frequency or a rate is very large for the duration. Check their units (ħ = 1, "
            "angular frequencies), or go to a rotating frame."
        )
        if steps >= reviewing.MAX_STEPS:
            raise InputError(f"The grid would need over {reviewing.MAX_STEPS} steps: {advice}")
        if steps > LONG_GRID and not self.warned:
            log.warning(f"The grid needs {steps} steps, which will be slow: {advice}")
            self.warned = True
        return steps

    def only_leads(self, descent: "Descent") -> bool:
        return self.models[descent.stage] == "kets" and len(self.models) > 1

    def scoring_seconds(self, descent: "Descent") -> float:
        return 4 * SECONDS_PER_WORK * descent.steps * exact_model(self.frame).work(self.frame)

    def has_more_to_lose(self, descent: "Descent") -> bool:
        """Without a goal, a perfect fidelity is not the end while the loss has other terms."""
        others = descent.loss - descent.error
        return not self.has_goal and abs(others) > FLOOR

    def is_worth_finishing(self, descent: "Descent") -> bool:
        """By ρ: if the paths with two jumps or more hold a fair part of the error, or it costs little."""
        frame = self.frames_for(descent.stage, tuple(descent.levels))[0]
        seconds = SECONDS_PER_WORK * MODELS["density"].work(frame) * descent.steps
        return seconds < 0.01 or self.noise**2 > 0.05 * abs(descent.error + self.headroom)

    def _sized(self, size: int) -> tuple[Inputs, Ansatz, Pulse]:
        inputs = self.inputs
        if self.size and size:
            inputs = inputs._replace(
                settings=inputs.settings.updated(pulse={self.size.option: size})
            )
        return inputs, (ansatz := Ansatz.of(self.problem, inputs.settings)), ansatz.blank()

    def _kept(self, levels: tuple[int, ...], closed: bool) -> list[Frame]:
        frames = [frame.keeping(np.array(levels)) for frame in self.frames]
        return [frame.closed for frame in frames] if closed else frames

    def frames_for(self, stage: int, levels: tuple[int, ...]) -> list[Frame]:
        """Kets that only lead the way for another model leave the noise out altogether."""
        return self.kept(levels, self.models[stage] == "kets" and len(self.models) > 1)

    def built(
        self,
        stage: int,
        size: int,
        levels: tuple[int, ...],
        steps: int,
        guard: float,
        gradient: bool = True,
    ) -> Objective:
        inputs, ansatz, like = self.sized(size)
        guarded = guard * self.tops if guard else None
        plan = Plan(
            self.frames_for(stage, levels),
            MODELS[self.models[stage]],
            grid_for(ansatz, steps),
            self.backend,
            guarded,
        )
        return Objective(inputs, like, plan, gradient)
