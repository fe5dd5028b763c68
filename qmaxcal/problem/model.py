"""How a system evolves, whatever is asked of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qmaxcal.errors import InputError
from qmaxcal.hilbert.arrays import Matrix, as_list, as_operator, as_reals, dagger, norm_bound
from qmaxcal.hilbert.hermitian import hermitian, loss_of, lossy
from qmaxcal.hilbert.levels import Space
from qmaxcal.notation import timed as timing
from qmaxcal.notation.timed import Timed

Operators = Sequence[Any] | Mapping[str, Any] | np.ndarray
Family = Mapping[str, Matrix]
SMALLEST_ANGLE = 1e-20  # in joules, even 10¹³ radians come to less


@dataclass(frozen=True, eq=False)
class Model:
    """To a solver H(t) = drift + Σₐ cₐ(t) termsₐ, with real cₐ: a pulse's columns, then timed ones."""

    space: Space
    drift: Matrix  # H − iΓ/2
    controls: Family
    drives: Family
    timed: Timed
    jump_ops: Family

    @property
    def duration(self) -> float:
        return self.timed.duration

    @property
    def lines(self) -> tuple[str, ...]:
        """What a limit or a link refers to: the controls, then the drives."""
        return (*self.controls, *self.drives)

    @property
    def columns(self) -> tuple[str, ...]:
        """A pulse's real components."""
        return (
            *self.controls,
            *(f"{name}.{part}" for name in self.drives for part in ("re", "im")),
        )

    @cached_property
    def steered(self) -> tuple[Matrix, ...]:
        """The operator of each column: Ω A + Ω* A† = Re Ω (A + A†) + Im Ω i(A − A†)."""
        quadratures = ((a + dagger(a), 1j * (a - dagger(a))) for a in self.drives.values())
        return (*self.controls.values(), *(h for pair in quadratures for h in pair))

    @property
    def terms(self) -> tuple[Matrix, ...]:
        return (*self.steered, *self.timed.operators)

    @cached_property
    def loss(self) -> Matrix:
        return loss_of(self.drift)

    @cached_property
    def hamiltonian(self) -> Matrix:
        """The drift without its loss, and without a constant that dwarfs the rest of it."""
        energy = self.drift + 0.5j * self.loss if self.loss.nnz else self.drift
        diagonal = energy.diagonal().real
        offset = float(np.clip(0, diagonal.min(), diagonal.max()))
        rest = (
            as_operator(energy - offset * sparse.eye_array(len(diagonal)), "drift")
            if offset
            else energy
        )
        return rest if abs(offset) > max(norm_bound(rest), 64 / self.duration) else energy

    def mapped(self, convert: Callable[[Matrix], Matrix], space: Space) -> "Model":
        """With every operator converted, for another space."""

        def each(family: Family) -> Family:
            return {name: convert(operator) for name, operator in family.items()}

        timed = replace(self.timed, operators=tuple(map(convert, self.timed.operators)))
        return Model(
            space,
            convert(self.drift),
            each(self.controls),
            each(self.drives),
            timed,
            each(self.jump_ops),
        )


def named(operators: Operators, name: str, symbol: str) -> dict[str, Any]:
    """By the names given, or by numbered symbols."""
    if not isinstance(operators, Mapping):
        return {f"{symbol}{index}": v for index, v in enumerate(as_list(operators, name, 3))}
    if len(by_name := {str(key): value for key, value in operators.items()}) < len(operators):
        raise InputError(f"{name} has two entries with the same name.")
    return by_name


def checked_duration(duration: Any) -> float:
    try:
        if not np.iscomplexobj(duration) and 0 < float(duration) < np.inf:
            return float(duration)
    except (TypeError, ValueError):
        pass
    raise InputError(f"duration must be a positive, finite number, not {duration}.")


def build_model(
    space: Space,
    duration: float,
    families: Mapping[str, Mapping[str, Any]],
    drift: Sequence[tuple[Any, Any]],
    timed: Timed,
) -> Model:
    """`families` are the controls, drives and jump_ops; `drift` is as `timed.parts_of` gives it."""
    size = space.dimension

    def family(kind: str) -> dict[str, Matrix]:
        for name, value in families[kind].items():
            if timing.depends_on_time(value):
                raise InputError(
                    f"{kind}.{name} depends on time, or is a list of operators. Only the drift may "
                    "depend on time: rates and the operators of controls are constant."
                )
        return {k: as_operator(v, f"{kind}.{k}", size) for k, v in families[kind].items()}

    parts = [(as_operator(operator, "drift", size), f) for operator, f in drift]
    constant = sum(
        (o for o, f in parts if f is None), sparse.csr_array((size, size), dtype=complex)
    )
    if varying := [(operator, f) for operator, f in parts if f is not None]:
        timed = timing.joined(timed, timing.real_terms(varying, duration, "drift"))
    model = Model(
        space,
        lossy(constant, duration, space),
        {k: hermitian(v, f"controls.{k}", space) for k, v in family("controls").items()},
        family("drives"),
        timed,
        family("jump_ops"),
    )
    if len({*model.columns, *model.drives}) < len(model.columns) + len(model.drives):
        raise InputError(f"Controls and drives need different names, not {', '.join(model.lines)}.")
    _mind_units(model)
    return model


def build_timed(operators: Operators, values: Any, duration: float, space: Space) -> Timed:
    if isinstance(values, Timed):
        return values.lasting(duration)
    given = named(operators, "timed_ops", "K")
    table = as_reals(np.zeros((2, 0)) if values is None else values, "timed_values")
    table = table[:, None] if table.ndim == 1 and len(given) == 1 else table
    if not given and not table.size:
        return timing.untimed(duration)
    if table.ndim != 2 or table.shape[1] != len(given) or not 2 <= len(table) <= 2**20:
        raise InputError(
            f"timed_values must have shape (samples, {len(given)}), with a column for each of "
            f"timed_ops and 2 to {2**20} samples, but has shape {table.shape}."
        )
    places = {f"timed_ops.{name}": operator for name, operator in given.items()}
    checked = (hermitian(as_operator(o, p, space.dimension), p, space) for p, o in places.items())
    return Timed(tuple(checked), table, duration)


def _mind_units(model: Model) -> None:
    families = {"controls": model.controls, "drives": model.drives}
    operators = {f"{kind}.{k}": v for kind, family in families.items() for k, v in family.items()}
    operators |= {
        f"timed_ops.K{j}": k * abs(f).max()
        for j, (k, f) in enumerate(zip(model.timed.operators, model.timed.values.T, strict=True))
    }
    for name, operator in {"drift": model.drift, **operators}.items():
        if 0 < (angle := model.duration * norm_bound(operator)) < SMALLEST_ANGLE:
            raise InputError(
                f"{name} times the duration is only {angle:.1e}: is it in joules? Here ħ = 1, so "
                "divide energies by ħ, to get angular frequencies in the duration's units."
            )
