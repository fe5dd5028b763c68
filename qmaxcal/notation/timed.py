"""Terms fⱼ(t) Kⱼ of the Hamiltonian that depend on time, and are not optimised."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from inspect import signature
from typing import Any

import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.hilbert.arrays import Matrix, as_operator, dagger, norm_bound
from qmaxcal.hilbert.foreign import library_of

log = logging.getLogger(__name__)

MAX_SAMPLES = 2**17 + 1
# Bounds on ∫ ‖H − its spline‖ dt, and so on the error of the state.
AIM = 1e-8
ACCEPTED = 1e-3
Coefficient = Callable[[np.ndarray], np.ndarray]  # times to values


def spline_through(values: np.ndarray, duration: float) -> Coefficient:
    """The cubic spline through samples that run evenly from 0 to the duration."""
    from scipy.interpolate import CubicSpline  # slow to import, and most problems never need it

    spline = CubicSpline(np.linspace(0, 1, len(values)), values)
    return lambda times: spline(np.minimum(np.asarray(times) / duration, 1))


@dataclass(frozen=True, eq=False)
class Timed:
    operators: tuple[Matrix, ...]
    values: np.ndarray  # (samples, operators), evenly from 0 to the duration
    duration: float
    functions: tuple[Coefficient, ...] = ()  # what the values were taken from, if that is known

    @classmethod
    def sampled(
        cls, operators: Sequence[Matrix], functions: Sequence[Coefficient], duration: float
    ) -> "Timed":
        """On ever finer grids, until the spline's error cannot matter over the duration."""
        norms = np.array([norm_bound(o) for o in operators])
        count = 257
        errors = [np.inf]

        def at(times: np.ndarray) -> np.ndarray:
            return np.column_stack([np.broadcast_to(f(times), times.shape) for f in functions])

        # The tests are off every grid, so that no frequency can pass for another.
        offsets = np.random.default_rng(0).uniform(size=MAX_SAMPLES)
        while True:
            values = at(np.linspace(0, duration, count))
            if not np.isfinite(values).all():
                raise InputError("A coefficient that depends on time is NaN or infinite.")
            tests = (np.arange(count - 1) + offsets[: count - 1]) * duration / (count - 1)
            miss = abs(spline_through(values, duration)(tests) - at(tests))
            errors.append(duration * float(miss.mean(axis=0) @ norms))
            rounding = errors[-1] < 100 * AIM * duration * (abs(values).mean(axis=0) @ norms)
            stalled = rounding and errors[-1] > errors[-2] * 0.7  # as a function in float32 does
            if max(errors[-2:]) < 16 * AIM or stalled or count == MAX_SAMPLES:
                break
            count = 2 * count - 1
        if errors[-1] > ACCEPTED:
            raise InputError(
                f"A coefficient that depends on time jumps or turns too fast for {MAX_SAMPLES} "
                "samples. Smooth its edges, or go to a rotating frame."
            )
        if errors[-1] > 1e-5:
            log.warning(
                "A coefficient that depends on time has sharp edges. The spline through its samples "
                f"may change the final state by up to about {errors[-1]:.0e}."
            )
        return cls(tuple(operators), values, duration, tuple(functions))

    @cached_property
    def _spline(self) -> Coefficient:
        return spline_through(self.values, self.duration)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """(times, operators). Past the duration, the last values are held."""
        return self._spline(times) if self.operators else np.zeros((len(times), 0))

    @cached_property
    def cycles(self) -> int:
        """How many times the fastest part that matters turns within the duration."""
        if not self.operators:
            return 0
        values = self(np.linspace(0, self.duration, max(65, len(self.values))))
        values = values * [norm_bound(operator) for operator in self.operators]
        power = (
            (abs(np.fft.rfft([*values, *values[-2:0:-1]], axis=0)) ** 2).sum(axis=1)[1:].cumsum()
        )
        return int(np.searchsorted(power, (1 - 1e-4) * power[-1]) + 2) // 2

    def prolonged(self, duration: float) -> "Timed":
        """The same until its end. Bare samples are held from then on."""
        if self.functions or not self.operators or duration == self.duration:
            return self.lasting(duration)
        times = np.linspace(0, duration, min(MAX_SAMPLES, 8 * len(self.values) + 2048))
        return Timed(self.operators, self(times), duration)

    def lasting(self, duration: float) -> "Timed":
        """For another duration. Functions are sampled again; bare samples can only be stretched."""
        if duration == self.duration or not self.operators:
            return replace(self, duration=duration)
        if self.functions:
            return Timed.sampled(self.operators, self.functions, duration)
        log.warning(f"timed_values run from 0 to the duration, so they now span {duration:g}.")
        return replace(self, duration=duration)


def depends_on_time(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_is_pair(part) or _is_operator(part) for part in value)
    return type(value).__name__ == "QobjEvo" or type(value).__name__.endswith("TimeQArray")


def _is_operator(value: Any) -> bool:
    shape = getattr(value, "shape", ())
    return len(shape) == 2 and min(shape) == max(shape) > 1


def _is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2 and _is_operator(value[0])


def parts_of(value: Any, duration: float) -> list[tuple[Any, Coefficient | None]]:
    """Each operator of a drift in any library's form, with its coefficient unless that is 1."""
    kind = type(value).__name__
    if kind == "QobjEvo":
        listed = value.to_list()
        if not any(isinstance(part, list) and not _is_pair(part) for part in listed):
            return parts_of(listed, duration)
    elif kind == "SummedTimeQArray" and value.tstart is None and value.tend is None:
        return [part for term in value.timeqarrays for part in parts_of(term, duration)]
    elif kind.endswith("TimeQArray"):
        if kind == "ConstantTimeQArray" and value.tstart is None and value.tend is None:
            return [(value.qarray, None)]
        if hasattr(value, "qarray"):
            return [(value.qarray, lambda times: np.asarray(value.prefactor(times), complex))]
    elif _is_pair(value) and not (_is_operator(value[1]) or _is_pair(value[1])):
        return [(value[0], _coefficient(value[0], value[1], duration))]
    elif depends_on_time(value):
        return [part for term in value for part in parts_of(term, duration)]
    else:
        return [(value, None)]
    raise InputError(
        "drift is a function that returns an operator. Write it as constant operators times "
        "functions of time, as in [H0, [H1, f]]."
    )


def _coefficient(operator: Any, given: Any, duration: float) -> Coefficient:
    if isinstance(given, str):
        if library_of(operator) != "qutip":
            raise InputError("drift has a coefficient as text. Give a Python function of time.")
        import qutip

        given = qutip.coefficient(given)
    if not callable(given):
        samples = np.asarray(given, complex)
        if samples.ndim > 1 or samples.size == 0:
            raise InputError(
                "drift has a coefficient that is no function, number or list of samples."
            )
        joined = spline_through(np.resize(samples, max(2, samples.size)), duration)
        return lambda times: joined(np.minimum(times, duration))
    try:
        needed = [p for p in signature(given).parameters.values() if p.default is p.empty]
    except (TypeError, ValueError):
        needed = []
    extra: list[dict] = [{}] * (
        len(needed) == 2 and needed[1].name == "args" and needed[1].kind < 2
    )

    def values(times: np.ndarray) -> np.ndarray:
        try:
            return np.array([complex(given(float(time), *extra)) for time in times])
        except (TypeError, KeyError) as error:
            raise InputError(
                f"A coefficient of drift cannot be called with the time alone ({error!r}). Bind "
                "its other arguments first, as QobjEvo(H, args=…) does."
            ) from error

    return values


def real_terms(parts: Sequence[tuple[Matrix, Coefficient]], duration: float, name: str) -> Timed:
    """Σ f K, which must be Hermitian at all times, as real functions times Hermitian operators."""
    tests = np.random.default_rng(0).uniform(0, duration, 64)
    values = np.column_stack([np.broadcast_to(f(tests), tests.shape) for _, f in parts])
    scale = max(abs(values).max(axis=0) * [norm_bound(operator) for operator, _ in parts])
    for time, row in zip(tests, values, strict=True):
        total = sum(value * operator for value, (operator, _) in zip(row, parts, strict=True))
        if norm_bound(total - dagger(total)) > 1e-6 * scale:
            raise InputError(
                f"The part of {name} that depends on time is not Hermitian at t = {time:.4g}. Add "
                "its conjugate term. A loss that depends on time is not supported."
            )
    operators: list[Matrix] = []
    functions: list[Coefficient] = []
    for (operator, f), column in zip(parts, values.T, strict=True):
        for turn in (1, 1j)[: 1 + np.iscomplex(column).any()]:
            hermitian = as_operator((turn * operator + dagger(turn * operator)) / 2, name)
            if hermitian.nnz:
                operators.append(hermitian)
                functions.append(lambda times, f=f, turn=turn: np.real(f(times) / turn))  # type: ignore[misc]
    return Timed.sampled(operators, functions, duration) if operators else untimed(duration)


def untimed(duration: float) -> Timed:
    return Timed((), np.zeros((2, 0)), duration)


def joined(first: Timed, second: Timed) -> Timed:
    if not (first.operators and second.operators):
        return first if first.operators else second
    functions = [
        function
        for timed in (first, second)
        for function in timed.functions
        or [spline_through(column, timed.duration) for column in timed.values.T]
    ]
    return Timed.sampled(first.operators + second.operators, functions, first.duration)
