"""The cells of a sweep: their overrides, their options and their folders."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, OverrideType
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from qmaxcal.cli import config
from qmaxcal.cli.job import Job
from qmaxcal.cli.words import Source, split

LAUNCHES = ".launches"  # in a sweep's folder, for Hydra's and the launcher's own files


class Cell(NamedTuple):
    folder: Path
    overrides: list[str]
    job: Job


def named_folder(hydra: Any, out: Any) -> Path | None:
    """`hydra.sweep.dir`, if the user set it and `out` does not overrule it."""
    folder = Path(str(hydra.sweep.dir))
    return None if out is not None or LAUNCHES in folder.parts else folder


def folder_of(job: Job, hydra: Any, default: Path) -> Path:
    if folder := named_folder(hydra, job.out):
        return folder / str(hydra.sweep.subdir)
    return (job.out or default) / job.name


@cache
def _parsed(word: str) -> Override:
    return OverridesParser.create().parse_override(word)


def _plain_values(overrides: Sequence[str]) -> dict[str, Override]:
    """By their words, the overrides that set one value each, so that their order cannot matter."""
    parsed = {word: _parsed(word) for word in overrides}
    uses = Counter(_parsed(word).key_or_group for word in overrides)
    if any(o.is_delete() or isinstance(o.value(), dict) for o in parsed.values()):
        return {}
    return {
        word: o
        for word, o in parsed.items()
        if o.type == OverrideType.CHANGE
        and ("." in (key := o.key_or_group) or key == "seed")
        and not (o.is_hydra_override() or o.package or uses[key] > 1)
    }


class Composer:
    """Hydra takes a fifth of a second to compose. Cells that differ only in values share that."""

    def __init__(self) -> None:
        self.known: dict[tuple[str, ...], DictConfig] = {}

    def __call__(self, words: Sequence[str]) -> DictConfig:
        """The config with Hydra's own node. The next call may change it."""
        source, overrides = split(words)
        with config.plain_errors():
            values = _plain_values(overrides)
            key = (
                *source.flags,
                *(values[w].key_or_group if w in values else w for w in overrides),
            )
            if (composed := self.known.get(key)) is None:
                composed = config.compose(words, with_hydra=True)
                if "job.override_dirname" not in str(composed):  # which names the values
                    self.known[key] = composed
                return composed
            for override in values.values():
                OmegaConf.update(composed, override.key_or_group, override.value(), merge=True)
        return composed


class Sweep:
    """Hydra's grid over the overrides, in its own syntax and order."""

    def __init__(self, source: Source, overrides: Sequence[str]) -> None:
        self.source = source
        self.overrides = list(overrides)
        self.compose = Composer()
        with config.session(source) as hydra:
            self.master = hydra.compose_config(source.name, self.overrides, RunMode.MULTIRUN)

    @property
    def has_lists(self) -> bool:
        return any(_parsed(word).is_sweep_override() for word in self.overrides)

    def cells(self, default: Path) -> list[Cell]:
        """`default` is the sweep's folder, unless the options name one."""
        cells = []
        with config.session(self.source) as hydra:
            for number, overrides in enumerate(self._expanded(hydra.config_loader)):
                composed = self.compose(words := [*self.source.flags, *overrides])
                OmegaConf.copy_cache(self.master, composed)  # one ${now:…} for all
                composed.hydra.job.num = number
                composed.hydra.job.id = str(number)
                job = Job(config.plain(composed))
                cells.append(Cell(folder_of(job, composed.hydra, default), words, job))
        return cells

    def _expanded(self, loader: Any) -> list[list[str]]:
        """`seeds=paper` gives each cell the seeds of its own system."""
        papers = "seeds=paper" in self.overrides
        params = self.master.hydra.sweeper.get("params") or {}
        words = [f"{k}={params[k]}" for k in params if not (papers and k == "seed")]
        parsed = OverridesParser.create(loader).parse_overrides([*words, *self.overrides])
        runs = []
        for cell in BasicSweeper.split_arguments(parsed, None)[0]:
            if papers and not any(word.startswith("seed=") for word in cell):
                own = [word for word in cell if word != "seeds=paper"]
                seeds = range(self.compose([*self.source.flags, *own, "seed=0"]).paper.seeds)
                runs += [[*own, f"seed={seed}"] for seed in seeds]
            else:
                runs.append(list(cell))
        return runs
