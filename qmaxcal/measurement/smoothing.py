"""Takes the sampling noise out of the mean and the covariance of measured records.

A record is flattened step by step, so a covariance has the side steps · channels. Its *excess* is
what it has beyond the identity, which is the covariance of pure noise.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import softmax

# A signal's power in one order of a basis is one of these, in units of the noise's. From order to
# order it follows a Markov chain, whose moves have the weights below.
POWERS = np.append(0, 3.0 ** np.arange(-1, 15))
LEVEL_WEIGHT = 0.2  # a factor for each level that a move crosses
RISE_WEIGHT = 0.4  # a further factor for moving up
JUMP_WEIGHT = 2e-4  # added for every move, and the only way to leave zero

MAX_MODES = 24
MAX_BAND = 128  # curves, over all channels, among which a mode is first sought
BAND_ORDERS = (2, 4, 8, 16, 32, 64, 128, 256)  # the narrower bands that are tried, in each channel
SIGNIFICANT = 2.0  # on Tracy and Widom's scale, where noise passes it once in a hundred
POWER_ITERATIONS = 2
MIN_VARIANCE = 0.1  # in any direction, in units of the noise's: less is taken for sampling error


class Smoothed(NamedTuple):
    """An array without its noise."""

    values: np.ndarray
    parameters: float  # the effective number that were fitted


class LowRank(NamedTuple):
    """An excess covariance as V M Vᵀ, with a few smooth modes V."""

    modes: np.ndarray  # V: (steps · channels, modes), orthonormal
    matrix: np.ndarray  # M: (modes, modes)
    parameters: float  # the effective number that were fitted


@cache
def _bases(steps: int) -> np.ndarray:
    """Return two orthonormal bases (2, steps, orders): cosines, and polynomials for finer ends."""
    times = (np.arange(steps) + 0.5) / steps
    orders = np.arange(steps)
    cosines = np.cos(np.outer(np.pi * times, orders))
    chebyshev = np.cos(np.outer(np.arccos(2 * times - 1), orders))
    return np.array([np.linalg.qr(cosines).Q, np.linalg.qr(chebyshev).Q])


def _transitions() -> np.ndarray:
    """Return the chance of each move between POWERS, from one order to the next: (from, to)."""
    levels = np.arange(len(POWERS))
    rise = levels - levels[:, None]
    moves = LEVEL_WEIGHT ** abs(rise) * np.where(rise > 0, RISE_WEIGHT, 1) + JUMP_WEIGHT
    moves[0, 1:] = JUMP_WEIGHT
    return moves / moves.sum(axis=1, keepdims=True)


def _wiener_gains(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Wiener's factors for coefficients (orders, …), and the log evidence (…,).

    The noise has variance 1. The signal's power is inferred by the forward–backward algorithm.
    """
    moves = _transitions()
    orders = len(coefficients)
    log_likelihoods = -(coefficients[..., None] ** 2 / (1 + POWERS) + np.log1p(POWERS)) / 2
    peaks = log_likelihoods.max(axis=-1)
    likelihoods = np.exp(log_likelihoods - peaks[..., None])

    forward = likelihoods.copy()
    forward[0, ..., 0] *= len(POWERS)  # even odds that there is no signal
    for order in range(1, orders):
        earlier = forward[order - 1]
        forward[order] *= earlier @ moves / earlier.sum(axis=-1, keepdims=True)
    backward = np.ones_like(likelihoods)
    for order in reversed(range(orders - 1)):
        later = backward[order + 1] * likelihoods[order + 1]
        backward[order] = later @ moves.T / later.sum(axis=-1, keepdims=True)

    posterior = forward * backward
    gains = posterior @ (POWERS / (1 + POWERS)) / posterior.sum(axis=-1)
    log_evidence = (peaks + np.log(forward.sum(axis=-1))).sum(axis=0)
    return gains, log_evidence


def smoothed(curves: np.ndarray, noise: float) -> Smoothed:
    """Return curves (steps, channels) without their white noise, of standard deviation `noise`."""
    bases = _bases(len(curves))
    coefficients = np.einsum("bso,sk->obk", bases, curves)  # (orders, bases, channels)
    gains, log_evidence = _wiener_gains(coefficients / noise)
    gains *= softmax(log_evidence, axis=0)  # each basis counts as far as it explains the curve
    return Smoothed(np.einsum("bso,obk->sk", bases, gains * coefficients), gains.sum())


def stationary_part(excess: np.ndarray, channels: int, count: int) -> Smoothed:
    """Return the part of the excess of `count` records that depends only on the lag, by channel."""
    steps = len(excess) // channels
    blocks = excess.reshape(steps, channels, steps, channels)
    sums = np.array([np.trace(blocks, lag, axis1=0, axis2=2).diagonal() for lag in range(1, steps)])
    pairs = np.arange(steps - 1, 0, -1)[:, None]  # of steps, at each lag
    # Divided by √pairs, the sums have the same noise at every lag.
    curves, parameters = smoothed(sums / pairs**0.5, noise=count**-0.5)
    curves /= pairs**0.5
    from_lag_zero = np.vstack([curves[:1], curves])  # lag 0 takes the value of lag 1
    by_steps = from_lag_zero[linalg.toeplitz(np.arange(steps))]
    matrix = np.einsum("stk,kl->sktl", by_steps, np.eye(channels)).reshape(excess.shape)
    return Smoothed(matrix, parameters)


def _leading_mode(excess: np.ndarray, channels: int, count: int) -> np.ndarray | None:
    """Return the eigenvector of low order that stands out most from sampling noise, if any does."""
    best = SIGNIFICANT
    mode = None
    for basis in _bases(len(excess) // channels):
        curves = np.kron(basis[:, : MAX_BAND // channels], np.eye(channels))
        block = curves.T @ excess @ curves
        for size in sorted({min(len(block), channels * orders) for orders in BAND_ORDERS}):
            values, vectors = np.linalg.eigh(block[:size, :size])
            # Noise alone gives heights up to 2 √size, an edge whose width is size^(−1/6).
            heights = 2 * abs(np.sqrt(abs(1 + values)) - 1) * count**0.5
            significance = (heights.max() - 2 * size**0.5) * size ** (1 / 6)
            if significance > best:
                best = significance
                mode = curves[:, :size] @ vectors[:, heights.argmax()]
    return mode


def low_rank_part(excess: np.ndarray, channels: int, count: int) -> LowRank:
    """Return the modes that stand out in the excess of `count` records, strongest first."""
    rest = excess
    modes = np.zeros((len(excess), 0))
    parameters = 0.0
    biases = []
    for _ in range(MAX_MODES):
        mode = _leading_mode(rest, channels, count)
        if mode is None:
            break
        for _ in range(POWER_ITERATIONS):
            noise = (max(1 + mode @ rest @ mode, MIN_VARIANCE) / count) ** 0.5
            curves, mode_parameters = smoothed((rest @ mode).reshape(-1, channels), noise)
            mode = curves.ravel() - modes @ (modes.T @ curves.ravel())
            mode /= np.linalg.norm(mode)
        image = rest @ mode
        value = mode @ image
        rest = rest - np.outer(mode, image) - np.outer(image - value * mode, mode)
        # A mode that was fitted to the noise seems stronger than it is.
        biases.append(value * min(1, 2 * mode_parameters * noise**2 / value**2))
        modes = np.column_stack([modes, mode])
        parameters += mode_parameters
    return LowRank(modes, modes.T @ excess @ modes - np.diag(biases), parameters)


def cholesky_factor(covariance: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor of a matrix, or of a near one if it has none."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return np.linalg.cholesky(vectors * np.maximum(values, MIN_VARIANCE) @ vectors.T)
