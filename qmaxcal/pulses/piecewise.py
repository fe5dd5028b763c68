"""A pulse that is constant on each of several equal segments."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from qmaxcal.numerics import STATIC, Numbers, namespace, rows_at
from qmaxcal.pulses.base import Pulse, difference_energy
from qmaxcal.pulses.limits import MARGIN, Shape, radial_tanh, squared_moduli


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Piecewise(Pulse):
    kind: ClassVar[str] = "piecewise"
    values: Numbers  # (controls, segments)
    duration: float = field(metadata=STATIC, default=1.0)

    def __call__(self, times: Numbers) -> Numbers:
        if namespace(times) is np:
            # A grid point that lies on an edge, but for rounding, belongs to the later segment.
            times = times + 1e-12 * self.duration
        segment = namespace(times).searchsorted(self.jumps(), times, side="right")
        return rows_at(namespace(self).asarray(self.values).T, segment)

    def scaled(self, factor: Numbers) -> "Piecewise":
        return replace(self, values=(self.values.T * factor).T)

    def energy(self, order: int = 0) -> Numbers:
        return difference_energy(self.values.T, self.duration, order)

    def stops(self) -> np.ndarray:
        return np.linspace(0, self.duration, self.values.shape[1] + 1)

    def jumps(self) -> np.ndarray:
        return self.stops()[1:-1]

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        return self.stops().repeat(2)[1:-1], np.asarray(self.values).T.repeat(2, axis=0)

    @classmethod
    def random(cls, shape: Shape, controls: int, duration: float, key: Numbers) -> "Piecewise":
        assert shape.segments
        return cls(shape.init_scale * jax.random.normal(key, (controls, shape.segments)), duration)

    def fitted(self, other: Pulse, shape: Shape) -> "Piecewise":
        segments = self.values.shape[1]
        samples = other((np.arange(16 * segments) + 0.5) * self.duration / (16 * segments))
        means = samples.reshape(segments, 16, -1).mean(axis=1)
        if shape.max_amplitude:
            ratios = (means - shape.centre) / shape.reach
            sizes = np.sqrt(squared_moduli(ratios, shape.drives) + 1e-30)
            means = shape.reach * ratios / sizes * np.arctanh(np.minimum(sizes, 0.9999))
        return replace(self, values=means.T)

    def constrained(self, shape: Shape) -> "Piecewise":
        values = jnp.asarray(self.values).T
        if shape.max_amplitude:
            reach = MARGIN * shape.reach
            values = shape.centre + reach * radial_tanh(values / reach, shape.drives)
        if shape.pin_ends:
            values = values * np.pad(np.ones((len(values) - 2, 1), bool), ((1, 1), (0, 0)))
        return replace(self, values=values.T)

    def mixed(self, matrix: np.ndarray) -> "Piecewise":
        return replace(self, values=(matrix.T @ self.values).real)


PULSE = Piecewise
