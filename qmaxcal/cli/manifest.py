"""Sweeps for SLURM arrays: `manifest` writes one down, and `work` does one task of it."""

import argparse
import json
import logging
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser

from qmaxcal.cli import config, process
from qmaxcal.cli.job import OUTPUTS, Job
from qmaxcal.cli.sweep import sweep_name
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_text
from qmaxcal.formats.text import MEGABYTE, parse_json, read_text

log = logging.getLogger(__name__)

Cell = tuple[Path, list[str]]  # a run's folder, and its overrides


def expand(overrides: Sequence[str]) -> list[list[str]]:
    """Each run's overrides, in Hydra's own sweep syntax and order."""
    with config.plain_errors():
        parsed = OverridesParser.create().parse_overrides(list(overrides))
        (cells,) = BasicSweeper.split_arguments(parsed, None)
    runs = []
    for cell in cells:
        if "seeds=paper" in cell and not any(word.startswith("seed=") for word in cell):
            seeds = range(config.compose(cell).paper.seeds)
            runs += [[*(w for w in cell if w != "seeds=paper"), f"seed={seed}"] for seed in seeds]
        else:
            runs.append(list(cell))
    return runs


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
    parser.add_argument("overrides", nargs="+", help="as for `qmaxcal train -m`")
    parser.add_argument("--runs-per-task", type=int, default=10, metavar="N")
    options = parser.parse_intermixed_args([word for word in arguments if word != "-m"])
    if options.runs_per_task < 1 or "=" in options.file.name:
        raise InputError("Give the manifest's file name first, and at least 1 run per task.")
    default = OUTPUTS / sweep_name(options.overrides)
    jobs = [(Job.of(cell), cell) for cell in expand(options.overrides)]
    cells = list({(job.out or default) / job.name: cell for job, cell in jobs}.items())
    write_manifest(options.file, cells, options.runs_per_task)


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
    paths = [Path(line["folder"]) for line in lines]
    causes = [
        Job.of(line["overrides"]).train_in_sweep(path, path.resolve().parent.name)
        for line, path in zip(lines, paths, strict=True)
    ]
    if any(causes):
        sys.exit(1)
