"""`qmaxcal train`: the Hydra application."""

import os
import sys
from collections.abc import Sequence
from contextlib import chdir

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from qmaxcal.cli import config, process, sweep
from qmaxcal.cli.cells import Sweep
from qmaxcal.cli.job import Job, run_folder
from qmaxcal.cli.words import MULTIRUN, split

BASIC = "hydra._internal.core_plugins.basic_"


def _task(composed: DictConfig) -> float | None:
    """Runs in the launcher's workers too, so it sets up all that it needs."""
    process.show_log()
    config.register_schema()
    own = HydraConfig.get()
    # Even with hydra.job.chdir, paths count from where the command was typed.
    with process.reporting(), chdir(own.runtime.cwd):
        options = config.plain(composed)
        if own.mode == RunMode.MULTIRUN:
            return sweep.run_cell(Job(options), own)
        job = Job(options, run_folder(own))
        return job.train(job.folder()).fidelity


def _only_calls(composed: DictConfig) -> bool:
    """Whether Hydra would do nothing for a run but call it, in this process."""
    own = composed.hydra
    return (
        all(own[part]._target_.startswith(BASIC) for part in ("launcher", "sweeper"))
        and list(own.callbacks) == ["summary"]
        and not (own.output_subdir or own.job.env_set or own.verbose)
        and all(own.runtime.choices[f"hydra/{k}_logging"] == "none" for k in ("job", "hydra"))
        and "${hydra:" not in str(composed)
    )


def _train_directly(grid: Sweep, multirun: bool) -> bool:
    """Hydra's launcher takes one cell at a time, and composes each twice."""
    if not _only_calls(master := grid.master):
        return False
    if multirun or master.hydra.mode == RunMode.MULTIRUN:
        return sweep.run_grid(grid)
    if grid.has_lists:
        return False
    with config.plain_errors():
        job = Job(config.plain(master), run_folder(master.hydra))
    job.train(job.folder())
    return True


def train(arguments: Sequence[str]) -> None:
    source, words = split(arguments)
    multirun = [word for word in words if word in MULTIRUN]
    words = [word for word in words if word not in MULTIRUN]
    if multirun or any(word.startswith("seeds=") for word in words):
        sweep.prepare([*source.flags, *words])
    has_flags = any(word.startswith("-") for word in words)
    if not has_flags and _train_directly(Sweep(source, words), bool(multirun)):
        return
    config.register_schema()
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors come to us, to be worded
    # Hydra's parser wants its flags together, and the overrides together.
    sys.argv[1:] = [*multirun, *source.flags, *words]
    with config.plain_errors():
        hydra.main(str(config.CONF), "config", version_base="1.3")(_task)()
