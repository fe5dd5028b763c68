"""A system written by hand: named levels or qubits, and operators as sums of terms."""

import cmath
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qmaxcal.errors import InputError, suggest
from qmaxcal.formats.system_npz import MAX_OPERATORS
from qmaxcal.formats.text import MEGABYTE, read_text
from qmaxcal.formats.yaml_tree import parse_yaml
from qmaxcal.problem import Problem
from qmaxcal.problem.arrays import Matrix
from qmaxcal.problem.operators import SYMBOLS, excited, on_sites

LIMIT = MEGABYTE
MAX_QUBITS, MAX_LEVELS, MAX_ENTRIES, MAX_MIXED = 16, 4096, 2**23, 1024
KEYS = (
    "levels",
    "qubits",
    "duration",
    "drift",
    "controls",
    "channels",
    "initial",
    "target",
    "gate",
    "subspace",
    "name",
)
TRANSITION = re.compile(r"\|(.+?)\s*[>⟩]\s*[<⟨]\s*(.+)\|")
EMPTY = ("", "~", "null")


def _number(text: Any, place: str) -> complex:
    try:
        cleaned = re.sub(r"\s*([+-])\s*", r"\1", text.replace("\u2212", "-"))
        if cmath.isfinite(value := complex(re.sub(r"[iI]$", "j", cleaned))):
            return value
    except (ValueError, AttributeError):
        pass
    shown = repr(text) if isinstance(text, str) else "a list or mapping"
    raise InputError(
        f"{place} must be a finite number such as 0.5, 1e-3 or 1+2j, with a decimal point and no "
        f"unit; it is {shown}."
    )


def _real(text: Any, place: str) -> float:
    if (value := _number(text, place)).imag or value.real < 0:
        raise InputError(f"{place} must be real and not negative; it is {text}.")
    return value.real


def _mapping(value: Any, place: str, example: str) -> dict[str, Any]:
    if value in EMPTY or value == []:
        return {}
    if not isinstance(value, dict):
        raise InputError(f"{place} must be a mapping, such as {example}.")
    if len(stray := [key for key, item in value.items() if key[:1].isdigit() and item == ""]):
        raise InputError(
            f"{place} has a lone {stray[0]}. Write numbers with a decimal point, not a comma."
        )
    return value


def _fields(value: Any, place: str, keys: tuple[str, ...], required: tuple[str, ...]) -> dict:
    given = _mapping(value, place, f"{{{required[0]}: …}}")
    fields = {key.lower(): item for key, item in given.items()}
    if len(fields) < len(given):
        raise InputError(f"{place} has a key twice, in two letter cases. Keep one.")
    for key in fields.keys() - set(keys):
        raise InputError(f"{place} has an unknown key {key}. {suggest(key, keys)}")
    for key in set(required) - fields.keys():
        raise InputError(f"{place} has no {key}. Add it.")
    return {key: item for key, item in fields.items() if item not in EMPTY or key in required}


def _count(text: Any, place: str, limit: int) -> int:
    if not (isinstance(text, str) and re.fullmatch(r"[0-9]{1,9}", text) and 0 < int(text) <= limit):
        raise InputError(f"{place} must be a whole number from 1 to the limit of {limit}.")
    return int(text)


class _Space:
    def __init__(self, spec: dict[str, Any]) -> None:
        if ("levels" in spec) == ("qubits" in spec):
            raise InputError("give either levels, as a list of names, or qubits, as a number.")
        self.qubits = _count(spec["qubits"], "qubits", MAX_QUBITS) if "qubits" in spec else 0
        if self.qubits:
            self.names = [f"{index:0{self.qubits}b}" for index in range(2**self.qubits)]
        elif isinstance(names := spec["levels"], list):
            _count(str(len(names)), "the number of levels", MAX_LEVELS)
            if not all(isinstance(name, str) and name for name in names):
                raise InputError("levels must be a list of names, such as [g, e].")
            self.names = names
        else:
            self.names = [str(index) for index in range(_count(names, "levels", MAX_LEVELS))]
        self.size, self.entries = len(self.names), 0
        self._exact = {name: index for index, name in enumerate(self.names)}

    def index(self, label: Any, place: str) -> int:
        if not isinstance(label, str):
            raise InputError(f"{place} must be the name of a level.")
        for name in (label, label.removeprefix("|").rstrip(">⟩").strip()):
            if name in self._exact:
                return self._exact[name]
        if (
            len(near := [i for i, n in enumerate(self.names) if n.casefold() == label.casefold()])
            == 1
        ):
            return near[0]
        raise InputError(f"{place}: there is no level {label}. {suggest(label, self.names[:256])}")

    def _term(self, term: str, place: str) -> tuple[Any, Any, Any]:
        """Its rows, columns and values."""
        if found := TRANSITION.fullmatch(term):
            return *([self.index(label.strip(), place)] for label in found.groups()), [1.0]  # type: ignore[return-value]
        symbols = term.upper().replace(" ", "").replace("\u2212", "-")
        if symbols != "I" and not (len(symbols) == self.qubits and set(symbols) <= set(SYMBOLS)):
            strings = f", or {self.qubits} of the letters {' '.join(SYMBOLS)}" * bool(self.qubits)
            raise InputError(f"{place}: cannot read the term {term}. Write |a><b|, or I{strings}.")
        if self.qubits:
            matrix = on_sites(
                {i: s for i, s in enumerate(symbols) if s != "I"}, self.qubits
            ).tocoo()
            return matrix.row, matrix.col, matrix.data
        return np.arange(self.size), np.arange(self.size), np.ones(self.size)

    def operator(self, value: Any, place: str) -> Matrix:
        terms = _mapping(value, place, '{"|g><e|": 1}')
        self.entries += self.size * (1 + sum(not term.startswith("|") for term in terms))
        if self.entries > MAX_ENTRIES:
            raise InputError(
                f"{place} takes the operators past the limit of {MAX_ENTRIES} entries."
            )
        parts: list[Any] = [([0], [0], [0j])]
        for term, coefficient in terms.items():
            rows, columns, values = self._term(term, place)
            parts.append(
                (rows, columns, np.multiply(values, _number(coefficient, f"{place}.{term}")))
            )
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(self.size, self.size))

    def state(self, value: Any, place: str) -> np.ndarray:
        if isinstance(value, dict) and isinstance(value.get("mixed"), dict) and len(value) == 1:
            if self.size > MAX_MIXED:
                raise InputError(f"{place}: mixed states are limited to {MAX_MIXED} levels.")
            return np.diag(self.state(value["mixed"], f"{place}.mixed"))
        weights = (
            {value: "1"} if isinstance(value, str) else _mapping(value, place, "{g: 1, e: 1j}")
        )
        ket = np.zeros(self.size, complex)
        for label, weight in weights.items():
            ket[self.index(label, place)] += _number(weight, f"{place}.{label}")
        return ket

    def channel(self, value: Any, place: str) -> Matrix:
        fields = _fields(value, place, ("rate", "operator"), ("rate", "operator"))
        rate = _real(fields["rate"], f"{place}.rate")
        return rate**0.5 * self.operator(fields["operator"], f"{place}.operator")

    def gate(self, spec: dict[str, Any]) -> dict[str, Any]:
        labels = spec.get("subspace", self.names)
        if not isinstance(labels, list) or len(labels) > 32:
            raise InputError("subspace must list the levels that the gate acts on: at most 32.")
        levels = [self.index(label, "subspace") for label in labels]
        return {"gate": self.operator(spec["gate"], "gate")[levels][:, levels], "subspace": levels}


def _family(spec: dict[str, Any], key: str) -> dict[str, Any]:
    if len(family := _mapping(spec.get(key, ""), key, "{name: …}")) > MAX_OPERATORS:
        raise InputError(f"{key} has {len(family)} entries; the limit is {MAX_OPERATORS}.")
    return family


def read_yaml(path: Path) -> Problem:
    spec = _fields(parse_yaml(read_text(path, LIMIT)), "the file", KEYS, ("controls", "duration"))
    space = _Space(spec)
    task: dict[str, Any] = {
        key: space.state(spec[key], key) for key in ("initial", "target") if key in spec
    }
    task |= space.gate(spec) if "gate" in spec else {"subspace": spec.get("subspace")}
    sites = {f"q{site}": excited(site, space.qubits) for site in range(space.qubits)}
    return Problem(
        drift=space.operator(spec.get("drift", ""), "drift"),
        controls={
            k: space.operator(v, f"controls.{k}") for k, v in _family(spec, "controls").items()
        },
        jump_ops={
            k: space.channel(v, f"channels.{k}") for k, v in _family(spec, "channels").items()
        },
        duration=_real(spec["duration"], "duration"),
        levels=space.names,
        populations=sites if space.qubits > 3 else None,
        **task,
    )
