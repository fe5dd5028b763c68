"""Sweeps for SLURM arrays: `manifest` writes one down, and `work` does one task of it."""

import argparse
import json
import logging
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from qmaxcal.cli import config, process
from qmaxcal.cli.cells import Composer, Sweep
from qmaxcal.cli.job import OUTPUTS, Job, train_all
from qmaxcal.cli.sweep import sweep_name
from qmaxcal.cli.words import MULTIRUN, split
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_text
from qmaxcal.formats.text import MEGABYTE, parse_json, read_text

log = logging.getLogger(__name__)

Cell = tuple[Path, list[str]]  # a run's folder, and its overrides


def write_manifest(path: Path, cells: Sequence[Cell], per_task: int) -> None:
    """A line of JSON for each run. No shell ever sees it."""
    if not cells:
        return log.info("There is nothing left to run.")
    lines = (
        json.dumps({"task": index // per_task, "folder": str(folder), "overrides": overrides})
        + "\n"
        for index, (folder, overrides) in enumerate(cells)
    )
    write_text(path, "".join(lines))
    last = (len(cells) - 1) // per_task
    log.info(f"{len(cells)} runs in {last + 1} tasks. Submit them with:")
    log.info(f"sbatch --array=0-{last} slurm/array.sbatch {shlex.quote(str(path))}")


def manifest(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser("qmaxcal manifest", description="Write a sweep for an array.")
    parser.add_argument("file", type=Path)
    parser.add_argument("overrides", nargs="+", help="as for `qmaxcal train -m`, with --config-dir")
    parser.add_argument("--runs-per-task", type=int, default=10, metavar="N")
    source, words = split([word for word in arguments if word not in MULTIRUN])
    options = parser.parse_intermixed_args(words)
    if options.runs_per_task < 1 or "=" in options.file.name:
        raise InputError("Give the manifest's file name first, and at least 1 run per task.")
    default = OUTPUTS / sweep_name([*source.flags, *options.overrides])
    cells = {
        cell.folder: cell.overrides for cell in Sweep(source, options.overrides).cells(default)
    }
    write_manifest(options.file, list(cells.items()), options.runs_per_task)


def work(arguments: Sequence[str]) -> None:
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
    text = read_text(options.file, 64 * MEGABYTE)
    lines = [parse_json(line, options.file) for line in text.splitlines() if line.strip()]
    if not all(
        isinstance(line, dict) and {"task", "folder", "overrides"} <= set(line) for line in lines
    ):
        raise InputError(f"{options.file} is not a manifest. Write it with `qmaxcal manifest`.")
    if not (lines := [line for line in lines if options.task in (None, line["task"])]):
        raise InputError(f"{options.file} has no task {options.task}. Check --array.")
    compose = Composer()
    jobs = {Path(line["folder"]): Job(config.plain(compose(line["overrides"]))) for line in lines}
    if any(train_all(jobs).values()):
        sys.exit(1)
