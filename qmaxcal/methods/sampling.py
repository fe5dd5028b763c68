"""A pulse on a grid, as a function of one flat vector of parameters, with its pull-back."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from qmaxcal.dynamics.exact.equation import Grid
from qmaxcal.pulses.ansatz import MARGIN, Ansatz
from qmaxcal.pulses.base import Pulse, gauss_points
from qmaxcal.pulses.spline import Spline
from qmaxcal.regularizers.weights import DERIVATIVES


class Sample(NamedTuple):
    values: np.ndarray  # (grid.times, columns)
    terms: dict[str, float]  # those of the loss that see only the pulse
    pull: Callable[
        [np.ndarray], np.ndarray
    ]  # from the values; it adds the weighted terms' gradient


Sampler = Callable[[np.ndarray], Sample]


def flattened(parameters: Pulse) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(parameters)], dtype=float)


def shaped(vector: np.ndarray, like: Pulse) -> Pulse:
    """The inverse of `flattened`. Leading axes are kept."""
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(vector, np.cumsum([leaf.size for leaf in leaves[:-1]], dtype=int), axis=-1)
    return jax.tree.unflatten(
        structure,
        [p.reshape(*p.shape[:-1], *leaf.shape) for p, leaf in zip(parts, leaves, strict=True)],
    )


def sampler(ansatz: Ansatz, like: Pulse, grid: Grid, weights: Mapping[str, float]) -> Sampler:
    """`weights` are those of the pulse's own terms. A plain spline needs nothing to be compiled."""
    if isinstance(like, Spline) and not ansatz.is_wired:
        return _by_matrices(ansatz, like, grid, weights)
    there, back = _compiled(ansatz, grid.steps, grid.smooth, tuple(weights))

    def sample(vector: np.ndarray) -> Sample:
        with jax.enable_x64(True):
            values, terms = there(parameters := shaped(vector, like))

        def pull(g: np.ndarray) -> np.ndarray:
            with jax.enable_x64(True):
                return flattened(back(parameters, (g, dict(weights))))

        return Sample(np.asarray(values), {name: float(term) for name, term in terms.items()}, pull)

    return sample


@lru_cache(maxsize=32)
def _compiled(ansatz: Ansatz, steps: int, smooth: bool, names: tuple[str, ...]) -> tuple[Any, Any]:
    times = Grid.even(ansatz.span, steps, smooth).times

    def sample(parameters: Pulse) -> Any:
        pulse = ansatz.realise(parameters)
        return pulse(times), {name: pulse.energy(DERIVATIVES[name]) for name in names}

    return jax.jit(sample), jax.jit(lambda parameters, g: jax.vjp(sample, parameters)[1](g)[0])


def _energy_form(spline: Spline, columns: int, order: int) -> sparse.csr_array:
    """Q such that `spline.energy(order)` is values · Q values."""
    if order:
        count = 4 * spline.intervals
        dt = spline.duration / (4 * spline.intervals)
        rows = spline.matrix((np.arange(count) + 0.5) * dt) * dt ** (0.5 - order)
        for _ in range(order):
            rows = rows[columns:] - rows[:-columns]
    else:
        times, weights = gauss_points(spline.duration, spline.intervals)
        rows = sparse.diags_array(np.sqrt(weights).repeat(columns)) @ spline.matrix(times)
    return sparse.csr_array(rows.T @ rows)


def _by_matrices(ansatz: Ansatz, like: Spline, grid: Grid, weights: Mapping[str, float]) -> Sampler:
    limit = like.limiter(ansatz.shape)
    unit = like.of_tones(ansatz.unit)
    matrix = like.matrix(grid.times)
    transposed = matrix.T.tocsr()
    used = {
        *(name for name, weight in weights.items() if weight),
        *["fluence"] * bool(ansatz.budget),
    }
    forms = {name: _energy_form(like, ansatz.controls, DERIVATIVES[name]) for name in sorted(used)}

    def sample(vector: np.ndarray) -> Sample:
        limited, back = limit(vector.reshape(like.values.shape) * unit)
        limited = limited.ravel()
        images = {name: form @ limited for name, form in forms.items()}
        fluence = limited @ images["fluence"] if ansatz.budget else 0
        factor = (
            (MARGIN * ansatz.budget / fluence) ** 0.5
            if ansatz.budget and fluence > MARGIN * ansatz.budget
            else 1
        )

        def pull(g: np.ndarray) -> np.ndarray:
            g = transposed @ g.ravel()
            for name, image in images.items():
                g += 2 * weights.get(name, 0) * factor * image
            if factor < 1:
                g = factor * (g - images["fluence"] * (g @ limited / fluence))
            return (back(g.reshape(like.values.shape)) * unit).ravel()

        terms = {name: factor**2 * float(limited @ image) for name, image in images.items()}
        return Sample((matrix @ (factor * limited)).reshape(len(grid.times), -1), terms, pull)

    return sample
