"""From composed options to a run in its folder."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qmaxcal.cli import config, process
from qmaxcal.cli.naming import folder_name, settings_part
from qmaxcal.errors import InputError, InterruptedRunError, QMaxCalError
from qmaxcal.runs.folder import Folder
from qmaxcal.settings import Settings
from qmaxcal.settings.base import Group

if TYPE_CHECKING:
    from qmaxcal.inputs import Inputs
    from qmaxcal.runs.result import Result

log = logging.getLogger(__name__)

OUTPUTS = Path("outputs")


class Switches(Group):
    overwrite: bool = False
    picture: bool = True
    distributed: bool = False


@dataclass(frozen=True)
class Job:
    options: dict[str, Any]

    @classmethod
    def of(cls, overrides: Sequence[str]) -> "Job":
        return cls(config.plain(config.compose(overrides)))

    @property
    def out(self) -> Path | None:
        return None if self.options["out"] is None else Path(str(self.options["out"])).expanduser()

    @property
    def switches(self) -> Switches:
        return Switches.parse({name: self.options[name] for name in Switches.model_fields})

    @property
    def is_spare_seed(self) -> bool:
        """`seeds=paper` over several systems sweeps the most seeds that any of them has."""
        return (
            self.options["paper_seeds_only"]
            and self.options["seed"] >= self.options["paper"]["seeds"]
        )

    @property
    def settings(self) -> Settings:
        """As they were asked for; those of `inputs` have their open defaults filled."""
        return Settings.parse(settings_part(self.options))

    @cached_property
    def inputs(self) -> "Inputs":
        settings = self.settings
        process.prepare_jax()
        from qmaxcal.runs import hosts
        from qmaxcal.runs.inputs import gather
        from qmaxcal.systems import system

        problem = system(**settings.system)
        if self.switches.distributed:
            hosts.connect()
        else:
            process.fit_threads(problem.dimension)
        return gather(problem, settings)

    @cached_property
    def name(self) -> str:
        return folder_name(self.options)

    def train(self, path: Path, group: str | None = None) -> "Result":
        """`group` is the sweep's name, if there is a sweep."""
        for name in ("pulse_file", "reference"):
            if self.options[name] is not None:
                use = "pulse.start_from" if name == "pulse_file" else "reg.reference"
                raise InputError(f"{name} is an option of evaluate and compare. Use {use} here.")
        inputs, switches = self.inputs, self.switches
        from qmaxcal.analysis.diagnosis import announce_diagnosis
        from qmaxcal.runs import hosts
        from qmaxcal.runs.loggers import Console, Logger
        from qmaxcal.runs.loggers.wandb import WandB
        from qmaxcal.runs.run import train_in

        announce_diagnosis(inputs.problem, quietly=group is not None or not hosts.is_first())
        loggers: list[Logger] = [Console()]
        if (logger := dict(self.options["logger"])).pop("name") == "wandb":
            loggers.append(WandB(**logger | {"group": logger["group"] or group}))
        result = train_in(
            path, inputs, loggers, switches.overwrite, group is not None, switches.picture
        )
        if hosts.is_first():
            show(result.record, path)
        return result

    def train_in_sweep(self, path: Path, group: str) -> str | None:
        """A fault of this run is not raised: its cause is returned, and kept in the folder."""
        from qmaxcal.runs.run import describe

        try:
            self.train(path, group)
        except InterruptedRunError:
            raise
        except Exception as error:
            cause = describe(error)
            log.error(f"{path}: {cause}")
            if not isinstance(error, QMaxCalError):
                logging.getLogger("unexpected").exception("This is where it happened:")
            if Folder(path).status().state in ("pending", "interrupted"):
                Folder(path).record_failure(cause)
            return cause
        return None


def show(record: dict[str, Any], path: Path) -> None:
    exact = record["scored_by"] == "master_equation"
    by = "(master equation)" if exact else f"± {record['fidelity_stderr']:.6f} (trajectories)"
    log.info(f"fidelity {record['fidelity']:.6f} {by}  fluence {record['fluence']:.4g}  in {path}")
