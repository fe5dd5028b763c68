"""One training run from start to result, in memory or in a folder that can be resumed."""

import logging
import signal
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from qmaxcal.errors import DivergedError, InterruptedRunError, QMaxCalError
from qmaxcal.formats.pulse_file import write_pulse
from qmaxcal.formats.sheets import write_dicts
from qmaxcal.inputs import Inputs
from qmaxcal.pulses import pulse_from_record
from qmaxcal.runs import checkpoint, hosts, signals
from qmaxcal.runs.folder import CHECKPOINT, RESULT, Folder, read_record
from qmaxcal.runs.loggers import Logger
from qmaxcal.runs.loop import Progress, Training
from qmaxcal.runs.result import Result, conclude, identity

log = logging.getLogger(__name__)

# A checkpoint follows a snapshot if the last is this old, and any block if it is the second.
CHECKPOINT_SECONDS = (0.5, 10.0)


def train(inputs: Inputs, loggers: Sequence[Logger] = ()) -> Result:
    """Train in memory. `inputs` must be resolved."""
    training = Training(inputs)
    return _Run(training, training.begin(), loggers, None).complete()


def train_in(
    path: Path,
    inputs: Inputs,
    loggers: Sequence[Logger] = (),
    overwrite: bool = False,
    wait: bool = False,
    picture: bool = True,
) -> Result:
    """Train in a folder: skip it if it is finished, and resume it if it has a checkpoint."""
    folder, first = Folder(path), hosts.is_first()
    # Before the folder is touched, so that a refusal leaves nothing behind.
    training = None if folder.finished and not overwrite else Training(inputs)
    with ExitStack() as stack:
        if first:
            stack.enter_context(folder.claim(identity(inputs), overwrite, wait))
        (finished,) = hosts.largest(first and folder.finished)
        if finished:
            log.info(f"{path} is already finished; overwrite=true would train it again.")
            record = read_record(path / RESULT)
            return Result(inputs.problem, pulse_from_record(record["pulse"]), record)
        try:
            training = training or Training(inputs)
            progress = training.begin()
            if (path / CHECKPOINT).exists():
                progress = checkpoint.load(
                    path / CHECKPOINT, progress, training.method.fixed_shapes
                )
                log.info(f"Resuming {path} from step {progress.step}.")
            hosts.largest(0)  # everyone has read the checkpoint before it is written again
            run = _Run(training, progress, loggers if first else (), path if first else None)
            return run.complete(picture)
        except Exception as error:
            if first and not isinstance(error, InterruptedRunError):
                folder.record_failure(describe(error))
            raise


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, QMaxCalError) else f"{type(error).__name__}: {error}"


class _Run:
    def __init__(
        self, training: Training, progress: Progress, loggers: Sequence[Logger], path: Path | None
    ) -> None:
        self.training, self.progress, self.loggers, self.path = training, progress, loggers, path
        self.saved_at = time.monotonic()

    def complete(self, picture: bool = True) -> Result:
        record, config = None, self.training.inputs.settings.model_dump(mode="json")
        if self.loggers and (
            choice := self.training.method.notes(self.progress.state).get("choice")
        ):
            log.info(f"auto: {choice['summary']}")
        for logger in self.loggers:
            logger.start(self.path, config, self.progress.step)
        try:
            self._steps()
            result = conclude(self.training, self.progress)
            if self.path:
                result.write(self.path, picture)
                (self.path / CHECKPOINT).unlink(missing_ok=True)
            record = result.record
            return result
        except DivergedError as error:
            raise DivergedError(f"{error}{self._keep_snapshots()}") from None
        finally:
            for logger in self.loggers:
                logger.finish(record)

    def _steps(self) -> None:
        progress = self.progress
        with signals.deferred() as received:
            for snapshot in self.training.blocks(progress):
                for logger in self.loggers:
                    logger.advance(progress.step, snapshot)
                (stop,) = hosts.largest(received[0] if received else 0)
                if stop or time.monotonic() - self.saved_at > CHECKPOINT_SECONDS[snapshot is None]:
                    self._save()
                if stop:
                    self._interrupt(stop)
        if received:
            self._save()
            self._interrupt(received[0])

    def _interrupt(self, number: int) -> None:
        resume = " Run the same command again to resume." if self.path else ""
        name = signal.Signals(number).name
        raise InterruptedRunError(
            f"Stopped by {name} at step {self.progress.step}.{resume}", number
        )

    def _save(self) -> None:
        self.saved_at = time.monotonic()
        if self.path:
            checkpoint.save(self.path / CHECKPOINT, self.progress)
            if self.progress.snapshots:
                write_dicts(self.path / "metrics.csv", self.progress.snapshots)

    def _keep_snapshots(self) -> str:
        if self.path and self.progress.snapshots:
            with suppress(QMaxCalError):
                self._save()
                step = int(self.training.reported(self.progress.snapshots)["step"])
                names = self.training.inputs.problem.model.columns
                write_pulse(self.path / "pulse.csv", self.progress.pulses[step], names)
                return f" Its snapshots are in {self.path}, with the pulse of step {step}."
        return ""
