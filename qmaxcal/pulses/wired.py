"""What lies between the generator and the system: gains onto several lines, and a Gaussian filter."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil, log, pi
from typing import Any, ClassVar

import jax
import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.numerics import STATIC, Numbers, namespace, product, rows_at
from qmaxcal.pulses import pulse_from_record
from qmaxcal.pulses.base import Pulse, sampled_energy

TAIL = 4  # standard deviations, where the filter's response is cut off
MAX_CELLS = 2**20
CHUNK = 2**22  # weights at a time


def spread(cutoff: float) -> float:
    """The response's standard deviation in time, for a filter that halves the power at `cutoff`."""
    return log(2) ** 0.5 / (2 * pi * cutoff)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Wired(Pulse):
    """The generator plays `source` after the `delay`, and for as long again before the end is idle."""

    kind: ClassVar[str] = "wired"
    source: Pulse
    gains: tuple[tuple[float, ...], ...] = field(metadata=STATIC)  # (columns, the source's)
    cutoff: float = field(metadata=STATIC, default=0.0)  # 0 is no filter
    delay: float = field(metadata=STATIC, default=0.0)
    idle: tuple[float, ...] = field(metadata=STATIC, default=(0.0,))

    @property
    def duration(self) -> float:
        return self.source.duration + 2 * self.delay

    def __call__(self, times: Numbers) -> Numbers:
        played = (
            self._filtered(np.asarray(times) - self.delay) if self.cutoff else self.source(times)
        )
        return product(played, np.array(self.gains).T)

    def generated(self, times: np.ndarray) -> np.ndarray:
        """What the generator plays on each line, before the filter."""
        playing = abs(times - self.duration / 2) <= self.source.duration / 2
        played = self.source(np.clip(times - self.delay, 0, self.source.duration))
        return np.where(playing[:, None], played, self.idle) @ np.array(self.gains).T

    def _cells(self) -> int:
        """The source counts as constant on each. Steps fit them exactly."""
        pieces = len(self.source.stops()) - 1
        sigmas = self.source.duration / spread(self.cutoff)
        count = pieces if len(self.source.jumps()) else max(16 * pieces, ceil(3 * sigmas))
        if max(count, sigmas) > MAX_CELLS:
            raise InputError(
                f"pulse.filter={self.cutoff:g} is too high to matter. Check its unit, or leave it out."
            )
        return count

    def _filtered(self, times: np.ndarray) -> Numbers:
        """A mean with positive weights, so it keeps to any bound that the source and `idle` do."""
        from scipy.special import ndtr  # slow to import

        count = self._cells()
        sigma = spread(self.cutoff)
        cell = self.source.duration / count
        idle = np.array(self.idle)
        held = self.source((np.arange(count) + 0.5) * cell) - idle
        taps = min(count, ceil(2 * TAIL * sigma / cell) + 1)
        parts = []
        for part in np.array_split(times, ceil(len(times) * taps / CHUNK) or 1):
            first = np.clip((part - TAIL * sigma) // cell, 0, count - taps).astype(int)
            edges = first[:, None] + np.arange(taps + 1)
            reached = ndtr(np.clip((edges * cell - part[:, None]) / sigma, -TAIL, TAIL))
            weights = np.diff(reached) / (1 - 2 * ndtr(-TAIL))
            parts.append((rows_at(held, edges[:, :-1]) * weights[:, :, None]).sum(axis=1))
        return namespace(held).concatenate(parts) + idle

    def scaled(self, factor: Numbers) -> "Wired":
        """By one number: linked lines have no scales of their own."""
        return replace(self, source=self.source.scaled(factor))

    def energy(self, order: int = 0) -> Numbers:
        if self.cutoff:
            return sampled_energy(self, 4 * len(self.stops()), order)
        return self.source.scaled(np.linalg.norm(self.gains, axis=0)).energy(order)

    def stops(self) -> np.ndarray:
        if not self.cutoff:
            return self.source.stops()
        return np.linspace(0, self.duration, ceil(2 * self.cutoff * self.duration) + 2)

    def jumps(self) -> np.ndarray:
        return np.zeros(0) if self.cutoff else self.source.jumps()

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        if self.cutoff:
            return Pulse.table(self)
        times, values = self.source.table()
        return times, values @ np.array(self.gains).T

    def record(self) -> dict[str, Any]:
        own = {
            name: np.asarray(getattr(self, name)).tolist()
            for name in ("gains", "cutoff", "delay", "idle")
        }
        return {"kind": self.kind, "duration": self.duration, **own, "source": self.source.record()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Wired":
        gains = tuple(map(tuple, record["gains"]))
        idle = tuple(record["idle"])
        return cls(
            pulse_from_record(record["source"]), gains, record["cutoff"], record["delay"], idle
        )


PULSE = Wired
