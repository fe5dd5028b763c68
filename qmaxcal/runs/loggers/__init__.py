"""What a run tells the outside while it goes."""

import logging
import sys
from pathlib import Path
from typing import Any

from tqdm import tqdm

log = logging.getLogger(__name__)


class Logger:
    """Says nothing; the others override what they need."""

    def start(self, folder: Path | None, config: dict[str, Any], step: int) -> None: ...

    def advance(self, step: int, snapshot: dict[str, float] | None) -> None: ...

    def finish(self, record: dict[str, Any] | None) -> None:
        """`record` is None if the run stopped early."""


class Console(Logger):
    """A progress bar on a terminal, and a plain line for each snapshot anywhere else."""

    def start(self, folder: Path | None, config: dict[str, Any], step: int) -> None:
        self.steps, hidden = config["train"]["steps"], not sys.stderr.isatty()
        self.bar = tqdm(total=self.steps, initial=step, unit="step", leave=False, disable=hidden)

    def advance(self, step: int, snapshot: dict[str, float] | None) -> None:
        self.bar.update(step - self.bar.n)
        if snapshot is None:
            return
        scores = f"fidelity {snapshot['fidelity']:.6f}  fluence {snapshot['fluence']:.4g}"
        if self.bar.disable:
            log.info(f"step {step}/{self.steps}  {scores}")
        else:
            self.bar.set_postfix_str(scores)

    def finish(self, record: dict[str, Any] | None) -> None:
        self.bar.close()
