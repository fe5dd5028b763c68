"""A system written by hand, in YAML. docs/files.md has the form."""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.formats.system_npz import MAX_OPERATORS
from qmaxcal.formats.text import MEGABYTE, read_text
from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.hilbert.hermitian import hermitian
from qmaxcal.hilbert.operators import GATES, excited
from qmaxcal.notation import timed
from qmaxcal.notation.vocabulary import Notation
from qmaxcal.notation.yaml_tree import as_count, as_fields, as_items, as_mapping, parse_yaml
from qmaxcal.problem import Problem
from qmaxcal.problem.model import checked_duration
from qmaxcal.problem.tasks import MAX_GATE, MAX_TRANSFERS
from qmaxcal.settings import LIMITS

LIMIT = MEGABYTE
MAX_TIMED = 32  # each may take 2¹⁷ samples
KEYS = (
    *("levels", "qubits", "modes", "constants", "duration", "name"),
    *("drift", "loss", "timed", "controls", "drives", "channels", "memory", "limits"),
    *("initial", "target", "observable", "transfers", "gate", "subspace", "basis", "free_phases"),
)


def _family(spec: dict[str, Any], key: str, read: Callable[[Any, str], Any]) -> dict[str, Any]:
    limit = MAX_TIMED if key == "timed" else MAX_OPERATORS
    if len(family := as_mapping(spec.get(key, ""), key, "{name: …}")) > limit:
        raise InputError(f"{key} has {len(family)} entries; the limit is {limit}.")
    return {name: read(value, f"{key}.{name}") for name, value in family.items()}


def _rows(value: Any, place: str, read: Callable[[Any, str], Any]) -> list[list[Any]]:
    rows = [
        as_items(row, place, "[[0, 1], [1, 0]]", MAX_GATE)
        for row in as_items(value, place, "[[0, 1], [1, 0]]", MAX_GATE)
    ]
    if len(set(map(len, rows))) > 1:
        raise InputError(
            f"The rows of {place} differ in length. Write numbers with a decimal point."
        )
    return [[read(entry, place) for entry in row] for row in rows]


class _Reader(Notation):
    def __init__(self, spec: dict[str, Any]) -> None:
        super().__init__(spec)
        self.spec, self.duration = spec, checked_duration(self.real(spec["duration"], "duration"))
        self.define("duration", self.duration)

    def signed(self, text: Any, place: str) -> float:
        return self.real(text, place, signed=True)

    def channel(self, value: Any, place: str) -> Matrix:
        fields = as_fields(value, place, ("rate", "operator"), ("rate", "operator"))
        return self.real(fields["rate"], f"{place}.rate") ** 0.5 * self.operator(
            fields["operator"], f"{place}.operator"
        )

    def drift(self) -> Matrix:
        drift, loss = (self.operator(self.spec.get(key, ""), key) for key in ("drift", "loss"))
        return drift - 0.5j * hermitian(loss, "loss", self.space) if "loss" in self.spec else drift

    def timed_term(self, value: Any, place: str) -> tuple[Matrix, timed.Coefficient]:
        fields = as_fields(value, place, ("operator", "value"), ("operator", "value"))
        operator = self.operator(fields["operator"], f"{place}.operator")
        given = fields["value"]
        if isinstance(given, list) and len(given) > 1:
            samples = np.array([self.number(sample, f"{place}.value") for sample in given])
            return operator, timed.spline_through(samples, self.duration)
        return operator, self.function(given, f"{place}.value")

    def memory(self, value: Any, place: str) -> dict[str, Any]:
        keys = ("operator", "rate", "coupling", "kind", "frequency", "levels")
        read: dict[str, Callable] = {
            "operator": self.operator,
            "kind": lambda text, _: str(text).lower(),
            "levels": lambda text, place: as_count(text, place, 64),
        }
        fields = as_fields(value, place, keys, keys[:3])
        return {k: read.get(k, self.signed)(v, f"{place}.{k}") for k, v in fields.items()}

    def limits(self) -> dict[str, Any]:
        def numbers(value: Any, place: str) -> Any:
            if isinstance(value, dict):
                return {
                    k: self.signed(v, f"{place}.{k}")
                    for k, v in as_mapping(value, place, "").items()
                }
            return (
                [numbers(item, place) for item in value]
                if isinstance(value, list)
                else self.signed(value, place)
            )

        fields = as_fields(self.spec.get("limits", ""), "limits", LIMITS, ())
        return {k: v if k == "pin_ends" else numbers(v, f"limits.{k}") for k, v in fields.items()}

    def task(self) -> dict[str, Any]:
        spec = self.spec
        task: dict[str, Any] = {
            key: self.state(spec[key], key) for key in ("initial", "target") if key in spec
        }
        if "observable" in spec:
            task["observable"] = self.operator(spec["observable"], "observable")
        if "transfers" in spec:
            keys = ("initial", "target")
            listed = as_items(
                spec["transfers"], "transfers", "[{initial: g, target: e}]", MAX_TRANSFERS
            )
            pairs = [as_fields(pair, "transfers", keys, keys) for pair in listed]
            task |= {
                f"{key}s": [self.state(pair[key], f"transfers.{key}") for pair in pairs]
                for key in keys
            }
        if isinstance(basis := spec.get("basis"), list):
            kets = [
                self.state(ket, "basis") for ket in as_items(basis, "basis", "[g, e]", MAX_GATE)
            ]
            task["basis"] = [ket / (np.linalg.norm(ket) or 1) for ket in kets]
        elif basis is not None:
            task["basis"] = str(basis).lower()
        if "subspace" in spec:
            task["subspace"] = [
                self.index(level, "subspace")
                for level in as_items(spec["subspace"], "subspace", "[g, e]", MAX_GATE)
            ]
        if (phases := spec.get("free_phases")) is not None:
            task["free_phases"] = (
                phases if isinstance(phases, str) else _rows(phases, "free_phases", self.signed)
            )
        return task | (self.gate(task) if "gate" in spec else {})

    def gate(self, task: dict[str, Any]) -> dict[str, Any]:
        """A name or rows, on the subspace; or an operator, of which the subspace's part is taken."""
        given = self.spec["gate"]
        has_kets = isinstance(task.get("basis"), list)
        gate = (
            np.array(_rows(given, "gate", self.number))
            if isinstance(given, list)
            else GATES.get(str(given).lower())
        )
        if gate is not None:
            qubits = (
                self.space.modes
                and len(gate) == 2 ** len(self.space.modes)
                and min(self.space.shape) > 1
            )
            if qubits and not has_kets and "subspace" not in task:
                return {
                    "gate": gate,
                    "subspace": [
                        self.space.index(",".join(bits))
                        for bits in product("01", repeat=len(self.space.modes))
                    ],
                }
            return {"gate": gate}
        try:
            levels = task.get("subspace", range(self.size))
            operator = self.operator(given, "gate")
        except InputError as error:
            raise InputError(f"{error} The gates with a name are {', '.join(GATES)}.") from None
        if has_kets:
            kets = np.array([ket for ket in task["basis"] if ket.ndim == 1]).reshape(-1, self.size)
            return {"gate": kets.conj() @ (operator @ kets.T)}
        if len(levels) > MAX_GATE:
            raise InputError(
                f"subspace must list the levels that the gate acts on: at most {MAX_GATE}."
            )
        return {"gate": operator[list(levels)][:, list(levels)]}


def parse_system(text: str) -> Problem:
    spec = as_fields(parse_yaml(text), "the file", KEYS, ("duration",))
    with np.errstate(all="ignore"):  # what overflows is refused as not finite
        reader = _Reader(spec)
        terms = list(_family(spec, "timed", reader.timed_term).values())
        sites = {f"q{site}": excited(site, reader.qubits) for site in range(reader.qubits)}
        quanta = {f"n_{mode}": row for mode, row in reader.space.quanta().items()}
        return Problem(
            duration=reader.duration,
            drift=reader.drift(),
            timed_values=timed.real_terms(terms, reader.duration, "timed") if terms else None,
            controls=_family(spec, "controls", reader.operator),
            drives=_family(spec, "drives", reader.operator),
            jump_ops=_family(spec, "channels", reader.channel),
            memory=_family(spec, "memory", reader.memory),
            levels=reader.space.names or None,
            modes=dict(reader.space.modes) or None,
            populations=sites
            if reader.qubits > 3
            else quanta
            if len(quanta) > 1 and reader.size > 32
            else None,
            limits=reader.limits(),
            **reader.task(),
        )


def read_yaml(path: Path) -> Problem:
    return parse_system(read_text(path, LIMIT))
