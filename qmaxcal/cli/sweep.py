"""What surrounds the runs of a sweep: its name, each cell's outcome, the table, and `status`."""

import argparse
import hashlib
import json
import logging
import os
import sys
import time
import uuid
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from qmaxcal.cli import process
from qmaxcal.cli.config import plain_errors
from qmaxcal.cli.job import OUTPUTS, Job
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_json
from qmaxcal.formats.sheets import write_dicts
from qmaxcal.runs.folder import RESULT, Folder, find_runs, read_record

log = logging.getLogger(__name__)

INCIDENTAL = ("-", "hydra", "logger", "overwrite", "picture", "out=")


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
    root = _root(parsed[-1].value() if parsed else None)
    launch = f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
    os.environ["QMAXCAL_LAUNCH"] = str(root / ".launches" / launch)


def _root(out: Any) -> Path:
    default = OUTPUTS / os.environ.get("QMAXCAL_SWEEP", "sweep")
    return default if out is None else Path(str(out)).expanduser()


def run_cell(job: Job, notes: Path) -> float | None:
    """Train one cell, and leave its outcome in Hydra's folder for the job."""
    if job.is_spare_seed:
        write_json(notes / "outcome.json", {})
        return None
    path = _root(job.out) / job.name
    cause = job.train_in_sweep(path, path.resolve().parent.name)
    write_json(notes / "outcome.json", {"folder": str(path), "cause": cause})
    return None if cause else read_record(path / RESULT)["fidelity"]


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

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        launch = Path(config.hydra.sweep.dir)
        notes = sorted(
            (p for p in launch.iterdir() if p.name.isdecimal()), key=lambda p: int(p.name)
        )
        files = [folder / "outcome.json" for folder in notes]
        outcomes = [json.loads(file.read_text()) for file in files if file.exists()]
        runs = {Path(o["folder"]): o["cause"] for o in outcomes if o}
        show_summary(
            [p for p, cause in runs.items() if not cause], _root(config.out) / "summary.csv"
        )
        failed = {path: cause for path, cause in runs.items() if cause}
        for path, cause in failed.items():
            log.error(f"{path} failed: {cause}")
        if lost := len(files) - len(outcomes):
            log.error(f"{lost} jobs ended without a word; their logs are in {launch}.")
        if failed or lost:
            sys.exit(1)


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
