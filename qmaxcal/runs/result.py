"""A scored pulse, and its record."""

import hashlib
import json
import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qmaxcal import machine
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_json
from qmaxcal.formats.pulse_file import write_pulse
from qmaxcal.formats.sheets import write_dicts
from qmaxcal.formats.system_npz import write_npz
from qmaxcal.inputs import Inputs, cost_fingerprint
from qmaxcal.problem import Problem
from qmaxcal.pulses import pulse_from_record
from qmaxcal.pulses.base import Pulse
from qmaxcal.runs.folder import FORMAT, PICTURE, RESULT, SEARCHES, SYSTEM, Folder, read_record
from qmaxcal.runs.loop import Progress, Training
from qmaxcal.scoring.judge import Judge
from qmaxcal.scoring.precision import scoring_precision
from qmaxcal.scoring.scores import scores
from qmaxcal.settings import Settings
from qmaxcal.structure.scales import noise_exposure
from qmaxcal.systems import is_built_in, system
from qmaxcal.verdict.warnings import verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class Result:
    """A pulse for a problem. `record` is what result.json holds."""

    problem: Problem
    pulse: Pulse
    record: dict[str, Any]
    _judge: Judge | None = field(default=None, compare=False)  # which knows this pulse already

    @property
    def fidelity(self) -> float:
        return self.record["fidelity"]

    @property
    def fluence(self) -> float:
        return self.record["fluence"]

    @property
    def settings(self) -> Settings:
        return Settings.parse(self.record["config"])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_judge": None}

    def __repr__(self) -> str:
        return f"Result(fidelity={self.fidelity:.6f}, fluence={self.fluence:.4g})"

    def plot(self) -> "Figure":
        """The pulse, the populations and the learning curve."""
        from qmaxcal.plots.run import run_figure

        machine.require_own_threads()
        with scoring_precision(self.settings):
            evolution = (self._judge or Judge(self.problem, self.settings)).evolution(self.pulse)
        return run_figure(self.problem, self.pulse, evolution, self.record.get("snapshots", []))

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write a run's folder. One that holds another run is refused, unless `overwrite`."""
        request = self.record.get("request", self.record)
        with Folder(Path(folder)).claim(request, overwrite) as claimed:
            if (
                claimed.finished
                and not overwrite
                and read_record(claimed.path / RESULT)["pulse"] != self.record["pulse"]
            ):
                raise InputError(
                    f"{folder} holds another pulse. Pass overwrite=True to replace it."
                )
            self.write(claimed.path)

    def write(self, folder: Path, picture: bool = True) -> None:
        """result.json comes last, so that it marks a whole folder."""
        write_pulse(folder / "pulse.csv", self.pulse, self.problem.model.columns)
        if "snapshots" in self.record:
            write_dicts(folder / "metrics.csv", self.record["snapshots"])
        if not is_built_in(self.record["config"]["system"]):
            write_npz(folder / SYSTEM, self.problem)
        if picture:
            from qmaxcal.plots.style import save_figure

            save_figure(self.plot(), folder / PICTURE)
            for name, figure in self.search_figures().items():
                save_figure(figure, folder / f"{name}.png", dpi=130)
        for name in self.record.keys() & set(SEARCHES):
            write_dicts(folder / f"{name}.csv", self.record[name])
        write_json(folder / RESULT, self.record)

    def search_figures(self) -> "dict[str, Figure]":
        """Of what `search` or `shortest` tried, by those names."""
        from qmaxcal.plots.search import duration_figure, race_figure

        record = self.record
        train = self.settings.train
        figures = {}
        if "search" in record:
            figures["search"] = race_figure(record["search"], train.fluence_budget)
        if "shortest" in record:
            figures["shortest"] = duration_figure(
                record["shortest"], train.goal or 1, record["duration"]
            )
        return figures


def identity(inputs: Inputs, task: str = "train", **pulses: Pulse) -> dict[str, Any]:
    """What makes two runs the same: the settings, and fingerprints of the system and the pulses."""
    named = {"start": inputs.start, "reference": inputs.reference, **pulses}
    digests = {
        name: hashlib.sha256(json.dumps(pulse.record()).encode()).hexdigest()[:16]
        for name, pulse in named.items()
        if pulse is not None
    }
    if inputs.cost:
        digests["cost"] = cost_fingerprint(inputs.cost, inputs.problem)
    return ({} if noise_exposure(inputs.problem) else {"noiseless": True}) | {
        "format": FORMAT,
        "task": task,
        "config": inputs.settings.model_dump(mode="json"),
        "inputs": {"system": inputs.problem.digest, **digests},
    }


def announce(record: dict[str, Any]) -> dict[str, Any]:
    for warning in record["warnings"]:
        log.warning(warning)
    return record


def conclude(training: Training, progress: Progress) -> Result:
    """The result of a finished training."""
    snapshots = progress.snapshots
    chosen = training.reported(snapshots)
    pulse = progress.pulses[int(chosen["step"])]
    record = identity(training.inputs) | scores(training.judge, pulse, training.members)
    record |= {
        "backend": training.method.backend,
        "step": chosen["step"],
        "fidelity_final": snapshots[-1]["fidelity"],
        "fidelity_best": max(row["fidelity"] for row in snapshots),
        "seconds": round(progress.seconds, 3),
        "machine": machine.describe(),
        "ended": (ending := training.ending(progress) or "seconds"),
        **training.method.notes(progress.state),
        "snapshots": snapshots,
    }
    with scoring_precision(training.inputs.settings):
        found = verdict(
            training.inputs, training.judge, pulse, training.first, snapshots, chosen, ending
        )
    record["warnings"] += training.method.warnings(chosen) + found
    return Result(training.inputs.problem, pulse, announce(record), training.judge)


def load(folder: str | Path) -> Result:
    """A finished run, from its folder or its result.json."""
    path = Path(folder) / RESULT if Path(folder).is_dir() else Path(folder)
    if path.suffix.lower() != ".json" and path.exists():
        raise InputError(f"{path} is not a run. Give the run's folder, or its result.json.")
    record = read_record(path)
    if "pulse" not in record or "config" not in record:
        raise InputError(f"{path} holds no pulse. Give the folder of a train, search or evaluate.")
    source = record["config"]["system"]
    problem = (
        system(**source) if is_built_in(source) else system("file", path=path.with_name(SYSTEM))
    )
    return Result(problem, pulse_from_record(record["pulse"]), record)
