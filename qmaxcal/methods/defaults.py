"""The defaults and checks that methods share."""

import logging
from collections.abc import Collection
from math import ceil
from typing import Any

import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.inputs import Inputs
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.pulses.base import Pulse
from qmaxcal.regularizers import ALWAYS, penalty
from qmaxcal.scoring.resonances import SIZES, needed_cycles
from qmaxcal.settings import OPEN_KIND, PulseShape, Settings
from qmaxcal.structure import scales
from qmaxcal.structure.reach import reachable_levels

log = logging.getLogger(__name__)

FLUENCE_COST = 1e-5  # of a pulse of the natural amplitude, in fidelity
HEADROOM = 16  # natural amplitudes above a lower bound that came alone


def rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def with_limits(inputs: Inputs) -> Settings:
    """The problem's own limits, where the user gave none."""
    settings = inputs.settings.filled(pulse=inputs.problem.limits)
    low = settings.pulse.min_amplitude
    if low is None or settings.pulse.max_amplitude:
        return settings
    high = rounded(max(0, *low) + HEADROOM * scales.natural_amplitudes(inputs.problem).max(), 3)
    log.warning(
        f"pulse.min_amplitude needs an upper bound too, so pulse.max_amplitude is {high:g}."
    )
    return settings.updated(pulse={"max_amplitude": high})


def start_cycles(start: Pulse | None) -> int:
    """How many times the fastest part that matters of a given pulse turns within its duration."""
    if start is None:
        return 0
    count = max(256, 8 * len(start.stops()))
    samples = start((np.arange(count) + 0.5) * start.duration / count)
    power = (
        (abs(np.fft.rfft(np.vstack([samples, samples[::-1]]), axis=0)) ** 2).sum(axis=1).cumsum()
    )
    return int(np.searchsorted(power, 0.95 * power[-1]) + 1) // 2


def _sizes(inputs: Inputs, shape: PulseShape) -> dict[str, Any]:
    """The usual size of each kind, unless that cannot hold the task's resonances or the start."""
    sizes: dict[str, Any] = {"modes": 16, "segments": 64} | (
        {"knots": 32} if shape.name == "spline" else {}
    )
    size = SIZES.get(shape.name)
    if (
        size is None
        or getattr(shape, size.option) is not None
        or np.any(np.hstack([0, *(shape.carriers or ())]))
    ):
        return sizes
    held = sizes[size.option] / size.per_cycle
    if (cycles := max(needed_cycles(inputs.problem, held), start_cycles(inputs.start))) > held:
        sizes[size.option] = min(size.most, ceil(size.per_cycle * (1.1 * cycles + 8)))
    return sizes


def _for_detection(settings: Settings) -> Settings:
    """Each penalty on a record needs its kind of record."""
    counting = settings.solver.detection == "counting"
    for name in {settings.reg.name, *settings.reg.also} - {"none"}:
        penalty(name)
        if name == "counting" and not counting:
            raise InputError("reg=counting is a penalty on clicks. Add solver.detection=counting.")
        if name in ALWAYS and counting:
            raise InputError(
                f"reg={name} is a penalty on a diffusive record, and solver.detection=counting has "
                "none. Use reg=counting, backaction or reference."
            )
    return settings.updated(solver={"name": "expsplit"}) if counting else settings


def shared_defaults(inputs: Inputs, steps: int, learning_rate: float | None = None) -> Settings:
    """Fills the open options outside `method.*`, but for the weight of a penalty on paths."""
    problem = inputs.problem
    settings = with_limits(inputs)
    if problem.observable is None and (goal := settings.train.goal or 0) > 1:
        raise InputError(f"train.goal={goal:g} is a fidelity, so at most 1: 99.9% is 0.999.")
    if settings.pulse.name == OPEN_KIND:
        settings = settings.updated(
            pulse={
                "name": "fourier"
                if settings.pulse.knots is None and settings.pulse.carriers is None
                else "spline"
            }
        )
    settings = settings.filled(pulse={"pin_ends": False, **_sizes(inputs, settings.pulse)})
    settings = _for_detection(settings)
    natural = scales.natural_amplitudes(problem)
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
            if settings.is_limited()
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
