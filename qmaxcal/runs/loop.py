"""The training loop that every method shares: blocks of steps, and snapshots between them.

It advances a batch of cells, and a run alone is a batch of one.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from qmaxcal.errors import DivergedError, InterruptedRunError
from qmaxcal.inputs import Inputs
from qmaxcal.methods.base import Advance, Metrics, Row, method_class
from qmaxcal.methods.starts import keeps_limits
from qmaxcal.pulses.base import Pulse
from qmaxcal.runs import hosts
from qmaxcal.scoring.judge import Judge, ensemble_judges
from qmaxcal.scoring.precision import scoring_precision

log = logging.getLogger(__name__)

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
    seconds: float = 0.0  # spent in the method's steps; of a batch's time, this cell's share
    scoring_seconds: float = 0.0  # and in snapshots


def merit(row: Row) -> float:
    return row.get("robust_fidelity", row["fidelity"]) - row.get("cost", 0)


class Training:
    """Building one checks everything and compiles nothing. `inputs` must be resolved."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        settings = inputs.settings
        assert settings.train.steps is not None and settings.train.snapshot_every
        self.steps = settings.train.steps
        self.every = settings.train.snapshot_every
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
            start = None
            noise = np.zeros(2, np.uint32)
            if self.method.uses_key:
                start, key = jax.random.split(jax.random.key(self.inputs.settings.seed))
                noise = np.asarray(jax.random.key_data(key))
            self.first = self.method.pulse(state := self.method.init(start))
        return Progress(state, noise)

    def blocks(self, progress: Progress) -> Iterator[Row | None]:
        """Advances `progress`, and yields after each block: the snapshot, if one was due."""
        for _ in blocks([cell := Cell(self, progress)]):
            if cell.fault:
                raise cell.fault
            yield cell.snapshot

    def due(self, progress: Progress) -> int:
        """The step of the next snapshot."""
        return min(self.steps, (progress.step // self.every + 1) * self.every)

    def take(
        self, progress: Progress, state: Any, metrics: Metrics | Row, stop: int, seconds: float
    ) -> Row | None:
        """Notes a block of steps up to `stop`, and gives the snapshot if one was due."""
        row = {name: float(value) for name, value in metrics.items()}
        due = self.due(progress)
        if "step" in row:
            stop = due = int(row.pop("step"))
        if not math.isfinite(row["loss"]):
            raise self._diverged(progress.step, stop)
        progress.state = state
        progress.step = stop
        progress.seconds += seconds
        (late,) = hosts.largest(self._is_late(progress))
        return self._snapshot(progress, row, late) if stop == due or late else None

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
        """For a run's given start, and for a run that is cut short between two snapshots."""
        self._snapshot(progress, {})

    def _snapshot(self, progress: Progress, metrics: Row, late: int = 0) -> Row:
        settings = self.inputs.settings
        began = time.perf_counter()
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


@dataclass(eq=False)
class Cell:
    """A training in a batch. A fault ends this cell, and leaves the others going."""

    training: Training
    progress: Progress
    snapshot: Row | None = None  # if its latest block ended in one
    fault: Exception | None = None
    batch: int = 1  # the most cells that it has taken a step among

    def guarded(self) -> AbstractContextManager:
        return faults_to(lambda error: setattr(self, "fault", error))


@contextmanager
def faults_to(keep: Callable[[Exception], None]) -> Iterator[None]:
    """A fault is one cell's own, but an interruption is everyone's."""
    try:
        yield
    except InterruptedRunError:
        raise
    except Exception as error:
        keep(error)


def blocks(cells: Sequence[Cell]) -> Iterator[list[Cell]]:
    """Advances cells of one `batch_key`, and yields after each block those that were in it.

    Cells that are behind, as after a kill between two of their checkpoints, catch up first.
    """
    for cell in cells:
        training = cell.training
        progress = cell.progress
        if not progress.snapshots and (training.steps == 0 or training.inputs.start):
            with cell.guarded():
                training.snapshot_now(progress)
                cell.snapshot = progress.snapshots[-1]
            yield [cell]
    length = 1
    most = len(cells)
    batch: _Batch | None = None
    while going := [c for c in cells if not (c.fault or c.training.ending(c.progress))]:
        start, *ahead = sorted({cell.progress.step for cell in going})
        members = [cell for cell in going if cell.progress.step == start][:most]
        stop = min(start + length, *ahead, *(c.training.due(c.progress) for c in members))
        try:
            batch = batch if batch and batch.cells == members else _Batch(members)
            seconds = batch.advance(start, stop)
        except InterruptedRunError:
            raise
        except Exception as error:
            if len(members) == 1:
                members[0].fault = error
                yield members
            else:  # as for want of memory, or by the fault of one cell
                most = len(members) // 2
                log.warning(f"A batch of {len(members)} failed, so {most} will be tried: {error}")
            continue
        pace = (max(cell.progress.step for cell in members) - start) / seconds
        (length,) = hosts.largest(max(1, min(16 * length, int(BLOCK_SECONDS * pace))))
        yield members


class _Batch:
    def __init__(self, cells: list[Cell]) -> None:
        self.cells = cells
        self.precision = cells[0].training.precision
        methods = [cell.training.method for cell in cells]
        with self.precision():
            self.steps: Advance = methods[0].together(methods)
            self.keys = [
                jax.random.wrap_key_data(jax.numpy.asarray(cell.progress.key))
                if method.uses_key
                else None
                for cell, method in zip(cells, methods, strict=True)
            ]

    def advance(self, start: int, stop: int) -> float:
        """Takes one block, and gives the seconds of its steps."""
        began = time.perf_counter()
        count = len(self.cells)
        with self.precision():
            states = [cell.progress.state for cell in self.cells]
            outcomes = jax.block_until_ready(self.steps(states, self.keys, start, stop))
        seconds = time.perf_counter() - began
        for cell, (state, metrics) in zip(self.cells, outcomes, strict=True):
            cell.batch = max(cell.batch, count)
            with cell.guarded():
                cell.snapshot = cell.training.take(
                    cell.progress, state, metrics, stop, seconds / count
                )
        return seconds
