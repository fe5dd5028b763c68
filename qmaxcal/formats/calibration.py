"""IBM calibration data: the CSV exports in their several layouts, and BackendProperties as JSON."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qmaxcal.errors import InputError
from qmaxcal.formats.sheets import Row, Sheet, parse_sheet
from qmaxcal.formats.text import MEGABYTE, is_json, lower_keys, parse_json, read_text

LIMIT = 16 * MEGABYTE
MICROSECONDS = {  # in one of each unit
    "s": 1e6,
    "ms": 1e3,
    "us": 1.0,
    "μs": 1.0,
    "ns": 1e-3,
    # What µs becomes when a file passes through the wrong encoding.
    "âμs": 1.0,
    "î¼s": 1.0,
    "\ufffds": 1.0,
}
SHORTEST = 1e-6  # µs
LONGEST = 1e100  # µs
MAX_DIGITS = 6  # of a qubit's index

# The names of columns, in lower case: `t1 (us)`, `ecr error` and `qubit id`, for example.
COHERENCE = re.compile(
    r"t(?P<digit>[12])(?:[\s_]*+[(\[]?\s*+(?P<unit>[^\s()\[\]]{1,3})\s*+[)\]]?)?"
)
GATE_ERROR = re.compile(r"\b(cnot|cx|ecr|cz)\b.{0,99}error")
QUBIT_COLUMN = re.compile(r"qubits?( (id|index))?")

QUBIT_ID = re.compile(rf"(?:q|qubit)?[ _]?(?P<index>\d{{1,{MAX_DIGITS}}})(?:[.,]0+)?", re.I)
COUPLER_END = re.compile(rf"\s*(?P<index>\d{{1,{MAX_DIGITS}}})(?:\.0)?\s*")
# One coupler in a cell of gate errors: `1_2:0.01`, or `2:0.01` from the row's own qubit.
EDGE = re.compile(
    r"""
    (?<!\d) (?:(?P<first>\d++)_)? (?P<second>\d++) \s*+ : \s*+
    (?P<error>
        \d++
        (?:[.,]\d++(?![\d_]*+\s*+:))?  # decimals, unless the comma leads to the next coupler
        (?:e[+-]?\d+)?
    )?
    """,
    re.IGNORECASE | re.VERBOSE,
)


class Coherence(NamedTuple):
    """A qubit's relaxation and dephasing times, in µs."""

    t1: float
    t2: float


@dataclass
class Device:
    """The qubits and couplers that a calibration file lists."""

    path: Path
    qubits: dict[int, Coherence | str] = field(default_factory=dict)  # or why it cannot be used
    couplers: dict[frozenset[int], bool] = field(default_factory=dict)  # whether each works

    def add_qubit(self, index: int, read: Callable[[str], float]) -> None:
        """Add a qubit whose times in µs are `read("T1")` and `read("T2")`.

        A fault is kept and not raised: it only matters if the qubit is chosen.
        """
        entry: Coherence | str
        try:
            entry = _checked_coherence(read("T1"), read("T2"))
        except InputError as error:
            entry = str(error)
        if index in self.qubits and self.qubits[index] != entry:
            entry = "it is listed twice, with different values"
        self.qubits[index] = entry

    def add_coupler(self, a: Any, b: Any, error: float | None) -> None:
        """Add a coupler. It works if its gate's error is below 1 in either direction."""
        first = COUPLER_END.fullmatch(str(a))
        second = COUPLER_END.fullmatch(str(b))
        if not first or not second:
            raise InputError(
                f"{self.path} has a coupler from {a!s:.20} to {b!s:.20}. A qubit's index is a whole "
                f"number of at most {MAX_DIGITS} digits."
            )
        pair = frozenset((int(first["index"]), int(second["index"])))
        if len(pair) == 2 and not self.couplers.get(pair):
            self.couplers[pair] = error is not None and error < 1


def read_calibration(path: Path) -> Device:
    """Return the device that a CSV export or a BackendProperties file describes."""
    text = read_text(path, LIMIT)
    device = Device(path)
    if is_json(text, path):
        try:
            _read_properties(lower_keys(parse_json(text, path)), device)
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a BackendProperties file: {error!r}.") from None
    else:
        _read_sheet(parse_sheet(text, path, _is_header, "the columns T1 and T2"), device)
    if not device.qubits:
        raise InputError(f"{path} lists no qubits.")
    return device


def _checked_coherence(t1: float, t2: float) -> Coherence:
    if not (SHORTEST <= t1 <= LONGEST and SHORTEST <= t2 <= LONGEST):
        raise InputError(
            f"its T1 and T2 are {t1:g} and {t2:g}, and must be positive: from "
            f"{SHORTEST:g} to {LONGEST:g} µs"
        )
    return Coherence(t1, t2)


def _microseconds_in(unit: Any, what: str) -> float:
    """Return the length of a unit of time in µs. `what` names its owner in the error."""
    factor = MICROSECONDS.get(str(unit).strip().casefold())
    if factor is None:
        raise InputError(f"{what} has the unit {unit or 'of nothing'}; it must be s, ms, us or ns")
    return factor


def _read_properties(data: dict[str, Any], device: Device) -> None:
    """Add the qubits and couplers of a BackendProperties mapping to the device."""
    for index, items in enumerate(data["qubits"]):
        device.add_qubit(index, partial(_time_in_properties, _by_name(items)))
    for gate in map(lower_keys, data.get("gates", [])):
        qubits = gate["qubits"]
        if len(qubits) == 2:
            parameters = _by_name(gate.get("parameters", []))
            device.add_coupler(qubits[0], qubits[1], _value(parameters.get("gate_error")))


def _by_name(items: list[Any]) -> dict[str, dict[str, Any]]:
    """Return entries of the form {name, value, unit} by their names, in lower case."""
    return {str(item["name"]).strip().lower(): item for item in map(lower_keys, items)}


def _value(entry: dict[str, Any] | None) -> float | None:
    """Return an entry's number, or None if it has none."""
    if not entry:
        return None
    try:
        return float(entry["value"])
    except (TypeError, ValueError, KeyError, OverflowError):
        return None


def _time_in_properties(entries: dict[str, dict[str, Any]], name: str) -> float:
    """Return a qubit's T1 or T2 in µs, from its entries."""
    if _value(entries.get("operational")) == 0:
        raise InputError("it is marked as not operational")
    entry = entries.get(name.lower(), {})
    value = _value(entry)
    if value is None:
        raise InputError(f"it has no {name}")
    return value * _microseconds_in(entry.get("unit"), f"its {name}")


class _TimeColumn(NamedTuple):
    """Where a sheet has T1 or T2, and in which unit."""

    position: int
    microseconds: float  # in its unit


class _Columns(NamedTuple):
    """The positions of the columns that matter in a sheet."""

    qubit: int
    times: dict[str, _TimeColumn]  # for T1 and T2
    operational: int | None
    gate_errors: list[int]


def _is_header(cells: list[str]) -> bool:
    """Return whether the cells name both T1 and T2."""
    matches = [COHERENCE.fullmatch(cell.casefold()) for cell in cells]
    return {match["digit"] for match in matches if match} == {"1", "2"}


def _find_columns(sheet: Sheet) -> _Columns:
    names = [name.casefold() for name in sheet.header]
    matches = [COHERENCE.fullmatch(name) for name in names]
    time_matches = {position: match for position, match in enumerate(matches) if match}
    if len(time_matches) > 2:
        raise InputError(f"{sheet.path} has more than one T1 or T2 column. Keep one of each.")
    qubit_columns = [i for i, name in enumerate(names) if QUBIT_COLUMN.fullmatch(name)]
    if not qubit_columns:
        raise InputError(f"{sheet.path} has no Qubit column.")
    times = {}
    for position, match in time_matches.items():
        time = f"T{match['digit']}"
        microseconds = _microseconds_in(match["unit"], f"{sheet.path}: the column {time}")
        times[time] = _TimeColumn(position, microseconds)
    return _Columns(
        qubit=qubit_columns[0],
        times=times,
        operational=names.index("operational") if "operational" in names else None,
        gate_errors=[i for i, n in enumerate(names) if GATE_ERROR.search(n.replace("_", " "))],
    )


def _qubit_indices(sheet: Sheet, column: int) -> list[int | None]:
    """Return each row's qubit, or None for a row that is about none, such as a mean."""
    cells = [row.cells[column] for row in sheet.rows]
    matches = [QUBIT_ID.fullmatch(cell) for cell in cells]
    indices = [int(match["index"]) if match else None for match in matches]
    if 0 not in indices and cells.count("") == 1:  # some exports leave qubit 0's id empty
        indices[cells.index("")] = 0
    return indices


def _time_in_row(sheet: Sheet, columns: _Columns, row: Row, name: str) -> float:
    """Return a qubit's T1 or T2 in µs, from its row."""
    status = "" if columns.operational is None else row.cells[columns.operational]
    if status.lower() in ("no", "false"):
        raise InputError("it is marked as not operational")
    column = columns.times[name]
    if not row.cells[column.position]:
        raise InputError(f"it has no {name}")
    return sheet.number(row.line, row.cells, column.position) * column.microseconds


def _read_sheet(sheet: Sheet, device: Device) -> None:
    """Add the qubits and couplers of a CSV export to the device."""
    columns = _find_columns(sheet)
    for index, row in zip(_qubit_indices(sheet, columns.qubit), sheet.rows, strict=True):
        if index is None:
            continue
        device.add_qubit(index, partial(_time_in_row, sheet, columns, row))
        for column in columns.gate_errors:
            for edge in EDGE.finditer(row.cells[column]):
                error = float(edge["error"].replace(",", ".")) if edge["error"] else None
                device.add_coupler(edge["first"] or index, edge["second"], error)
