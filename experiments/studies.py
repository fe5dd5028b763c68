"""The list of studies. A study is a module with any of CELLS, MEASUREMENTS, tables and figures."""

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType

from experiments.cells import Cell
from qmaxcal.errors import InputError, suggest

PAPER = (
    "amplitude_damping",
    "stirap",
    "diamond",
    "chain4",
    "kingston",
    "smoothness",
    "ppo",
    "ppo_sweep",
    "scaling",
    "euler_accuracy",
    "schematics",
)
BEYOND = (
    "claims",
    "printed_penalty",
    "exact_gradient",
    "detection",
    "counting",
    "method_map",
    "causes",
)


def load(names: Iterable[str] = ()) -> list[ModuleType]:
    """Those studies, or all of them."""
    names = list(names) or [*PAPER, *BEYOND]
    for name in set(names) - {*PAPER, *BEYOND}:
        raise InputError(f"There is no study called {name}. {suggest(name, PAPER + BEYOND)}")
    return [import_module(f"experiments.{'paper' if n in PAPER else 'beyond'}.{n}") for n in names]


def runs(studies: Iterable[ModuleType]) -> list[tuple[Cell, int]]:
    """Every cell and seed once, though studies share some."""
    cells = (cell for study in studies for cell in getattr(study, "CELLS", ()))
    return list({cell.folder(s): (cell, s) for cell in cells for s in range(cell.seeds)}.values())
