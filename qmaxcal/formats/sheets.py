"""CSV as spreadsheets save it, and CSV that spreadsheets open safely."""

import csv
import io
import logging
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_text

log = logging.getLogger(__name__)

DELIMITERS = (",", ";", "\t", "|")
TITLE_LINES = 30  # how far down the header is looked for
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d+)?")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or about one
COMMENT = re.compile(r"#(\s|#|$)")  # unlike #DIV/0!
INVISIBLE = "\u200b\ufeff"  # the zero-width space and the byte-order mark
TYPESET_MINUS = "\u2212"

# One cell of a line in which only spaces separate them.
SPACED_CELL = re.compile(
    r"""
    "[^"]*"                              # in quotes
    | [(\[]\S*                           # a unit on its own: (ns)
    | \S+ (?:\s+[(\[][^()\[\]]*[)\]])*   # a word, with any units or remarks after it: time (ns)
    """,
    re.VERBOSE,
)
WIDE_GAP = re.compile(r"\s{2,}|\t")  # between aligned columns whose cells may hold single spaces


class Row(NamedTuple):
    """The cells on one line of a file."""

    line: int  # counted from 1
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """A table of text cells under a header."""

    path: Path
    header: list[str]
    rows: list[Row]  # each is as wide as the header

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some number uses in a way that cannot be a thousands separator."""
        marks: set[str] = set()
        for row in self.rows:
            for cell in row.cells:
                if NUMBER.fullmatch(cell) and not GROUPED.fullmatch(cell):
                    marks.update(mark for mark in ".," if mark in cell)
        return marks

    def without_units(self, columns: Sequence[int]) -> "Sheet":
        """Return the sheet without its first row, if that has units in these columns."""
        if not self.rows:
            return self
        first = self.rows[0]
        cells = [first.cells[column] for column in columns]
        if not _are_units(cells):
            return self
        log.warning(
            f"{self.path}, line {first.line} is taken for units ({', '.join(cells)}). They are "
            "not converted: the numbers must be in the system's own units."
        )
        return replace(self, rows=self.rows[1:])

    def number(self, line: int, row: list[str], column: int) -> float:
        """Return the finite number in a cell, which may have a decimal point or a decimal comma."""
        cell = row[column]
        place = f"{self.path}, line {line}, column {self.header[column]}"
        value = float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else math.nan
        if not math.isfinite(value):
            raise InputError(f"{place}: {cell!r} is not a finite number. Write it as in 1234.5.")
        if self._is_ambiguous(cell):
            raise InputError(
                f"{place}: in {cell!r} the mark could be decimal or separate thousands. "
                "Use a decimal point throughout, and no thousands separator."
            )
        return value

    def _is_ambiguous(self, cell: str) -> bool:
        """Return whether the sheet's other numbers leave open that this one groups thousands."""
        if not GROUPED.fullmatch(cell):
            return False
        if "," in cell:
            return self._decimal_marks != {","}
        return "," in self._decimal_marks


def _are_units(cells: list[str]) -> bool:
    """Return whether cells are words, as in `ns, rad/ns`. After the first, 1 is a unit too."""
    if cells and (NUMBER.fullmatch(cells[0]) or cells[0].lower() in ("nan", "inf")):
        return False
    return not any(NUMBER.fullmatch(cell) and cell != "1" for cell in cells)


def cleaned(cell: str) -> str:
    """Return a cell without padding, with an ASCII minus, and without the apostrophe of `inert`."""
    cell = cell.strip().strip(INVISIBLE).replace(TYPESET_MINUS, "-")
    if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS):
        return cell[1:]
    return cell


def parse_sheet(
    text: str, path: Path, is_header: Callable[[list[str]], bool], wanted: str
) -> Sheet:
    """Return the sheet in a text, without its title lines, comments and empty rows.

    The header is the first line that some separator cuts into cells that pass `is_header`.
    If there is none, spaces are tried as the separator. `wanted` describes a header, for the error.
    """
    lines = text.split("\n")
    try:
        for header_line, line in enumerate(lines[:TITLE_LINES], start=1):
            for delimiter in DELIMITERS:
                header = _cells(line, delimiter)
                if is_header(header):
                    return _sheet(path, header, _rows_below(lines, header_line, delimiter))
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV: {error}.") from None
    sheet = _spaced_sheet(lines, path, is_header)
    if sheet is None:
        raise InputError(f"{path} has no header with {wanted} in its first {TITLE_LINES} lines.")
    return sheet


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _cells(line: str, delimiter: str) -> list[str]:
    """Return the cleaned cells of one line."""
    return [cleaned(cell) for cell in next(_reader([line], delimiter), [])]


def _rows_below(lines: list[str], header_line: int, delimiter: str) -> list[Row]:
    """Return the rows under the header. A quoted cell may span lines."""
    reader = _reader(io.StringIO("\n".join(lines[header_line:])), delimiter)
    return [
        Row(header_line + reader.line_num, [cleaned(cell) for cell in cells]) for cells in reader
    ]


def _spaced_cells(line: str, width: int | None = None) -> list[str]:
    """Return a line's cells between any spaces, or between wide gaps if only that gives `width`."""
    cells = SPACED_CELL.findall(line)
    aligned = WIDE_GAP.split(line.strip())
    if len(cells) != width and len(aligned) == width:
        cells = aligned
    return [cleaned(cell.strip('"')) for cell in cells]


def _first_spaced_numbers(lines: list[str]) -> Row | None:
    """Return the first row that is mostly numbers with only spaces between them, if there is one."""
    for number, line in enumerate(lines, start=1):
        cells = _spaced_cells(line)
        if line.lstrip().startswith("#") or any(cell.endswith(DELIMITERS) for cell in cells):
            continue
        numbers = [cell for cell in cells if NUMBER.fullmatch(cell)]
        if len(numbers) > 1 and 2 * len(numbers) > len(cells):
            return Row(number, cells)
    return None


def _spaced_sheet(
    lines: list[str], path: Path, is_header: Callable[[list[str]], bool]
) -> Sheet | None:
    """Return the sheet in lines whose cells are separated by spaces, or None if there is none."""
    numbers = _first_spaced_numbers(lines[: 2 * TITLE_LINES])  # units and comments may come first
    if numbers is None:
        return None
    width = len(numbers.cells)
    headers = []
    for number, line in enumerate(lines[: min(TITLE_LINES, numbers.line - 1)], start=1):
        cells = _spaced_cells(line.lstrip("# \t"), width)
        if is_header(cells):
            headers.append(Row(number, cells))
    if not headers:
        return None
    # A title such as `pulse against time` passes for a header too, so take the last that fits.
    fitting = [header for header in headers if len(header.cells) == width]
    header = (fitting or headers)[-1]

    rows = []
    for number, line in enumerate(lines[header.line :], start=header.line + 1):
        cells = _spaced_cells(line, width)
        if not cells or COMMENT.match(line.lstrip()):
            continue
        if len(cells) != len(header.cells):  # it cannot be padded: any of its cells may be missing
            raise InputError(
                f"{path}, line {number} has {len(cells)} cells between its spaces, but the header "
                f"has {len(header.cells)}. Fill every cell, or separate the cells by commas."
            )
        rows.append(Row(number, cells))
    return _sheet(path, header.cells, rows)


def _sheet(path: Path, header: list[str], rows: list[Row]) -> Sheet:
    """Return a sheet of the rows that hold data, each padded to the header's width."""
    while not header[-1]:
        header = header[:-1]
    width = len(header)
    kept = []
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {line} has more cells than the header's {width}. With "
                "decimal commas, separate the cells by semicolons."
            )
        padded = cells[:width] + [""] * (width - len(cells))
        if any(padded) and padded != header and not COMMENT.match(padded[0]):
            kept.append(Row(line, padded))
    return Sheet(path, header, kept)


def inert(cell: Any) -> Any:
    """Return a cell, with a leading apostrophe if a spreadsheet would run it as a formula."""
    if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) and not NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file in which no cell is a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow([inert(cell) for cell in row])
    write_text(path, text.getvalue())


def write_dicts(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Write a CSV file with a column for each key, in the order in which the keys first occur."""
    header = list(dict.fromkeys(name for row in rows for name in row))
    write_sheet(path, header, ([row.get(name, "") for name in header] for row in rows))
