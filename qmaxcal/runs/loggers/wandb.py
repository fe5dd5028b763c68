"""Weights & Biases. Whatever goes wrong with it, training goes on."""

import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qmaxcal.formats.atomic import write_text
from qmaxcal.runs.folder import PICTURE, RESULT, WANDB_ID
from qmaxcal.runs.loggers import Logger

log = logging.getLogger(__name__)

INIT_SECONDS = 30


class WandB(Logger):
    def __init__(self, **options: Any) -> None:
        """`options` go to `wandb.init`: project, entity, group, mode, tags."""
        self.options = options
        self.run: Any = None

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

            if not (folder / WANDB_ID).exists():
                write_text(folder / WANDB_ID, secrets.token_hex(8))
            self.run = wandb.init(
                id=(folder / WANDB_ID).read_text().strip(),
                name=folder.resolve().name,
                dir=folder,
                config=config,
                resume="allow",
                reinit="create_new",
                settings=wandb.Settings(init_timeout=INIT_SECONDS, quiet=True, console="off"),
                **self.options,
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
            self.run.finish(exit_code=0 if record else 1)
