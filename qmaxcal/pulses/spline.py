"""Cubic B-splines on carrier waves: each line is Σ_f exp(2πift) Σₛ αₛ Bₛ(t), or its real part.

A spline stays within the hull of its coefficients, so bounds on those hold at every instant.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import ceil
from typing import ClassVar

import jax
import numpy as np
from scipy import sparse

from qmaxcal.numerics import STATIC, Numbers, namespace, product, rows_at
from qmaxcal.pulses.base import Pulse, sampled_energy
from qmaxcal.pulses.limits import MARGIN, Shape, column_lines

CUBICS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
SOFTNESS = 0.02  # of |α| at zero, where several carriers share a bound: L-BFGS needs it smooth
EDGE = 1 - 1e-4  # on the bound itself, a coefficient would have no gradient


def basis(times: np.ndarray, duration: float, knots: int) -> tuple[np.ndarray, np.ndarray]:
    """The four B-splines at each time, and their values. At either end, u is that coefficient."""
    place = np.clip(times / duration, 0, 1) * (knots - 1)
    interval = np.minimum(place.astype(int), knots - 2)
    values = np.stack([np.ones_like(s := place - interval), s, s * s, s * s * s], axis=1) @ CUBICS
    # The spline before the first has the coefficient 2α₀ − α₁, and likewise after the last.
    for end, order in ((interval == 0, [0, 1, 2]), (interval == knots - 2, [3, 2, 1])):
        values[np.ix_(end, order)] += values[end, order[0], None] * [-1, 2, -1]
    return np.clip(interval[:, None] + np.arange(-1, 3), 0, knots - 1), values


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Spline(Pulse):
    """A tone is one carrier on one line. The knots run evenly from 0 to the duration."""

    kind: ClassVar[str] = "spline"
    values: Numbers  # (tones, 2, knots): Re α and Im α
    lines: tuple[int, ...] = field(metadata=STATIC)  # of each tone
    carriers: tuple[float, ...] = field(metadata=STATIC)  # of each tone, in cycles per unit of time
    drives: int = field(metadata=STATIC, default=0)  # the last lines, which are complex
    duration: float = field(metadata=STATIC, default=1.0)

    @classmethod
    def zero(cls, shape: Shape, controls: int, duration: float) -> "Spline":
        real = controls - 2 * shape.drives
        tones = []
        for line, given in enumerate(shape.carriers or [(0.0,)] * (real + shape.drives)):
            assert isinstance(given, tuple)
            if line < real:
                offset = (0.0,) * bool(np.resize(shape.centre, real)[line])
                given = tuple(dict.fromkeys(offset + tuple(map(abs, given))))
            tones += [(line, frequency) for frequency in given]
        lines, carriers = zip(*tones, strict=True)
        return cls(
            np.zeros((len(tones), 2, shape.knots or 2)), lines, carriers, shape.drives, duration
        )

    @property
    def knots(self) -> int:
        return self.values.shape[-1]

    @property
    def _columns(self) -> np.ndarray:
        """The line of each column."""
        return column_lines(max(self.lines) + 1 - self.drives, self.drives)

    def of_tones(self, by_column: Numbers) -> Numbers:
        """One number, or one for each column, as (tones, 1, 1)."""
        first = np.searchsorted(self._columns, self.lines)
        return namespace(by_column).broadcast_to(by_column, self._columns.shape)[first, None, None]

    def _waves(self, times: np.ndarray) -> np.ndarray:
        """(times, tones, 2, 2): what Re α and Im α each add to a line's real and imaginary part."""
        turns = 2 * np.pi * np.outer(times, self.carriers)
        cos = np.cos(turns)
        sin = np.sin(turns)
        return np.stack([cos, sin, -sin, cos], axis=-1).reshape(*turns.shape, 2, 2)

    @property
    def _outlets(self) -> np.ndarray:
        """(tones, 2, columns): where each tone's real and imaginary part go."""
        part = np.diff(self._columns, prepend=-1) == 0
        return 1.0 * (np.array(self.lines)[:, None, None] == self._columns) * (part == [[0], [1]])

    def _envelopes(self, times: np.ndarray) -> Numbers:
        """(times, tones, 2)"""
        indices, weights = basis(times, self.duration, self.knots)
        table = self.values.reshape(-1, self.knots).T
        if namespace(table) is np:
            design = sparse.csr_array(
                (weights.ravel(), indices.ravel(), 4 * np.arange(len(times) + 1)),
                (len(times), self.knots),
            )
            return (design @ table).reshape(len(times), -1, 2)
        near = rows_at(table, indices)
        return (near * weights[:, :, None]).sum(axis=1).reshape(len(times), -1, 2)

    def __call__(self, times: Numbers) -> Numbers:
        times = np.asarray(times, float)
        parts = self._envelopes(times)
        if any(self.carriers):
            waves = self._waves(times)
            parts = parts[..., :1] * waves[:, :, 0] + parts[..., 1:] * waves[:, :, 1]
        return product(parts.reshape(len(times), -1), self._outlets.reshape(-1, len(self._columns)))

    def matrix(self, times: np.ndarray) -> sparse.csr_array:
        """The linear map from `values` to the pulse at these times, both flattened."""
        indices, weights = basis(times, self.duration, self.knots)
        waves = self._waves(times)
        width = len(self._columns)
        rows = []
        columns = []
        entries = []
        for tone, part, column in zip(*np.nonzero(self._outlets), strict=True):
            for source in range(2) if self.carriers[tone] else [part]:
                rows.append((np.arange(len(times)) * width + column).repeat(4))
                columns.append(indices.ravel() + (2 * tone + source) * self.knots)
                entries.append((weights * waves[:, tone, source, part, None]).ravel())
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array(
            (np.concatenate(entries), places), (len(times) * width, self.values.size)
        )

    def scaled(self, factor: Numbers) -> "Spline":
        return replace(self, values=self.values * self.of_tones(factor))

    @property
    def cycles(self) -> float:
        return self.duration * max(map(abs, self.carriers))

    @property
    def intervals(self) -> int:
        """So many that the pulse is nearly a cubic on each."""
        return (self.knots - 1) * max(1, ceil(4 * self.cycles / (self.knots - 1)))

    def energy(self, order: int = 0) -> Numbers:
        return sampled_energy(self, self.intervals, order)

    def stops(self) -> np.ndarray:
        return np.linspace(0, self.duration, ceil(self.knots / 4 + self.cycles) + 1)

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """Every knot is a row, so that a spline through the rows has its corners there too."""
        between = ceil(max(4000, 48 * self.cycles, 8 * self.knots) / (self.knots - 1))
        times = np.linspace(0, self.duration, (self.knots - 1) * between + 1)
        return times, self(times)

    @classmethod
    def random(cls, shape: Shape, controls: int, duration: float, key: Numbers) -> "Spline":
        zero = cls.zero(shape, controls, duration)
        return replace(zero, values=shape.init_scale * jax.random.normal(key, zero.values.shape))

    def fitted(self, other: Pulse, shape: Shape) -> "Spline":
        values = self._nearest(other)
        if shape.max_amplitude:
            reach = self.of_tones(shape.reach)
            ratios = (values - self._offsets(shape)) / reach
            stretch = 1.0
            together, floor = self._sharing()
            squares = (ratios**2).sum(axis=1)
            for _ in range(4):  # the stretch depends on itself, a little, through the soft modulus
                sines = np.minimum(EDGE, wanted := together @ np.sqrt(squares + floor / stretch**2))
                stretch = np.arcsin(sines) / wanted
            values = reach * ratios * np.asarray(stretch)[:, None]
        return replace(self, values=values)

    def _nearest(self, other: Pulse) -> np.ndarray:
        """By least squares. A spline on the same tones is fitted tone by tone, and so kept as it is."""
        from scipy.sparse.linalg import spsolve  # slow to import

        if isinstance(other, Spline) and (other.lines, other.carriers) == (
            self.lines,
            self.carriers,
        ):
            times = np.linspace(0, self.duration, 2 * max(self.knots, other.knots) - 1)
            design = Spline(np.zeros((1, 2, self.knots)), (0,), (0.0,), 0, self.duration).matrix(
                times
            )[:, : self.knots]
            wanted = other._envelopes(times).reshape(len(times), -1)
            ridge = 0.0
        else:
            times = np.linspace(
                0, self.duration, 4 * max(self.intervals, 2 * len(other.stops())) + 1
            )
            design = self.matrix(times)
            wanted = other(times).reshape(-1, 1)
            ridge = 1e-7 * len(times) / self.knots  # carriers may overlap
        normal = sparse.csc_array(design.T @ design + ridge * sparse.eye_array(design.shape[1]))
        return spsolve(normal, design.T @ wanted).T.reshape(self.values.shape)

    def _offsets(self, shape: Shape) -> np.ndarray:
        return (
            self.of_tones(shape.centre) * (np.array(self.carriers) == 0)[:, None, None] * [[1], [0]]
        )

    def _sharing(self) -> tuple[np.ndarray, np.ndarray]:
        """Which tones share a line, and what is added to each one's |α|² to make its root smooth."""
        together = 1.0 * np.equal.outer(self.lines, self.lines)
        return together, np.where(together.sum(axis=1) > 1, SOFTNESS**2, 1e-14)[:, None]

    def limiter(self, shape: Shape) -> Callable[[Numbers], tuple[Numbers, Callable]]:
        """The map of `constrained` on `values`, which also returns its own pull-back.

        v ↦ b v sin(r)/r, with r = Σ|v|/b over a line's carriers, reaches the bound b and never passes it.
        """
        used = np.ones(self.values.shape)
        used[(np.array(self.carriers) == 0) & (self._outlets[:, 1].sum(axis=1) == 0), 1] = 0
        live = np.ones(self.knots)
        live[[0, -1]] = not shape.pin_ends
        if not shape.max_amplitude:
            return lambda values: (values * (used * live), lambda g: g * (used * live))
        reach = MARGIN * self.of_tones(shape.reach)
        offsets = live * self._offsets(shape)
        inward = used / reach
        outward = live * reach
        together, floor = self._sharing()

        def limit(values: Numbers) -> tuple[Numbers, Callable]:
            xp = namespace(values)
            ratios = values * inward
            moduli = xp.sqrt((ratios * ratios).sum(axis=1) + floor)
            sizes = product(together, moduli)
            sinc = xp.sin(sizes) / sizes

            def pull(g: np.ndarray) -> np.ndarray:
                g = g * outward
                radial = (
                    together @ (g * ratios).sum(axis=1) * (np.cos(sizes) - sinc) / (sizes * moduli)
                )
                return inward * (g * sinc[:, None] + ratios * radial[:, None])

            return offsets + outward * ratios * sinc[:, None], pull

        return limit

    def constrained(self, shape: Shape) -> "Spline":
        return replace(self, values=self.limiter(shape)(self.values)[0])


PULSE = Spline
