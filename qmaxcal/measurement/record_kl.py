"""The KL of measured records from pure noise, with no model of what made them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qmaxcal import machine
from qmaxcal.errors import InputError
from qmaxcal.measurement.predictors import Correction, Linear
from qmaxcal.problem.model import checked_duration
from qmaxcal.scoring.judge import Estimate

MIN_STEPS = 4
MIN_RECORDS = 32
MAX_CHANNELS = 64
MAX_BINS, MAX_VALUES = 512, 1024  # of a record, once its steps are joined: in a channel, and in all
NOISE_TOLERANCE = 0.05  # of the variance, beyond its sampling error
LARGEST = 1e6  # of an increment, by the noise's; float32 would lose the noise past it
FOLDS = 8
MIN_FOR_NETWORK = 1000
CHUNK = 2**22


def estimate_kl(increments: Any, duration: float) -> Estimate:
    """A lower bound on KL[records ‖ pure noise] = ½ Σₖ E ∫ αₖ² dt, and its standard error.

    `increments` are dY = α dt + dW, of shape (steps, channels, records), or (steps, records) for
    one channel. The steps divide `duration` evenly. A predictor of α from each record's past is
    learnt from other records; whatever it misses can only lower the estimate.
    """
    duration = checked_duration(duration)
    increments = _checked(increments)
    _require_unit_noise(increments, duration)
    records = _binned(increments, duration)
    # Shuffled, since records are often sorted by how they were prepared.
    order = np.random.default_rng(0).permutation(count := records.shape[-1])
    folds = [records[..., chosen] for chosen in np.array_split(order, FOLDS)]
    mean, stderr = Estimate.of(np.concatenate([*_held_out_scores(folds)]))
    # No KL is negative, and none below 1/count can be told from zero.
    return Estimate(max(mean, 0.0), float(np.hypot(stderr, 1 / count)))


def _scores(predicted: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Each record's ∫ â dY − ½ ∫ â² dt, whose mean is the KL less ½ E ∫ (α − â)² dt."""
    return (predicted * (records - predicted / 2)).sum(axis=(0, 1), dtype=np.float64)


def _held_out_scores(folds: list[np.ndarray]) -> Iterator[np.ndarray]:
    """A fold's linear predictor learns from all other folds; its network, from the other half."""
    flat = (fold.reshape(-1, fold.shape[-1]).astype(float) for fold in folds)
    moments = [(part.shape[1], part.sum(axis=1), part @ part.T) for part in flat]

    def linear(chosen: list[int]) -> Linear:
        count, total, squares = map(sum, zip(*(moments[i] for i in chosen), strict=True))
        mean = np.asarray(total) / count
        covariance = squares / count - np.outer(mean, mean)
        return Linear.fit(mean.reshape(folds[0].shape[:2]), covariance, count)

    halves = [*range(FOLDS // 2)], [*range(FOLDS // 2, FOLDS)]
    for half, other in (halves, halves[::-1]):
        network = _useful_correction(linear(other), np.concatenate([folds[i] for i in other], -1))
        for index in half:
            predicted = linear([i for i in range(FOLDS) if i != index])(folds[index])
            if network:
                predicted += network(folds[index])
            yield _scores(predicted, folds[index])


def _useful_correction(linear: Linear, records: np.ndarray) -> Correction | None:
    """The network, scaled by how far it proves right on a sixth of the records, kept back for that."""
    if records.shape[-1] < MIN_FOR_NETWORK:
        return None
    trial, training = np.split(records, [records.shape[-1] // 6], axis=-1)
    network = Correction.fit(linear, training)
    added = network(trial)
    gain = Estimate.of((added * (trial - linear(trial))).sum(axis=(0, 1)))
    if not gain.mean > 2 * gain.stderr:
        return None
    size = float(np.square(added).sum(axis=(0, 1)).mean())
    return network._replace(trust=min(1, (gain.mean - gain.stderr**2 / gain.mean) / size))


def _checked(given: Any) -> np.ndarray:
    given = getattr(given, "increments", given)
    if np.ma.is_masked(given):
        raise InputError("The records have masked entries. Leave out the records that have gaps.")
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError("The records must all have the same number of steps.") from None
    if array.dtype.kind not in "fiu":
        hint = " Give each quadrature as a channel of its own." * (array.dtype.kind == "c")
        raise InputError(f"The records must be real numbers, not {array.dtype}.{hint}")
    shape = array.shape
    array = array[:, None] if array.ndim == 2 else array
    if array.ndim != 3 or not (
        len(array) >= MIN_STEPS and 0 < array.shape[1] <= MAX_CHANNELS and shape[-1] >= MIN_RECORDS
    ):
        raise InputError(
            f"The records must have shape (steps, channels, records), with at least {MIN_STEPS} "
            f"steps, 1 to {MAX_CHANNELS} channels and at least {MIN_RECORDS} records; not {shape}."
        )
    machine.require_memory(
        24 * min(MAX_VALUES, array[..., 0].size) * shape[-1] + 32 * array[..., 0].size,
        f"Learning from {shape[-1]} records",
        "Give fewer.",
    )
    return array


def _chunks(increments: np.ndarray) -> Iterator[np.ndarray]:
    """A few records at a time, so that a file on disk is never in memory whole."""
    size = max(1, CHUNK // increments[..., 0].size)
    for first in range(0, increments.shape[-1], size):
        chunk = np.asarray(increments[..., first : first + size], float)
        for step, channel, record in np.argwhere(~(abs(chunk) < 1e100))[:1]:
            raise InputError(
                f"Record {first + record} has {chunk[step, channel, record]} at step {step} of "
                f"channel {channel}, counting from 0. Leave out the records that have gaps."
            )
        yield chunk


def _noise_variances(increments: np.ndarray) -> np.ndarray:
    """Of each channel, without the drift: half the squared change over a lag, continued to lag 0."""
    count = increments.shape[-1]
    mean = sum(chunk.sum(axis=-1, keepdims=True) for chunk in _chunks(increments)) / count
    halves = np.zeros((2, increments.shape[1]))
    for chunk in (chunk - mean for chunk in _chunks(increments)):
        halves += [((chunk[lag:] - chunk[:-lag]) ** 2).mean(axis=0).sum(-1) / 2 for lag in (1, 2)]
    return np.maximum(0, 2 * halves[0] - halves[1]) / (count - 1)


def _require_unit_noise(increments: np.ndarray, duration: float) -> None:
    steps, _, count = increments.shape
    if (some := increments[..., :256]).any() and (some == abs(some).round()).all():
        raise InputError("These look like counts of clicks. Only diffusive records can be used.")
    ratios = _noise_variances(increments) / (dt := duration / steps)
    allowed = NOISE_TOLERANCE + 5 * (7 / ((steps - 2) * count)) ** 0.5
    channel = int(abs(ratios - 1).argmax())
    if abs((ratio := ratios[channel]) - 1) <= min(allowed, 0.9):
        return
    mistakes = {
        "If the axes are swapped, put the steps first and the records last.": steps / count,
        "If these are currents dY/dt, multiply them by dt.": dt**-2,
    }
    hints = [hint for hint, value in mistakes.items() if abs(ratio / value - 1) < allowed]
    remedy = (
        f"Check the duration and its unit, or divide that channel by {ratio**0.5:.4g}."
        if ratio * dt > 0.1 * np.var(np.diff(increments[:, channel, :256].astype(float), axis=0))
        else "It has next to no white noise: give increments and not their running sum, in steps "
        "longer than the detector's response time."
    )
    raise InputError(
        f"The noise of channel {channel} is not of unit strength: its variance in a step is "
        f"{ratio:.4g} times dt = duration/steps = {dt:.4g}, where dY = α dt + dW has 1. "
        + " ".join([*hints, remedy])
    )


def _binned(increments: np.ndarray, duration: float) -> np.ndarray:
    """With noise of variance 1. Long records have neighbouring steps joined, which keeps the bound."""
    steps, channels, _ = increments.shape
    bins = min(steps, MAX_BINS, MAX_VALUES // channels)
    edges = np.arange(bins + 1) * steps // bins
    noise = np.sqrt(np.diff(edges) * duration / steps)[:, None, None]
    parts = []
    for chunk in _chunks(increments):
        if abs(part := np.add.reduceat(chunk, edges[:-1]) / noise).max() > LARGEST:
            raise InputError(
                f"The records reach {LARGEST:g} times their noise, which is the limit."
            )
        parts.append(part.astype(np.float32))
    return np.concatenate(parts, axis=-1)
