"""What every kind of pulse offers. A pulse is a pytree whose leaves are its parameters."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar, Protocol, Self

import jax
import numpy as np

from qmaxcal.numerics import STATIC, Numbers, namespace, product
from qmaxcal.pulses.limits import Shape

__all__ = ["STATIC", "Numbers", "Pulse", "difference_energy", "namespace", "product"]  # for kinds
SMOOTH_ROWS = 4001
OPTIONAL = STATIC | {"optional": True}  # a field that records leave out while it is empty


class UnsupportedError(NotImplementedError):
    """This kind of pulse does not offer that; the message is for the user."""


def double(values: Numbers) -> np.ndarray:
    """Imaginary parts are kept, until it is known whether they belong to a drive."""
    return np.asarray(values, np.complex128 if np.iscomplexobj(values) else np.float64)


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def gauss_points(duration: float, intervals: int) -> tuple[np.ndarray, np.ndarray]:
    """Times and weights that integrate the square of a cubic on each interval exactly."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    times = (np.arange(intervals)[:, None] + (nodes + 1) / 2).ravel() * duration / intervals
    return times, np.tile(weights, intervals) * duration / (2 * intervals)


def sampled_energy(pulse: "Pulse", intervals: int, order: int) -> Numbers:
    """`Pulse.energy`, for a pulse that is nearly a cubic on each of that many intervals."""
    if order:
        times = (np.arange(4 * intervals) + 0.5) * pulse.duration / (4 * intervals)
        return difference_energy(pulse(times), pulse.duration, order)
    times, weights = gauss_points(pulse.duration, intervals)
    return ((pulse(times) ** 2).sum(axis=1) * weights).sum()


def difference_energy(samples: Numbers, duration: float, order: int) -> Numbers:
    """Σₐ ∫ (dᵒuₐ/dtᵒ)² dt from evenly spaced samples (times, controls)."""
    dt = duration / len(samples)
    return (namespace(samples).diff(samples, order, axis=0) ** 2).sum() * dt ** (1 - 2 * order)


class Pulse(Protocol):
    """Kinds write the first four methods, and the next three if they can be trained."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    kind: ClassVar[str]

    @property
    def duration(self) -> float: ...

    def __call__(self, times: Numbers) -> Numbers:
        """u at the times (t,), as (t, controls)."""

    def scaled(self, factor: Numbers) -> Self:
        """The pulse times a number, or times one for each control."""

    def energy(self, order: int = 0) -> Numbers:
        """Σₐ ∫ (dᵒuₐ/dtᵒ)² dt: the fluence for order 0, and the smoothness terms for 1 and 2."""

    def stops(self) -> np.ndarray:
        """Times so close that the pulse turns about once between them, at the most."""

    @classmethod
    def random(cls, shape: Shape, controls: int, duration: float, key: Numbers) -> Self:
        raise UnsupportedError(f"pulse={cls.kind} can be read and scored, but not trained.")

    def fitted(self, other: "Pulse", shape: Shape) -> Self:
        """Parameters shaped as these, whose constrained pulse is nearest to `other`."""
        raise UnsupportedError(f"pulse={self.kind} can only start from a pulse of its own kind.")

    def constrained(self, shape: Shape) -> Self:
        """A differentiable map onto the pulses that respect the bound, the ends and the band."""
        return self

    def jumps(self) -> np.ndarray:
        """The times at which the pulse is discontinuous."""
        return np.zeros(0)

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and values of pulse.csv."""
        times = np.linspace(0, self.duration, max(SMOOTH_ROWS, 64 * len(self.stops()) + 1))
        return times, np.asarray(self(times))

    def mixed(self, matrix: np.ndarray) -> Self:
        """The pulse whose columns are Re(u · matrix). Kinds that take complex numbers offer it."""
        raise UnsupportedError(f"A pulse of the kind {self.kind} must be real.")

    @property
    def controls(self) -> int:
        return self(np.zeros(1)).shape[1]

    def is_finite(self) -> bool:
        return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(self))

    def on_host(self) -> Self:
        """The same pulse in NumPy's double precision."""
        return jax.tree.map(double, self)

    def record(self) -> dict[str, Any]:
        """Plain numbers that rebuild the pulse exactly."""
        used = (f.name for f in fields(self) if f.metadata != OPTIONAL or getattr(self, f.name))
        values = {name: np.asarray(getattr(self, name)).tolist() for name in used}
        return {"kind": self.kind, "duration": self.duration, **values}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        values = {
            f.name: _hashable(record[f.name])
            if f.metadata
            else np.array(record[f.name], np.float64)
            for f in fields(cls)
            if f.name in record or f.metadata != OPTIONAL
        }
        return cls(**values)
