"""A control problem as data, checked once on creation."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from warnings import warn

import numpy as np
from scipy import sparse

from qmaxcal.errors import InputError, suggest
from qmaxcal.problem.arrays import Matrix, as_operator, as_state, is_multipartite_qiskit

TOLERANCE = 1e-6  # relative; loose enough for operators that were made in float32
MAX_POPULATIONS = 64
Operators = Sequence[Any] | Mapping[str, Any]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Steer a system under H(t) = drift + Σₐ uₐ(t) controlsₐ and the jump operators Lₖ (ħ = 1).

    Args:
        controls: Hermitian (d, d) operators, as a list or by name.
        duration: T, in the inverse of the unit of the drift and the rates.
        initial: a ket (d,), a density matrix (d, d), or a level's name.
        target: a ket (d,), or a level's name.
        gate: a (g, g) unitary to make, in place of `initial` and `target`.
        subspace: the g levels that the gate acts on, by name or index; all by default.
        drift: a Hermitian (d, d) operator; zero by default.
        jump_ops: (d, d) operators with √rate included, as a list or by name.
        levels: the names of the d basis states. By default a name is an index, or a bit string.
        populations: for plots, named weights (d,) on the basis states; the levels by default.
    """

    drift: Matrix
    controls: tuple[Matrix, ...]
    jump_ops: tuple[Matrix, ...]
    duration: float
    initial: np.ndarray | None
    target: np.ndarray | None
    gate: np.ndarray | None
    subspace: tuple[int, ...]
    control_names: tuple[str, ...]
    channel_names: tuple[str, ...]
    levels: tuple[str, ...] | None
    populations: Mapping[str, np.ndarray]

    def __init__(
        self,
        *,
        controls: Operators,
        duration: float,
        initial: Any = None,
        target: Any = None,
        gate: Any = None,
        subspace: Sequence[int | str] | None = None,
        drift: Any = None,
        jump_ops: Operators = (),
        levels: Sequence[str] | None = None,
        populations: Mapping[str, Any] | None = None,
    ) -> None:
        controls, jump_ops = _named(controls, "controls", "u"), _named(jump_ops, "jump_ops", "L")
        if not controls:
            raise InputError("controls is empty. Give at least one control Hamiltonian.")
        _mind_qubit_order([*controls.values(), *jump_ops.values(), drift, initial, target, gate])
        name, first = next(iter(controls.items()))
        size = as_operator(first, f"controls.{name}").shape[0]
        self._set(
            duration=_checked_duration(duration),
            levels=_checked_levels(levels, size),
            control_names=tuple(controls),
            channel_names=tuple(jump_ops),
            jump_ops=tuple(as_operator(v, f"jump_ops.{k}", size) for k, v in jump_ops.items()),
        )
        drift = sparse.csr_array((size, size)) if drift is None else drift
        self._set(
            drift=self._hamiltonian(drift, "drift", size),
            controls=tuple(
                self._hamiltonian(v, f"controls.{k}", size) for k, v in controls.items()
            ),
        )
        if gate is None:
            self._set_transfer(initial, target, subspace)
        elif initial is None and target is None:
            self._set_gate(gate, subspace)
        else:
            raise InputError("Give either initial and target, or gate, but not both.")
        self._set_populations(populations)

    @property
    def dimension(self) -> int:
        return self.drift.shape[0]

    def level_name(self, index: int) -> str:
        return self.levels[index] if self.levels else str(index)

    def level_index(self, level: int | str, name: str = "level") -> int:
        """The position of a basis state, given by name or by index."""
        size, text = self.dimension, str(level)
        if self.levels and isinstance(level, str):
            if text in self.levels:
                return self.levels.index(text)
            raise InputError(f"{name}: no level is called {text}. {suggest(text, self.levels)}")
        if isinstance(level, str) and 2 ** len(text) == size and set(text) <= {"0", "1"}:
            return int(text, 2)
        if text.isdecimal() and int(text) < size:
            return int(text)
        raise InputError(f"{name}: {text} is not one of the levels 0 to {size - 1}.")

    def occupation(self, names: Sequence[int | str], option: str) -> np.ndarray:
        """The diagonal (d,) of the operator that counts the named levels or populations."""
        if not names:
            raise InputError(f"{option} is empty. List some of {', '.join(self.populations)}.")
        rows = [
            self.populations[str(name)]
            if name in self.populations
            else self._basis([self.level_index(name, option)]).real[:, 0]
            for name in names
        ]
        return np.sum(rows, axis=0)

    @cached_property
    def start(self) -> np.ndarray:
        """The initial state as a pure state Ψ (d, a) of the system and an idle a-level ancilla.

        A ket has a = 1, a mixed state is purified, and a gate starts maximally entangled.
        """
        if self.initial is None:
            return self._basis(self.subspace) / np.sqrt(len(self.subspace))
        if self.initial.ndim == 1:
            return self.initial[:, None]
        support = np.flatnonzero(self.initial.diagonal())
        weights, states = np.linalg.eigh(self.initial[np.ix_(support, support)])
        kept = weights > 1e-14
        return self._basis(support) @ (states[:, kept] * np.sqrt(weights[kept]))

    @cached_property
    def readouts(self) -> np.ndarray:
        """States Tᵣ (r, d, a) such that the fidelity is Σᵣ |⟨Tᵣ|Ψ(T)⟩|².

        For a gate this is the average gate fidelity, (g·F_entanglement + 1 − leakage)/(g + 1).
        """
        ancilla = np.eye(self.start.shape[1])
        if self.target is not None:
            return np.einsum("d,ra->rda", self.target, ancilla)
        basis = self._basis(self.subspace)
        retained = np.einsum("dj,ra->jrda", basis, ancilla).reshape(-1, *basis.shape)
        return np.concatenate([(basis @ self.gate)[None], retained]) / np.sqrt(len(ancilla) + 1)

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the physics, to 9 digits so that it is the same on any machine."""
        sha = hashlib.sha256(f"{self.duration:.9e} {len(self.controls)}".encode())
        task = (self.initial, self.target, self.gate, np.array(self.subspace))
        states = [sparse.csr_array(np.atleast_2d(part)) for part in task if part is not None]
        for matrix in (self.drift, *self.controls, *self.jump_ops, *states):
            mantissa, exponent = np.frexp(matrix.data.astype(complex).view(float))
            for part in (matrix.indptr, matrix.indices, np.round(mantissa * 1e9), exponent):
                sha.update(part.astype("<i8").tobytes())
        return sha.hexdigest()[:16]

    def replace(self, **changes: Any) -> "Problem":
        """The same problem with some arguments changed."""
        kept = ("drift", "duration", "initial", "target", "gate", "levels", "populations")
        arguments: dict[str, Any] = {name: getattr(self, name) for name in kept} | {
            "controls": dict(zip(self.control_names, self.controls, strict=True)),
            "jump_ops": dict(zip(self.channel_names, self.jump_ops, strict=True)),
            "subspace": self.subspace or None,
        }
        return Problem(**(arguments | changes))

    def __repr__(self) -> str:
        return (
            f"Problem({self.dimension} levels, controls={self.control_names}, "
            f"channels={self.channel_names}, duration={self.duration:g})"
        )

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def _basis(self, indices: Sequence[int] | np.ndarray) -> np.ndarray:
        return (np.arange(self.dimension)[:, None] == np.array(indices)).astype(complex)

    def _hamiltonian(self, value: Any, name: str, size: int) -> Matrix:
        matrix = as_operator(value, name, size)
        excess = abs(matrix - matrix.conj().T).tocoo()
        if excess.nnz and excess.data.max() > TOLERANCE * abs(matrix.data).max():
            worst = excess.data.argmax()
            i, j = int(excess.row[worst]), int(excess.col[worst])
            i, j = (i, j) if matrix[i, j] else (j, i)
            term, partner = (
                f"|{self.level_name(a)}><{self.level_name(b)}|" for a, b in ((i, j), (j, i))
            )
            if i == j:
                fault = f"{term} has the coefficient {matrix[i, i]:.6g}. Make it real."
            elif not matrix[j, i]:
                fault = f"it has {term} but no {partner}. Add the conjugate term."
            else:
                fault = (
                    f"{term} has {matrix[i, j]:.6g} and {partner} has {matrix[j, i]:.6g}. "
                    "Make them complex conjugates."
                )
            raise InputError(f"{name} is not Hermitian: {fault}")
        return as_operator((matrix + matrix.conj().T) / 2, name)

    def _state(self, value: Any, name: str) -> np.ndarray:
        if value is None:
            raise InputError(f"{name} is missing. Give initial and target, or gate.")
        if isinstance(value, str | int):
            value = self._basis([self.level_index(value, name)])
        return as_state(value, name, self.dimension)

    def _set_transfer(self, initial: Any, target: Any, subspace: Any) -> None:
        if subspace is not None:
            raise InputError("subspace belongs to a gate. Remove it, or give gate.")
        initial, target = self._state(initial, "initial"), self._state(target, "target")
        if target.ndim == 2:
            raise InputError(f"target must be a ket of shape ({self.dimension},), not a matrix.")
        if initial.ndim == 2 and (
            abs(initial - initial.conj().T).max() > TOLERANCE
            or np.linalg.eigvalsh(initial).min() < -TOLERANCE
        ):
            raise InputError("initial is not a density matrix: it must be Hermitian and positive.")
        self._set(initial=initial, target=target, gate=None, subspace=())

    def _set_gate(self, gate: Any, subspace: Sequence[int | str] | None) -> None:
        levels = range(self.dimension) if subspace is None else subspace
        indices = tuple(self.level_index(level, "subspace") for level in levels)
        if len(set(indices)) < len(indices) or not 0 < len(indices) <= 32:
            raise InputError("A gate acts on 1 to 32 different levels. List them in subspace.")
        gate = as_operator(gate, "gate").toarray()
        if len(gate) != len(indices):
            raise InputError(
                f"gate has shape {gate.shape}, but acts on {len(indices)} levels. "
                f"List its {len(gate)} levels in subspace."
            )
        if abs(gate.conj().T @ gate - np.eye(len(gate))).max() > 10 * TOLERANCE:
            raise InputError("gate is not unitary to 1e-5. Check its entries and their digits.")
        self._set(initial=None, target=None, gate=gate, subspace=indices)

    def _set_populations(self, populations: Mapping[str, Any] | None) -> None:
        if populations is None:
            shown: Iterable[int] = range(self.dimension)
            if self.dimension > MAX_POPULATIONS:
                weight = abs(self.start).sum(axis=1) + abs(self.readouts).sum(axis=(0, 2))
                shown = sorted(np.argsort(-weight, kind="stable")[:16])
            populations = {self.level_name(i): self._basis([i]).real[:, 0] for i in shown}
        weights = {str(name): np.asarray(row, dtype=float) for name, row in populations.items()}
        if not weights or any(row.shape != (self.dimension,) for row in weights.values()):
            raise InputError(f"Each of populations must have shape ({self.dimension},).")
        self._set(populations=weights)


def _named(operators: Operators, name: str, symbol: str) -> dict[str, Any]:
    if isinstance(operators, Mapping):
        return {str(key): value for key, value in operators.items()}
    if not isinstance(operators, list | tuple) and getattr(operators, "ndim", 0) != 3:
        raise InputError(f"{name} must be a list of operators. Put a single one in brackets.")
    return {f"{symbol}{index}": value for index, value in enumerate(operators)}


def _checked_duration(duration: Any) -> float:
    try:
        if 0 < float(duration) < np.inf:
            return float(duration)
    except (TypeError, ValueError):
        pass
    raise InputError(f"duration must be a positive, finite number, not {duration}.")


def _checked_levels(levels: Sequence[str] | None, size: int) -> tuple[str, ...] | None:
    if levels is None:
        return None
    names = tuple(map(str, levels))
    if len(names) != size or len(set(names)) != size:
        raise InputError(f"levels must hold {size} different names, to match the operators.")
    return names


def _mind_qubit_order(parts: list[Any]) -> None:
    kinds = {is_multipartite_qiskit(p) for p in parts if not isinstance(p, str | int | None)}
    if len(kinds) == 2:
        warn(
            "Qiskit's objects were reordered so that qubit 0 is the leftmost tensor factor; the "
            "other arrays were not. If those are in Qiskit's order, wrap them in Operator or "
            "Statevector.",
            stacklevel=3,
        )
