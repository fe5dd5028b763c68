"""Predictors of a record's next increment from its past, learnt from other records.

Records are (steps, channels, records), scaled so that their noise has variance 1 in each step.
"""

from functools import cache, reduce
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy import linalg
from scipy.special import softmax

MAX_MODES, SHOWN_MODES = 24, 3  # of the covariance; those that the network is given
MAX_BAND = 128  # curves, over all channels, among which a mode is first sought
SIGNIFICANT = 2.0  # on Tracy and Widom's scale, where noise passes it once in a hundred
POWERS = np.append(0, 3.0 ** np.arange(-1, 15))  # of a signal, by that of the noise
MEMORIES = 8
WIDTH = 32
BATCH = 48
UPDATES = 600
LEARNING_RATE = 0.012


@cache
def _bases(steps: int) -> np.ndarray:
    """Orthonormal curves (2, steps, orders): cosines, and polynomials, which are finer at the ends."""
    times = (np.arange(steps) + 0.5) / steps
    orders = np.arange(steps)
    angles = np.pi * times, np.arccos(2 * times - 1)
    return np.array([np.linalg.qr(np.cos(np.outer(angle, orders)))[0] for angle in angles])


def _gains(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wiener's factors for coefficients (orders, …) with noise of variance 1; and the log evidence.

    The signal's power is unknown. It is taken for a Markov chain over POWERS that changes little
    from one order to the next, and mostly stays at zero once it is there.
    """
    levels = np.arange(len(POWERS))
    moves = 0.2 ** abs(levels[:, None] - levels) * np.where(levels > levels[:, None], 0.4, 1) + 2e-4
    moves[0, 1:] = 2e-4
    moves /= moves.sum(axis=1, keepdims=True)
    logs = -(coefficients[..., None] ** 2 / (1 + POWERS) + np.log1p(POWERS)) / 2
    likelihoods = np.exp(logs - (peaks := logs.max(axis=-1))[..., None])
    below = likelihoods.copy()
    above = np.ones_like(likelihoods)
    below[0, ..., 0] *= len(POWERS)  # even odds that there is no signal
    for i, j in pairwise(range(len(below))):
        below[j] *= below[i] @ moves / below[i].sum(axis=-1, keepdims=True)
        later = above[-j] * likelihoods[-j]
        above[-j - 1] = later @ moves.T / later.sum(axis=-1, keepdims=True)
    gains = (below * above) @ (POWERS / (1 + POWERS)) / (below * above).sum(axis=-1)
    return gains, (peaks + np.log(below.sum(axis=-1))).sum(axis=0)


def _smoothed(curves: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Curves (steps, channels) without their white noise, and how many parameters that leaves."""
    coefficients = np.einsum("bso,sk->obk", bases := _bases(len(curves)), curves)
    gains, evidence = _gains(coefficients / noise)
    gains *= softmax(evidence, axis=0)
    return np.einsum("bso,obk->sk", bases, gains * coefficients), gains.sum()


def _stationary(excess: np.ndarray, channels: int, count: int) -> tuple[np.ndarray, float]:
    """The part of a covariance that depends on the lag alone, in each channel; and its parameters."""
    steps = len(excess) // channels
    blocks = excess.reshape(steps, channels, steps, channels)
    pairs = np.arange(steps - 1, 0, -1)
    sums = np.array([np.trace(blocks, lag, 0, 2).diagonal() for lag in range(1, steps)])
    curves, parameters = _smoothed(sums / pairs[:, None] ** 0.5, count**-0.5)
    curves /= pairs[:, None] ** 0.5
    by_lag = np.vstack([curves[:1], curves])[linalg.toeplitz(np.arange(steps))]
    return np.einsum("stk,kl->sktl", by_lag, np.eye(channels)).reshape(excess.shape), parameters


def _leading_mode(excess: np.ndarray, channels: int, count: int) -> np.ndarray | None:
    """The eigenvector that stands out most from sampling noise, among curves of low order."""
    best = SIGNIFICANT
    mode = None
    for basis in _bases(len(excess) // channels):
        curves = np.kron(basis[:, : MAX_BAND // channels], np.eye(channels))
        block = curves.T @ excess @ curves
        for size in sorted({min(len(block), channels * 2**power) for power in range(1, 9)}):
            values, vectors = np.linalg.eigh(block[:size, :size])
            heights = 2 * abs(np.sqrt(abs(1 + values)) - 1) * count**0.5
            if (height := (heights.max() - 2 * size**0.5) * size ** (1 / 6)) > best:
                best = height
                mode = curves[:, :size] @ vectors[:, heights.argmax()]
    return mode


def _low_rank(
    excess: np.ndarray, channels: int, count: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """A few smooth modes V and a matrix M with excess ≈ V M Vᵀ; and their parameters."""
    rest = excess
    modes = np.zeros((len(excess), 0))
    parameters = 0.0
    biases: list[float] = []
    while len(biases) < MAX_MODES and (mode := _leading_mode(rest, channels, count)) is not None:
        for _ in range(2):  # power iterations, each smoothed
            noise = (max(1 + mode @ rest @ mode, 0.1) / count) ** 0.5
            curves, used = _smoothed((rest @ mode).reshape(-1, channels), noise)
            mode = curves.ravel() - modes @ (modes.T @ curves.ravel())
            mode /= np.linalg.norm(mode)
        value = mode @ (image := rest @ mode)
        rest = rest - np.outer(mode, image) - np.outer(image - value * mode, mode)
        # A mode that was fitted to the noise seems stronger than it is.
        biases.append(value * min(1, 2 * used * noise**2 / value**2))
        modes = np.column_stack([modes, mode])
        parameters = parameters + used
    return modes, modes.T @ excess @ modes - np.diag(biases), parameters


def _root(covariance: np.ndarray) -> np.ndarray:
    """Cholesky's factor, of the nearest matrix that has one."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return np.linalg.cholesky(vectors * np.maximum(values, 0.1) @ vectors.T)


class Linear(NamedTuple):
    """The best predictor for Gaussian records, from their smoothed mean and covariance."""

    mean: np.ndarray  # (steps, channels, 1)
    weights: np.ndarray  # (steps · channels,) * 2, zero on and above the diagonal blocks
    modes: np.ndarray  # (steps, channels, SHOWN_MODES)

    @classmethod
    def fit(cls, mean: np.ndarray, covariance: np.ndarray, count: int) -> "Linear":
        """From the mean (steps, channels) and the covariance of so many records."""
        steps, channels = mean.shape
        one = np.eye(mean.size)
        fits = []
        for base, used in ((0 * one, 0.0), _stationary(covariance - one, channels, count)):
            inverse = linalg.solve_triangular(root := _root(one + base), one, lower=True)
            modes, matrix, more = _low_rank(inverse @ covariance @ inverse.T - one, channels, count)
            root = _root(root @ (one + modes @ matrix @ modes.T) @ root.T)
            inverse = linalg.solve_triangular(root, one, lower=True)
            misfit = np.log(root.diagonal()).sum() + np.vdot(inverse @ covariance, inverse) / 2
            fits.append(
                (misfit + (used + more) / count, root, inverse, modes)
            )  # Akaike's criterion
        _, root, inverse, _ = min(fits, key=lambda fit: fit[0])
        step = np.arange(mean.size) // channels
        weights = (root * (step[:, None] > step)) @ inverse * (step[:, None] > step)
        modes = np.pad(fits[0][3], ((0, 0), (0, SHOWN_MODES)))[:, :SHOWN_MODES]
        smooth, _ = _smoothed(mean, (np.trace(covariance) / mean.size / count) ** 0.5)
        parts = smooth[..., None], weights, modes.reshape(steps, channels, -1)
        return cls(*(part.astype(np.float32) for part in parts))

    def __call__(self, records: np.ndarray) -> np.ndarray:
        deviations = (records - self.mean).reshape(len(self.weights), -1)
        return self.mean + (self.weights @ deviations).reshape(records.shape)


class Signals(NamedTuple):
    """What the network sees in each step. All are (steps, …, records), or broadcast to that."""

    known: Array  # before the step: the time, the linear prediction, and each mode's sum so far
    shapes: list[Array]  # curves of size about 1, which a correction may be a multiple of
    surprise: Array  # the step's increment, less the linear prediction


def _signals(linear: Linear, unit: Array, records: Array, predicted: Array) -> Signals:
    steps = len(records)
    ones = jnp.ones_like(records)
    terms = jnp.einsum("skr,skm->smr", records - linear.mean, linear.modes)
    _, sums = jax.lax.scan(lambda total, term: (total + term, total), 0 * terms[0], terms)
    time = jnp.linspace(-1.5, 1.5, steps)[:, None, None] * ones[:, :1]
    varying = (predicted - linear.mean) / unit
    mean = linear.mean / unit * ones
    modes = jnp.split(linear.modes * steps**0.5, SHOWN_MODES, axis=-1)
    # A state's norm divides its drift, and even functions are slow to learn from odd inputs.
    sizes = [2 * jnp.log1p((part**2).sum(axis=1, keepdims=True)) - 1 for part in (varying, sums)]
    known = jnp.concatenate([time, mean, varying, sums, *sizes], axis=1)
    return Signals(known, [ones, varying, mean, *modes], records - predicted)


def _start(signals: Signals) -> dict[str, np.ndarray]:
    steps, channels, _ = signals.surprise.shape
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


def _network(weights: dict[str, Array], signals: Signals) -> Array:
    """A filter dh = (f − h) rate dt + g √rate dW, whose f, g and output are learnt functions of h."""
    rates = jax.nn.sigmoid(weights["rates"])
    _, channels, count = signals.surprise.shape
    into = jnp.hstack([weights["known"], weights["recalled"]])
    onward = jnp.vstack([weights["update"], weights["out"] / WIDTH**0.5])

    def step(memory: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        hidden = jnp.tanh(into @ jnp.vstack([inputs[0], memory]) + weights["bias"])
        update, factors = jnp.split(onward @ hidden, [len(weights["update"])])
        pull, *gains = jnp.split(update, channels + 1)
        kick = sum((weights["gain"][k] + gains[k]) * inputs[1][k] for k in range(channels))
        return memory + rates * (pull - memory) + rates**0.5 * kick, factors

    empty = jnp.zeros((MEMORIES, count), rates.dtype)
    _, factors = jax.lax.scan(step, empty, (signals.known, signals.surprise))
    parts = jnp.split(factors, len(signals.shapes), axis=1)
    return reduce(jnp.add, map(jnp.multiply, parts, signals.shapes))


@jax.jit
def _train(linear: Linear, unit: Array, records: Array, predicted: Array) -> dict[str, Array]:
    """The records come first in both arrays here, so that a batch is quick to gather."""
    schedule = optax.cosine_decay_schedule(LEARNING_RATE, UPDATES)
    optimiser = optax.chain(optax.clip_by_global_norm(1), optax.adamw(schedule, weight_decay=0.05))

    def batch(chosen: Array) -> Signals:
        return _signals(linear, unit, *(p[chosen].transpose(1, 2, 0) for p in (records, predicted)))

    def loss(weights: dict[str, Array], signals: Signals) -> Array:
        correction = _network(weights, signals)
        return (correction * (correction / 2 - signals.surprise / unit)).mean()

    def update(state: tuple, chosen: Array) -> tuple[tuple, None]:
        weights, moments = state
        changes, moments = optimiser.update(
            jax.grad(loss)(weights, batch(chosen)), moments, weights
        )
        return (optax.apply_updates(weights, changes), moments), None

    order = jnp.arange(UPDATES * BATCH).reshape(UPDATES, BATCH) % len(records)
    weights = jax.tree.map(jnp.float32, _start(batch(order[0])))
    return jax.lax.scan(update, (weights, optimiser.init(weights)), order)[0][0]


@jax.jit
def _correct(weights: dict, linear: Linear, unit: Array, records: Array, predicted: Array) -> Array:
    return unit * _network(weights, _signals(linear, unit, records, predicted))


class Correction(NamedTuple):
    """What a small recurrent network adds to a linear predictor."""

    linear: Linear
    unit: np.ndarray  # the size of a typical prediction
    weights: dict[str, Array]
    trust: float = 1.0

    @classmethod
    def fit(cls, linear: Linear, records: np.ndarray) -> "Correction":
        predicted = linear(records := records[..., : UPDATES * BATCH])
        unit = np.float32(np.sqrt(np.mean(predicted**2) + 0.1 / linear.mean.size))
        with jax.enable_x64(False):
            arrays = (part.transpose(2, 0, 1) for part in (records, predicted))
            return cls(linear, np.asarray(unit), _train(linear, unit, *arrays))

    def __call__(self, records: np.ndarray) -> np.ndarray:
        count = records.shape[-1]
        size = 8 * BATCH
        padded = np.pad(records, ((0, 0), (0, 0), (0, -count % size)))  # one shape compiles once
        with jax.enable_x64(False):
            parts = [
                _correct(self.weights, self.linear, self.unit, part, self.linear(part))
                for part in np.split(padded, padded.shape[-1] // size, axis=-1)
            ]
        return self.trust * np.concatenate(parts, axis=-1)[..., :count]
