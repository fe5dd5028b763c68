"""u(t) = dc + Σₘ [cosₘ cos(2πmt/T) + sinₘ sin(2πmt/T)], m = 1 … M."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from qmaxcal.numerics import STATIC, Numbers, namespace, product
from qmaxcal.pulses.base import Pulse
from qmaxcal.pulses.limits import Shape, squared_moduli

SAMPLES_PER_MODE = 32
BLOCK = 32  # of modes; a longer series is summed block by block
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
        if self.modes > 2 * BLOCK:
            return self._in_blocks(times)
        coefficients = namespace(self).concatenate([self.dc[:, None], self.cos, self.sin], axis=1)
        return product(self._basis(times), coefficients.T)

    def _in_blocks(self, times: Numbers) -> Numbers:
        """Each wave is a product of a fast and a slow one, so no table of all waves is needed."""
        xp = namespace(self)
        turn = 2j * np.pi * times[:, None] / self.duration
        waves = xp.pad(self.cos - 1j * self.sin, ((0, 0), (0, -self.modes % BLOCK)))
        slow, fast = (
            namespace(times).exp(turn * m)
            for m in (np.arange(1, BLOCK + 1), np.arange(0, self.modes, BLOCK))
        )
        blocks = product(slow, waves.reshape(-1, BLOCK).T).reshape(len(times), len(waves), -1)
        return self.dc + (blocks * fast[:, None]).sum(axis=-1).real

    def mixed(self, matrix: np.ndarray) -> "Fourier":
        dc, cos, sin = ((matrix.T @ part).real for part in (self.dc, self.cos, self.sin))
        return Fourier(dc, cos, sin, self.duration)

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
    def random(cls, shape: Shape, controls: int, duration: float, key: Numbers) -> "Fourier":
        modes = shape.modes or 0
        if shape.bandwidth:
            modes = min(modes, int(shape.bandwidth * duration * (1 + 1e-12)))
        draws = shape.init_scale * jax.random.normal(key, (controls, 2 * modes + 1))
        cos, sin = jnp.split(draws[:, 1:] / max(modes, 1) ** 0.5, 2, axis=1)
        return cls(0.1 * draws[:, 0], cos, sin, duration)

    def fitted(self, other: Pulse, shape: Shape) -> "Fourier":
        count = max(8192, 16 * self.modes)
        samples = other((np.arange(count) + 0.5) * self.duration / count) - shape.centre
        means = np.fft.rfft(samples.T)[:, : self.modes + 1] / count
        means = means * np.exp(-1j * np.pi * np.arange(self.modes + 1) / count)
        return replace(
            self, dc=means[:, 0].real, cos=2 * means[:, 1:].real, sin=-2 * means[:, 1:].imag
        )

    def constrained(self, shape: Shape) -> "Fourier":
        """Projects and rescales, so the result is still a plain series within its band."""
        if shape.pin_ends and shape.min_amplitude:  # the middle of the range is not zero
            lower = replace(self, cos=self.cos[:, :-1], sin=self.sin[:, :-1])
            return lower._bounded(shape)._tapered()
        pulse = self
        if shape.pin_ends:
            excess = (self.dc + self.cos.sum(axis=1)) / (1 + 2 * self.modes)
            pulse = replace(self, dc=self.dc - excess, cos=self.cos - 2 * excess[:, None])
        return pulse._bounded(shape) if shape.max_amplitude else pulse

    def _bounded(self, shape: Shape) -> "Fourier":
        # Between N samples, a series of M modes exceeds their peak by at most 1/cos(πM/N).
        count = SAMPLES_PER_MODE * max(self.modes, 1)
        bound = shape.reach * np.cos(np.pi / SAMPLES_PER_MODE)
        squares = squared_moduli(
            self(np.arange(count) * self.duration / count) / bound, shape.drives
        )
        logs = jnp.pad(jnp.log(squares + 1e-20) * (SHARPNESS / 2), ((1, 0), (0, 0)))
        pulse = self.scaled(jnp.exp(-jax.nn.logsumexp(logs, axis=0) / SHARPNESS))
        return replace(pulse, dc=pulse.dc + shape.centre)

    def _tapered(self) -> "Fourier":
        """Times sin²(πt/T), which takes one more mode."""
        waves = jnp.pad((self.cos - 1j * self.sin) / 2, ((0, 0), (0, 2)))
        both = jnp.concatenate([waves[:, :1].conj(), self.dc[:, None], waves], axis=1)
        tapered = both[:, 1:-1] / 2 - (both[:, :-2] + both[:, 2:]) / 4
        return replace(
            self, dc=tapered[:, 0].real, cos=2 * tapered[:, 1:].real, sin=-2 * tapered[:, 1:].imag
        )


PULSE = Fourier
