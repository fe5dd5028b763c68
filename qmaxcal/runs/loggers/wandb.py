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


def _tags(tags: Any) -> list[str]:
    """W&B wants a list of strings, and `logger.tags=paper` or `[2026]` is neither."""
    return [str(tag) for tag in (tags.split(",") if isinstance(tags, str) else listed(tags))]


class WandB(Logger):
    """An option wins over W&B's environment variable for it, and that over our default."""

    def __init__(self, sweep: str | None = None, **options: Any) -> None:
        """`options` go to `wandb.init`: project, entity, group, mode, tags."""
        self.sweep = sweep
        self.options = {name: value for name, value in options.items() if value is not None}
        self.run: Any = None

    def _arguments(self, folder: Path) -> dict[str, Any]:
        if not (folder / WANDB_ID).exists():
            given = None if self.sweep else os.environ.get("WANDB_RUN_ID")  # it names one run
            write_text(folder / WANDB_ID, given or secrets.token_hex(8))
        arguments = {
            "id": (folder / WANDB_ID).read_text().strip(),
            "name": os.environ.get("WANDB_NAME") or folder.resolve().name,
            "group": os.environ.get("WANDB_RUN_GROUP") or self.sweep,
            "dir": os.environ.get("WANDB_DIR") or folder,
            "resume": os.environ.get("WANDB_RESUME") or "allow",
        } | self.options
        for name in self.options.keys() & {"project", "entity", "group"}:
            arguments[name] = str(arguments[name])
        if "tags" in arguments:
            arguments["tags"] = _tags(arguments["tags"])
        if "WANDB_SWEEP_ID" in os.environ:  # an agent has chosen these
            return {k: v for k, v in arguments.items() if k not in ("id", "project", "entity")}
        return arguments

    @contextmanager
    def _optional(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            missing = isinstance(error, ImportError)
            remedy = (
                "Install the wandb extra." if missing else "logger.mode=offline needs no account."
            )
            log.warning(f"W&B failed, and this run goes on without it: {error} {remedy}")
            with suppress(Exception):
                self.run and self.run.finish(exit_code=1)
            self.run = None

    def start(self, folder: Path | None, config: dict[str, Any], step: int) -> None:
        assert folder is not None
        self.folder = folder
        with self._optional():
            import wandb

            settings = {k: v for k, v in SETTINGS.items() if f"WANDB_{k.upper()}" not in os.environ}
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

    def finish(self, record: dict[str, Any] | None) -> None:
        if not self.run:
            return
        with self._optional():
            import wandb

            if record:
                if (self.folder / PICTURE).exists():
                    self.run.log({"picture": wandb.Image(str(self.folder / PICTURE))})
                self.run.summary.update({k: v for k, v in record.items() if isinstance(v, float)})
                artifact = wandb.Artifact(f"pulse-{self.run.id}", type="pulse")
                for name in ("pulse.csv", RESULT):
                    artifact.add_file(str(self.folder / name))
                self.run.log_artifact(artifact)
            offline = self.run.offline
            files = Path(self.run.dir).parent
            self.run.finish(exit_code=0 if record else 1)
            if offline:
                log.info(f"To upload this run: wandb sync {shlex.quote(str(files))}")

    def recall(self, folder: Path, record: dict[str, Any]) -> None:
        """An agent that asks for the same settings twice waits for a result both times."""
        if "WANDB_SWEEP_ID" in os.environ:
            self.start(folder, record["config"], 0)
            for snapshot in record.get("snapshots", ()):
                self.advance(snapshot["step"], snapshot)
            self.finish(record)
