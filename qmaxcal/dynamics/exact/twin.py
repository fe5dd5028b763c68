"""Walks legs in JAX, for any device. native/exact/leg.h has the scheme; this is also its oracle."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from qmaxcal import machine
from qmaxcal.dynamics.bands import Bands
from qmaxcal.dynamics.exact.equation import Equation, Grid, Leg

# A leg is cut into stretches of one length, so that any grid uses the same compiled program.
STRETCH = 128
STRETCH_ENTRIES = 2**20


class Packed(NamedTuple):
    diagonal: Array
    terms: Bands
    jumps: tuple[Bands, ...]  # none; or all Lₖ one above the other, and then side by side

    def rate(self, table: Array, x: Array) -> Array:
        """Of kets (n, columns), or of density matrices (n, count, n)."""

        def times(bands: Bands, table: Array, x: Array) -> Array:
            return bands.times(table, x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])

        half = times(self.terms, table, x)
        if self.diagonal.ndim == 1:
            return half
        if self.jumps:
            stack, row = self.jumps
            each = times(stack, stack.weights[0], x).reshape(-1, *x.shape)
            half += (
                times(row, row.weights[0], each.swapaxes(1, 3).conj().reshape(-1, *x.shape[1:])) / 2
            )
        return half + half.swapaxes(0, 2).conj()


@lru_cache(maxsize=16)
def pack(equation: Equation) -> Packed:
    stacks = (sparse.vstack, sparse.hstack) if equation.jumps else ()
    jumps = tuple(Bands.pack([stack(equation.jumps, "csr")], complex) for stack in stacks)
    return Packed(jnp.asarray(equation.diagonal), Bands.pack(equation.terms, complex), jumps)


@jax.jit
def stretch(equation: Packed, x: Array, coefficients: Array, widths: Array) -> Array:
    """The state after each step, for coefficients (steps, 3, terms)."""

    @jax.checkpoint
    def step(x: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        first, middle, last = equation.terms.table(given[0])
        dt = given[1]
        turn = jnp.exp(equation.diagonal * dt / 2)[:, None]
        k1 = dt * equation.rate(first, x)
        k2 = dt * equation.rate(middle, turn * (x + k1 / 2))
        k3 = dt * equation.rate(middle, turn * x + k2 / 2)
        k4 = dt * equation.rate(last, turn * (turn * x + k3))
        after = turn * (turn * (x + k1 / 6) + (k2 + k3) / 3) + k4 / 6
        return after, after

    return jax.lax.scan(step, x, (coefficients, widths))[1]


@jax.jit
def stretch_back(equation: Packed, x: Array, coefficients: Array, widths: Array, g: Array) -> Any:
    return jax.vjp(lambda x, c: stretch(equation, x, c, widths), x, coefficients)[1](g)


class _Route:
    """One leg, as stretches of steps that are padded with steps of no width."""

    def __init__(self, equation: Equation, grid: Grid, leg: Leg) -> None:
        self.equation = pack(equation.adjoint if leg.backward else equation)
        self.saves = grid.steps - leg.saves if leg.backward else leg.saves
        self.length = int(np.clip(STRETCH_ENTRIES // leg.start.size, 1, STRETCH))
        self.arranged: Callable = (
            (lambda x: x.swapaxes(-3, -2)) if equation.is_density else lambda x: x
        )
        self.start = self.arranged(leg.start.astype(complex))
        steps = int(self.saves[-1])
        machine.require_memory(
            16
            * leg.start.size
            * (len(self.saves) + 4 * self.length + 8 * len(self.equation.terms.columns)),
            f"The exact equation on {len(equation.diagonal)} levels",
            "Use trajectories: method=sse, and scoring.solver=trajectories.",
        )
        nodes = grid.stride * np.arange(steps)[:, None] + np.arange(3)
        widths = grid.widths[:: -1 if leg.backward else 1][:steps]
        padding = -steps % self.length
        nodes = len(grid.times) - 1 - nodes if leg.backward else nodes
        self.nodes = np.pad(nodes, ((0, padding), (0, 0))).reshape(-1, self.length, 3)
        self.widths = np.pad(widths, (0, padding)).reshape(-1, self.length)

    def _saves_in(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        stretches, places = np.divmod(self.saves - 1, self.length)
        return stretches == index, places[stretches == index]

    def carry(self, coefficients: np.ndarray, keep: bool) -> np.ndarray:
        x = self.start
        saved = np.empty((len(self.saves), *self.start.shape), complex)
        self.tape = []
        saved[self.saves == 0] = x
        for index, (nodes, widths) in enumerate(zip(self.nodes, self.widths, strict=True)):
            given = x, coefficients[nodes], widths
            self.tape += [given] * keep
            states = np.asarray(stretch(self.equation, *given))
            which, places = self._saves_in(index)
            saved[which] = states[places]
            x = states[-1].copy()
        return self.arranged(saved)

    def pull(self, cotangents: np.ndarray, gradient: np.ndarray) -> None:
        later, cotangents = 0, self.arranged(cotangents).conj()  # JAX's convention
        for index, given in reversed(list(enumerate(self.tape))):
            g = np.zeros((self.length, *self.start.shape), complex)
            which, places = self._saves_in(index)
            g[places] = cotangents[which]
            g[-1] += later
            later, own = map(np.asarray, stretch_back(self.equation, *given, g))  # type: ignore[assignment]
            np.add.at(gradient, self.nodes[index], own)


class JaxWalker:
    def __init__(self, equation: Equation, grid: Grid, legs: Sequence[Leg], gradient: bool) -> None:
        self._keep = gradient
        self._shape = (len(grid.times), len(equation.terms))
        with jax.enable_x64(True):
            self._routes = [_Route(equation, grid, leg) for leg in legs]

    def carry(self, coefficients: np.ndarray) -> list[np.ndarray]:
        coefficients = np.pad(coefficients, ((0, 0), (1, 0)), constant_values=1)
        with jax.enable_x64(True):
            return [route.carry(coefficients, self._keep) for route in self._routes]

    def pull(self, cotangents: Sequence[np.ndarray]) -> np.ndarray:
        gradient = np.zeros(self._shape)
        with jax.enable_x64(True):
            for route, cotangent in zip(self._routes, cotangents, strict=True):
                route.pull(cotangent, gradient)
        return gradient[:, 1:]
