"""Checks measured increments dY (steps, channels, records), and scales them for the predictors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qmaxcal import machine
from qmaxcal.errors import InputError

MIN_STEPS = 4
MIN_RECORDS = 32
MAX_CHANNELS = 64
MAX_BINS = 512  # in one channel of a record, once its steps are joined
MAX_VALUES = 1024  # likewise, in all of its channels
LARGEST = 1e6  # of an increment, in units of the noise; float32 would lose the noise past it
LARGEST_FINITE = 1e100  # a larger increment counts as a gap: sums of its square could overflow

CHUNK = 2**22  # increments that are read at a time
SAMPLE = 256  # records that are enough to tell what kind of mistake was made
BYTES_PER_BIN = 24  # at the peak, for each bin of each record
BYTES_PER_STEP = 32  # and for each increment of the one record that is being read

# How far the noise's variance may be from dt, as a share of dt.
NOISE_TOLERANCE = 0.05  # beyond its sampling error
NOISE_SIGMAS = 5  # of that sampling error
MAX_NOISE_ERROR = 0.9  # however few the increments are
ESTIMATOR_VARIANCE = 7  # of `_noise_variances` on pure noise, times the number of increments
MIN_WHITE_SHARE = 0.1  # of the variance from step to step: with less, the records are smooth


def checked_increments(given: Any) -> np.ndarray:
    """Return an array (steps, channels, records), from one of either shape or from `Records`."""
    given = getattr(given, "increments", given)
    if np.ma.is_masked(given):
        raise InputError("The records have masked entries. Leave out the records that have gaps.")
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError("The records must all have the same number of steps.") from None
    if array.dtype.kind not in "fiu":
        message = f"The records must be real numbers, not {array.dtype}."
        if array.dtype.kind == "c":
            message += " Give each quadrature as a channel of its own."
        raise InputError(message)
    given_shape = array.shape
    if array.ndim == 2:
        array = array[:, None]
    if not _is_usable(array.shape):
        raise InputError(
            f"The records must have shape (steps, channels, records), with at least {MIN_STEPS} "
            f"steps, 1 to {MAX_CHANNELS} channels and at least {MIN_RECORDS} records; "
            f"not {given_shape}."
        )
    steps, channels, count = array.shape
    bins = min(MAX_VALUES, steps * channels)
    machine.require_memory(
        BYTES_PER_BIN * bins * count + BYTES_PER_STEP * steps * channels,
        f"Learning from {count} records",
        "Give fewer.",
    )
    return array


def _is_usable(shape: tuple[int, ...]) -> bool:
    if len(shape) != 3:
        return False
    steps, channels, count = shape
    return steps >= MIN_STEPS and 0 < channels <= MAX_CHANNELS and count >= MIN_RECORDS


def _chunks(increments: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a few records at a time in float64, so that a file is never in memory whole."""
    steps, channels, count = increments.shape
    size = max(1, CHUNK // (steps * channels))
    for first in range(0, count, size):
        chunk = np.asarray(increments[..., first : first + size], float)
        finite = abs(chunk) < LARGEST_FINITE
        if not finite.all():
            step, channel, record = np.argwhere(~finite)[0]
            raise InputError(
                f"Record {first + record} has {chunk[step, channel, record]} at step {step} of "
                f"channel {channel}, counting from 0. Leave out the records that have gaps."
            )
        yield chunk


def _mean_record(increments: np.ndarray) -> np.ndarray:
    """Return the mean over the records: (steps, channels, 1)."""
    total = sum(chunk.sum(axis=-1, keepdims=True) for chunk in _chunks(increments))
    return np.asarray(total) / increments.shape[-1]


def _semivariance(records: np.ndarray, lag: int) -> np.ndarray:
    """Return half the mean squared change over a lag, summed over the records: (channels,)."""
    return ((records[lag:] - records[:-lag]) ** 2).mean(axis=0).sum(axis=-1) / 2


def _noise_variances(increments: np.ndarray) -> np.ndarray:
    """Return the variance of each channel's white noise in one step: (channels,).

    The drift adds to the semivariance at lags 1 and 2, but not where their line meets lag 0.
    """
    _, channels, count = increments.shape
    mean = _mean_record(increments)
    at_lag_one = np.zeros(channels)
    at_lag_two = np.zeros(channels)
    for chunk in _chunks(increments):
        deviations = chunk - mean
        at_lag_one += _semivariance(deviations, lag=1)
        at_lag_two += _semivariance(deviations, lag=2)
    return np.maximum(0, 2 * at_lag_one - at_lag_two) / (count - 1)


def require_unit_noise(increments: np.ndarray, duration: float) -> None:
    """Raise an InputError, with the likely cause, unless each channel's noise has the variance dt."""
    steps, _, count = increments.shape
    sample = increments[..., :SAMPLE]
    if sample.any() and (sample == abs(sample).round()).all():
        raise InputError("These look like counts of clicks. Only diffusive records can be used.")

    dt = duration / steps
    ratios = _noise_variances(increments) / dt
    sampling_error = (ESTIMATOR_VARIANCE / ((steps - 2) * count)) ** 0.5
    allowed = NOISE_TOLERANCE + NOISE_SIGMAS * sampling_error
    channel = int(abs(ratios - 1).argmax())
    ratio = ratios[channel]
    if abs(ratio - 1) <= min(allowed, MAX_NOISE_ERROR):
        return

    def ratio_is_near(value: float) -> bool:
        return abs(ratio / value - 1) < allowed

    sentences = [
        f"The noise of channel {channel} is not of unit strength: its variance in a step is "
        f"{ratio:.4g} times dt = duration/steps = {dt:.4g}, where dY = α dt + dW has 1."
    ]
    if ratio_is_near(steps / count):
        sentences.append("If the axes are swapped, put the steps first and the records last.")
    if ratio_is_near(dt**-2):
        sentences.append("If these are currents dY/dt, multiply them by dt.")
    changes = np.diff(sample[:, channel].astype(float), axis=0)
    if ratio * dt > MIN_WHITE_SHARE * np.var(changes):
        sentences.append(
            f"Check the duration and its unit, or divide that channel by {ratio**0.5:.4g}."
        )
    else:
        sentences.append(
            "It has next to no white noise: give increments and not their running sum, in steps "
            "longer than the detector's response time."
        )
    raise InputError(" ".join(sentences))


def mean_drift(increments: np.ndarray, duration: float) -> np.ndarray:
    """Return each channel's drift ᾱ, averaged over time and over the records: (channels,)."""
    return _mean_record(increments).sum(axis=(0, 2)) / duration


def binned(increments: np.ndarray, duration: float, drift: np.ndarray) -> np.ndarray:
    """Return float32 records (bins, channels, records) whose noise has variance 1 in each bin.

    The constant `drift` (channels,) is taken out of them. Long records have neighbouring steps
    joined, which can only lower their KL.
    """
    steps, channels, _ = increments.shape
    bins = min(steps, MAX_BINS, MAX_VALUES // channels)
    edges = np.arange(bins + 1) * steps // bins
    lengths = (np.diff(edges) * duration / steps)[:, None, None]
    offsets = drift[:, None] * lengths
    noise = np.sqrt(lengths)
    parts = []
    for chunk in _chunks(increments):
        part = (np.add.reduceat(chunk, edges[:-1]) - offsets) / noise
        if abs(part).max() > LARGEST:
            raise InputError(
                f"The records reach {LARGEST:g} times their noise, which is the limit."
            )
        parts.append(part.astype(np.float32))
    return np.concatenate(parts, axis=-1)
