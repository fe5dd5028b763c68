"""Sweeps for SLURM arrays: `manifest` writes one down, and `work` does one task of it."""

import argparse
import json
import logging
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qmaxcal.cli import config, process
from qmaxcal.cli.cells import Composer, Sweep
from qmaxcal.cli.job import OUTPUTS, Job, train_all
from qmaxcal.cli.sweep import sweep_name
from qmaxcal.cli.words import MULTIRUN, split
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_text
from qmaxcal.formats.text import MEGABYTE, parse_json, read_text

log = logging.getLogger(__name__)

LIMIT = 64 * MEGABYTE
KEYS = {"task", "folder", "overrides"}  # of each line
Cell = tuple[Path, list[str]]  # a run's folder, and its overrides


def write_manifest(path: Path, cells: Sequence[Cell], per_task: int) -> None:
    """Write a line of JSON for each run, which no shell ever sees, and say how to submit them."""
    if not cells:
        log.info("There is nothing left to run.")
        return
    lines = []
    for index, (folder, overrides) in enumerate(cells):
        run = {"task": index // per_task, "folder": str(folder), "overrides": overrides}
        lines.append(json.dumps(run) + "\n")
    write_text(path, "".join(lines))
    last_task = (len(cells) - 1) // per_task
    log.info(f"{len(cells)} runs in {last_task + 1} tasks. Submit them with:")
    log.info(f"sbatch --array=0-{last_task} slurm/array.sbatch {shlex.quote(str(path))}")


def _read_manifest(path: Path) -> list[dict[str, Any]]:
    """Return the runs of a manifest, each a mapping with KEYS."""
    lines = read_text(path, LIMIT).splitlines()
    runs = [parse_json(line, path) for line in lines if line.strip()]
    if not all(isinstance(run, dict) and KEYS.issubset(run) for run in runs):
        raise InputError(f"{path} is not a manifest. Write it with `qmaxcal manifest`.")
    return runs


def manifest(arguments: Sequence[str]) -> None:
    """Run `qmaxcal manifest`: write down every cell of a sweep."""
    parser = argparse.ArgumentParser("qmaxcal manifest", description="Write a sweep for an array.")
    parser.add_argument("file", type=Path)
    parser.add_argument("overrides", nargs="+", help="as for `qmaxcal train -m`, with --config-dir")
    parser.add_argument("--runs-per-task", type=int, default=10, metavar="N")
    source, words = split([word for word in arguments if word not in MULTIRUN])
    options = parser.parse_intermixed_args(words)
    if options.runs_per_task < 1 or "=" in options.file.name:
        raise InputError("Give the manifest's file name first, and at least 1 run per task.")
    default = OUTPUTS / sweep_name([*source.flags, *options.overrides])
    cells = Sweep(source, options.overrides).cells(default)
    by_folder = {cell.folder: cell.overrides for cell in cells}  # two cells may be the same run
    write_manifest(options.file, list(by_folder.items()), options.runs_per_task)


def work(arguments: Sequence[str]) -> None:
    """Run `qmaxcal work`: train the runs of one task, and exit with 1 if any fails."""
    parser = argparse.ArgumentParser("qmaxcal work", description="Do one task of a manifest.")
    parser.add_argument("file", type=Path)
    parser.add_argument(
        "--task",
        type=int,
        default=os.environ.get("SLURM_ARRAY_TASK_ID"),
        help="by default SLURM's array index; without one, every task",
    )
    options = parser.parse_args(arguments)
    process.share_accelerators()
    process.requeue_on_warning = True
    runs = _read_manifest(options.file)
    if options.task is not None:
        runs = [run for run in runs if run["task"] == options.task]
    if not runs:
        raise InputError(f"{options.file} has no task {options.task}. Check --array.")
    compose = Composer()
    jobs = {Path(run["folder"]): Job(config.plain(compose(run["overrides"]))) for run in runs}
    causes = train_all(jobs)
    if any(causes.values()):
        sys.exit(1)
