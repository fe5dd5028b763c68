"""Packs sparse operators as table.h reads them: group count, group starts, entries."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from qmaxcal.dynamics.trajectories.grid import Grid
from qmaxcal.dynamics.trajectories.real_form import RealForm, split_shift
from qmaxcal.hilbert.arrays import Matrix, norm_bound


def pack(operators: Sequence[Matrix], size: int, by_operator: bool = False) -> Array:
    """Entries are (column, operator, value) by row, or (column, row, value) by operator."""
    entries = np.zeros((sum(operator.nnz for operator in operators), 4), np.int32)
    first = 0
    for index, operator in enumerate(operators):
        coo = operator.tocoo()
        part = entries[first : first + operator.nnz]
        part[:, 0] = coo.col
        part[:, 2] = coo.data.astype(np.float32).view(np.int32)
        part[:, 1], part[:, 3] = (coo.row, index) if by_operator else (index, coo.row)
        first += operator.nnz
    groups = len(operators) if by_operator else size
    starts = np.cumsum(np.bincount(entries[:, 3], minlength=groups))
    ordered = entries[np.argsort(entries[:, 3], kind="stable"), :3]
    return jnp.asarray(np.concatenate([[groups, 0], starts, ordered.ravel()], dtype=np.int32))


class Tables(NamedTuple):
    """The kernel's operands, in the order of read_system in kernel.cc."""

    initial: Array
    norms: Array
    shifts: Array
    generator: Array
    generator_transposed: Array
    forms: Array
    jumps: Array
    jumps_transposed: Array
    symmetrised: Array

    @classmethod
    def of(cls, form: RealForm, grid: Grid) -> "Tables":
        size = len(form.initial)
        terms = [grid.dt * term for term in form.generator]
        split = [(0.0, o) if grid.counting else split_shift(o) for o in form.observables]
        rests = [rest for _, rest in split]
        symmetrised = [rest + rest.T for rest in rests]
        jumps = form.jumps if grid.counting else rests[: grid.channels]
        return cls(
            initial=jnp.asarray(np.float32(form.initial)),
            norms=jnp.asarray(np.array([norm_bound(term) for term in terms], np.float32)),
            shifts=jnp.asarray(np.array([shift for shift, _ in split], np.float32)),
            generator=pack(terms, size),
            generator_transposed=pack([term.T for term in terms], size),
            forms=pack(rests, size, by_operator=True),
            jumps=pack(jumps, size),
            jumps_transposed=pack([jump.T for jump in jumps], size),
            symmetrised=pack(symmetrised, size),
        )
