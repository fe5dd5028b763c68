"""The limits on a pulse, as they fall on each waveform that the generator plays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qmaxcal.errors import InputError, suggest
from qmaxcal.numerics import Numbers, namespace, product
from qmaxcal.problem.model import Model
from qmaxcal.settings import PulseShape

MARGIN = 1 - 1e-6  # so that float32 rounding cannot carry a value past its bound


class Shape(PulseShape):
    """The options with one value for each real column. The last columns are the drives', in pairs."""

    drives: int = 0

    @property
    def centre(self) -> np.ndarray:
        """The middle of each column's range."""
        return (
            np.add(self.max_amplitude or 0, self.min_amplitude) / 2
            if self.min_amplitude
            else np.zeros(1)
        )

    @property
    def reach(self) -> np.ndarray:
        """How far from its centre a control, or a drive as a whole, may go."""
        return np.array(self.max_amplitude) - self.centre


def squared_moduli(values: Numbers, drives: int) -> Numbers:
    """Of each column's control or drive, for values (…, columns)."""
    if not drives:
        return values**2
    lines = column_lines(values.shape[-1] - 2 * drives, drives)
    return product(values**2, (lines[:, None] == lines).astype(values.dtype))


def radial_tanh(values: Numbers, drives: int) -> Numbers:
    """Takes each control into [−1, 1], and each drive along its own direction into the unit disc."""
    xp = namespace(values)
    if not drives:
        return xp.tanh(values)
    sizes = xp.sqrt(squared_moduli(values, drives) + 1e-12)
    return values * xp.tanh(sizes) / sizes


def column_lines(controls: int, drives: int) -> np.ndarray:
    return np.concatenate([np.arange(controls), controls + np.arange(drives).repeat(2)])


def per_line(values: Sequence[float], model: Model, option: str) -> np.ndarray:
    count = len(model.lines)
    drives = len(model.drives)
    if drives and len(values) == len(model.columns) and option == "unit":
        return np.array(values)[
            np.unique(column_lines(count - drives, drives), return_index=True)[1]
        ]
    if len(values) not in (1, count):
        kinds = f"{count - drives} controls" + f" and then the {drives} drives" * bool(drives)
        raise InputError(
            f"pulse.{option} has {len(values)} values. Give one, or one for each of the {kinds}."
        )
    return np.resize(np.array(values, float), count)


def bounds(shape: PulseShape, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of each line; for a drive, ∓ its greatest modulus."""
    high = per_line(shape.max_amplitude or [np.inf], model, "max_amplitude")
    low = -high
    controls = len(model.controls)
    if shape.min_amplitude is not None:
        if not controls:
            raise InputError(
                "pulse.min_amplitude is for real controls, and this system has only drives."
            )
        if len(shape.min_amplitude) not in (1, controls):
            raise InputError(
                f"pulse.min_amplitude has {len(shape.min_amplitude)} values. Give one, or one for "
                f"each of the {controls} real controls."
            )
        low[:controls] = shape.min_amplitude
    for line in np.flatnonzero(low >= high):
        if shape.min_amplitude is None or line >= controls:
            raise InputError(
                f"pulse.max_amplitude={high[line]:g} is not allowed for {model.lines[line]}: it must "
                "be greater than 0, unless a real control has a pulse.min_amplitude below it."
            )
        raise InputError(
            f"pulse.min_amplitude ({low[line]:g}) must be below pulse.max_amplitude "
            f"({high[line]:g}), for {model.lines[line]}."
        )
    return low, high


def line_gains(shape: PulseShape, model: Model) -> np.ndarray:
    """(lines, waveforms): each link is one waveform, and so is each line that is in none."""
    gains = np.eye(len(model.lines))
    linked = set[int]()
    for link in shape.links or ():
        for name in link.keys() - set(model.lines):
            raise InputError(
                f"pulse.links: there is no control or drive {name}. {suggest(name, model.lines)}"
            )
        members = [model.lines.index(name) for name in link]
        if linked & set(members) or not any(link.values()):
            raise InputError(
                "pulse.links: a line may be in one link only, and a link needs a gain that is not 0."
            )
        if len({name in model.drives for name in link}) > 1:
            raise InputError(
                f"pulse.links joins {', '.join(link)}: link controls, or drives, but not both."
            )
        gains[:, members] = 0
        gains[members, min(members)] = list(link.values())
        linked |= set(members)
    return gains[:, gains.any(axis=0)]


class Wiring(NamedTuple):
    shape: Shape  # of the waveforms
    gains: np.ndarray  # (the system's columns, the waveforms' columns)


def wiring(shape: PulseShape, model: Model) -> Wiring:
    """A waveform keeps to the limits of every line that it feeds."""
    gains = line_gains(shape, model)
    controls = len(model.controls)
    drives = int(gains[controls:].any(axis=0).sum())
    lines = column_lines(controls, len(model.drives))
    waveforms = column_lines(gains.shape[1] - drives, drives)
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.array([bound[:, None] / gains for bound in bounds(shape, model)])
        units = per_line(shape.unit or [1], model, "unit")[:, None] / abs(gains)
    low = np.where(gains, ends.min(axis=0), -np.inf).max(axis=0)
    high = np.where(gains, ends.max(axis=0), np.inf).min(axis=0)
    if (low >= high).any():
        raise InputError(
            "With these pulse.links, no waveform keeps to the bounds of all its lines."
        )
    bounded = shape.max_amplitude is not None
    own: dict[str, Any] = {
        "drives": drives,
        "unit": tuple(units.min(axis=0)[waveforms].tolist()),
        "max_amplitude": tuple(high[waveforms].tolist()) if bounded else None,
        "min_amplitude": tuple(low[waveforms].tolist())
        if bounded and (low != -high).any()
        else None,
        "carriers": _carriers(shape, gains),
        "links": None,
        "start_from": None,
    }
    parts = [np.diff(columns, prepend=-1) == 0 for columns in (lines, waveforms)]  # imaginary ones
    by_column = gains[lines][:, waveforms] * (parts[0][:, None] == parts[1])
    return Wiring(Shape.model_construct(**dict(shape) | own), by_column)


def _carriers(shape: PulseShape, gains: np.ndarray) -> tuple[tuple[float, ...], ...]:
    given: tuple = shape.carriers or ()
    each = given if given and isinstance(given[0], tuple) else (given,) * len(gains)
    if len(each) != len(gains):
        raise InputError(
            f"pulse.carriers has {len(each)} lists. Give one list of frequencies, or a list for "
            f"each of the {len(gains)} controls and drives."
        )
    fed = ([f for line in np.flatnonzero(column) for f in each[line]] for column in gains.T)
    return tuple(tuple(dict.fromkeys(frequencies)) or (0.0,) for frequencies in fed)


def breach(values: np.ndarray, shape: PulseShape, model: Model, slack: float = 1e-5) -> str | None:
    """The option that a pulse's samples (times, columns) do not keep to, if there is one."""
    controls = len(model.controls)
    low, high = bounds(shape, model)
    lines = np.hstack(
        [values[:, :controls], values[:, controls::2] + 1j * values[:, controls + 1 :: 2]]
    )
    sizes = np.hstack([values[:, :controls], abs(lines[:, controls:])])
    room = slack * abs(lines).max()
    gains = line_gains(shape, model)
    broken = {
        "max_amplitude": (sizes > high + room).any(),
        "min_amplitude": (sizes < low - room).any(),
        "pin_ends": shape.pin_ends and abs(lines[[0, -1]]).max() > room,
        "links": shape.links and abs(lines - lines @ (gains @ np.linalg.pinv(gains))).max() > room,
    }
    return next((f"pulse.{name}" for name, fault in broken.items() if fault), None)
