"""Noise with memory, as a damped mode or a slow two-level fluctuator that joins the system."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from qmaxcal.errors import InputError
from qmaxcal.hilbert.arrays import MAX_DIMENSION, Matrix, as_operator, dagger
from qmaxcal.hilbert.hermitian import hermitian
from qmaxcal.hilbert.levels import Space
from qmaxcal.problem.goal import Goal
from qmaxcal.problem.model import Model
from qmaxcal.settings.base import Group, Weight

MAX_ENTRIES = 2**24  # of the operators and the goal's readouts together


class Numbers(Group):
    kind: Literal["mode", "fluctuator"] = "mode"
    coupling: float = 1.0
    rate: Weight = 0.0
    frequency: float = 0.0
    levels: Annotated[int, Field(ge=2, le=64)] = 3


@dataclass(frozen=True, eq=False)
class Memory:
    """A mode b adds frequency·b†b + coupling·(A b† + A† b), starts empty, and decays at `rate`.

    A fluctuator adds ±coupling·A, starts with either sign, and flips at `rate`.
    """

    operator: Matrix  # A
    numbers: Numbers

    @classmethod
    def of(cls, given: Any, place: str, space: Space) -> "Memory":
        if not isinstance(given, Mapping) or {"operator", "rate"} - given.keys():
            raise InputError(f"{place} must be a mapping with at least an operator and a rate.")
        numbers = Numbers.parse({k: v for k, v in given.items() if k != "operator"}, f"{place}.")
        operator = as_operator(given["operator"], f"{place}.operator", space.dimension)
        if numbers.kind == "mode":
            return cls(operator, numbers)
        for name in numbers.model_fields_set & {"frequency", "levels"}:
            raise InputError(f"{place} is a fluctuator, which has no {name}.")
        return cls(hermitian(operator, f"{place}.operator", space), numbers)

    @property
    def populations(self) -> np.ndarray:
        """Of its own levels, at the start."""
        return np.eye(self.numbers.levels)[0] if self.numbers.kind == "mode" else np.full(2, 0.5)

    def arguments(self) -> dict[str, Any]:
        return {"operator": self.operator, **self.numbers.model_dump(exclude_unset=True)}


def embedded(model: Model, goal: Goal, memories: Mapping[str, Memory]) -> tuple[Model, Goal]:
    """Each memory becomes a further tensor factor on the right, which the goal does not look at."""
    for name, memory in memories.items():
        _require_room(model, goal, memory, name)
        model = _joined(model, memory, name)
        goal = goal.with_spectator(memory.populations)
    return model, goal


def _require_room(model: Model, goal: Goal, memory: Memory, name: str) -> None:
    levels = len(memory.populations)
    size = model.space.dimension
    copies = levels * np.count_nonzero(memory.populations)  # of each readout, and of its entries
    readouts = (np.count_nonzero(goal.weights) + len(goal.sums) or 1) * copies
    operators = (model.drift, *model.terms, *model.jump_ops.values(), goal.operator)
    entries = sum(operator.nnz + size for operator in operators) * levels
    entries += 2 * memory.operator.nnz * levels * size // memory.operator.shape[0]
    if size * levels > MAX_DIMENSION or readouts * goal.start.size * copies + entries > MAX_ENTRIES:
        raise InputError(
            f"memory.{name} takes the operators and the task past the limit of {MAX_ENTRIES} "
            "entries. Use fewer memories or levels."
        )


def _joined(model: Model, memory: Memory, name: str) -> Model:
    numbers = memory.numbers
    levels = len(memory.populations)
    size = model.space.dimension
    lower = sparse.diags_array(np.sqrt(np.arange(1, levels)), offsets=1)
    one = sparse.eye_array(size)
    operator = _product(memory.operator, sparse.eye_array(size // memory.operator.shape[0]))
    if numbers.kind == "mode":
        exchange = numbers.coupling * _product(operator, lower.T)
        added = exchange + dagger(exchange) + numbers.frequency * _product(one, lower.T @ lower)
        jumps = {name: lower}
    else:
        added = numbers.coupling * _product(operator, np.diag([1, -1]))
        jumps = {f"{name}_down": lower, f"{name}_up": lower.T}
    modes = model.space.modes or (("system", size),)
    if taken := (jumps.keys() & model.jump_ops.keys()) | ({name} & dict(modes).keys()):
        raise InputError(f"memory.{name} needs another name: a channel or a mode is {min(taken)}.")
    model = model.mapped(
        partial(_product, right=sparse.eye_array(levels)),
        Space(size * levels, (), (*modes, (name, levels))),
    )
    own = {key: numbers.rate**0.5 * _product(one, jump) for key, jump in jumps.items()}
    drift = as_operator(model.drift + added, f"memory.{name}")
    return replace(model, drift=drift, jump_ops={**model.jump_ops, **own})


def _product(left: Any, right: Any) -> Matrix:
    return sparse.csr_array(sparse.kron(left, right, "csr"), dtype=complex)
