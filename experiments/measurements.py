"""Records that hold no pulse: timings and accuracies."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.cells import RESULTS
from qmaxcal import machine
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_json
from qmaxcal.runs.folder import FORMAT, read_record

log = logging.getLogger("qmaxcal.experiments")


@dataclass(frozen=True)
class Measurement:
    """One call of `take` with `settings`, whose result is kept as a record."""

    study: str
    name: str
    take: Callable[..., dict[str, Any]]
    settings: dict[str, Any]
    keys: tuple[str, ...]  # of what `take` returns

    @property
    def path(self) -> Path:
        return RESULTS / "measurements" / f"{self.name}.json"

    def ensure(self) -> None:
        """Take the measurement, unless its record exists."""
        if not self.path.exists():
            log.info(f"measuring {self.path}")
            head = {"format": FORMAT, "settings": self.settings, "machine": machine.describe()}
            write_json(self.path, head | self.take(**self.settings))

    def record(self) -> dict[str, Any]:
        return read_record(self.path)

    def fault(self) -> str | None:
        """Return why the record cannot be used and the command that makes it, or None."""
        command = f"make reproduce STUDY={self.study}"
        if not self.path.exists():
            return f"{self.path} is missing.\n  {command}"
        try:
            record = self.record()
            if record.get("settings") != self.settings:
                raise InputError(f"{self.path} has other settings.")
            absent = [key for key in ("machine", *self.keys) if key not in record]
            if absent:
                raise InputError(f"{self.path} lacks {', '.join(absent)}.")
        except InputError as error:
            return f"{error}\n  rm {self.path} && {command}"
        return None
