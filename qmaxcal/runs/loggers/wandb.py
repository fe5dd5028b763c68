"""Weights & Biases. Whatever goes wrong with it, training goes on."""

import logging
import os
import secrets
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qmaxcal.formats.atomic import write_text
from qmaxcal.runs.folder import PICTURE, RESULT, WANDB_ID
from qmaxcal.runs.loggers import Logger
from qmaxcal.settings.base import listed

log = logging.getLogger(__name__)

SETTINGS: dict[str, Any] = {"init_timeout": 30, "quiet": True, "console": "off"}
CHOSEN_BY_AGENT = ("id", "project", "entity")


def _tags(tags: Any) -> list[str]:
    """Return tags as the list of strings that W&B wants, also from `a,b` or `[2026]`."""
    if isinstance(tags, str):
        return tags.split(",")
    return [str(tag) for tag in listed(tags)]


def _started_by_agent() -> bool:
    """Return whether this process is a trial of a W&B sweep."""
    return "WANDB_SWEEP_ID" in os.environ


class WandB(Logger):
    """Logs a run to W&B. An option wins over W&B's variable for it, and that over our default."""

    def __init__(self, sweep: str | None = None, **options: Any) -> None:
        """Keep `options` for `wandb.init`. `sweep` names our own sweep, the default group."""
        self.sweep = sweep
        self.options = {name: value for name, value in options.items() if value is not None}
        self.run: Any = None

    def _run_id(self, folder: Path) -> str:
        """Return the run's id, which is kept in its folder so that a resumed run has the same."""
        file = folder / WANDB_ID
        if not file.exists():
            # The variable names one run, so the cells of a sweep cannot share it.
            given = None if self.sweep else os.environ.get("WANDB_RUN_ID")
            write_text(file, given or secrets.token_hex(8))
        return file.read_text().strip()

    def _arguments(self, folder: Path) -> dict[str, Any]:
        """Return the arguments of `wandb.init` that say which run this is, and where it goes."""
        arguments = {
            "id": self._run_id(folder),
            "name": os.environ.get("WANDB_NAME") or folder.resolve().name,
            "group": os.environ.get("WANDB_RUN_GROUP") or self.sweep,
            "dir": os.environ.get("WANDB_DIR") or folder,
            "resume": os.environ.get("WANDB_RESUME") or "allow",
            **self.options,
        }
        for name in ("project", "entity", "group"):
            if name in self.options:  # Hydra reads `logger.project=2025` as a number
                arguments[name] = str(arguments[name])
        if "tags" in arguments:
            arguments["tags"] = _tags(arguments["tags"])
        if _started_by_agent():
            for name in CHOSEN_BY_AGENT:
                arguments.pop(name, None)
        return arguments

    @contextmanager
    def _optional(self) -> Iterator[None]:
        """Turn any failure of W&B into a warning, and log no more of this run."""
        try:
            yield
        except Exception as error:
            if isinstance(error, ImportError):
                remedy = "Install the wandb extra."
            else:
                remedy = "logger.mode=offline needs no account."
            log.warning(f"W&B failed, and this run goes on without it: {error} {remedy}")
            if self.run:
                with suppress(Exception):
                    self.run.finish(exit_code=1)
            self.run = None

    def start(self, folder: Path | None, config: dict[str, Any], step: int) -> None:
        assert folder is not None
        self.folder = folder
        with self._optional():
            import wandb

            settings = {
                name: value
                for name, value in SETTINGS.items()
                if f"WANDB_{name.upper()}" not in os.environ
            }
            self.run = wandb.init(
                config=config,
                reinit="create_new",
                settings=wandb.Settings(**settings),
                **self._arguments(folder),
            )
            # An axis of our own: W&B would drop the steps that a resumed run repeats.
            self.run.define_metric("*", step_metric="step")

    def advance(self, step: int, snapshot: dict[str, float] | None) -> None:
        if self.run and snapshot:
            with self._optional():
                self.run.log(dict(snapshot))

    def interrupted(self) -> None:
        """Have an agent's trial queued again. Call it before `finish`, if a signal stopped the run.

        W&B does that for a run that is marked as preempting, and then ends with a non-zero status.
        """
        if self.run and _started_by_agent():
            with self._optional():
                self.run.mark_preempting()

    def finish(self, record: dict[str, Any] | None) -> None:
        if not self.run:
            return
        with self._optional():
            if record:
                self._log_result(record)
            offline = self.run.offline
            files = Path(self.run.dir).parent
            self.run.finish(exit_code=0 if record else 1)
            if offline:
                log.info(f"To upload this run: wandb sync {shlex.quote(str(files))}")

    def _log_result(self, record: dict[str, Any]) -> None:
        """Log the picture, the scores as the run's summary, and the pulse as an artifact."""
        import wandb

        picture = self.folder / PICTURE
        if picture.exists():
            self.run.log({"picture": wandb.Image(str(picture))})
        scores = {name: value for name, value in record.items() if isinstance(value, float)}
        self.run.summary.update(scores)
        artifact = wandb.Artifact(f"pulse-{self.run.id}", type="pulse")
        for name in ("pulse.csv", RESULT):
            artifact.add_file(str(self.folder / name))
        self.run.log_artifact(artifact)

    def recall(self, folder: Path, record: dict[str, Any]) -> None:
        """Log a finished run again for an agent, which waits for a result from every trial."""
        if _started_by_agent():
            self.start(folder, record["config"], 0)
            for snapshot in record.get("snapshots", ()):
                self.advance(snapshot["step"], snapshot)
            self.finish(record)
