"""Pulses on their way out: to a waveform generator, to QuTiP, to qiskit-dynamics."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, isfinite
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import triu

from qmaxcal.errors import InputError
from qmaxcal.formats import openqasm
from qmaxcal.formats.atomic import replacing, write_text
from qmaxcal.formats.pulse_file import HELD_TIME
from qmaxcal.formats.sheets import write_sheet
from qmaxcal.hilbert.arrays import as_reals
from qmaxcal.problem import Problem
from qmaxcal.problem.model import Model
from qmaxcal.pulses.base import Pulse
from qmaxcal.pulses.limits import column_lines, squared_moduli
from qmaxcal.pulses.piecewise import Piecewise
from qmaxcal.pulses.wired import Wired
from qmaxcal.scoring.judge import Judge
from qmaxcal.scoring.precision import scoring_precision
from qmaxcal.settings import Settings

MAX_SAMPLES = 100_000


@dataclass(frozen=True)
class Waveform:
    """Samples that are each held for 1/rate, and the fidelity of playing exactly those."""

    pulse: Piecewise
    names: tuple[str, ...]
    rate: float
    fidelity: float
    drives: tuple[str, ...] = ()  # the last columns, in pairs
    phases: tuple[float, ...] = ()  # the free ones, at which the fidelity holds
    scales: tuple[float, ...] = (1.0,)  # of each line: the amplitude that OpenQASM writes as 1

    @property
    def times(self) -> np.ndarray:
        """When each sample starts."""
        return self.pulse.stops()[:-1]

    @property
    def values(self) -> np.ndarray:
        """(samples, controls)"""
        return self.pulse.values.T

    @property
    def envelopes(self) -> dict[str, np.ndarray]:
        """Each control's real samples and each drive's complex ones, by name."""
        real = len(self.names) - 2 * len(self.drives)
        rows = self.pulse.values
        lines = [*rows[:real], *(rows[real::2] + 1j * rows[real + 1 :: 2])]
        return dict(zip([*self.names[:real], *self.drives], lines, strict=True))

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """As .csv, .npz or .qasm."""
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
                np.savez(
                    file,
                    **{
                        name: getattr(self, name)
                        for name in (*names, *["phases"] * bool(self.phases))
                    },
                )
        elif path.suffix.lower() == ".qasm":
            notes = [f"samples per unit of time: {self.rate!r}", f"fidelity: {self.fidelity!r}"]
            scales = np.resize(self.scales, len(self.envelopes)).tolist()
            write_text(path, openqasm.program(self.envelopes, scales, self.phases, notes))
        else:
            raise InputError(f"{path} must end in .csv, .npz or .qasm.")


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


def resample(
    result: Scored,
    rate: float,
    granularity: int = 1,
    bits: int | None = None,
    full_scale: ArrayLike | None = None,
) -> Waveform:
    """Take the pulse at the middle of each sample; `rate` is in samples per unit of time.

    If the duration is not a whole number of samples, the last one runs past it, and is scaled
    down to keep its area. Zeros follow, up to a multiple of `granularity`. With `bits`, each part
    is rounded to a signed integer's steps of `full_scale`, the amplitude of a line at full output.
    Where the pulse has a filter, the samples are the generator's, and are scored through it.
    """
    if not hasattr(result, "problem"):
        raise InputError("resample needs a Result, to score the samples: evaluate(problem, pulse).")
    problem = result.problem
    pulse = result.pulse
    model = result.problem.model
    length = problem.duration * rate
    if not (isfinite(length) and 2 <= length <= MAX_SAMPLES):
        raise InputError(
            f"A rate of {rate:g} gives {length:g} samples over the duration of "
            f"{problem.duration:g}; it must give 2 to {MAX_SAMPLES}. The rate is in samples "
            "per unit of the system's own time."
        )
    if granularity not in range(1, MAX_SAMPLES) or bits not in (None, *range(2, 33)):
        raise InputError(
            f"granularity must be a whole number from 1 to {MAX_SAMPLES}, and bits from 2 to 32."
        )
    count = ceil(length - 1e-6)
    covered = np.minimum(1, length - np.arange(count))
    played = pulse.generated if isinstance(pulse, Wired) else pulse
    values = played((np.arange(count) + covered / 2) / rate) * covered[:, None]
    values, scales = _rounded(
        np.pad(values, ((0, -count % granularity), (0, 0))), model, bits, full_scale
    )
    seen = held = Piecewise(values.T, len(values) / rate)
    if isinstance(pulse, Wired) and pulse.cutoff:
        idle = np.dot(pulse.gains, np.resize(pulse.idle, len(pulse.gains[0])))
        seen = Wired(held, tuple(map(tuple, np.eye(len(idle)))), pulse.cutoff, 0.0, tuple(idle))  # type: ignore[assignment]
    with scoring_precision(result.settings):
        judge = Judge(
            problem.on(replace(model, timed=model.timed.prolonged(held.duration))), result.settings
        )
        fidelity = judge.fidelity(seen).mean
        phases = tuple(judge.angles(seen).tolist())
    return Waveform(
        held, model.columns, float(rate), float(fidelity), problem.drive_names, phases, scales
    )


def cautions(result: Any, waveform: Waveform, path: Path) -> list[str]:
    """What to know before playing a result's waveform from this file."""
    problem = result.problem
    found = []
    if abs((length := problem.duration * waveform.rate) - round(length)) > 1e-6:
        found.append(
            f"The last sample runs past the duration, to {ceil(length) / waveform.rate:.9g}; "
            "the fidelity counts that."
        )
    if (lost := result.fidelity - waveform.fidelity) > max(1e-4, abs(1 - result.fidelity)):
        found.append(
            f"The samples lose {lost:.2g} of fidelity. Raise the rate or the bits, design within a "
            "pulse.bandwidth, or choose a duration that needs no padding."
        )
    for name, drive in zip(problem.drive_names, problem.drives, strict=True):
        if path.suffix.lower() == ".qasm" and not triu(drive).count_nonzero():
            found.append(
                f"The operator of {name} raises, but OpenPulse's samples multiply one that lowers. "
                "Conjugate them, or write the drive with the adjoint."
            )
    return found


def _rounded(
    values: np.ndarray, model: Model, bits: int | None, full_scale: Any
) -> tuple[np.ndarray, tuple[float, ...]]:
    """The samples as the generator has them, and each line's scale."""
    lines = column_lines(len(model.controls), len(model.drives))
    drives = len(model.drives)
    peaks = np.sqrt(squared_moduli(values, drives).max(axis=0))
    if full_scale is None and bits is None:
        return values, (1.0,)
    scales = np.where(peaks > 0, peaks, 1)
    if full_scale is not None:
        given = as_reals(full_scale, "full_scale").ravel()
        if len(given) not in (1, len(model.lines)) or not (given > 0).all():
            raise InputError(
                f"full_scale must be one positive number, or one for each of {', '.join(model.lines)}."
            )
        scales = np.resize(given, len(model.lines))[lines]
    for column in np.flatnonzero(peaks > scales * (1 + 1e-9)):
        raise InputError(
            f"{model.lines[lines[column]]} reaches {peaks[column]:.6g}, past its full scale "
            f"of {scales[column]:g}."
        )
    if bits:
        step = scales / (2 ** (bits - 1) - 1)
        nearest = np.round(values / step) * step
        values = np.where(
            squared_moduli(nearest, drives) > (scales * (1 + 1e-12)) ** 2,
            np.trunc(values / step) * step,
            nearest,
        )
    return values, tuple(scales[np.unique(lines, return_index=True)[1]].tolist())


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
