"""Measured records on disk: a .npy array, or a sheet with a row for each step."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.formats.sheets import COMMENT, NUMBER, TITLE_LINES, cleaned
from qmaxcal.formats.text import MEGABYTE, read_text, require_file

ARRAY_LIMIT = 2**16 * MEGABYTE
SHEET_LIMIT = 256 * MEGABYTE
MAX_CELLS = 2**25
LABELS = {  # columns that place a row, in the order of the array's axes
    "step": re.compile(r"(?:# *)?(?:steps?|times?|t)(?:[ _]?[(\[].*[)\]]|_[mnuµ]?s)?", re.I),
    "channel": re.compile(r"(?:# *)?channel(?:[ _]?(?:id|index))?", re.I),
    "record": re.compile(r"(?:# *)?(?:record|shot|trajectory|run)(?:[ _]?(?:id|index))?", re.I),
}


def read_records(path: Path) -> np.ndarray:
    """Increments (steps, channels, records); or (steps, records), for one channel."""
    require_file(path, ARRAY_LIMIT)
    if path.suffix.lower() == ".npz":
        raise InputError(f"{path}: records are read from .npy or CSV. Save the array by np.save.")
    if path.suffix.lower() == ".npy":
        try:
            return np.lib.format.open_memmap(path, "r")
        except Exception as error:  # NumPy's parser of the header lets many kinds through
            raise InputError(
                f"{path} is not a whole .npy array of numbers ({error}). Save it by np.save."
            ) from None
    try:
        return _arranged(*_table(read_text(path, SHEET_LIMIT), path), path)
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV: {error}.") from None


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """Those that are not empty, with their line numbers. The last one shows the separator."""
    lines = text.split("\n")
    last = next((line for line in reversed(lines) if re.match(r"[^#]*?\d", line)), "")
    delimiter = next((mark for mark in ";\t|," if mark in last), " ")
    for number, line in enumerate(lines, 1):
        line = line.strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield number, cells


def _is_data(cells: list[str]) -> bool:
    """Mostly numbers, which do not just count the columns as the header of a data frame does."""
    numbers = [cell for cell in cells if NUMBER.fullmatch(cell)]
    counting = ([str(i + first) for i in range(len(numbers))] for first in (0, 1))
    return 2 * len(numbers) > len(cells) > 1 and not (len(numbers) > 8 and numbers in counting)


def _table(text: str, path: Path) -> tuple[list[str], np.ndarray]:
    """The columns' names, empty where there are none, and the numbers under them."""
    above: list[list[str]] = []
    values = array("d")
    width = 0
    for line, cells in _rows(text):
        if not width and not _is_data([*map(cleaned, cells)]):
            if len(above) == TITLE_LINES:
                break
            above.append(cells)
        elif cells not in above and not COMMENT.match(cells[0]):
            if len(cells) != (width := width or len(cells)):
                raise InputError(
                    f"{path}, line {line} has {len(cells)} cells, and the first row of numbers has "
                    f"{width}. With decimal commas, separate the cells by semicolons."
                )
            if len(values) + width > MAX_CELLS:
                raise InputError(f"{path} is past the limit of {MAX_CELLS} cells. Use .npy.")
            values.extend(_numbers(cells, f"{path}, line {line}"))
    if not width:
        raise InputError(f"{path} has no rows of numbers. Give a row for each step.")
    return _header(above, width, path), np.frombuffer(values).reshape(-1, width)


def _header(above: list[list[str]], width: int, path: Path) -> list[str]:
    """Only one that has any of LABELS matters. Two cells may also be a title, as in `run, 7`."""
    rows = ([cleaned(cell) for cell in cells if cell != "#"] for cells in above)
    labelled = [row for row in rows if any(p.fullmatch(c) for p in LABELS.values() for c in row)]
    header = next((row for row in labelled if len(row) == width), None)
    if header is None and labelled and len(labelled[-1]) > 2:
        raise InputError(
            f"{path} has {len(labelled[-1])} names in its header, but {width} numbers in a row."
        )
    return header or [""] * width


def _numbers(cells: list[str], place: str) -> list[float]:
    try:
        if math.isfinite(sum(numbers := [*map(float, cells)])):
            return numbers
    except ValueError:
        pass
    cells = [*map(cleaned, cells)]
    for column, cell in enumerate(cells, 1):
        if not NUMBER.fullmatch(cell):
            raise InputError(
                f"{place}, column {column}: {cell[:40]!r} is not a finite number. Remove records "
                "that have gaps, and columns of notes."
            )
    return [float(cell.replace(",", ".")) for cell in cells]


def _arranged(header: list[str], table: np.ndarray, path: Path) -> np.ndarray:
    found = {
        k: [i for i, name in enumerate(header) if p.fullmatch(name)] for k, p in LABELS.items()
    }
    labels = {kind: table[:, columns[0]] for kind, columns in found.items() if columns}
    kept = [i for i in range(len(header)) if not any(i in own for own in found.values())]
    # No noise rises all the way: such a column is an index or a time that has no name.
    rising = [i for i in kept[:2] if len(table) > 16 and (table[1:, i] > table[:-1, i]).all()]
    values = table[:, [i for i in kept if i not in rising]]
    if "step" not in labels:
        labels["step"] = _positions([*labels.values()], len(table))
    axes = [np.unique(labels.get(k, np.zeros(len(table))), return_inverse=True) for k in LABELS]
    shape = [len(own) for own, _ in axes]
    places = [place for _, place in axes]
    flat = np.ravel_multi_index(places, shape) if math.prod(shape) == len(table) else None
    if flat is None or len(np.unique(flat)) < len(table):
        raise InputError(
            f"{path} needs one row for each {' and '.join(labels)}, but some are missing or repeated."
        )
    with np.errstate(all="ignore"):
        if (gaps := np.diff(axes[0][0])).size and not gaps.max() < 1.5 * gaps.min():
            raise InputError(
                f"{path}: the steps are not even. Is a row missing, or a time rounded?"
            )
    values = values[flat.argsort()].reshape(*shape, values.shape[1])
    if "record" not in labels:
        return values[:, :, 0]
    if "channel" in labels and values.shape[-1] != 1:
        raise InputError(f"{path} has columns for channel and record, so it needs just one more.")
    return values[..., 0] if "channel" in labels else values[:, 0].swapaxes(1, 2)


def _positions(labels: list[np.ndarray], count: int) -> np.ndarray:
    """How many rows with the same labels come before each."""
    groups = np.unique(np.column_stack([np.zeros(count), *labels]), axis=0, return_inverse=True)[1]
    order = groups.argsort(kind="stable")
    positions = np.empty(count)
    positions[order] = np.arange(count) - np.searchsorted(groups[order], groups[order])
    return positions
