"""What a run tells the outside while it goes."""

import logging
import sys
from pathlib import Path
from typing import Any

from tqdm import tqdm

from qmaxcal.methods.base import method_class

log = logging.getLogger(__name__)


class Logger:
    """Says nothing; the others override what they need."""

    def start(self, folder: Path | None, config: dict[str, Any], step: int) -> None: ...

    def advance(self, step: int, snapshot: dict[str, float] | None) -> None: ...

    def finish(self, record: dict[str, Any] | None) -> None:
        """`record` is None if the run stopped early."""

    def recall(self, folder: Path, record: dict[str, Any]) -> None:
        """In place of all the others, for a run that was already finished."""


class Console(Logger):
    """A progress bar on a terminal, and a plain line for each snapshot anywhere else."""

    def __init__(self, label: str = "") -> None:
        """The cells of a batch speak in turn, so each has a `label` on its lines, and no bar."""
        self.label = label

    def start(self, folder: Path | None, config: dict[str, Any], step: int) -> None:
        open_ended = method_class(config["method"]["name"]).open_ended
        self.steps = None if open_ended else config["train"]["steps"]
        hidden = bool(self.label) or not sys.stderr.isatty()
        self.bar = tqdm(total=self.steps, initial=step, unit="step", leave=False, disable=hidden)

    def advance(self, step: int, snapshot: dict[str, float] | None) -> None:
        self.bar.update(step - self.bar.n)
        if snapshot is None:
            return
        scores = f"fidelity {snapshot['fidelity']:.6f}  fluence {snapshot['fluence']:.4g}"
        if self.bar.disable:
            count = step if self.steps is None else f"{step}/{self.steps}"
            log.info(f"step {count}  {scores}  {self.label}".rstrip())
        else:
            self.bar.set_postfix_str(scores)

    def finish(self, record: dict[str, Any] | None) -> None:
        self.bar.close()
