"""From the optimiser's dimensionless parameters to a pulse that respects every limit."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qmaxcal.errors import InputError
from qmaxcal.problem import Problem
from qmaxcal.pulses import pulse_class
from qmaxcal.pulses.base import Pulse
from qmaxcal.settings import PulseShape, Settings

MARGIN = 1 - 2e-6  # so that float32 rounding cannot carry the fluence past its budget


@dataclass(frozen=True)
class Ansatz:
    shape: PulseShape
    controls: int
    duration: float
    budget: float | None = None

    def __post_init__(self) -> None:
        pulse_class(self.shape.name)
        for name in ("unit", "max_amplitude"):
            values = getattr(self.shape, name)
            if values is not None and len(values) not in (1, self.controls):
                raise InputError(
                    f"pulse.{name} has {len(values)} values. Give one, or one for each of the "
                    f"{self.controls} controls."
                )
        if self.shape.bandwidth and self.shape.name != "fourier":
            raise InputError("pulse.bandwidth needs pulse=fourier: no other kind has a band limit.")
        if self.shape.pin_ends and self._is_all_ends():
            raise InputError(
                "With pulse.pin_ends, this pulse could only be zero. It needs at least 1 mode or 3 "
                f"segments, and a pulse.bandwidth of 1/duration = {1 / self.duration:g} or more."
            )

    def _is_all_ends(self) -> bool:
        shape = self.shape
        if shape.name == "fourier":
            return shape.modes == 0 or (shape.bandwidth or np.inf) * self.duration < 1 - 1e-12
        return shape.name == "piecewise" and shape.segments < 3

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "Ansatz":
        shape = settings.pulse.model_copy(update={"start_from": None})
        return cls(shape, len(problem.controls), problem.duration, settings.train.fluence_budget)

    @property
    def unit(self) -> np.ndarray:
        return np.resize(self.shape.unit or 1.0, self.controls)

    def random(self, key: Array) -> Pulse:
        try:
            return _random(self.shape, self.controls, self.duration, key)
        except NotImplementedError as error:
            raise InputError(str(error)) from None

    def fitted(self, pulse: Pulse) -> Pulse:
        """The parameters that come nearest to `pulse`."""
        try:
            nearest = self.random(jax.random.key(0)).fitted(pulse, self.shape)
        except NotImplementedError as error:
            raise InputError(str(error)) from None
        return jax.tree.map(jnp.asarray, nearest.scaled(1 / self.unit))

    def realise(self, parameters: Pulse) -> Pulse:
        pulse = parameters.scaled(self.unit).constrained(self.shape)
        if self.budget is None:
            return pulse
        return pulse.scaled(jax.lax.rsqrt(jnp.maximum(1, pulse.energy() / (MARGIN * self.budget))))

    def saved(self, parameters: Pulse) -> Pulse:
        """The realised pulse, in NumPy float64."""
        return _realise(self, parameters).on_host()


@jax.jit(static_argnums=(0, 1, 2))
def _random(shape: PulseShape, controls: int, duration: float, key: Array) -> Pulse:
    return pulse_class(shape.name).random(shape, controls, duration, key)


_realise = jax.jit(Ansatz.realise, static_argnums=0)
