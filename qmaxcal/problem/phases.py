"""The free phases at which a gate is best."""

from functools import cache
from itertools import product

import numpy as np

from qmaxcal.numerics import Numbers, namespace
from qmaxcal.numerics import product as times

MAX_PHASES, STARTS, KEPT, ITERATIONS = 16, 512, 4, 12


@cache
def _starts(count: int) -> np.ndarray:
    """Angles in [−2π, 2π), which covers rows of halves as well as whole numbers."""
    side = min(24, int(STARTS ** (1 / count) + 1e-9))
    if side < 8:
        return np.random.default_rng(0).uniform(-2 * np.pi, 2 * np.pi, (8 * STARTS, count))
    return np.array(
        [*product(np.linspace(-2 * np.pi, 2 * np.pi, side, endpoint=False), repeat=count)]
    )


def coherence_at(angles: Numbers, coherences: Numbers, rows: Numbers) -> Numbers:
    """Σⱼₖ exp(−iθⱼ) Cⱼₖ exp(iθₖ) with θ = angles · rows, for angles (…, p)."""
    turns = namespace(angles, coherences, rows).exp(1j * times(angles, rows))
    return (times(turns.conj(), coherences) * turns).sum(axis=-1).real


def best_angles(coherences: Numbers, rows: Numbers) -> Numbers:
    """Where `coherence_at` is highest: the best few of many angles, each improved by Gauss–Newton.

    The count of steps is fixed, so that JAX can trace it.
    """
    xp = namespace(coherences, rows)
    sizes = abs(rows).max(axis=1) + (abs(rows).max(axis=1) == 0)
    angles = xp.asarray(_starts(len(rows)), rows.dtype) / xp.minimum(1, 2 * sizes)
    angles = angles[xp.argsort(-coherence_at(angles, coherences, rows))[:KEPT]]
    # |C| bounds the curvature everywhere, so no step goes downhill; at a good gate it is exact.
    size = abs(coherences)
    curvature = times(times(rows, xp.diag(size.sum(axis=1)) - size), rows.T)
    inverse = xp.linalg.inv(
        curvature + (1e-6 * xp.trace(curvature) + 1e-30) * xp.eye(len(rows), dtype=rows.dtype)
    )
    for _ in range(ITERATIONS):
        turns = xp.exp(1j * times(angles, rows))
        slopes = -(times(turns.conj(), coherences) * turns).imag
        angles = angles + (step := times(times(slopes, rows.T), inverse))
        if xp is np and abs(step).max() < 1e-2:  # near enough for settled_angles
            break
    return angles[coherence_at(angles, coherences, rows).argmax()]


def settled_angles(coherences: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`best_angles` to full precision however poor the gate, and within ±π where that is the same."""
    if not np.isfinite(coherences).all():
        return np.zeros(len(rows))
    angles = best_angles(coherences, rows)
    for _ in range(8):
        turns = np.exp(1j * angles @ rows)
        terms = turns.conj()[:, None] * coherences * turns
        curvature = rows @ (np.diag(terms.real.sum(axis=1)) - terms.real) @ rows.T
        moved = angles + np.linalg.lstsq(curvature, rows @ terms.imag.sum(axis=1), 1e-9)[0]
        if abs(moved - angles).max() < 1e-7:
            break
        angles = max(angles, moved, key=lambda at: coherence_at(at, coherences, rows))
    steps = rows - rows[:, :1]
    periodic = (steps == steps.round()).all(axis=1)
    return np.where(periodic, np.angle(np.exp(1j * angles)), angles)
