"""From the optimiser's dimensionless parameters to a pulse that respects every limit."""

from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from qmaxcal.errors import InputError
from qmaxcal.numerics import namespace
from qmaxcal.problem import Problem
from qmaxcal.pulses import pulse_class
from qmaxcal.pulses.base import Pulse
from qmaxcal.pulses.limits import Shape, wiring
from qmaxcal.pulses.sampled import Sampled
from qmaxcal.pulses.spline import Spline
from qmaxcal.pulses.wired import TAIL, Wired, spread
from qmaxcal.settings import Settings

MARGIN = 1 - 2e-6  # so that float32 rounding cannot carry the fluence past its budget


@dataclass(frozen=True)
class Ansatz:
    """The parameters are a pulse too: the generator's waveforms, counted in `unit`."""

    shape: Shape
    gains: tuple[tuple[float, ...], ...]  # (the system's columns, the waveforms')
    span: float  # the problem's duration
    budget: float | None = None

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "Ansatz":
        shape, gains = wiring(settings.pulse, problem.model)
        return cls(
            shape,
            tuple(map(tuple, gains.tolist())),
            problem.duration,
            settings.train.fluence_budget,
        )

    def __post_init__(self) -> None:
        shape = self.shape
        pulse_class(shape.name)
        if shape.bandwidth and shape.name != "fourier":
            raise InputError(
                "pulse.bandwidth needs pulse=fourier: no other kind has a band limit. pulse.filter "
                "smooths any kind."
            )
        if shape.name != "spline" and np.any(np.hstack(shape.carriers or [0])):
            raise InputError("pulse.carriers needs pulse=spline: no other kind has carriers.")
        if self.duration < self.span / 10:
            raise InputError(
                f"pulse.filter={shape.filter:g} is too slow for pulse.pin_ends: the generator must "
                f"be silent for {self.delay:.3g} at each end of the duration, {self.span:g}."
            )
        if shape.pin_ends and self._is_all_ends():
            raise InputError(
                "With pulse.pin_ends, this pulse could only be zero. It needs at least 1 mode, or 3 "
                f"segments or knots, and a pulse.bandwidth of 1/duration = {1 / self.duration:g} or more."
            )
        if self._idle.any() and (shape.pin_ends or self.budget):
            option = "pulse.pin_ends" if shape.pin_ends else "train.fluence_budget"
            raise InputError(
                f"{option} needs bounds that allow zero, and pulse.min_amplitude does not."
            )

    def _is_all_ends(self) -> bool:
        shape = self.shape
        if shape.name == "fourier":
            return shape.modes == 0 or (shape.bandwidth or np.inf) * self.duration < 1 - 1e-12
        return ({"piecewise": shape.segments, "spline": shape.knots}.get(shape.name) or 3) < 3

    @property
    def controls(self) -> int:
        return len(self.gains[0])

    @property
    def delay(self) -> float:
        """For pinned ends to get through a filter, the generator starts late and stops early."""
        return (
            TAIL * spread(self.shape.filter) if self.shape.filter and self.shape.pin_ends else 0.0
        )

    @property
    def duration(self) -> float:
        """That of the waveforms."""
        return self.span - 2 * self.delay

    @property
    def is_wired(self) -> bool:
        return bool(self.shape.filter) or not np.array_equal(self.gains, np.eye(len(self.gains)))

    @property
    def unit(self) -> np.ndarray:
        return np.array(self.shape.unit)

    @property
    def _idle(self) -> np.ndarray:
        return np.clip(np.zeros(1), self.shape.min_amplitude or -1, self.shape.max_amplitude or 1)

    def random(self, key: Array) -> Pulse:
        try:
            return _random(self.shape, self.controls, self.duration, key)
        except NotImplementedError as error:
            raise InputError(str(error)) from None

    def blank(self) -> Pulse:
        """Parameters of the right shapes, in NumPy. A spline's need nothing to be compiled."""
        if self.shape.name == Spline.kind:
            return Spline.zero(self.shape, self.controls, self.duration)
        return self.random(jax.random.key(0)).on_host()

    def fitted(self, pulse: Pulse, like: Pulse, centred: bool = False) -> Pulse:
        """The parameters that come nearest to a pulse as the system sees it.

        If `centred`, it counts from the middle of each control's range.
        """
        shape = self.shape
        if centred and shape.min_amplitude:
            shape = shape.model_copy(
                update={"min_amplitude": None, "max_amplitude": tuple(shape.reach)}
            )
        try:
            nearest = like.fitted(self._unwired(pulse), shape)
        except NotImplementedError as error:
            raise InputError(str(error)) from None
        return nearest.scaled(1 / self.unit)

    def _unwired(self, pulse: Pulse) -> Pulse:
        if not self.is_wired:
            return pulse
        if isinstance(pulse, Wired) and (pulse.gains, pulse.delay) == (self.gains, self.delay):
            return pulse.source
        times = np.linspace(0, self.duration, 16 * len(pulse.stops()) + 1)
        return Sampled.through(times, pulse(times + self.delay) @ np.linalg.pinv(self.gains).T)

    def wired(self, waveforms: Pulse) -> Pulse:
        if not self.is_wired:
            return waveforms
        return Wired(
            waveforms, self.gains, self.shape.filter or 0.0, self.delay, tuple(self._idle.tolist())
        )

    def realise(self, parameters: Pulse) -> Pulse:
        pulse = self.wired(parameters.scaled(self.unit).constrained(self.shape))
        if self.budget is None:
            return pulse
        excess = namespace(pulse).maximum(1, pulse.energy() / (MARGIN * self.budget))
        return pulse.scaled(excess**-0.5 if namespace(excess) is np else jax.lax.rsqrt(excess))

    def saved(self, parameters: Pulse) -> Pulse:
        """The realised pulse, in NumPy float64."""
        if isinstance(parameters, Spline):
            return self.realise(parameters.on_host())
        return _realise(self, parameters).on_host()


@jax.jit(static_argnums=(0, 1, 2))
def _random(shape: Shape, controls: int, duration: float, key: Array) -> Pulse:
    return pulse_class(shape.name).random(shape, controls, duration, key)


_realise = jax.jit(Ansatz.realise, static_argnums=0)
