"""Predictors of a record's next increment from its past, learnt from other records.

Records are (steps, channels, records), scaled so that their noise has variance 1 in each step.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy import linalg

from qmaxcal.measurement.smoothing import cholesky_factor, low_rank_part, smoothed, stationary_part

SHOWN_MODES = 3  # of the covariance, which the network is given
MEMORIES = 8  # numbers that the network carries from step to step
WIDTH = 32  # of its hidden layer
BATCH = 48  # records in one update
UPDATES = 600
LEARNING_RATE = 0.012
WEIGHT_DECAY = 0.05
MAX_GRADIENT_NORM = 1
PREDICTED_AT_ONCE = 8 * BATCH  # records: one shape compiles only once
MIN_ENERGY = 0.1  # added to a record's ∫ â² dt, so that the predictions' unit is never zero

Weights = dict[str, Array]


class _Covariance(NamedTuple):
    """One model of the records' covariance."""

    root: np.ndarray  # its lower Cholesky factor
    inverse_root: np.ndarray
    modes: np.ndarray  # (steps · channels, modes), of its low-rank part
    akaike: float  # the criterion, for each record: lower is better


def _modelled(
    covariance: np.ndarray, base: np.ndarray, base_parameters: float, channels: int, count: int
) -> _Covariance:
    """Return the model `base`, with a low-rank correction towards the measured covariance."""
    identity = np.eye(len(covariance))
    root = cholesky_factor(base)
    inverse = linalg.solve_triangular(root, identity, lower=True)
    excess = inverse @ covariance @ inverse.T - identity
    modes, matrix, parameters = low_rank_part(excess, channels, count)

    root = cholesky_factor(root @ (identity + modes @ matrix @ modes.T) @ root.T)
    inverse = linalg.solve_triangular(root, identity, lower=True)
    misfit = np.log(root.diagonal()).sum() + np.vdot(inverse @ covariance, inverse) / 2
    return _Covariance(root, inverse, modes, misfit + (base_parameters + parameters) / count)


class Linear(NamedTuple):
    """The best predictor for Gaussian records, from their smoothed mean and covariance."""

    mean: np.ndarray  # (steps, channels, 1)
    weights: np.ndarray  # square in steps · channels, zero on and above the diagonal blocks
    modes: np.ndarray  # (steps, channels, SHOWN_MODES)

    @classmethod
    def fit(cls, mean: np.ndarray, covariance: np.ndarray, count: int) -> "Linear":
        """Return the predictor for the mean (steps, channels) and covariance of `count` records."""
        steps, channels = mean.shape
        identity = np.eye(mean.size)
        lagged = stationary_part(covariance - identity, channels, count)
        white = _modelled(covariance, identity, 0.0, channels, count)
        coloured = _modelled(
            covariance, identity + lagged.values, lagged.parameters, channels, count
        )
        best = min(white, coloured, key=lambda model: model.akaike)

        # The inverse root gives a record's innovations; those of earlier steps predict the next.
        step = np.arange(mean.size) // channels
        is_earlier = step[:, None] > step
        weights = np.where(is_earlier, np.where(is_earlier, best.root, 0) @ best.inverse_root, 0)
        modes = np.pad(white.modes, ((0, 0), (0, SHOWN_MODES)))[:, :SHOWN_MODES]
        mean_error = (np.trace(covariance) / mean.size / count) ** 0.5
        return cls(
            mean=smoothed(mean, mean_error).values[..., None].astype(np.float32),
            weights=weights.astype(np.float32),
            modes=modes.reshape(steps, channels, -1).astype(np.float32),
        )

    def __call__(self, records: np.ndarray) -> np.ndarray:
        """Return the prediction of each increment from the steps before it, in the records' shape."""
        deviations = (records - self.mean).reshape(len(self.weights), -1)
        return self.mean + (self.weights @ deviations).reshape(records.shape)


class Signals(NamedTuple):
    """What the network sees in each step. All are (steps, …, records), or broadcast to that."""

    known: Array  # before the step: the time, the linear prediction, and each mode's sum so far
    shapes: list[Array]  # curves of size about 1, which a correction may be a multiple of
    innovation: Array  # the step's increment, less the linear prediction


def _sums_before(terms: Array) -> Array:
    """Return, for each step of `terms` (steps, …), the sum over the steps before it."""

    def add(total: Array, term: Array) -> tuple[Array, Array]:
        return total + term, total

    _, sums = jax.lax.scan(add, jnp.zeros_like(terms[0]), terms)
    return sums


def _log_size(signal: Array) -> Array:
    """Return a logarithm of the squared norm over axis 1, scaled to be of size about 1."""
    return 2 * jnp.log1p((signal**2).sum(axis=1, keepdims=True)) - 1


def _signals(linear: Linear, unit: Array, records: Array, predicted: Array) -> Signals:
    """Return the network's inputs, for records and the linear predictions of them."""
    steps = len(records)
    ones = jnp.ones_like(records)
    mode_sums = _sums_before(jnp.einsum("skr,skm->smr", records - linear.mean, linear.modes))
    time = jnp.linspace(-1.5, 1.5, steps)[:, None, None] * ones[:, :1]  # its variance is near 1
    varying = (predicted - linear.mean) / unit
    mean = linear.mean / unit * ones
    modes = jnp.split(linear.modes * steps**0.5, SHOWN_MODES, axis=-1)
    # A state's norm divides its drift, and even functions are slow to learn from odd inputs.
    sizes = [_log_size(varying), _log_size(mode_sums)]
    known = jnp.concatenate([time, mean, varying, mode_sums, *sizes], axis=1)
    return Signals(known, [ones, varying, mean, *modes], records - predicted)


def _initial_weights(signals: Signals) -> dict[str, np.ndarray]:
    """Return weights that correct nothing yet, with memories from a whole record to a few steps."""
    steps, channels, _ = signals.innovation.shape
    inputs = signals.known.shape[1]
    random = np.random.default_rng(0)
    return {
        "rates": np.linspace([0], [np.log(steps / 2)], MEMORIES) - np.log(steps),
        "known": random.normal(size=(WIDTH, inputs)) / inputs**0.5,
        "recalled": random.normal(size=(WIDTH, MEMORIES)) * 0.5 / MEMORIES**0.5,
        "bias": random.normal(size=(WIDTH, 1)) * 0.5,
        "gain": random.normal(size=(channels, MEMORIES, 1)) / channels**0.5,
        "update": np.zeros(((channels + 1) * MEMORIES, WIDTH)),
        "out": np.zeros((len(signals.shapes) * channels, WIDTH)),
    }


def _network(weights: Weights, signals: Signals) -> Array:
    """Return the correction (steps, channels, records), in units of a typical prediction.

    The memory h follows dh = (f − h) rate dt + g √rate dW. One hidden layer gives f, g and the
    factors of the signals' shapes, from h and from what is known before the step.
    """
    rates = jax.nn.sigmoid(weights["rates"])
    _, channels, count = signals.innovation.shape
    to_hidden = jnp.hstack([weights["known"], weights["recalled"]])
    from_hidden = jnp.vstack([weights["update"], weights["out"] / WIDTH**0.5])

    def step(memory: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        known, innovation = inputs
        hidden = jnp.tanh(to_hidden @ jnp.vstack([known, memory]) + weights["bias"])
        update, factors = jnp.split(from_hidden @ hidden, [len(weights["update"])])
        f, *g = jnp.split(update, channels + 1)
        diffusion = sum((weights["gain"][k] + g[k]) * innovation[k] for k in range(channels))
        return memory + rates * (f - memory) + rates**0.5 * diffusion, factors

    empty = jnp.zeros((MEMORIES, count), rates.dtype)
    _, factors = jax.lax.scan(step, empty, (signals.known, signals.innovation))
    by_shape = jnp.split(factors, len(signals.shapes), axis=1)
    terms = [factor * shape for factor, shape in zip(by_shape, signals.shapes, strict=True)]
    return reduce(jnp.add, terms)


@jax.jit
def _train(linear: Linear, unit: Array, records: Array, predicted: Array) -> Weights:
    """Return trained weights. The arrays are (records, steps, channels), for quick batches."""
    schedule = optax.cosine_decay_schedule(LEARNING_RATE, UPDATES)
    optimiser = optax.chain(
        optax.clip_by_global_norm(MAX_GRADIENT_NORM),
        optax.adamw(schedule, weight_decay=WEIGHT_DECAY),
    )

    def batch(chosen: Array) -> Signals:
        own_records = records[chosen].transpose(1, 2, 0)
        own_predicted = predicted[chosen].transpose(1, 2, 0)
        return _signals(linear, unit, own_records, own_predicted)

    def loss(weights: Weights, signals: Signals) -> Array:
        correction = _network(weights, signals)
        return (correction * (correction / 2 - signals.innovation / unit)).mean()

    def update(state: tuple, chosen: Array) -> tuple[tuple, None]:
        weights, moments = state
        gradient = jax.grad(loss)(weights, batch(chosen))
        changes, moments = optimiser.update(gradient, moments, weights)
        return (optax.apply_updates(weights, changes), moments), None

    batches = jnp.arange(UPDATES * BATCH).reshape(UPDATES, BATCH) % len(records)
    weights = jax.tree.map(jnp.float32, _initial_weights(batch(batches[0])))
    (weights, _), _ = jax.lax.scan(update, (weights, optimiser.init(weights)), batches)
    return weights


@jax.jit
def _correct(
    weights: Weights, linear: Linear, unit: Array, records: Array, predicted: Array
) -> Array:
    return unit * _network(weights, _signals(linear, unit, records, predicted))


class Correction(NamedTuple):
    """What a small recurrent network adds to a linear predictor."""

    linear: Linear
    unit: np.ndarray  # the size of a typical prediction
    weights: Weights
    trust: float = 1.0  # a factor on the network's output, from 0 to 1

    @classmethod
    def fit(cls, linear: Linear, records: np.ndarray) -> "Correction":
        """Return a network that is trained on what `linear` misses in these records."""
        records = records[..., : UPDATES * BATCH]  # training would never reach the others
        predicted = linear(records)
        unit = np.float32(np.sqrt(np.mean(predicted**2) + MIN_ENERGY / linear.mean.size))
        with jax.enable_x64(False):
            weights = _train(linear, unit, records.transpose(2, 0, 1), predicted.transpose(2, 0, 1))
        return cls(linear, np.asarray(unit), weights)

    def __call__(self, records: np.ndarray) -> np.ndarray:
        """Return what to add to the linear prediction of each increment, in the records' shape."""
        count = records.shape[-1]
        padded = np.pad(records, ((0, 0), (0, 0), (0, -count % PREDICTED_AT_ONCE)))
        parts = np.split(padded, padded.shape[-1] // PREDICTED_AT_ONCE, axis=-1)
        with jax.enable_x64(False):
            corrections = [
                _correct(self.weights, self.linear, self.unit, part, self.linear(part))
                for part in parts
            ]
        return self.trust * np.concatenate(corrections, axis=-1)[..., :count]
