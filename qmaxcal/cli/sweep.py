"""What surrounds the runs of a sweep: its name, each cell's outcome, the table, and `status`."""

import argparse
import hashlib
import json
import logging
import math
import os
import sys
import time
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from enum import Enum
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from qmaxcal.cli import process
from qmaxcal.cli.cells import LAUNCHES, Sweep, folder_of, named_folder
from qmaxcal.cli.config import plain_errors
from qmaxcal.cli.job import OUTPUTS, Job, train_all
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_json, write_text
from qmaxcal.formats.sheets import write_dicts
from qmaxcal.runs.folder import RESULT, Folder, find_runs, read_record

log = logging.getLogger(__name__)

INCIDENTAL = ("-", "hydra", "logger", "overwrite", "picture", "out=", "cells_per_batch")


def sweep_name(overrides: Sequence[str]) -> str:
    """The same for the same sweep, however it is launched."""
    words = sorted(word for word in overrides if not word.lstrip("+").startswith(INCIDENTAL))
    systems = [word[7:].replace(",", "-") for word in words if word.startswith("system=")]
    label = "".join(c for c in "".join(systems) if c.isalnum() or c in "_-")[:60]
    return "_".join(
        filter(None, ["sweep", label, hashlib.sha256(str(words).encode()).hexdigest()[:6]])
    )


def prepare(overrides: Sequence[str]) -> None:
    """conf/config.yaml reads these, and the launchers' workers inherit them."""
    process.share_accelerators()
    os.environ["QMAXCAL_SWEEP"] = sweep_name(overrides)
    with plain_errors():
        parsed = OverridesParser.create().parse_overrides([w for w in overrides if w[:4] == "out="])
    if any(override.is_sweep_override() for override in parsed):
        raise InputError("out cannot be swept: it is the one folder above the sweep's runs.")
    _name_launch(parsed[-1].value() if parsed else None)


def _name_launch(out: Any) -> None:
    launch = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
    os.environ["QMAXCAL_LAUNCH"] = str(_root(out) / LAUNCHES / launch)


def _root(out: Any) -> Path:
    default = OUTPUTS / os.environ.get("QMAXCAL_SWEEP", "sweep")
    return default if out is None else Path(str(out)).expanduser()


def run_grid(grid: Sweep) -> bool:
    """Trains all cells in this process. False leaves them to Hydra, and the wording of a mistake."""
    try:
        cells = [cell for cell in grid.cells(_root(None)) if not cell.job.is_spare_seed]
    except InputError:
        return False
    write_text(Path(grid.master.hydra.sweep.dir, "multirun.yaml"), OmegaConf.to_yaml(grid.master))
    _conclude(grid.master, train_all({cell.folder: cell.job for cell in cells}))
    return True


def run_cell(job: Job, hydra: Any) -> float:
    """Trains one cell for Hydra's launcher, and leaves its outcome for `Summary`.

    A sweeper that searches gets the fidelity, or the worst possible value if there is none.
    """
    worst = math.inf if _minimises(hydra) else -math.inf
    if job.is_spare_seed:
        return worst
    path = folder_of(job, hydra, _root(None))
    note = _notes() / f"{hydra.job.num}.json"
    write_json(
        note, {"folder": str(path), "cause": f"its job ended without a word; see {hydra.sweep.dir}"}
    )
    cause = train_all({path: job})[path]
    write_json(note, {"folder": str(path), "cause": cause})
    return worst if cause else read_record(path / RESULT)["fidelity"]


def _notes() -> Path:
    return Path(os.environ.get("QMAXCAL_LAUNCH") or _root(None) / LAUNCHES, "outcomes")


def _minimises(hydra: Any) -> bool:
    """By the user's own word; Optuna's default is not a string."""
    return hydra.sweeper.get("direction") == "minimize"


def _conclude(config: DictConfig, causes: Mapping[Path, str | None]) -> None:
    root = named_folder(config.hydra, config.out) or _root(config.out)
    show_summary([path for path, cause in causes.items() if not cause], root / "summary.csv")
    if (found := Path(config.hydra.sweep.dir, "optimization_results.yaml")).exists():
        write_text(root / found.name, text := found.read_text())
        log.info(f"\n{text}Saved as {root / found.name}")
    for path, cause in causes.items():
        if cause:
            log.error(f"{path} failed: {cause}")
    if any(causes.values()):
        sys.exit(1)


def show_summary(folders: Sequence[Path], path: Path | None) -> None:
    """Print the table of these finished runs, and save it."""
    from qmaxcal.runs.summary import rows_of, summarise

    records = [read_record(folder / RESULT) for folder in folders]
    if records := [record for record in records if "fidelity" in record]:
        table = summarise(records)
        log.info("\n" + table.to_string(index=False, na_rep="", float_format="{:.5g}".format))
        if path:
            write_dicts(path, rows_of(table))
            log.info(f"Saved as {path}")


class Summary(Callback):
    """Ends a sweep with its table, and with a non-zero status if any run did not finish."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        if "QMAXCAL_LAUNCH" not in os.environ:  # a sweep that a config file asked for
            _name_launch(config.out)
        if isinstance(config.hydra.sweeper.get("direction"), Enum):  # Optuna's default, to minimise
            config.hydra.sweeper.direction = "maximize"
        if _minimises(config.hydra):
            log.warning("A run returns its fidelity, so direction=minimize seeks the worst pulse.")

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        notes = sorted(_notes().glob("*.json"), key=lambda path: int(path.stem))
        outcomes = [json.loads(note.read_text()) for note in notes]
        _conclude(config, {Path(outcome["folder"]): outcome["cause"] for outcome in outcomes})


def status(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser("qmaxcal status", description="The state of a sweep's runs.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--save", type=Path, metavar="CSV", help="write the table of cells there")
    options = parser.parse_args(arguments)
    runs: list[Folder] = find_runs(options.folder)
    if not runs:
        raise InputError(f"There are no runs in {options.folder}.")
    states = {run.path: run.status() for run in runs}
    for path, (state, detail) in states.items():
        name = path.relative_to(options.folder) if path != options.folder else path
        log.info(f"{state:12}{name}  {detail}".rstrip())
    show_summary([path for path, s in states.items() if s.state == "finished"], options.save)
    counts = Counter(state for state, _ in states.values())
    names = ("finished", "running", "interrupted", "failed")
    log.info("\n" + ", ".join(f"{counts[name]} {name}" for name in names))
