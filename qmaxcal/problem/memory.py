"""Noise with memory, as a damped mode or a slow two-level fluctuator that joins the system."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from qmaxcal.errors import InputError
from qmaxcal.problem.arrays import MAX_DIMENSION, Matrix, as_operator, dagger
from qmaxcal.problem.goal import Goal
from qmaxcal.problem.hermitian import hermitian
from qmaxcal.problem.levels import Space
from qmaxcal.problem.model import Model
from qmaxcal.settings.base import Group, Weight

MAX_COPIES = 2**24  # entries of the goal's readouts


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

    def arguments(self) -> dict[str, Any]:
        return {"operator": self.operator, **self.numbers.model_dump(exclude_unset=True)}


def embedded(model: Model, goal: Goal, memories: Mapping[str, Memory]) -> tuple[Model, Goal]:
    """Each memory becomes a further tensor factor on the right, which the goal does not look at."""
    size = model.space.dimension
    for name, memory in memories.items():
        numbers, is_mode = memory.numbers, memory.numbers.kind == "mode"
        levels = numbers.levels if is_mode else 2
        readouts = np.count_nonzero(goal.weights) + 1
        if (
            model.space.dimension * levels > MAX_DIMENSION
            or readouts * goal.start.size * levels**2 * (1 if is_mode else 4) > MAX_COPIES
        ):
            raise InputError(
                f"memory.{name} makes this task too large. Use fewer memories or levels."
            )
        lower = sparse.diags_array(np.sqrt(np.arange(1, levels)), offsets=1)
        operator = _product(memory.operator, sparse.eye_array(model.space.dimension // size))
        one = sparse.eye_array(model.space.dimension)
        if is_mode:
            exchange = numbers.coupling * _product(operator, lower.T)
            added = exchange + dagger(exchange) + numbers.frequency * _product(one, lower.T @ lower)
            jumps: Mapping[str, Any] = {name: lower}
        else:
            added = numbers.coupling * _product(operator, np.diag([1, -1]))
            jumps = {f"{name}_down": lower, f"{name}_up": lower.T}
        if taken := jumps.keys() & model.jump_ops.keys():
            raise InputError(f"A channel and a memory are both called {min(taken)}. Rename one.")
        modes = (*(model.space.modes or [("system", size)]), (name, levels))
        model = model.mapped(
            partial(_product, right=sparse.eye_array(levels)),
            Space(one.shape[0] * levels, (), modes),
        )
        own = {key: numbers.rate**0.5 * _product(one, jump) for key, jump in jumps.items()}
        model = replace(model, drift=model.drift + added, jump_ops={**model.jump_ops, **own})
        goal = goal.with_spectator(np.eye(levels)[0] if is_mode else np.full(2, 0.5))
    return model, goal


def _product(left: Any, right: Any) -> Matrix:
    return sparse.csr_array(sparse.kron(left, right, "csr"), dtype=complex)
