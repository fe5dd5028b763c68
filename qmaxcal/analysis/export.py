"""Pulses on their way out: to a waveform generator, to QuTiP, to qiskit-dynamics."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, isfinite
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from qmaxcal.analysis.precision import scoring_precision
from qmaxcal.analysis.scoring import Judge
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import replacing
from qmaxcal.formats.pulse_file import HELD_TIME
from qmaxcal.formats.sheets import write_sheet
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse
from qmaxcal.pulses.piecewise import Piecewise
from qmaxcal.settings import Settings

MAX_SAMPLES = 100_000


@dataclass(frozen=True)
class Waveform:
    """Samples that are each held for 1/rate, and the fidelity of playing exactly those."""

    pulse: Piecewise
    names: tuple[str, ...]
    rate: float
    fidelity: float

    @property
    def times(self) -> np.ndarray:
        """When each sample starts."""
        return self.pulse.stops()[:-1]

    @property
    def values(self) -> np.ndarray:
        """(samples, controls)"""
        return self.pulse.values.T

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """As .csv or .npz."""
        if (path := Path(path)).exists() and not overwrite:
            raise InputError(
                f"{path} exists. Choose another name, or add --overwrite (overwrite=True)."
            )
        if path.suffix.lower() == ".csv":
            rows = np.column_stack([self.times, self.values]).tolist()
            write_sheet(path, [HELD_TIME, *self.names], rows)
        elif path.suffix.lower() == ".npz":
            names = ("times", "values", "names", "rate", "fidelity")
            with replacing(path) as file:
                np.savez(file, **{name: getattr(self, name) for name in names})
        else:
            raise InputError(f"{path} must end in .csv or .npz.")


class HasPulse(Protocol):
    @property
    def pulse(self) -> Pulse: ...


def pulse_of(source: Any) -> Pulse:
    """A pulse, or that of a result or a waveform."""
    pulse = getattr(source, "pulse", source)
    if not hasattr(pulse, "on_host"):
        raise InputError(
            f"This {type(source).__name__} is not a pulse. Make one with Sampled.through(times, "
            "values), or Piecewise(values, duration) with a row for each control."
        )
    return pulse.on_host()


class Scored(HasPulse, Protocol):
    @property
    def problem(self) -> Problem: ...

    @property
    def settings(self) -> Settings: ...


def resample(result: Scored, rate: float) -> Waveform:
    """Take the pulse at the middle of each sample; `rate` is in samples per unit of time.

    If the duration is not a whole number of samples, the last one runs past it, and is scaled
    down to keep its area.
    """
    if not hasattr(result, "problem"):
        raise InputError("resample needs a Result, to score the samples: evaluate(problem, pulse).")
    length = result.problem.duration * rate
    if not (isfinite(length) and 2 <= length <= MAX_SAMPLES):
        raise InputError(
            f"A rate of {rate:g} gives {length:g} samples over the duration of "
            f"{result.problem.duration:g}; it must give 2 to {MAX_SAMPLES}. The rate is in samples "
            "per unit of the system's own time."
        )
    count = ceil(length - 1e-6)
    covered = np.minimum(1, length - np.arange(count))
    values = result.pulse((np.arange(count) + covered / 2) / rate) * covered[:, None]
    pulse = Piecewise(values.T, count / rate)
    with scoring_precision(result.settings):
        judge = Judge(result.problem.replace(duration=pulse.duration), result.settings)
        return Waveform(pulse, result.problem.model.columns, rate, judge.fidelity(pulse).mean)


def to_qutip(source: Pulse | HasPulse) -> list[Any]:
    """A coefficient for each control, as in `[drift, *map(list, zip(controls, coefficients))]`."""
    import qutip

    pulse = pulse_of(source)
    if isinstance(pulse, Piecewise):
        held = np.pad(pulse.values, ((0, 0), (0, 1)), mode="edge")
        return [qutip.coefficient(row, tlist=pulse.stops(), order=0) for row in held]
    return [qutip.coefficient(column_function(pulse, index)) for index in range(pulse.controls)]


def to_qiskit(source: Pulse | HasPulse) -> list[Any]:
    """A qiskit-dynamics signal for each control, with no carrier; for its NumPy solvers."""
    from qiskit_dynamics import Signal

    pulse = pulse_of(source)
    return [Signal(column_function(pulse, index)) for index in range(pulse.controls)]


def column_function(pulse: Callable[[np.ndarray], np.ndarray], index: int) -> Any:
    def value(t: Any) -> Any:
        return pulse(np.atleast_1d(np.asarray(t, float)))[:, index].reshape(np.shape(t))[()]

    return value
