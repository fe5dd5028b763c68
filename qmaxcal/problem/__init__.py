"""A control problem as data: a model and a task, checked once on creation."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qmaxcal.errors import InputError
from qmaxcal.hilbert import foreign
from qmaxcal.hilbert.arrays import Matrix, as_operator, as_reals
from qmaxcal.hilbert.levels import Level, Space
from qmaxcal.notation import timed
from qmaxcal.problem import tasks
from qmaxcal.problem.goal import Goal
from qmaxcal.problem.memory import Memory, embedded
from qmaxcal.problem.model import (
    Model,
    Operators,
    build_model,
    build_timed,
    checked_duration,
    named,
)
from qmaxcal.settings import checked_limits

MAX_POPULATIONS = 64
FAMILIES = {"controls": "u", "drives": "d", "jump_ops": "L"}


class _OfTask:
    """An argument of the task, as an attribute of the problem."""

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def __get__(self, problem: "Problem | None", _: type) -> Any:
        return problem and problem.task.arguments().get(self.name)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Steer a system under H(t) = drift + Σₐ uₐ(t) controlsₐ + … and jump operators Lₖ (ħ = 1).

    The task is `initial` and `target`, `initial` and `observable`, `initials` and `targets`, or `gate`.

    Args:
        duration: T, in the inverse of the unit of the drift and the rates.
        controls: Hermitian (d, d) operators, as a list or by name.
        drives: operators A with a complex amplitude each, which add Ω(t) A + Ω*(t) A†.
        drift: a (d, d) operator H, or H − iΓ/2 with a loss Γ; zero by default. It may depend on
            time, as `[H0, [H1, f]]`, a QobjEvo or a modulated operator of dynamiqs.
        timed_ops: Hermitian operators Kⱼ, which add fⱼ(t) Kⱼ.
        timed_values: samples (times, j) of the fⱼ, evenly from 0 to T; a cubic spline joins them.
        jump_ops: (d, d) operators with √rate included, as a list or by name.
        initial: a ket (d,), a density matrix (d, d), or a level's name.
        target: a ket (d,), or a level's name.
        observable: a Hermitian operator, whose expectation at T is the fidelity.
        initials, targets: lists of such states, for several transfers by one pulse.
        gate: a (g, g) unitary to make.
        subspace: the g levels that the gate acts on, by name or index; all by default.
        basis: the kets (g, d) that it acts on instead. "dressed" or "eigen" reads `subspace`, or
            the states, as eigenstates of the drift: those nearest to the levels, or by energy.
        free_phases: rows (p, g); the gate counts up to diag exp(i Σₚ θₚ rowₚ) after it. "z" is a
            Z rotation of each qubit.
        levels: the names of the d basis states. By default a name is an index, or a bit string.
        modes: each tensor factor's number of levels, by name, leftmost first.
        populations: for plots, named weights (d,) on the basis states; the levels by default.
        memory: by name, a damped mode or a fluctuator that is attached to an operator, as in
            {"kind": "mode", "operator": A, "coupling": g, "rate": κ}. The attributes then describe
            the system with these, while the task is still that of the system alone.
        limits: defaults for the `pulse.*` limits, such as {"max_amplitude": 1}.
    """

    model: Model
    task: tasks.Task
    goal: Goal
    populations: Mapping[str, np.ndarray]
    limits: Mapping[str, Any]
    stated: Model  # without the memory
    memory: Mapping[str, Memory]
    _asked: Mapping[str, Any]  # the task as `replace` gives it again

    def __init__(
        self,
        *,
        duration: float,
        controls: Operators = (),
        drives: Operators = (),
        drift: Any = None,
        timed_ops: Operators = (),
        timed_values: Any = None,
        jump_ops: Operators = (),
        initial: Any = None,
        target: Any = None,
        observable: Any = None,
        initials: Any = None,
        targets: Any = None,
        gate: Any = None,
        subspace: Sequence[Level] | None = None,
        basis: Any = None,
        free_phases: Any = None,
        levels: Sequence[str] | None = None,
        modes: Mapping[str, int] | None = None,
        populations: Mapping[str, Any] | None = None,
        memory: Mapping[str, Mapping[str, Any]] | None = None,
        limits: Mapping[str, Any] | None = None,
    ) -> None:
        given = locals()
        families = {
            kind: named(() if given[kind] is None else given[kind], kind, symbol)
            for kind, symbol in FAMILIES.items()
        }
        asked = {name: given[name] for name in tasks.ARGUMENTS if given[name] is not None}
        duration = checked_duration(duration)
        parts = [] if drift is None else timed.parts_of(drift, duration)
        objects = _objects(
            families | {"timed_ops": named(timed_ops, "timed_ops", "K")}, parts, asked
        )
        if not (families["controls"] or families["drives"]):
            raise InputError(
                "controls is empty. Give at least one control Hamiltonian, or a drive."
            )
        for name, part in objects.items():
            foreign.refuse_superoperator(part, name)
        name, first = next(iter(objects.items()))
        space = Space.of(as_operator(first, name).shape[0], levels, modes)
        foreign.require_same_factors(objects, space.shape)
        foreign.mind_qubit_order(objects, bool(modes))
        model = build_model(
            space, duration, families, parts, build_timed(timed_ops, timed_values, duration, space)
        )
        task = tasks.build_task(asked, model)
        memories = {str(k): Memory.of(v, f"memory.{k}", space) for k, v in (memory or {}).items()}
        whole, goal = embedded(model, task.goal(), memories)
        vars(self).update(stated=model, memory=memories, model=whole, task=task, goal=goal)
        vars(self).update(
            limits=checked_limits(limits or {}), populations=self._checked_populations(populations)
        )
        vars(self).update(_asked=asked if isinstance(basis, str) else task.arguments())

    def replace(self, **changes: Any) -> "Problem":
        """The same problem with some arguments changed."""
        model = self.stated
        memory = {name: part.arguments() for name, part in self.memory.items()}
        arguments: dict[str, Any] = {
            kind: getattr(model, kind) for kind in (*FAMILIES, "drift", "duration")
        }
        arguments |= {
            "levels": self.levels,
            "modes": self.modes or None,
            "limits": self.limits,
            "memory": memory,
        }
        if changes.keys() & {"timed_ops", "timed_values"}:
            arguments |= {"timed_ops": model.timed.operators, "timed_values": model.timed.values}
        elif not timed.depends_on_time(changes.get("drift")):
            arguments["timed_values"] = model.timed
        populations = {name: row[:: self._copies] for name, row in self.populations.items()}
        arguments |= {"populations": populations, **self._asked}
        return Problem(**arguments | changes)

    def on(self, model: Model, goal: Goal | None = None) -> "Problem":
        """The same task on a changed model, unchecked. Another space needs the goal as it is there."""
        changed = object.__new__(Problem)
        vars(changed).update({name: getattr(self, name) for name in self.__dataclass_fields__})
        vars(changed).update(model=model, goal=goal or self.goal)
        if model.space != self.model.space:
            vars(changed).update(stated=model)
            vars(changed).update(populations=changed._checked_populations(None))
        return changed

    @property
    def dimension(self) -> int:
        return self.model.space.dimension

    @property
    def duration(self) -> float:
        return self.model.duration

    @property
    def drift(self) -> Matrix:
        return self.model.drift

    @property
    def controls(self) -> tuple[Matrix, ...]:
        return tuple(self.model.controls.values())

    @property
    def drives(self) -> tuple[Matrix, ...]:
        return tuple(self.model.drives.values())

    @property
    def timed_ops(self) -> tuple[Matrix, ...]:
        return self.model.timed.operators

    @property
    def timed_values(self) -> np.ndarray:
        return self.model.timed.values

    @property
    def jump_ops(self) -> tuple[Matrix, ...]:
        return tuple(self.model.jump_ops.values())

    @property
    def control_names(self) -> tuple[str, ...]:
        return tuple(self.model.controls)

    @property
    def drive_names(self) -> tuple[str, ...]:
        return tuple(self.model.drives)

    @property
    def channel_names(self) -> tuple[str, ...]:
        return tuple(self.model.jump_ops)

    @property
    def levels(self) -> tuple[str, ...] | None:
        return self.stated.space.names or None

    @property
    def modes(self) -> dict[str, int]:
        return dict(self.stated.space.modes)

    @property
    def subspace(self) -> tuple[int, ...]:
        return self.task.arguments().get("subspace", ())

    @property
    def start(self) -> np.ndarray:
        return self.goal.start

    @property
    def readouts(self) -> np.ndarray:
        return self.goal.readouts

    # Each is None where the task has none.
    initial = _OfTask()
    target = _OfTask()
    initials = _OfTask()
    targets = _OfTask()
    observable = _OfTask()
    gate = _OfTask()
    basis = _OfTask()
    free_phases = _OfTask()

    def level_name(self, index: int) -> str:
        return self.model.space.name(index)

    def level_index(self, level: Level, name: str = "level") -> int:
        """The position of a basis state, given by name or by index."""
        return self.model.space.index(level, name)

    def occupation(self, names: Sequence[Level], option: str) -> np.ndarray:
        """The diagonal (d,) of the operator that counts the named levels, populations or modes."""
        known = self.model.space.quanta() | dict(self.populations)
        if not names:
            raise InputError(f"{option} is empty. List some of {', '.join(known)}.")
        return np.sum(
            [
                known[str(n)] if n in known else self._level(self.stated.space.index(n, option))
                for n in names
            ],
            axis=0,
        )

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the physics, to 9 digits so that it is the same on any machine."""
        sha = hashlib.sha256(f"{self.duration:.9e} {len(self.controls)}".encode())
        task = self.task.arguments()
        first = [task.pop(name) for name in ("initial", "target", "gate") if name in task]
        parts = [self.drift, *self.controls, *self.jump_ops, *first, task.pop("subspace", ())]
        timed_parts = (*self.timed_ops, self.timed_values) if self.timed_ops else ()
        model: dict[str, Sequence[Any]] = {"drives": self.drives, "timed": timed_parts}
        for name, more in (model | {name: [value] for name, value in task.items()}).items():
            sha.update(f"{name} {len(more)}".encode() if more else b"")
            parts += more
        for part in parts:
            matrix = (
                part
                if sparse.issparse(part)
                else sparse.csr_array(np.vstack([*np.atleast_2d(part)]))
            )
            mantissa, exponent = np.frexp(matrix.data.astype(complex).view(float))
            for numbers in (matrix.indptr, matrix.indices, np.round(mantissa * 1e9), exponent):
                sha.update(numbers.astype("<i8").tobytes())
        return sha.hexdigest()[:16]

    def __repr__(self) -> str:
        drives = f"drives={self.drive_names}, " if self.drives else ""
        return (
            f"Problem({self.dimension} levels, controls={self.control_names}, {drives}"
            f"channels={self.channel_names}, duration={self.duration:g})"
        )

    @property
    def _copies(self) -> int:
        """Of each stated level, that the memory makes."""
        return self.dimension // self.stated.space.dimension

    def _level(self, index: int) -> np.ndarray:
        return self.stated.space.kets([index]).real[:, 0].repeat(self._copies)

    def _checked_populations(self, populations: Mapping[str, Any] | None) -> dict[str, np.ndarray]:
        space = self.stated.space
        if populations is None:
            shown = np.arange(space.dimension)
            if space.dimension > MAX_POPULATIONS:
                weight = (abs(self.start).sum(axis=1) + self.goal.wanted)[:: self._copies]
                shown = np.sort(np.argsort(-weight, kind="stable")[:16])
            return {space.name(i): self._level(i) for i in shown.tolist()}
        weights = {
            str(name): as_reals(row, f"populations.{name}") for name, row in populations.items()
        }
        if not weights or any(row.shape != (space.dimension,) for row in weights.values()):
            raise InputError(f"Each of populations must have shape ({space.dimension},).")
        return {name: row.repeat(self._copies) for name, row in weights.items()}


def _objects(
    families: Mapping[str, Mapping[str, Any]],
    drift: Sequence[tuple[Any, Any]],
    asked: Mapping[str, Any],
) -> dict[str, Any]:
    """Every operator, state and level that was given, by its place."""
    objects = {f"{kind}.{k}": v for kind, family in families.items() for k, v in family.items()}
    objects |= {f"drift[{i}]" if i else "drift": operator for i, (operator, _) in enumerate(drift)}
    for name, value in asked.items():
        if name in ("initials", "targets", "basis", "subspace") and isinstance(value, list | tuple):
            objects |= {f"{name}[{i}]": item for i, item in enumerate(value)}
        elif name != "free_phases":
            objects[name] = value
    return objects
