"""The paper's studies: a module each, with its runs, tables and figures."""

from collections.abc import Callable

from experiments.cells import Cell

# A study's `tables` may take one, so that the comparison can ask for them over more seeds.
Reseed = Callable[[Cell], Cell]


def as_published(cell: Cell) -> Cell:
    return cell
