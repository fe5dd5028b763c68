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

# Words that start so change how a sweep is run, and not what it finds.
INCIDENTAL = ("-", "hydra", "logger", "overwrite", "picture", "out=", "cells_per_batch")
MAX_LABEL = 60  # characters of the systems' names in a sweep's name
HASH_DIGITS = 6
STATES = ("finished", "running", "interrupted", "failed")


def sweep_name(overrides: Sequence[str]) -> str:
    """Return a folder name that is the same for the same sweep, however it is launched."""
    words = sorted(word for word in overrides if not word.lstrip("+").startswith(INCIDENTAL))
    digest = hashlib.sha256(str(words).encode()).hexdigest()[:HASH_DIGITS]
    systems = "".join(word.removeprefix("system=") for word in words if word.startswith("system="))
    label = "".join(c for c in systems.replace(",", "-") if c.isalnum() or c in "_-")
    if not label:
        return f"sweep_{digest}"
    return f"sweep_{label[:MAX_LABEL]}_{digest}"


def prepare(overrides: Sequence[str]) -> None:
    """Set the environment variables that conf/config.yaml reads and a launcher's workers inherit."""
    process.share_accelerators()
    os.environ["QMAXCAL_SWEEP"] = sweep_name(overrides)
    out_words = [word for word in overrides if word.startswith("out=")]
    with plain_errors():
        outs = OverridesParser.create().parse_overrides(out_words)
    if any(override.is_sweep_override() for override in outs):
        raise InputError("out cannot be swept: it is the one folder above the sweep's runs.")
    _name_launch(outs[-1].value() if outs else None)


def _name_launch(out: Any) -> None:
    """Choose a new folder for this launch's own files."""
    launch = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:HASH_DIGITS]}"
    os.environ["QMAXCAL_LAUNCH"] = str(_sweep_folder(out) / LAUNCHES / launch)


def _sweep_folder(out: Any = None) -> Path:
    """Return the folder above the sweep's runs: `out`, or else one that is named after the sweep."""
    if out is None:
        return OUTPUTS / os.environ.get("QMAXCAL_SWEEP", "sweep")
    return Path(str(out)).expanduser()


def run_grid(grid: Sweep) -> bool:
    """Train all cells in this process, and return True.

    If the options have a mistake, return False at once: Hydra's own run then reports it.
    """
    try:
        cells = [cell for cell in grid.cells(_sweep_folder()) if not cell.job.is_spare_seed]
    except InputError:
        return False
    write_text(Path(grid.master.hydra.sweep.dir, "multirun.yaml"), OmegaConf.to_yaml(grid.master))
    causes = train_all({cell.folder: cell.job for cell in cells})
    _conclude(grid.master, causes)
    return True


def run_cell(job: Job, hydra: Any) -> float:
    """Train one cell for Hydra's launcher, and leave its outcome for `Summary`.

    Return the fidelity, for a sweeper that searches; or the worst possible value if there is none.
    """
    worst = math.inf if _minimises(hydra) else -math.inf
    if job.is_spare_seed:
        return worst
    path = folder_of(job, hydra, _sweep_folder())
    outcome = _outcomes_folder() / f"{hydra.job.num}.json"
    if_killed = f"its job ended without a word; see {hydra.sweep.dir}"
    write_json(outcome, {"folder": str(path), "cause": if_killed})
    cause = train_all({path: job})[path]
    write_json(outcome, {"folder": str(path), "cause": cause})
    if cause:
        return worst
    return read_record(path / RESULT)["fidelity"]


def _outcomes_folder() -> Path:
    """Return the folder in which each cell of this launch says how it ended."""
    launch = os.environ.get("QMAXCAL_LAUNCH") or _sweep_folder() / LAUNCHES
    return Path(launch, "outcomes")


def _minimises(hydra: Any) -> bool:
    """Return whether the user asked the sweeper to minimise. Optuna's default is not a string."""
    return hydra.sweeper.get("direction") == "minimize"


def _conclude(config: DictConfig, causes: Mapping[Path, str | None]) -> None:
    """Report on a sweep, and exit with 1 if a run failed. A finished run's cause is None."""
    root = named_folder(config.hydra, config.out) or _sweep_folder(config.out)
    finished = [path for path, cause in causes.items() if not cause]
    show_summary(finished, root / "summary.csv")
    optimum = Path(config.hydra.sweep.dir, "optimization_results.yaml")  # Optuna writes it
    if optimum.exists():
        text = optimum.read_text()
        write_text(root / optimum.name, text)
        log.info(f"\n{text}Saved as {root / optimum.name}")
    for path, cause in causes.items():
        if cause:
            log.error(f"{path} failed: {cause}")
    if any(causes.values()):
        sys.exit(1)


def show_summary(folders: Sequence[Path], path: Path | None) -> None:
    """Print the table of these finished runs, and save it if `path` is given."""
    from qmaxcal.runs.summary import rows_of, summarise

    records = [read_record(folder / RESULT) for folder in folders]
    records = [record for record in records if "fidelity" in record]
    if not records:
        return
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
        files = sorted(_outcomes_folder().glob("*.json"), key=lambda path: int(path.stem))
        outcomes = [json.loads(file.read_text()) for file in files]
        _conclude(config, {Path(outcome["folder"]): outcome["cause"] for outcome in outcomes})


def status(arguments: Sequence[str]) -> None:
    """Run `qmaxcal status`: print each run's state, and the table of the finished ones."""
    parser = argparse.ArgumentParser("qmaxcal status", description="The state of a sweep's runs.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--save", type=Path, metavar="CSV", help="write the table of cells there")
    options = parser.parse_args(arguments)
    runs: list[Folder] = find_runs(options.folder)
    if not runs:
        raise InputError(f"There are no runs in {options.folder}.")
    statuses = {run.path: run.status() for run in runs}
    for path, (state, detail) in statuses.items():
        name = path if path == options.folder else path.relative_to(options.folder)
        log.info(f"{state:12}{name}  {detail}".rstrip())
    finished = [path for path, found in statuses.items() if found.state == "finished"]
    show_summary(finished, options.save)
    counts = Counter(found.state for found in statuses.values())
    log.info("\n" + ", ".join(f"{counts[state]} {state}" for state in STATES))
