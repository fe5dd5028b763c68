"""What the names in a system file stand for: levels, modes, their operators, and constants."""

import re
from collections.abc import Iterable
from copy import copy
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from qmaxcal.errors import InputError, suggest
from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.hilbert.levels import Space
from qmaxcal.hilbert.operators import SYMBOLS, on_sites
from qmaxcal.notation import expressions
from qmaxcal.notation.timed import Coefficient
from qmaxcal.notation.yaml_tree import as_count, as_fields, as_mapping

MAX_QUBITS = 16
MAX_LEVELS = 4096
MAX_MODES_LEVELS = 2**16
MAX_ENTRIES = 2**23
MAX_MIXED = 1024
TRANSITION = re.compile(r"\|(?>(.+?)[>⟩]\s*+[<⟨])(.+)\|(?:_(\w+))?", re.DOTALL)
LOCAL = ("a", "n", "shift", "X", "Y", "Z")
LARGEST = 1e100  # so that sums and products of two numbers stay finite
CALL_COST = 300  # entries: what the smallest sparse operation takes


def _match(word: str, names: Iterable[str]) -> str | None:
    """The name itself, or else the only one that differs in letter case."""
    near = [name for name in names if name.casefold() == word.casefold()]
    return word if word in near else near[0] if len(near) == 1 else None


def _bounded(value: expressions.Value, place: str) -> expressions.Value:
    if not (np.abs(value.data if sparse.issparse(value) else value) <= LARGEST).all():
        raise InputError(f"{place} must be finite, and within the limit of {LARGEST:g}.")
    return value


def _rescaled(state: np.ndarray) -> np.ndarray:
    """By a power of two, which rounds nothing, so that its norm cannot vanish."""
    parts = state.view(float)
    return np.ldexp(parts, -np.frexp(abs(parts).max())[1]).view(complex)


def _space(spec: dict[str, Any]) -> Space:
    if len(spec.keys() & {"levels", "qubits", "modes"}) != 1:
        raise InputError(
            "give one of levels, as a list of names; qubits, as a number; or modes, as in {q: 3}."
        )
    if "qubits" in spec:
        count = as_count(spec["qubits"], "qubits", MAX_QUBITS)
        return Space(2**count, tuple(f"{index:0{count}b}" for index in range(2**count)))
    if "modes" in spec:
        modes = {
            k: as_count(v, f"modes.{k}", MAX_LEVELS)
            for k, v in as_mapping(spec["modes"], "modes", "{q: 3}").items()
        }
        if not 0 < len(modes) <= 16 or not all(re.fullmatch(r"\w+", name) for name in modes):
            raise InputError("modes must have 1 to 16 names, of letters and digits.")
        size = as_count(
            str(prod(modes.values())), "the number of levels of all modes", MAX_MODES_LEVELS
        )
        return Space(size, (), tuple(modes.items()))
    if not isinstance(names := spec["levels"], list):
        names = [str(index) for index in range(as_count(names, "levels", MAX_LEVELS))]
    if not all(isinstance(name, str) and name for name in names):
        raise InputError("levels must be a list of names, such as [g, e].")
    return Space.of(as_count(str(len(names)), "the number of levels", MAX_LEVELS), names, None)


class Notation:
    def __init__(self, spec: dict[str, Any]) -> None:
        self.space = _space(spec)
        self.size = self.space.dimension
        self.qubits = int(spec.get("qubits", 0))
        self.entries = 0.0
        self._indices = {name: index for index, name in enumerate(self.space.names)}
        self.constants: dict[str, Any] = {"pi": np.complex128(np.pi), "j": np.complex128(1j)}
        for name, text in as_mapping(spec.get("constants", ""), "constants", "{g: 0.1}").items():
            self.define(name, self.number(text, f"constants.{name}"))

    def define(self, name: str, value: complex) -> None:
        taken = name in ("t", "I", "i", *self.constants) or self._own_operator(name, exactly=True)
        if taken or not re.fullmatch(r"[^\W\d]\w*", name):
            raise InputError(f"constants.{name} needs another name: a word that means nothing yet.")
        self.constants[name] = np.complex128(value)

    def spend(self, entries: float, place: str) -> None:
        self.entries += entries + CALL_COST
        if self.entries > MAX_ENTRIES:
            raise InputError(
                f"{place} takes the operators past the limit of {MAX_ENTRIES} entries."
            )

    def identity(self, place: str) -> Matrix:
        self.spend(self.size, place)
        return sparse.eye_array(self.size, format="csr", dtype=complex)

    def shadows(self, letter: str) -> bool:
        return letter == "I" or (letter == "J" and "J" in self.constants)

    def index(self, label: Any, place: str) -> int:
        if not isinstance(label, str):
            raise InputError(f"{place} must be the name of a level.")
        bare = label.removeprefix("|").rstrip(">⟩").strip()
        if not self.space.names:
            return self.space.index(bare, place)
        if (
            name := next((n for n in (label, bare) if n in self._indices), None)
            or _match(bare, self._indices)
        ) is None:
            raise InputError(
                f"{place}: there is no level {label}. {suggest(label[:99], self.space.names[:256])}"
            )
        return self._indices[name]

    def _own_operator(self, word: str, exactly: bool = False) -> tuple[str, str] | None:
        """The symbol and the mode of a word such as a_q; or a Pauli string, and no mode."""
        match = (lambda word, names: word if word in names else None) if exactly else _match
        if len(word) == self.qubits and set(word if exactly else word.upper()) <= set("IXYZ"):
            return word.upper(), ""
        modes = dict(self.space.modes)
        symbol, joined, mode = word.partition("_")
        found = (
            match(symbol, LOCAL),
            match(mode, modes) if joined else next(iter(modes), None) if len(modes) == 1 else None,
        )
        return (found[0], found[1]) if found[0] and found[1] else None

    def meaning(self, word: str, place: str) -> expressions.Value:
        if found := TRANSITION.fullmatch(word):
            return self._transition(found, place)
        if word in self.constants:
            return self.constants[word]
        if word == "I":
            return self.identity(place)
        # T and J are so often a duration and a coupling that they never stand for t and j.
        constant = _match(word, self.constants.keys() - {"t", "j"})
        operator = self._own_operator(word)
        if operator and (not constant or self._own_operator(word, exactly=True)) and word != "i":
            self.spend(self.size, place)
            return (
                self._local(*operator, place)
                if operator[1]
                else on_sites(dict(enumerate(operator[0])), self.qubits)
            )
        if constant and not operator:
            return self.constants[constant]
        hints = {
            "i": "Write 1j for the imaginary unit, or I for the identity.",
            "J": "Define it under constants, or write 1j for the imaginary unit.",
            "T": "Write t for the time, or duration.",
            "t": "Only the value of a timed term may depend on t.",
        }
        known = [
            *self.constants,
            "I",
            *(f"{symbol}_{mode}" for mode, _ in self.space.modes for symbol in LOCAL[:2]),
        ]
        units = " Numbers take no unit, and operators are written as in |a><b|."
        raise InputError(
            f"{place}: {word} means nothing here. {hints.get(word) or suggest(word[:99], known) + units}"
        )

    def _on_mode(self, operator: Any, mode: str) -> Matrix:
        position = [name for name, _ in self.space.modes].index(mode)
        shape = self.space.shape
        before, after = (
            sparse.eye_array(prod(part)) for part in (shape[:position], shape[position + 1 :])
        )
        return sparse.csr_array(
            sparse.kron(sparse.kron(before, operator, "csr"), after, "csr"), dtype=complex
        )

    def _local(self, symbol: str, mode: str, place: str) -> Matrix:
        counts = np.arange(float(levels := dict(self.space.modes)[mode]))
        if symbol in SYMBOLS:
            if levels != 2:
                raise InputError(
                    f"{place}: {symbol} needs a mode of 2 levels, and {mode} has {levels}."
                )
            return self._on_mode(sparse.csr_array(SYMBOLS[symbol]), mode)
        values, offset = {
            "a": (np.sqrt(counts), 1),
            "shift": (np.ones(levels), 1),
            "n": (counts, 0),
        }[symbol]
        return self._on_mode(
            sparse.dia_array((values[None], [offset]), (levels, levels)).tocsr(), mode
        )

    def _transition(self, found: re.Match, place: str) -> Matrix:
        if found[3] is None:
            self.spend(self.size / 16, place)
            row, column = (self.index(label.strip(), place) for label in found.groups()[:2])
            return sparse.csr_array(([1 + 0j], ([row], [column])), (self.size,) * 2)
        if (mode := _match(found[3], modes := dict(self.space.modes))) is None:
            raise InputError(f"{place}: there is no mode {found[3]}. {suggest(found[3], modes)}")
        self.spend(self.size, place)
        row, column = (
            Space(modes[mode], (), ((mode, modes[mode]),)).index(label.strip(), place)
            for label in found.groups()[:2]
        )
        return self._on_mode(sparse.csr_array(([1.0], ([row], [column])), (modes[mode],) * 2), mode)

    def _literal(self, text: str) -> complex | None:
        """A number with no arithmetic, such as 1 - 2i."""
        cleaned = "".join(part.strip() for part in re.split("([+-])", text.replace("\u2212", "-")))
        if "J" in cleaned and ("J" in self.constants or not re.search("[0-9.]J", cleaned)):
            return None
        try:
            return complex(re.sub(r"[iI]$", "j", cleaned))
        except ValueError:
            return None

    def number(self, text: Any, place: str) -> complex:
        value: Any = self._literal(text) if isinstance(text, str) else None
        if value is None:
            plain = not isinstance(text, str) or (
                re.fullmatch(r"[-+.]*[a-zA-Z]*", text)
                and not _match(text.lstrip("+-"), self.constants)
            )
            value = np.nan if plain else expressions.evaluate(text, place, self)
        if sparse.issparse(value) or not np.isfinite(value):
            shown = repr(text[:60]) if isinstance(text, str) else "a list or mapping"
            raise InputError(
                f"{place} must be a finite number such as 0.5, 1e-3, 1+2j or 2*pi*0.1, with a "
                f"decimal point and no unit; it is {shown}."
            )
        return complex(_bounded(value, place))

    def real(self, text: Any, place: str, signed: bool = False) -> float:
        value = self.number(text, place)
        if abs(value.imag) > 1e-14 * abs(value.real) or (value.real < 0 and not signed):
            raise InputError(
                f"{place} must be real{' and not negative' * (not signed)}; it is {text}."
            )
        return value.real

    def _at(self, times: Any) -> "Notation":
        timed = copy(self)
        timed.constants = self.constants | {"t": times}
        return timed

    def function(self, text: Any, place: str) -> Coefficient:
        """Of an expression in t."""

        def values(times: np.ndarray) -> np.ndarray:
            timed = self._at(np.asarray(times, complex))
            self.spend(len(text) * len(times) / 256, place)
            result = _bounded(expressions.evaluate(text, place, timed), place)
            return np.broadcast_to(result, np.shape(times))

        if sparse.issparse(expressions.evaluate(text, place, self._at(np.complex128(0.5)))):
            raise InputError(f"{place} must be a function of t, with no operator in it.")
        return values

    def _term(self, term: str, place: str) -> tuple[Any, Any, Any]:
        """Its rows, columns and values."""
        if len(term) > expressions.MAX_LENGTH:
            raise InputError(f"{place} has a term of over {expressions.MAX_LENGTH} characters.")
        found = TRANSITION.fullmatch(term)
        symbols = term.upper().replace(" ", "").replace("\u2212", "-")
        if (
            found
            and not found[3]
            and (term.count("|") == 2 or {found[1], found[2]} <= self._indices.keys())
        ):
            return *([self.index(label.strip(), place)] for label in found.groups()[:2]), [1.0]  # type: ignore[return-value]
        if 0 < len(symbols) == self.qubits and set(symbols) <= set(SYMBOLS):
            self.spend(self.size, place)
            matrix = on_sites(
                {i: s for i, s in enumerate(symbols) if s != "I"}, self.qubits
            ).tocoo()
        else:
            matrix = self.operator("I" if symbols == "I" else term, place).tocoo()
        return matrix.row, matrix.col, matrix.data

    def operator(self, value: Any, place: str) -> Matrix:
        """An expression, or a mapping from terms to their coefficients."""
        if isinstance(value, str) and 0 < len(value) == self.qubits and set(value) <= set(SYMBOLS):
            self.spend(self.size, place)  # on two qubits, -I lowers the first
            return on_sites(dict(enumerate(value)), self.qubits)
        if isinstance(value, str) and value not in ("", "~", "null"):
            result = _bounded(expressions.evaluate(value, place, self), place)
            return result if sparse.issparse(result) else result * self.identity(place)
        self.spend(self.size, place)
        parts: list[Any] = [([0], [0], [0j])]
        for term, coefficient in as_mapping(value, place, '{"|g><e|": 1}').items():
            rows, columns, values = self._term(term, place)
            parts.append(
                (rows, columns, np.multiply(values, self.number(coefficient, f"{place}.{term}")))
            )
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return _bounded(sparse.csr_array((values, (rows, columns)), (self.size,) * 2), place)

    def state(self, value: Any, place: str) -> np.ndarray:
        self.spend(self.size, place)
        kind = (
            _match(next(iter(value)), ("mixed", "density"))
            if isinstance(value, dict) and len(value) == 1
            else None
        )
        if kind and (kind not in self._indices or isinstance(next(iter(value.values())), dict)):
            if self.size > MAX_MIXED:
                raise InputError(f"{place}: mixed states are limited to {MAX_MIXED} levels.")
            self.spend(self.size**2, place)
            inner = as_fields(value, place, (kind,), (kind,))[kind], f"{place}.{kind}"
            if kind == "mixed":
                return np.diag(self._ket(*inner))
            return _rescaled(self.operator(*inner).toarray())
        return self._ket(value, place)

    def _ket(self, value: Any, place: str) -> np.ndarray:
        weights = (
            {value: "1"} if isinstance(value, str) else as_mapping(value, place, "{g: 1, e: 1j}")
        )
        ket = np.zeros(self.size, complex)
        for label, weight in weights.items():
            ket[self.index(label, place)] += self.number(weight, f"{place}.{label}")
        return _rescaled(ket)
