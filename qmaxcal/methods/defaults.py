"""The defaults and checks that methods share."""

import logging
from collections.abc import Collection
from math import ceil

import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.inputs import Inputs
from qmaxcal.problem import scales
from qmaxcal.problem.reach import reachable_levels
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.regularizers import penalty
from qmaxcal.settings import Settings

log = logging.getLogger(__name__)

FLUENCE_COST = 1e-5  # of a pulse of the natural amplitude, in fidelity


def rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def shared_defaults(inputs: Inputs, steps: int, learning_rate: float | None = None) -> Settings:
    """Fills the open options outside `method.*`, but for the weight of a penalty on paths."""
    problem, settings = inputs.problem, inputs.settings
    for name in {settings.reg.name, *settings.reg.also} - {"none"}:
        penalty(name)
    natural = scales.natural_amplitudes(problem)
    limited = settings.train.fluence_budget or settings.pulse.max_amplitude
    steps = steps if settings.train.steps is None else settings.train.steps
    per_radian = 32 if settings.solver.name == "euler" else 2
    small = len(reachable_levels(problem)) * problem.start.shape[1] <= 256
    if settings.reg.name == "none":
        if settings.reg.weight:
            log.warning(
                "reg.weight has no effect without a penalty; choose one, such as reg=wiener."
            )
        settings = settings.updated(reg={"weight": 0.0})
    settings = settings.filled(
        solver={"steps": scales.time_steps(problem, settings.pulse, per_radian)},
        pulse={"unit": [rounded(amplitude) for amplitude in natural]},
        scoring={"trajectories": 4096 if small else 256},
        reg={"weight": 1.0 if settings.reg.name == "forbidden" else None},
        train={
            "steps": steps,
            "snapshot_every": max(1, ceil(steps / 10)),
            "learning_rate": learning_rate,
            "fluence_weight": 0.0
            if limited
            else rounded(FLUENCE_COST / problem.duration / np.mean(natural**2)),
        },
    )
    Ansatz.of(problem, settings)
    return settings


def without_warmups(settings: Settings) -> Settings:
    """For a method whose loss must not change on the way."""
    return settings.updated(train={"fluence_warmup": 0, "smoothness_warmup": 0}, reg={"warmup": 0})


def refuse_penalties(settings: Settings, but: Collection[str] = ()) -> None:
    """For a method that samples no trajectories."""
    if names := {settings.reg.name, *settings.reg.also} - {"none", *but}:
        penalty(min(names))
        raise InputError(
            f"reg={min(names)} is a penalty on trajectories, and method={settings.method.name} "
            "has none. Use reg=none, or method=sse."
        )
