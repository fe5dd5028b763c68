"""u(t) = dc + Σₘ [cosₘ cos(2πmt/T) + sinₘ sin(2πmt/T)], m = 1 … M."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from qmaxcal.numerics import STATIC, Numbers, namespace, product
from qmaxcal.pulses.base import Pulse
from qmaxcal.settings import PulseShape

SAMPLES_PER_MODE = 32
SHARPNESS = 256  # the power of the norm that stands in, smoothly, for the peak


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Fourier(Pulse):
    kind: ClassVar[str] = "fourier"
    dc: Numbers  # (controls,)
    cos: Numbers  # (controls, modes)
    sin: Numbers
    duration: float = field(metadata=STATIC, default=1.0)

    @property
    def modes(self) -> int:
        return self.cos.shape[1]

    def _basis(self, times: Numbers) -> Numbers:
        xp = namespace(times)
        phases = xp.outer(times / self.duration, 2 * np.pi * np.arange(self.modes + 1))
        return xp.concatenate([xp.cos(phases), xp.sin(phases[:, 1:])], axis=1)

    def __call__(self, times: Numbers) -> Numbers:
        coefficients = namespace(self).concatenate([self.dc[:, None], self.cos, self.sin], axis=1)
        return product(self._basis(times), coefficients.T)

    def scaled(self, factor: Numbers) -> "Fourier":
        column = namespace(factor).reshape(factor, (-1, 1))
        return replace(self, dc=self.dc * factor, cos=self.cos * column, sin=self.sin * column)

    def energy(self, order: int = 0) -> Numbers:
        frequencies = 2 * np.pi * np.arange(1, self.modes + 1) / self.duration
        waves = ((self.cos**2 + self.sin**2) * (self.duration * frequencies ** (2 * order))).sum()
        return waves / 2 + (self.duration * (self.dc**2).sum() if order == 0 else 0)

    def stops(self) -> np.ndarray:
        return np.linspace(0, self.duration, self.modes + 2)

    @classmethod
    def random(cls, shape: PulseShape, controls: int, duration: float, key: Numbers) -> "Fourier":
        modes = shape.modes
        if shape.bandwidth:
            modes = min(modes, int(shape.bandwidth * duration * (1 + 1e-12)))
        draws = shape.init_scale * jax.random.normal(key, (controls, 2 * modes + 1))
        cos, sin = jnp.split(draws[:, 1:] / max(modes, 1) ** 0.5, 2, axis=1)
        return cls(0.1 * draws[:, 0], cos, sin, duration)

    def fitted(self, other: Pulse, shape: PulseShape) -> "Fourier":
        times = (np.arange(8192) + 0.5) * self.duration / 8192
        means = other(times).T @ self._basis(times) / len(times)
        cos, sin = np.split(2 * means[:, 1:], 2, axis=1)
        return replace(self, dc=means[:, 0], cos=cos, sin=sin)

    def constrained(self, shape: PulseShape) -> "Fourier":
        """Projects and rescales, so the result is still a plain series within its band."""
        pulse = self
        if shape.pin_ends:
            excess = (self.dc + self.cos.sum(axis=1)) / (1 + 2 * self.modes)
            pulse = replace(self, dc=self.dc - excess, cos=self.cos - 2 * excess[:, None])
        if shape.max_amplitude is None:
            return pulse
        # Between N samples, a series of M modes exceeds their peak by at most 1/cos(πM/N).
        count = SAMPLES_PER_MODE * max(self.modes, 1)
        bound = np.array(shape.max_amplitude) * np.cos(np.pi / SAMPLES_PER_MODE)
        ratios = pulse(np.arange(count) * self.duration / count) / bound
        logs = jnp.pad(jnp.log(ratios**2 + 1e-20) * (SHARPNESS / 2), ((1, 0), (0, 0)))
        return pulse.scaled(jnp.exp(-jax.nn.logsumexp(logs, axis=0) / SHARPNESS))


PULSE = Fourier
