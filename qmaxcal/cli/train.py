"""`qmaxcal train`: the Hydra application."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from qmaxcal.cli import config, process


def _task(composed: DictConfig) -> float | None:
    """Runs in the launcher's workers too, so it sets up all that it needs."""
    from qmaxcal.cli import sweep
    from qmaxcal.cli.job import OUTPUTS, Job

    process.show_log()
    config.register_schema()
    with process.reporting():
        job, hydra_config = Job(config.plain(composed)), HydraConfig.get()
        if hydra_config.mode == RunMode.MULTIRUN:
            return sweep.run_cell(job, Path(hydra_config.runtime.output_dir))
        return job.train(job.out or OUTPUTS / job.name).fidelity


def train(arguments: Sequence[str]) -> None:
    config.register_schema()
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors come to us, to be worded
    # Hydra's parser wants its flags together, and the overrides together.
    flags = [word for word in arguments if word in ("-m", "--multirun")]
    sys.argv[1:] = [*flags, *(word for word in arguments if word not in flags)]
    if flags or any(word.startswith("seeds=") for word in arguments):
        from qmaxcal.cli import sweep

        sweep.prepare(arguments)
    with config.plain_errors():
        hydra.main(str(config.CONF), "config", version_base="1.3")(_task)()
