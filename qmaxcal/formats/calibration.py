"""IBM calibration data: the CSV exports in their several layouts, and BackendProperties as JSON."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qmaxcal.errors import InputError
from qmaxcal.formats.sheets import Sheet, parse_sheet
from qmaxcal.formats.text import MEGABYTE, is_json, lower_keys, parse_json, read_text

LIMIT = 16 * MEGABYTE
# The last three are what a µ becomes when a file passes through the wrong encoding.
MICROSECONDS = {"s": 1e6, "ms": 1e3, "ns": 1e-3} | dict.fromkeys(
    ("us", "μs", "âμs", "î¼s", "\ufffds"), 1.0
)
COHERENCE = re.compile(r"t([12])(?:[\s_]*+[(\[]?\s*+([^\s()\[\]]{1,3})\s*+[)\]]?)?")
GATE_ERROR = re.compile(r"\b(cnot|cx|ecr|cz)\b.{0,99}error")
EDGE = re.compile(
    r"(?<!\d)(?:(\d++)_)?(\d++)\s*+:\s*+(\d++(?:[.,]\d++(?![\d_]*+\s*+:))?(?:e[+-]?\d+)?)?", re.I
)
SHORTEST, LONGEST = 1e-6, 1e100  # µs
MAX_DIGITS = 6  # of a qubit's index


@dataclass
class Device:
    """Each qubit has its T1 and T2 in µs, or the reason why it cannot be used."""

    path: Path
    qubits: dict[int, tuple[float, float] | str] = field(default_factory=dict)
    couplers: dict[frozenset[int], bool] = field(default_factory=dict)  # whether each works

    def add_qubit(self, index: int, read: Callable[[str], float]) -> None:
        """A fault is kept for later: it only matters if the qubit is chosen."""
        times: tuple[float, float] | str
        try:
            times = (read("T1"), read("T2"))
            if not all(SHORTEST <= time <= LONGEST for time in times):
                times = (
                    f"its T1 and T2 are {times[0]:g} and {times[1]:g}, and must be positive: from "
                    f"{SHORTEST:g} to {LONGEST:g} µs"
                )
        except InputError as error:
            times = str(error)
        if self.qubits.setdefault(index, times) != times:
            self.qubits[index] = "it is listed twice, with different values"

    def add_coupler(self, a: Any, b: Any, error: float | None) -> None:
        ends = [re.fullmatch(rf"\s*(\d{{1,{MAX_DIGITS}}})(?:\.0)?\s*", str(end)) for end in (a, b)]
        if not all(ends):
            raise InputError(
                f"{self.path} has a coupler from {a!s:.20} to {b!s:.20}. A qubit's index is a whole "
                f"number of at most {MAX_DIGITS} digits."
            )
        if len(pair := frozenset(int(end[1]) for end in ends if end)) == 2:
            self.couplers[pair] = self.couplers.get(pair, False) or (
                error is not None and error < 1
            )


def read_calibration(path: Path) -> Device:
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


def _unit(unit: Any, what: str) -> float:
    if (factor := MICROSECONDS.get(str(unit).strip().casefold())) is None:
        raise InputError(f"{what} has the unit {unit or 'of nothing'}; it must be s, ms, us or ns")
    return factor


def _entries(items: list[Any]) -> dict[str, dict[str, Any]]:
    return {str(item["name"]).strip().lower(): item for item in map(lower_keys, items)}


def _value(entry: dict[str, Any] | None) -> float | None:
    try:
        return float(entry["value"]) if entry else None
    except (TypeError, ValueError, KeyError, OverflowError):
        return None


def _read_properties(data: dict[str, Any], device: Device) -> None:
    for index, items in enumerate(data["qubits"]):

        def read(name: str, entries: dict[str, Any] = _entries(items)) -> float:  # noqa: B008
            if _value(entries.get("operational")) == 0:
                raise InputError("it is marked as not operational")
            if (value := _value(entry := entries.get(name.lower(), {}))) is None:
                raise InputError(f"it has no {name}")
            return value * _unit(entry.get("unit"), f"its {name}")

        device.add_qubit(index, read)
    for gate in map(lower_keys, data.get("gates", [])):
        if len(gate["qubits"]) == 2:
            error = _value(_entries(gate.get("parameters", [])).get("gate_error"))
            device.add_coupler(gate["qubits"][0], gate["qubits"][1], error)


def _coherence_columns(header: list[str]) -> dict[str, tuple[int, str | None]]:
    found = ((i, COHERENCE.fullmatch(name.casefold())) for i, name in enumerate(header))
    return {f"T{match[1]}": (i, match[2]) for i, match in found if match}


def _is_header(cells: list[str]) -> bool:
    return len(_coherence_columns(cells)) == 2


def _indices(sheet: Sheet, column: int) -> list[int | None]:
    """Some exports leave qubit 0's id empty. Rows with no id otherwise, such as means, are skipped."""
    cells = [row[column] for _, row in sheet.rows]
    found = [re.fullmatch(r"(?:q|qubit)?[ _]?(\d{1,6})(?:[.,]0+)?", c, re.I) for c in cells]
    indices = [int(match[1]) if match else None for match in found]
    if 0 not in indices and cells.count("") == 1:
        indices[cells.index("")] = 0
    return indices


def _read_sheet(sheet: Sheet, device: Device) -> None:
    names = [name.casefold() for name in sheet.header]
    times = _coherence_columns(sheet.header)
    if sum(bool(COHERENCE.fullmatch(name)) for name in names) > 2:
        raise InputError(f"{sheet.path} has more than one T1 or T2 column. Keep one of each.")
    if not (
        ids := [i for i, name in enumerate(names) if re.fullmatch(r"qubits?( (id|index))?", name)]
    ):
        raise InputError(f"{sheet.path} has no Qubit column.")
    factors = {k: _unit(unit, f"{sheet.path}: the column {k}") for k, (_, unit) in times.items()}
    gates = [i for i, name in enumerate(names) if GATE_ERROR.search(name.replace("_", " "))]
    for index, (line, row) in zip(_indices(sheet, ids[0]), sheet.rows, strict=True):
        if index is None:
            continue

        def read(name: str, line: int = line, row: list[str] = row) -> float:
            if "operational" in names and row[names.index("operational")].lower() in (
                "no",
                "false",
            ):
                raise InputError("it is marked as not operational")
            if not row[times[name][0]]:
                raise InputError(f"it has no {name}")
            return sheet.number(line, row, times[name][0]) * factors[name]

        device.add_qubit(index, read)
        for first, second, error in (edge for i in gates for edge in EDGE.findall(row[i])):
            value = float(error.replace(",", ".")) if error else None
            device.add_coupler(first or index, second, value)
