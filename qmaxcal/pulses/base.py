"""What every kind of pulse offers. A pulse is a pytree whose leaves are its parameters."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar, Protocol, Self

import jax
import numpy as np

from qmaxcal.numerics import STATIC, Numbers, namespace, product
from qmaxcal.settings import PulseShape

__all__ = ["STATIC", "Numbers", "Pulse", "difference_energy", "namespace", "product"]  # for kinds
SMOOTH_ROWS = 4001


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
        """Times that an adaptive solver must visit, close enough that it misses nothing."""

    @classmethod
    def random(cls, shape: PulseShape, controls: int, duration: float, key: Numbers) -> Self:
        raise NotImplementedError(f"pulse={cls.kind} can be read and scored, but not trained.")

    def fitted(self, other: "Pulse", shape: PulseShape) -> Self:
        """Parameters shaped as these, whose constrained pulse is nearest to `other`."""
        raise NotImplementedError(f"pulse={self.kind} can only start from a pulse of its own kind.")

    def constrained(self, shape: PulseShape) -> Self:
        """A differentiable map onto the pulses that respect the bound, the ends and the band."""
        return self

    def jumps(self) -> np.ndarray:
        """The times at which the pulse is discontinuous."""
        return np.zeros(0)

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and values of pulse.csv."""
        times = np.linspace(0, self.duration, max(SMOOTH_ROWS, 64 * len(self.stops()) + 1))
        return times, np.asarray(self(times))

    @property
    def controls(self) -> int:
        return self(np.zeros(1)).shape[1]

    def is_finite(self) -> bool:
        return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(self))

    def on_host(self) -> Self:
        """The same pulse in NumPy float64."""
        return jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), self)

    def record(self) -> dict[str, Any]:
        """Plain numbers that rebuild the pulse exactly."""
        values = {f.name: np.asarray(getattr(self, f.name)).tolist() for f in fields(self)}
        return {"kind": self.kind, "duration": self.duration, **values}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        values = {
            f.name: record[f.name] if f.metadata else np.array(record[f.name], np.float64)
            for f in fields(cls)
        }
        return cls(**values)
