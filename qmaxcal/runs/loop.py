"""The training loop that every method shares: blocks of steps, and snapshots between them."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from qmaxcal.analysis.precision import scoring_precision
from qmaxcal.analysis.scoring import Judge, ensemble_judges
from qmaxcal.errors import DivergedError
from qmaxcal.inputs import Inputs
from qmaxcal.methods.base import Row, method_class
from qmaxcal.methods.starts import keeps_limits
from qmaxcal.pulses.base import Pulse
from qmaxcal.runs import hosts

BLOCK_SECONDS = 0.25  # about the longest that a signal waits
PROJECTION_LOSS = 1e-7  # of fidelity, past which the first snapshot is the start as it was given


@dataclass
class Progress:
    """All that a checkpoint holds."""

    state: Any
    key: np.ndarray  # step i draws its noise from this key and i
    step: int = 0
    snapshots: list[Row] = field(default_factory=list)
    pulses: dict[int, Pulse] = field(default_factory=dict)  # those that may yet be reported
    seconds: float = 0.0  # spent in the method's steps
    scoring_seconds: float = 0.0  # and in snapshots


def merit(row: Row) -> float:
    return row.get("robust_fidelity", row["fidelity"]) - row.get("cost", 0)


class Training:
    """Building one checks everything and compiles nothing. `inputs` must be resolved."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, settings = inputs, inputs.settings
        assert settings.train.steps is not None and settings.train.snapshot_every
        self.steps, self.every = settings.train.steps, settings.train.snapshot_every
        with self.precision():
            self.method = method_class(settings.method.name).build(inputs)
        with scoring_precision(settings):
            self.judge = Judge(inputs.problem, settings)
            if settings.scoring.trajectories:
                _ = self.judge.simulator  # refuses now what would not fit at the end
        self.first: Pulse | None = None  # where the method begins
        self.members = ensemble_judges(inputs.problem, settings)

    def precision(self) -> AbstractContextManager:
        settings = self.inputs.settings
        return jax.enable_x64(method_class(settings.method.name).needs_float64(settings))

    def begin(self) -> Progress:
        with self.precision():
            start, noise = None, np.zeros(2, np.uint32)
            if self.method.uses_key:
                start, key = jax.random.split(jax.random.key(self.inputs.settings.seed))
                noise = np.asarray(jax.random.key_data(key))
            self.first = self.method.pulse(state := self.method.init(start))
        return Progress(state, noise)

    def blocks(self, progress: Progress) -> Iterator[Row | None]:
        """Advances `progress`, and yields after each block: the snapshot, if one was due."""
        if not progress.snapshots and (self.steps == 0 or self.inputs.start):
            yield self._snapshot(progress, {})
        length = 1
        while not self.ending(progress):
            due = min(self.steps, (progress.step // self.every + 1) * self.every)
            stop, began = min(due, progress.step + length), time.perf_counter()
            with self.precision():
                key = (
                    jax.random.wrap_key_data(jax.numpy.asarray(progress.key))
                    if self.method.uses_key
                    else None
                )
                state, metrics = self.method.advance(progress.state, key, progress.step, stop)
                row = {name: float(value) for name, value in metrics.items()}
            seconds = time.perf_counter() - began
            if "step" in row:
                stop = due = int(row.pop("step"))
            if not math.isfinite(row["loss"]):
                raise self._diverged(progress.step, stop)
            pace = (stop - progress.step) / seconds
            progress.state, progress.step = state, stop
            progress.seconds += seconds
            length, late = hosts.largest(
                max(1, min(16 * length, int(BLOCK_SECONDS * pace))), self._is_late(progress)
            )
            yield self._snapshot(progress, row, late) if stop == due or late else None

    def _is_late(self, progress: Progress) -> bool:
        return progress.seconds + progress.scoring_seconds >= (
            self.inputs.settings.train.seconds or math.inf
        )

    def ending(self, progress: Progress) -> str:
        """Why the run is over: `goal`, `seconds`, `steps`, or the method's own word. Empty if it is not."""
        if not progress.snapshots or (last := progress.snapshots[-1])["step"] < progress.step:
            return ""
        goal = self.inputs.settings.train.goal
        if (
            goal is not None
            and self._has_paid(last)
            and last.get("robust_fidelity", last["fidelity"]) >= goal
        ):
            return "goal"
        return self.method.ended(progress.state) or (
            "steps" if progress.step >= self.steps else "seconds" if last.get("late") else ""
        )

    def _has_paid(self, row: Row) -> bool:
        """Every penalty."""
        warmup = self.inputs.settings.warmup()
        return row["step"] > warmup or not (warmup or self.inputs.cost)

    def reported(self, snapshots: list[Row]) -> Row:
        """The best snapshot that has paid every penalty; the last, if there is none."""
        eligible = [row for row in snapshots if self._has_paid(row)]
        return (
            max(eligible, key=merit)
            if eligible and not self.method.reports_final
            else snapshots[-1]
        )

    def snapshot_now(self, progress: Progress) -> None:
        """For a run that is cut short between two snapshots."""
        self._snapshot(progress, {})

    def _snapshot(self, progress: Progress, metrics: Row, late: int = 0) -> Row:
        settings, began = self.inputs.settings, time.perf_counter()
        with self.precision():
            pulse = self.method.pulse(progress.state)
        if not progress.step and (start := self.inputs.start) and keeps_limits(start, self.inputs):
            with scoring_precision(settings):  # the method's kind of pulse may not hold it
                lost = self.judge.fidelity(start).mean - self.judge.fidelity(pulse).mean
            pulse = start if lost > PROJECTION_LOSS else pulse
        if not pulse.is_finite():
            raise self._diverged(progress.step - 1, progress.step)
        with scoring_precision(settings):
            row = {"step": progress.step, "fidelity": self.judge.fidelity(pulse).mean, **metrics}
            row["fluence"] = float(pulse.energy())
            if self.members:
                scores = [judge.fidelity(pulse).mean for judge in self.members]
                worst = settings.robust.objective == "worst"
                row["robust_fidelity"] = min(scores) if worst else sum(scores) / len(scores)
        progress.snapshots.append(row | ({"late": 1} if late else {}))
        progress.state = self.method.scored(progress.state, row)
        progress.scoring_seconds += time.perf_counter() - began
        best = int(self.reported(progress.snapshots)["step"])
        pulses = progress.pulses | {progress.step: pulse}
        progress.pulses = {step: pulses[step] for step in (best, progress.step)}
        return row

    def _diverged(self, start: int, stop: int) -> DivergedError:
        settings = self.inputs.settings
        scheme = ", or use solver=expsplit" if settings.solver.name == "euler" else ""
        return DivergedError(
            f"The loss turned NaN or infinite between steps {start} and {stop}. Lower "
            f"train.learning_rate (now {settings.train.learning_rate}), pulse.init_scale or the "
            f"weights, or raise solver.steps (now {settings.solver.steps}){scheme}."
        )
