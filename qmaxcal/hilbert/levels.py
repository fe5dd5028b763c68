"""The basis states of a system: how many, their names, and the modes that they factor into."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from numbers import Integral

import numpy as np

from qmaxcal.errors import InputError, suggest

Level = int | str


@dataclass(frozen=True)
class Space:
    """Without names, a level is an index, a bit string, or each mode's level as in "0,2"."""

    dimension: int
    names: tuple[str, ...] = ()
    modes: tuple[tuple[str, int], ...] = ()  # each with its number of levels, leftmost first

    @classmethod
    def of(
        cls, size: int, levels: Sequence[str] | None, modes: Mapping[str, int] | None
    ) -> "Space":
        names = () if levels is None else tuple(map(str, levels))
        if levels is not None and (len(names) != size or len(set(names)) != size):
            raise InputError(f"levels must hold {size} different names, to match the operators.")
        if modes is None:
            return cls(size, names)
        counts = list(modes.values()) if isinstance(modes, Mapping) else []
        if not all(isinstance(n, Integral) and n > 0 for n in counts) or prod(counts) != size:
            raise InputError(
                'modes must give each name its number of levels, as in {"qubit": 2, "cavity": 10}, '
                f"and their product must be the operators' {size}."
            )
        return cls(size, names, tuple((str(name), int(n)) for name, n in modes.items()))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(count for _, count in self.modes)

    def name(self, index: int) -> str:
        if self.names or not self.modes:
            return self.names[index] if self.names else str(index)
        return ("," * (max(self.shape) > 10)).join(map(str, np.unravel_index(index, self.shape)))

    def index(self, level: Level, place: str = "level") -> int:
        size = self.dimension
        text = str(level)
        if isinstance(level, str):
            if text in self.names:
                return self.names.index(text)
            if self.names:
                raise InputError(f"{place}: no level is called {text}. {suggest(text, self.names)}")
            if len(self.modes) > 1:
                return self._by_modes(text, place)
            if 2 ** min(len(text), 64) == size and set(text) <= {"0", "1"} and not self.modes:
                return int(text, 2)
        if _is_below(text, size):
            return int(text)
        raise InputError(f"{place}: {text} is not one of the levels 0 to {size - 1}.")

    def _by_modes(self, text: str, place: str) -> int:
        parts = text.replace(",", " ").split()
        parts = list(parts[0]) if len(parts) == 1 else parts
        if len(parts) != len(self.modes) or not all(map(_is_below, parts, self.shape)):
            listed = ", ".join(f"{name} (0 to {count - 1})" for name, count in self.modes)
            example = ",".join("0" * len(self.modes))
            raise InputError(
                f'{place}: {text} must give a level for each of {listed}, as in "{example}".'
            )
        return int(np.ravel_multi_index(tuple(map(int, parts)), self.shape))

    def kets(self, indices: Sequence[int] | np.ndarray) -> np.ndarray:
        """Those basis states, as columns."""
        return (np.arange(self.dimension)[:, None] == np.array(indices)).astype(complex)

    def quanta(self) -> dict[str, np.ndarray]:
        """Each mode's level in every basis state."""
        counts = np.unravel_index(np.arange(self.dimension), self.shape) if self.modes else ()
        return {name: n.astype(float) for (name, _), n in zip(self.modes, counts, strict=True)}


def _is_below(text: str, limit: int) -> bool:
    return text.isdecimal() and len(text) < 10 and int(text) < limit
