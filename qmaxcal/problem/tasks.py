"""What a pulse is asked to do: transfers, an expectation value, or a gate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from qmaxcal.errors import InputError
from qmaxcal.hilbert.arrays import (
    TOLERANCE,
    Matrix,
    as_list,
    as_numbers,
    as_operator,
    as_reals,
    as_state,
)
from qmaxcal.hilbert.hermitian import hermitian
from qmaxcal.hilbert.levels import Level, Space
from qmaxcal.problem.dressing import named_basis
from qmaxcal.problem.goal import MAX_PHASES, Goal
from qmaxcal.problem.model import Model

MAX_GATE = 32
MAX_TRANSFERS = 64
ARGUMENTS = (
    "initial",
    "target",
    "initials",
    "targets",
    "observable",
    "gate",
    "subspace",
    "basis",
    "free_phases",
)


def purified(state: np.ndarray) -> np.ndarray:
    """Columns Ψ with ΨΨ† = ρ."""
    if state.ndim == 1:
        return state[:, None]
    support = np.flatnonzero(state.diagonal())
    weights, states = np.linalg.eigh(state[np.ix_(support, support)])
    columns = np.zeros((len(state), (kept := weights > 1e-14).sum()), complex)
    columns[support] = states[:, kept] * np.sqrt(weights[kept])
    return columns


@dataclass(frozen=True, eq=False)
class Transfers:
    """The mean of ⟨target|ρ(T)|target⟩ over one pair of states or several."""

    initials: tuple[np.ndarray, ...]  # kets or density matrices
    targets: tuple[np.ndarray, ...]

    def goal(self) -> Goal:
        starts = [purified(state) for state in self.initials]
        weights = linalg.block_diag(*(np.ones(start.shape[1]) for start in starts))
        return Goal.of(
            np.hstack(starts) / len(starts) ** 0.5, np.column_stack(self.targets), weights
        )

    def arguments(self) -> dict[str, Any]:
        if len(self.targets) == 1:
            return {"initial": self.initials[0], "target": self.targets[0]}
        states = self.initials
        if len({state.ndim for state in states}) > 1:
            states = tuple(np.outer(s, s.conj()) if s.ndim == 1 else s for s in states)
        return {"initials": np.array(states), "targets": np.array(self.targets)}


@dataclass(frozen=True, eq=False)
class Expectation:
    """tr(observable · ρ(T))."""

    initial: np.ndarray
    observable: Matrix

    def goal(self) -> Goal:
        start = purified(self.initial)
        return replace(
            Goal.of(start, start[:, :0], np.zeros((0, start.shape[1]))), operator=self.observable
        )

    def arguments(self) -> dict[str, Any]:
        return {"initial": self.initial, "observable": self.observable}


@dataclass(frozen=True, eq=False)
class Gate:
    """The average gate fidelity, (g·F_entanglement + 1 − leakage)/(g + 1)."""

    gate: np.ndarray
    basis: np.ndarray  # (g, d)
    free_phases: np.ndarray  # (p, g)

    @property
    def subspace(self) -> tuple[int, ...]:
        """The levels that it acts on; empty if its kets are not levels."""
        bare = np.isin(self.basis, (0, 1)).all()
        return tuple(self.basis.real.argmax(axis=1).tolist()) if bare else ()

    def goal(self) -> Goal:
        size = len(self.gate)
        kets = self.basis.T
        plain = Goal.of(kets / size**0.5, kets, np.full((size, size), 1 / (size + 1)))
        return replace(plain, sums=self.gate[None] / (size + 1) ** 0.5, phases=self.free_phases)

    def arguments(self) -> dict[str, Any]:
        place = {"subspace": self.subspace} if self.subspace else {"basis": self.basis}
        return {"gate": self.gate, **place} | (
            {"free_phases": self.free_phases} if self.free_phases.size else {}
        )


Task = Transfers | Expectation | Gate


def build_task(given: Mapping[str, Any], model: Model) -> Task:
    """From those of ARGUMENTS that were given."""
    if "gate" in given:
        if other := given.keys() & set(ARGUMENTS[:5]):
            raise InputError(f"Give either {' and '.join(sorted(other))}, or gate, but not both.")
        return _gate(given, model)
    named = isinstance(given.get("basis"), str)
    for name in given.keys() & {"subspace", "free_phases", *["basis"] * (not named)}:
        raise InputError(f"{name} belongs to a gate. Remove it, or give gate.")
    for group in (("initial", "initials"), ("target", "targets", "observable")):
        if len(found := [name for name in group if name in given]) != 1:
            fault = (
                f"Give only one of {' and '.join(found)}." if found else f"{group[0]} is missing."
            )
            raise InputError(
                f"{fault} A task is initial and target, initial and observable, initials and targets, or gate."
            )
    initials = _states(given, "initial", model)
    if "observable" in given:
        observable = as_operator(given["observable"], "observable", model.space.dimension)
        if not observable.nnz:
            raise InputError("observable is zero. Give the operator whose expectation should rise.")
        mixture = (
            sum(np.outer(s, s.conj()) if s.ndim == 1 else s for s in initials)
            if initials[1:]
            else None
        )
        initial = initials[0] if mixture is None else np.asarray(mixture) / len(initials)
        return Expectation(initial, hermitian(observable, "observable", model.space))
    targets = tuple(map(_pure, _states(given, "target", model)))
    if len(initials) != len(targets):
        raise InputError(
            f"There are {len(initials)} initials and {len(targets)} targets. Give as many of each."
        )
    return Transfers(initials, targets)


def _state(value: Any, name: str, space: Space) -> np.ndarray:
    if isinstance(value, str | int | np.integer):
        value = space.kets([space.index(value, name)])  # type: ignore[arg-type]
    return as_state(value, name, space.dimension)


def _states(given: Mapping[str, Any], name: str, model: Model) -> tuple[np.ndarray, ...]:
    listed = (
        {name: given[name]}
        if name in given
        else {
            f"{name}s[{i}]": value
            for i, value in enumerate(as_list(given[f"{name}s"], f"{name}s", 2))
        }
    )
    if not 0 < len(listed) <= MAX_TRANSFERS:
        raise InputError(f"{name}s must hold 1 to {MAX_TRANSFERS} states.")
    states = [_state(value, place, model.space) for place, value in listed.items()]
    if "basis" not in given:
        return tuple(states)
    used = np.flatnonzero(sum(abs(state).reshape(len(state), -1).sum(axis=1) for state in states))
    kets = named_basis(given["basis"], model, used)
    return tuple(kets @ s if s.ndim == 1 else kets @ s @ kets.conj().T for s in states)


def _pure(target: np.ndarray) -> np.ndarray:
    if target.ndim == 1:
        return target
    if (purity := np.vdot(target, target).real) < 1 - TOLERANCE:
        raise InputError(
            f"target is a mixed state, of purity {purity:.6g}. Give a ket, or give the matrix as "
            "observable to raise tr(ρ · target)."
        )
    ket = target[:, target.diagonal().real.argmax()]
    return ket / np.linalg.norm(ket)


def _gate(given: Mapping[str, Any], model: Model) -> Gate:
    gate = as_operator(given["gate"], "gate")
    basis = given.get("basis", "")
    if isinstance(basis, str):
        indices = _subspace(given.get("subspace"), model.space)
        kets = (
            named_basis(basis, model, np.array(indices))[:, indices].T
            if basis
            else model.space.kets(indices).T
        )
    elif "subspace" in given:
        raise InputError("Give either subspace, or the kets as basis, but not both.")
    else:
        kets = _kets(as_list(basis, "basis", 2), model.space)
    if gate.shape[0] != len(kets):
        raise InputError(
            f"gate has shape {gate.shape}, but acts on {len(kets)} levels. "
            f"List its {gate.shape[0]} levels in subspace, or its kets in basis."
        )
    matrix = gate.toarray()
    if abs(matrix.conj().T @ matrix - np.eye(len(kets))).max() > 10 * TOLERANCE:
        raise InputError("gate is not unitary to 1e-5. Check its entries and their digits.")
    return Gate(matrix, kets, _free_phases(given.get("free_phases"), len(kets)))


def _subspace(levels: Sequence[Level] | None, space: Space) -> list[int]:
    listed = range(min(space.dimension, MAX_GATE + 1)) if levels is None else levels
    indices = [space.index(level, "subspace") for level in listed]
    if len(set(indices)) < len(indices) or not 0 < len(indices) <= MAX_GATE:
        raise InputError(f"A gate acts on 1 to {MAX_GATE} different levels. List them in subspace.")
    return indices


def _kets(listed: list[Any], space: Space) -> np.ndarray:
    if not 0 < len(listed) <= MAX_GATE:
        raise InputError(f"basis must hold 1 to {MAX_GATE} kets, as rows.")
    kets = []
    for index, value in enumerate(listed):
        if (ket := _state(value, name := f"basis[{index}]", space)).ndim != 1:
            raise InputError(f"{name} must be a ket of shape ({space.dimension},).")
        raw = ket if isinstance(value, str | int | np.integer) else as_numbers(value, name)
        kets.append(ket * np.sqrt((abs(raw) ** 2).sum()))
    rows = np.array(kets)
    excess = abs(rows.conj() @ rows.T - np.eye(len(rows)))
    if excess.max() > 10 * TOLERANCE:
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        size = abs(np.vdot(rows[i], rows[j]))
        fault = (
            f"ket {i} has the norm {size**0.5:.6g}"
            if i == j
            else f"kets {i} and {j} overlap by {size:.3g}"
        )
        raise InputError(f"basis is not orthonormal: {fault}.")
    return rows


def _free_phases(value: Any, size: int) -> np.ndarray:
    if isinstance(value, str):
        if value.lower() != "z" or size & (size - 1):
            raise InputError(
                "free_phases is a list of rows, or z for a gate on qubits: one on each."
            )
        return (np.arange(size) >> np.arange(size.bit_length() - 1)[::-1, None] & 1).astype(float)
    rows = as_reals([] if value is None else value, "free_phases")
    rows = np.atleast_2d(rows) if rows.size else np.zeros((0, size))
    if rows.ndim != 2 or rows.shape[1] != size or len(rows) > MAX_PHASES:
        raise InputError(
            f"free_phases must have shape (p, {size}) with p up to {MAX_PHASES}, but has shape {rows.shape}."
        )
    return rows
