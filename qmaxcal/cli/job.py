"""From composed options to a run in its folder."""

import hashlib
import json
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qmaxcal.cli import config, process
from qmaxcal.errors import InputError, InterruptedRunError, QMaxCalError
from qmaxcal.runs.folder import PATH_OPTIONS, Folder
from qmaxcal.settings import Group, Settings, flatten

if TYPE_CHECKING:
    from qmaxcal.inputs import Inputs
    from qmaxcal.runs.result import Result

log = logging.getLogger(__name__)

OUTPUTS = Path("outputs")
NAMED_ANYWAY = ("system.name", "method.name", "reg.name", "reg.weight", "seed")
# A new option goes here with its default, so that existing runs keep their folders' names.
UNHASHED_DEFAULTS = {"method.schedule": "linear"}


class Switches(Group):
    overwrite: bool = False
    picture: bool = True
    distributed: bool = False


def _settings_part(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in Settings.model_fields}


@cache
def _baseline(system: str, method: str) -> dict[str, Any]:
    try:
        composed = config.compose([f"system={system}", f"method={method}"])
    except InputError:  # a name that a user's own config file gave
        return {}
    return flatten(_settings_part(config.plain(composed, allow_missing=True)))


def _canonical(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value] if len(value) != 1 else _canonical(value[0])
    return float(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _word(value: Any) -> str:
    if isinstance(value, list):
        return "-".join(map(_word, value))
    return re.sub(r"[^\w.+-]+", "-", f"{value:g}" if isinstance(value, float) else str(value))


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
        return Settings.parse(_settings_part(self.options))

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
        """The system, the penalty, what differs from that system's defaults, and the seed.

        The last six characters are a hash of all settings and of the files that they name.
        """
        flat = {k: _canonical(v) for k, v in flatten(_settings_part(self.options)).items()}
        system, method, reg = (str(flat[name]) for name in NAMED_ANYWAY[:3])
        flat["reg.weight"] = weight = None if reg == "none" else flat["reg.weight"]
        words = [system, reg if method == "sse" else method]
        words += [] if weight is None else [f"weight{_word(weight)}"]
        for option, default in _baseline(system, method).items():
            value = flat.get(option)
            if option in PATH_OPTIONS and value:
                words.append(Path(str(value)).stem)
            elif option not in NAMED_ANYWAY and value != _canonical(default):
                group, _, last = option.rpartition(".")
                label = {"name": "", "steps": f"{group}-steps"}.get(last, last)
                words.append(label + _word(value))
        words += [f"{k.rpartition('.')[2]}{_word(v)}" for k, v in flat.items() if ".also." in k]
        for option in PATH_OPTIONS:
            if flat.get(option) and (path := Path(str(flat[option])).expanduser()).is_file():
                with path.open("rb") as file:
                    flat[option] = hashlib.file_digest(file, "sha256").hexdigest()
        flat = {k: v for k, v in flat.items() if (k, v) not in UNHASHED_DEFAULTS.items()}
        digest = hashlib.sha256(json.dumps(flat, sort_keys=True).encode()).hexdigest()[:6]
        return f"{'_'.join(map(_word, words))[:100]}_seed{_word(flat['seed'])}_{digest}"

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
