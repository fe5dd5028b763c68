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
from typing import Any

from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_text

log = logging.getLogger(__name__)

DELIMITERS = (",", ";", "\t", "|")
TITLE_LINES = 30
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d+)?")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or about one
COMMENT = re.compile(r"#(\s|#|$)")  # unlike #DIV/0!


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: list[str]
    rows: list[tuple[int, list[str]]]  # with their line numbers, padded to the header's width

    @cached_property
    def _marks(self) -> set[str]:
        """The marks that some number uses in a way that cannot be a thousands separator."""
        cells = (cell for _, row in self.rows for cell in row if NUMBER.fullmatch(cell))
        plain = (c for c in cells if not GROUPED.fullmatch(c))
        return {mark for cell in plain for mark in ".," if mark in cell}

    def without_units(self, columns: Sequence[int]) -> "Sheet":
        """Drops a first row that has words where these columns' numbers belong, as in ns, rad/ns."""
        cells = [self.rows[0][1][column] for column in columns] if self.rows else ["0"]
        numeric = any(
            NUMBER.fullmatch(cell) or cell.lower() in ("nan", "inf") for cell in cells[:1]
        )
        if numeric or any(NUMBER.fullmatch(cell) and cell != "1" for cell in cells):
            return self
        log.warning(
            f"{self.path}, line {self.rows[0][0]} is taken for units ({', '.join(cells)}). They are "
            "not converted: the numbers must be in the system's own units."
        )
        return replace(self, rows=self.rows[1:])

    def number(self, line: int, row: list[str], column: int) -> float:
        """A finite number, with a decimal point or a decimal comma."""
        cell = row[column]
        place = f"{self.path}, line {line}, column {self.header[column]}"
        if not NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
            raise InputError(f"{place}: {cell!r} is not a finite number. Write it as in 1234.5.")
        doubtful = self._marks != {","} if "," in cell else "," in self._marks
        if doubtful and GROUPED.fullmatch(cell):
            raise InputError(
                f"{place}: in {cell!r} the mark could be decimal or separate thousands. "
                "Use a decimal point throughout, and no thousands separator."
            )
        return value


def cleaned(cell: str) -> str:
    cell = cell.strip().strip("\u200b\ufeff").replace("\u2212", "-")
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def parse_sheet(
    text: str, path: Path, is_header: Callable[[list[str]], bool], wanted: str
) -> Sheet:
    """Finds the header under any title lines, and with it the separator. Skips empty rows."""
    lines = text.split("\n")
    for skipped, line in enumerate(lines[:TITLE_LINES]):
        for delimiter in DELIMITERS:
            try:
                header = list(map(cleaned, next(_reader([line], delimiter), [])))
                if not is_header(header):
                    continue
                reader = _reader(io.StringIO("\n".join(lines[skipped + 1 :])), delimiter)
                rows = [(skipped + 1 + reader.line_num, [*map(cleaned, row)]) for row in reader]
            except csv.Error as error:
                raise InputError(f"{path} cannot be read as CSV: {error}.") from None
            while not header[-1]:
                header.pop()
            return Sheet(path, header, list(_fitted(rows, header, path)))
    raise InputError(f"{path} has no header with {wanted} in its first {TITLE_LINES} lines.")


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _fitted(rows: list[tuple[int, list[str]]], header: list[str], path: Path) -> Iterable[tuple]:
    for line, row in rows:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line} has more cells than the header's {len(header)}. With "
                "decimal commas, separate the cells by semicolons."
            )
        row = (row + [""] * len(header))[: len(header)]
        if any(row) and row != header and not COMMENT.match(row[0]):
            yield line, row


def inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(cell, str) and cell.startswith(FORMULA_STARTS) and not NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([inert(cell) for cell in row] for row in (header, *rows))
    write_text(path, text.getvalue())


def write_dicts(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    header = list(dict.fromkeys(name for row in rows for name in row))
    write_sheet(path, header, ([row.get(name, "") for name in header] for row in rows))
