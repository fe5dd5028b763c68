"""Trains the records that are missing, one run on each core."""

import logging
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from types import ModuleType

from experiments import studies
from experiments.cells import Cell
from qmaxcal import machine
from qmaxcal.cli import process
from qmaxcal.cli.job import Job
from qmaxcal.errors import QMaxCalError
from qmaxcal.runs.folder import Folder

log = logging.getLogger("qmaxcal.experiments")


def _method_of(cell: Cell) -> str:
    for word in cell.options.split():
        if word.startswith("method="):
            return word.removeprefix("method=")
    return "sse"


def missing(chosen: list[ModuleType], method: str | None = None) -> list[tuple[Path, list[str]]]:
    """Return the folder and overrides of each unfinished run, of one method if that is given."""
    return [
        (cell.folder(seed), cell.overrides(seed))
        for cell, seed in studies.runs(chosen)
        if method in (None, _method_of(cell)) and not Folder(cell.folder(seed)).finished
    ]


def _prepare_worker() -> None:
    os.environ["QMAXCAL_THREADS"] = "1"
    process.share_accelerators()
    process.stop_on_signals()
    logging.getLogger("qmaxcal").setLevel(logging.CRITICAL)  # each record keeps its warnings


def _train(folder: Path, overrides: list[str]) -> str | None:
    with process.reporting():
        return Job.of(overrides).train_in_sweep(folder, "paper")


def train(runs: list[tuple[Path, list[str]]], jobs: int | None) -> None:
    """Train these runs, `jobs` at a time, and raise an error at the end if any failed."""
    began = time.monotonic()
    failed = 0
    jobs = jobs or machine.cores()
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, _prepare_worker) as pool:
        pending = {pool.submit(_train, folder, overrides): folder for folder, overrides in runs}
        for count, future in enumerate(as_completed(pending), 1):
            cause = future.result()
            if cause:
                failed += 1
            log.info(f"{count}/{len(runs)} {pending[future]} {cause or ''}")
    log.info(f"{len(runs) - failed} runs trained in {time.monotonic() - began:.0f} s.")
    if failed:
        raise QMaxCalError(f"{failed} runs failed. `qmaxcal status results/runs` gives the causes.")
