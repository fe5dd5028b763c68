"""Walks legs on the native kernel, which it calls directly: nothing is traced or compiled."""

import ctypes
from collections.abc import Sequence
from functools import lru_cache
from math import ceil, isqrt, prod
from typing import Any

import numpy as np
from scipy import sparse

from qmaxcal import machine
from qmaxcal.dynamics.bands import union
from qmaxcal.dynamics.exact.equation import Equation, Grid, Leg
from qmaxcal.dynamics.native import library
from qmaxcal.hilbert.arrays import Matrix, dagger

TAPE_BYTES = 2**26  # for all legs together; past it, stretches are replayed from checkpoints
SHARE = np.dtype([("slot", "i8"), ("term", "i8"), ("value", "c16")])
JUMP_ENTRY = np.dtype([("column", "i8"), ("value", "c16")])


def _words(*fields: Any) -> np.ndarray:
    """A C struct of 64-bit integers and pointers."""
    return np.array([f.ctypes.data if isinstance(f, np.ndarray) else f for f in fields], np.int64)


def _records(dtype: np.dtype, *fields: np.ndarray) -> np.ndarray:
    records = np.empty(len(fields[0]), dtype)
    for name, values in zip(dtype.names or (), fields, strict=True):
        records[name] = values
    return records


@lru_cache(maxsize=16)
def _packed(equation: Equation) -> list[tuple[np.ndarray, list]]:
    """Equation of rate.h and that of its adjoint, each with the arrays that it points to."""
    pattern, places = union(equation.terms)
    weights = [term.tocsr().data.astype(complex) for term in equation.terms]
    # Entries with the same weights have the same random combination of them, and no others do.
    signature = np.zeros(pattern.nnz, complex)
    for own, values, factor in zip(
        places, weights, np.random.default_rng(0).uniform(1, 2, len(places)), strict=True
    ):
        signature[own] += factor * values
    _, firsts, slots = np.unique(signature, return_index=True, return_inverse=True)
    entries = np.concatenate(places)
    terms = np.repeat(np.arange(len(places)), list(map(len, places)))
    leading = firsts[slots[entries]] == entries
    shares = slots[entries[leading]], terms[leading], np.concatenate(weights)[leading]
    numbered = sparse.csr_array((slots + 1, pattern.indices, pattern.indptr), pattern.shape)

    def pack(
        diagonal: np.ndarray, jumps: Sequence[Matrix], table: Any, values: np.ndarray
    ) -> tuple[np.ndarray, list]:
        rows, jump_entries = _jump_tables(jumps)
        arrays = [
            np.ascontiguousarray(diagonal, complex),
            table.indptr.astype(np.int32),
            np.column_stack([table.indices, table.data - 1]).astype(np.int32),
            _records(SHARE, *shares[:2], values),
            rows,
            jump_entries,
        ]
        return _words(table.shape[0], len(firsts), len(values), len(rows), *arrays), arrays

    return [
        pack(equation.diagonal, equation.jumps, numbered, shares[2]),
        pack(
            equation.diagonal.conj(),
            [*map(dagger, equation.jumps)],
            numbered.T.tocsr(),
            shares[2].conj(),
        ),
    ]


def _jump_tables(jumps: Sequence[Matrix]) -> tuple[np.ndarray, np.ndarray]:
    if not jumps:
        return np.zeros((0, 4), np.int32), np.zeros(0, JUMP_ENTRY)
    stack = sparse.vstack(jumps, "csr")
    size = jumps[0].shape[0]
    filled = np.flatnonzero(np.diff(stack.indptr))
    firsts = np.searchsorted(filled, filled // size * size)
    rows = np.column_stack([filled % size, firsts, stack.indptr[filled], stack.indptr[filled + 1]])
    return rows.astype(np.int32), _records(JUMP_ENTRY, stack.indices, stack.data)


def _tiles(start: np.ndarray) -> list[tuple[Any, int, int]]:
    """The parts that threads share: where each is in a state, and its columns with padding and without."""
    size = start.shape[-1]
    if start.ndim == 3:  # rows of a power of two would all compete for the same cache lines
        padded = 2 if size <= 2 else 4 * ceil(size / 4) + 4 * (size % 128 == 0)
        return [((slice(None), index), padded, size) for index in range(len(start))]
    counts = {first: min(4, size - first) for first in range(0, size, 4)}
    return [
        ((..., slice(first, first + 4)), count + (count == 3), count)
        for first, count in counts.items()
    ]


def _states(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    count = prod(shape)
    memory = np.zeros(16 * count + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: 16 * count].view(complex).reshape(shape)


class NativeWalker:
    def __init__(self, equation: Equation, grid: Grid, legs: Sequence[Leg], gradient: bool) -> None:
        self._walk = library.function(
            "walk", ctypes.c_bool, ctypes.c_void_p, ctypes.c_int64, ctypes.c_bool
        )
        self._packed = _packed(equation)
        self._widths = grid.widths
        size = len(equation.diagonal)
        terms = len(equation.terms)
        tiles = [
            (number, leg, *tile) for number, leg in enumerate(legs) for tile in _tiles(leg.start)
        ]
        self._coefficients = np.ones((len(grid.times), terms))
        self._gradients = np.zeros((len(tiles), *self._coefficients.shape)[: 3 if gradient else 1])
        self._shapes = [(len(leg.saves), *leg.start.shape) for leg in legs]
        self._views = []
        self._memory = []
        structs = []
        for index, (number, leg, place, columns, used) in enumerate(tiles):
            saves = np.array(grid.steps - leg.saves if leg.backward else leg.saves, np.int64)
            steps = int(saves[-1])
            state = 16 * size * columns
            fitting = TAPE_BYTES // (4 * state * len(tiles))
            span = 0 if not gradient else max(1, steps if steps <= fitting else isqrt(steps // 4))
            counts = 1, len(saves), max(4, 4 * span + 1), steps // span if span else 0
            machine.require_memory(
                state * len(tiles) * (sum(counts) + (12 if gradient else 5)),
                f"The {'master' if equation.is_density else 'Schrödinger'} equation on {size} levels",
                "Use trajectories: method=sse, and scoring.solver=trajectories.",
            )
            start, saved, tape, checkpoints = (_states(count, size, columns) for count in counts)
            start[..., :used] = leg.start[None][place]
            end = -1 if leg.backward else 0
            ahead, back = (struct for struct, _ in self._packed[:: end or 1])
            sizes = (
                equation.is_density,
                columns,
                steps,
                end or 1,
                terms,
                grid.stride,
                span,
                len(saves),
            )
            pointers = (
                self._widths[end:],
                self._coefficients[end:],
                self._gradients[index, end:] if gradient else 0,
            )
            structs.append(
                _words(ahead, back, *sizes, *pointers, saves, start, saved, tape, checkpoints)
            )
            self._memory.append((saves, start, tape, checkpoints))
            self._views.append((number, place, saved[..., :used]))
        self._structs = np.array(structs)
        self._address = self._structs.ctypes.data

    def _run(self, back: bool) -> None:
        if not self._walk(self._address, len(self._structs), back):
            raise MemoryError("the native kernel ran out of memory")

    def carry(self, coefficients: np.ndarray) -> list[np.ndarray]:
        self._coefficients[:, 1:] = coefficients
        self._run(back=False)
        states = [np.empty(shape, complex) for shape in self._shapes]
        for number, place, saved in self._views:
            states[number][place] = saved
        return states

    def pull(self, cotangents: Sequence[np.ndarray]) -> np.ndarray:
        for number, place, saved in self._views:
            saved[...] = cotangents[number][place]
        self._gradients.fill(0)
        self._run(back=True)
        return self._gradients.sum(axis=0)[:, 1:]
