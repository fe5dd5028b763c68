"""The least duration at which a goal can be reached, by bisection."""

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np

from qmaxcal.errors import InputError, QMaxCalError
from qmaxcal.inputs import Inputs
from qmaxcal.methods.base import resolve
from qmaxcal.pulses.base import Pulse
from qmaxcal.pulses.sampled import Sampled
from qmaxcal.pulses.spline import Spline
from qmaxcal.runs.loop import Progress, Training
from qmaxcal.runs.result import Result, conclude

log = logging.getLogger(__name__)

PRECISION = 1e-3  # of the duration
FACTORS = (1.5, 1 / 1.5, 2.25, 1 / 2.25, 4, 1 / 4, 8, 1 / 8, 16)  # tried until one reaches the goal
SHORTEST = 1e-3  # of the problem's duration
STARTS = {"fresh": 4, "continued": 2}


def _stretched(pulse: Pulse, duration: float) -> Pulse:
    """The same shape and area, and the same carriers."""
    if isinstance(pulse, Spline):
        return replace(pulse, duration=duration).scaled(pulse.duration / duration)
    times, values = pulse.table()
    return Sampled.through(
        times * (duration / pulse.duration), values * (pulse.duration / duration)
    )


class _Bisection:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.goal = inputs.settings.train.goal or 0.0
        self.deadline = time.monotonic() + (inputs.settings.train.seconds or np.inf)
        self.rows: list[dict[str, Any]] = []
        self.best: tuple[Training, Progress] | None = None

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def reaches(self, duration: float) -> bool:
        """From the shortest pulse so far that does."""
        duration = float(f"{duration:.6g}")
        settings = self.inputs.settings
        start = self.inputs.start
        if self.best:
            start = self.best[1].pulses[self.best[1].step]
        changes: dict[str, Any] = (
            {"system": {"duration": duration}} if settings.system["name"] != "python" else {}
        )
        if getattr(settings.method, "starts", 0) is None:
            changes["method"] = {"starts": STARTS["continued" if self.best else "fresh"]}
        if settings.train.seconds:
            changes["train"] = {"seconds": max(1e-3, self.deadline - time.monotonic())}
        problem = self.inputs.problem.replace(duration=duration)
        asked = self.inputs._replace(
            problem=problem,
            settings=settings.updated(**changes),
            start=start and _stretched(start, duration),
        )
        training = Training(resolve(asked))
        for _ in training.blocks(progress := training.begin()):
            pass
        reached = training.ending(progress) == "goal"
        row = training.reported(progress.snapshots)
        self.rows.append({"duration": duration, "fidelity": row["fidelity"], "reached": reached})
        log.info(
            f"duration {duration:<10.6g} fidelity {row['fidelity']:.8f}{'  reached' * reached}"
        )
        if reached:
            self.best = training, progress
        return reached


def require_searchable(inputs: Inputs) -> None:
    if inputs.settings.train.goal is None:
        raise InputError("shortest needs the fidelity to reach. Add train.goal, such as 0.999.")
    if inputs.problem.timed_ops and not inputs.problem.model.timed.functions:
        raise InputError(
            "shortest cannot vary the duration of timed_values. Give those terms as functions of time."
        )


def shortest(inputs: Inputs) -> Result:
    """`inputs` must not be resolved. The record's `shortest` lists every duration that was tried."""
    given = inputs.problem.duration
    require_searchable(inputs)
    search = _Bisection(inputs)
    high = next(
        (
            given * f
            for f in (1, *FACTORS)
            if not (search.rows and search.is_late) and search.reaches(given * f)
        ),
        None,
    )
    if high is None:
        top = max(search.rows, key=lambda row: row["fidelity"])
        raise QMaxCalError(
            f"None of the {len(search.rows)} durations tried reaches {search.goal:.10g}; the best is "
            f"{top['fidelity']:.8f}, at {top['duration']:g}. Lower train.goal, or loosen the limits."
        )
    low = max((row["duration"] for row in search.rows if row["duration"] < high), default=0.0)
    step = 0.9
    while high > (1 + PRECISION) * low and not search.is_late:
        if high < SHORTEST * given:
            raise InputError(
                f"The goal is still reached at a duration of {high:.3g}: with no limit, a pulse can be "
                "as short as one likes. Set pulse.max_amplitude or train.fluence_budget."
            )
        trial = (high * low) ** 0.5 if low else high * step
        step = max(0.25, step**2)
        low, high = (low, trial) if search.reaches(trial) else (trial, high)
    assert search.best
    result = conclude(*search.best)
    if high > (1 + PRECISION) * low:
        result.record["warnings"].append(
            warning
            := f"The time ran out with the shortest duration between {low:.6g} and {high:.6g}. "
            "Raise train.seconds."
        )
        log.warning(warning)
    rows = sorted(search.rows, key=lambda row: row["duration"])
    return replace(
        result, record=result.record | {"duration": result.problem.duration, "shortest": rows}
    )
