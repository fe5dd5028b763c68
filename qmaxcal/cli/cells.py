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
PAPER_SEEDS = "seeds=paper"  # gives each cell the seeds that the paper has for its system


class Cell(NamedTuple):
    """One run of a sweep."""

    folder: Path
    overrides: list[str]
    job: Job


def named_folder(hydra: Any, out: Any) -> Path | None:
    """Return `hydra.sweep.dir` if the user set it and `out` does not overrule it, else None."""
    folder = Path(str(hydra.sweep.dir))
    if out is not None or LAUNCHES in folder.parts:
        return None
    return folder


def folder_of(job: Job, hydra: Any, default: Path) -> Path:
    """Return a cell's folder. It lies in `default`, unless the options name another place."""
    folder = named_folder(hydra, job.out)
    if folder:
        return folder / str(hydra.sweep.subdir)
    return (job.out or default) / job.name


@cache
def _parsed(word: str) -> Override:
    return OverridesParser.create().parse_override(word)


def _sets_one_value(override: Override) -> bool:
    """Return whether an override changes one of our options, and chooses no config group."""
    if override.type != OverrideType.CHANGE or override.is_hydra_override() or override.package:
        return False
    return "." in override.key_or_group or override.key_or_group == "seed"


def _plain_values(overrides: Sequence[str]) -> dict[str, Override]:
    """Return, by their words, the overrides that can be applied afterwards and in any order."""
    parsed = {word: _parsed(word) for word in overrides}
    if any(each.is_delete() or isinstance(each.value(), dict) for each in parsed.values()):
        return {}
    uses = Counter(_parsed(word).key_or_group for word in overrides)
    return {
        word: override
        for word, override in parsed.items()
        if _sets_one_value(override) and uses[override.key_or_group] == 1
    }


class Composer:
    """Composes configs, once for all cells that differ only in values: each time takes 0.2 s."""

    def __init__(self) -> None:
        self.known: dict[tuple[str, ...], DictConfig] = {}

    def __call__(self, words: Sequence[str]) -> DictConfig:
        """Return the config, with Hydra's own node. The next call may change it in place."""
        source, overrides = split(words)
        with config.plain_errors():
            values = _plain_values(overrides)
            without_values = [values[w].key_or_group if w in values else w for w in overrides]
            key = (*source.flags, *without_values)
            if key in self.known:
                composed = self.known[key]
                for override in values.values():
                    OmegaConf.update(composed, override.key_or_group, override.value(), merge=True)
                return composed
            composed = config.compose(words, with_hydra=True)
            # That name spells out the values, so a config that uses it cannot be shared.
            if "job.override_dirname" not in str(composed):
                self.known[key] = composed
            return composed


class Sweep:
    """The grid of cells that overrides span, in Hydra's syntax and order."""

    def __init__(self, source: Source, overrides: Sequence[str]) -> None:
        self.source = source
        self.overrides = list(overrides)
        self.compose = Composer()
        with config.session(source) as hydra:
            self.master = hydra.compose_config(source.name, self.overrides, RunMode.MULTIRUN)

    @property
    def has_lists(self) -> bool:
        """Whether any override has several values."""
        return any(_parsed(word).is_sweep_override() for word in self.overrides)

    def cells(self, default: Path) -> list[Cell]:
        """Return every cell. `default` is the sweep's folder, unless the options name one."""
        cells = []
        with config.session(self.source) as hydra:
            for number, overrides in enumerate(self._expanded(hydra.config_loader)):
                words = [*self.source.flags, *overrides]
                composed = self.compose(words)
                OmegaConf.copy_cache(self.master, composed)  # one ${now:…} for all
                composed.hydra.job.num = number
                composed.hydra.job.id = str(number)
                job = Job(config.plain(composed))
                cells.append(Cell(folder_of(job, composed.hydra, default), words, job))
        return cells

    def _expanded(self, loader: Any) -> list[list[str]]:
        """Return the overrides of each cell."""
        paper_seeds = PAPER_SEEDS in self.overrides
        params = self.master.hydra.sweeper.get("params") or {}
        words = [f"{key}={params[key]}" for key in params if not (paper_seeds and key == "seed")]
        parsed = OverridesParser.create(loader).parse_overrides([*words, *self.overrides])
        (grid,) = BasicSweeper.split_arguments(parsed, max_batch_size=None)
        cells = []
        for cell in grid:
            if paper_seeds and not any(word.startswith("seed=") for word in cell):
                cells += self._with_paper_seeds(cell)
            else:
                cells.append(list(cell))
        return cells

    def _with_paper_seeds(self, cell: Sequence[str]) -> list[list[str]]:
        """Return a cell's overrides once for each seed that the paper has for its system."""
        others = [word for word in cell if word != PAPER_SEEDS]
        count = self.compose([*self.source.flags, *others, "seed=0"]).paper.seeds
        return [[*others, f"seed={seed}"] for seed in range(count)]
