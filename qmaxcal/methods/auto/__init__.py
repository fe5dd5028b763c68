"""Chooses all that the user left open, from the problem's scales, and stops when it is done."""

from typing import Any, ClassVar

import numpy as np
from threadpoolctl import ThreadpoolController

from qmaxcal.errors import InputError
from qmaxcal.inputs import Inputs
from qmaxcal.methods.auto.campaign import Campaign
from qmaxcal.methods.auto.choice import pulse_shape, route
from qmaxcal.methods.auto.options import Options
from qmaxcal.methods.auto.workshop import Workshop
from qmaxcal.methods.base import Method, Row, chosen, method_class
from qmaxcal.methods.defaults import shared_defaults, with_limits, without_warmups
from qmaxcal.pulses.base import Pulse
from qmaxcal.scoring.resonances import SIZES
from qmaxcal.settings import Settings
from qmaxcal.structure import scales

MAX_EVALUATIONS = 100_000
POOR, DEAR = 0.01, 0.1  # an error; and as a share of it, a price that has shaped the pulse
WORDS = {
    "kets": "kets",
    "one_jump": "paths with at most one jump",
    "density": "the density matrix",
    "trajectories": "trajectories",
}
State = dict[str, np.ndarray]


def _options(settings: Settings) -> Options:
    assert isinstance(settings.method, Options)
    return settings.method


def _described(settings: Settings) -> str:
    shape = settings.pulse
    size = SIZES.get(settings.pulse.name)
    carriers = ", ".join(
        f"{f:.6g}" for f in dict.fromkeys(np.hstack([[], *(shape.carriers or ())]))
    )
    growing = " or more" * bool(_options(settings).refine)
    return (
        f"pulse={shape.name}"
        + (f" with {getattr(shape, size.option)} {size.option}{growing}" if size else "")
        + (f", on carriers at {carriers}" if carriers else "")
    )


class Auto(Method):
    open_ended: ClassVar[bool] = True
    fixed_shapes: ClassVar[bool] = False
    uses_key: ClassVar[bool] = False

    @staticmethod
    def resolve(inputs: Inputs) -> Settings:
        settings = with_limits(inputs)
        problem = inputs.problem
        options = _options(settings)
        given = settings.pulse
        sampled = route(inputs, options.model).models == ("trajectories",)
        if sampled and options.model not in ("auto", "trajectories"):
            raise InputError(
                f"method.model={options.model} has no trajectories for a penalty on them."
            )
        if options.model == "one_jump" and inputs.cost:
            raise InputError("method.model=one_jump has no final state for a cost. Leave it open.")
        settings = settings.updated(pulse=pulse_shape(inputs, given))
        if sampled:
            settings = chosen(settings, "sse").filled(solver={"steps": options.grid})
            settings = method_class("sse").resolve(inputs._replace(settings=settings))
            return settings.model_copy(update={"method": options.updated(refine=False)})
        size = SIZES.get(settings.pulse.name)
        steps = settings.train.steps
        noisy = (
            problem.jump_ops or problem.model.loss.nnz
        )  # then a stronger pulse may always be better
        settings = settings.filled(
            method={
                "grid": settings.solver.steps,
                "refine": size is not None
                and getattr(settings.pulse if given.bandwidth else given, size.option) is None,
            },
            scoring={"trajectories": 0},
            train={
                "snapshot_every": steps or MAX_EVALUATIONS,
                "fluence_weight": None if noisy else 0.0,
            },
        )
        if grid := _options(settings).grid:
            scales.require_room(problem, settings.pulse, grid, "method.grid")
        return without_warmups(shared_defaults(inputs._replace(settings=settings), MAX_EVALUATIONS))

    @classmethod
    def build(cls, inputs: Inputs) -> Method:
        models, reason = route(inputs, _options(inputs.settings).model)
        said = f"{', then '.join(WORDS[model] for model in models)}, as {reason}; {_described(inputs.settings)}"
        if models != ("trajectories",):
            return cls(inputs, models, said)
        settings = chosen(inputs.settings, "sse").updated(method={"schedule": "cosine"})
        method = method_class("sse")(inputs._replace(settings=settings))
        method.notes = lambda _: {"choice": {"summary": said, "model": "trajectories"}}  # type: ignore[method-assign,assignment]
        return method

    @staticmethod
    def needs_float64(settings: Settings) -> bool:
        return settings.solver.precision == "float64"

    def __init__(self, inputs: Inputs, models: tuple[str, ...] = ("kets",), said: str = "") -> None:
        self.shop = Workshop(inputs, models)
        self.said = said
        self._latest: tuple[State, Campaign] | None = None
        self._blas = ThreadpoolController()

    @property
    def backend(self) -> str:
        return self.shop.backend

    def _campaign(self, state: State) -> Campaign:
        if self._latest is None or self._latest[0] is not state:
            self._latest = state, Campaign.restored(state)
        return self._latest[1]

    def _state(self, campaign: Campaign) -> State:
        self._latest = campaign.state(), campaign
        return self._latest[0]

    def init(self, key: None) -> State:
        with self._blas.limit(limits=1):
            return self._state(Campaign.begin(self.shop))

    def advance(self, state: State, key: None, start: int, stop: int) -> tuple[State, Row]:
        campaign = self._campaign(state)
        early = {}
        with self._blas.limit(
            limits=1
        ):  # its threads would fight the kernel's, and round otherwise
            for step in range(start + 1, stop + 1):
                if campaign.advance(self.shop):
                    early = {"step": step}
                    break
        metrics = {"loss": 1.0} | {
            k: float(v) for k, v in campaign.descent.metrics.items() if np.isfinite(v)
        }
        return self._state(campaign), metrics | early

    def scored(self, state: State, row: Row) -> State:
        campaign = self._campaign(state)
        fidelity = row.get("robust_fidelity", row["fidelity"])
        campaign.scored(self.shop, 1 - fidelity, fidelity - row.get("cost", 0))
        return self._state(campaign)

    def ended(self, state: State) -> str:
        return self._campaign(state).ended

    def pulse(self, state: State) -> Pulse:
        return self._campaign(state).descent.pulse(self.shop)

    def warnings(self, reported: Row) -> list[str]:
        """Without a cost of the user's, that term is the price on the top levels."""
        inputs = self.shop.inputs
        error = 1 - reported["fidelity"] + self.shop.headroom
        content = reported["fidelity"] >= (inputs.settings.train.goal or np.inf)
        if content or inputs.cost or error < POOR or reported.get("cost", 0) < DEAR * error:
            return []
        return [
            "The truncation limits this pulse: it was held back from the top level of a mode, which "
            "it would fill. Give the mode more levels."
        ]

    def notes(self, state: State) -> dict[str, Any]:
        campaign = self._campaign(state)
        plan = {name: value for name, value in campaign.best.items() if name != "merit"}
        return {"choice": {"summary": self.said, **plan, "starts": campaign.start + 1}}


METHOD = Auto
