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

BASIC = "hydra._internal.core_plugins.basic_"  # how Hydra's own launcher and sweeper are named


def _task(composed: DictConfig) -> float | None:
    """Train one run for Hydra, and return its fidelity."""
    # A launcher's workers start here, with nothing set up.
    process.show_log()
    config.register_schema()
    hydra_config = HydraConfig.get()
    # Even with hydra.job.chdir, paths count from where the command was typed.
    with process.reporting(), chdir(hydra_config.runtime.cwd):
        options = config.plain(composed)
        if hydra_config.mode == RunMode.MULTIRUN:
            return sweep.run_cell(Job(options), hydra_config)
        job = Job(options, run_folder(hydra_config))
        return job.train(job.folder()).fidelity


def _needs_hydra(composed: DictConfig) -> bool:
    """Return whether Hydra would do more for a run than call it in this process."""
    node = composed.hydra
    if not (node.launcher._target_.startswith(BASIC) and node.sweeper._target_.startswith(BASIC)):
        return True
    if list(node.callbacks) != ["summary"]:
        return True
    if node.output_subdir or node.job.env_set or node.verbose:
        return True
    choices = node.runtime.choices
    if choices["hydra/job_logging"] != "none" or choices["hydra/hydra_logging"] != "none":
        return True
    return "${hydra:" in str(composed)


def _train_directly(grid: Sweep, multirun: bool) -> bool:
    """Train without Hydra's launcher if that changes nothing, and return whether it was done.

    The launcher takes one cell at a time, and composes each twice.
    """
    master = grid.master
    if _needs_hydra(master):
        return False
    if multirun or master.hydra.mode == RunMode.MULTIRUN:
        return sweep.run_grid(grid)
    if grid.has_lists:  # without -m that is a mistake, which Hydra reports
        return False
    with config.plain_errors():
        job = Job(config.plain(master), run_folder(master.hydra))
    job.train(job.folder())
    return True


def train(arguments: Sequence[str]) -> None:
    """Run `qmaxcal train`: one run, or with -m a sweep."""
    source, words = split(arguments)
    multirun_flags = [word for word in words if word in MULTIRUN]
    words = [word for word in words if word not in MULTIRUN]
    if multirun_flags or any(word.startswith("seeds=") for word in words):
        sweep.prepare([*source.flags, *words])
    has_hydra_flags = any(word.startswith("-") for word in words)
    if not has_hydra_flags:
        trained = _train_directly(Sweep(source, words), multirun=bool(multirun_flags))
        if trained:
            return
    config.register_schema()
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors come to us, to be worded
    # Hydra's parser wants its flags together, and the overrides together.
    sys.argv[1:] = [*multirun_flags, *source.flags, *words]
    with config.plain_errors():
        application = hydra.main(str(config.CONF), "config", version_base="1.3")(_task)
        application()
