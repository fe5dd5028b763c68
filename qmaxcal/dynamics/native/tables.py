"""Packs sparse operators as table.h reads them: group count, group starts, entries."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from qmaxcal.dynamics.trajectories.grid import Grid
from qmaxcal.dynamics.trajectories.real_form import RealForm, split_shift
from qmaxcal.hilbert.arrays import Matrix, norm_bound

ENTRY = np.dtype([("column", np.int32), ("other", np.int32), ("value", np.float32)])  # Table::Entry


def pack(operators: Sequence[Matrix], size: int, by_operator: bool = False) -> Array:
    """Return operators of shape (size, size) as one table of 32-bit words.

    Entries are grouped by row, and `other` is their operator; or `by_operator`, and it is their row.
    """
    entries = np.zeros(sum(operator.nnz for operator in operators), ENTRY)
    groups = np.zeros(len(entries), np.int32)
    first = 0
    for index, operator in enumerate(operators):
        coo = operator.tocoo()
        own = slice(first, first + operator.nnz)
        entries["column"][own] = coo.col
        entries["value"][own] = coo.data
        if by_operator:
            groups[own] = index
            entries["other"][own] = coo.row
        else:
            groups[own] = coo.row
            entries["other"][own] = index
        first += operator.nnz
    group_count = len(operators) if by_operator else size
    ends = np.cumsum(np.bincount(groups, minlength=group_count))
    words = entries[np.argsort(groups, kind="stable")].view(np.int32)
    return jnp.asarray(np.concatenate([[group_count], [0], ends, words], dtype=np.int32))


class Tables(NamedTuple):
    """A system as the kernel's operands, in the order of Operand in trajectories/kernel.cc.

    An observable is held as its shift times the identity, plus a sparser rest.
    """

    initial: Array  # (n,)
    norms: Array  # (terms,): bounds on the generator's operators
    shifts: Array  # (observables,)
    generator: Array  # dt included
    generator_transposed: Array
    forms: Array  # the observables' rests R, grouped by operator
    jumps: Array
    jumps_transposed: Array
    symmetrised: Array  # R + Rᵀ

    @classmethod
    def of(cls, form: RealForm, grid: Grid) -> "Tables":
        """Return the tables of a system, for this grid's time step and detector."""
        size = len(form.initial)
        terms = [grid.dt * term for term in form.generator]
        if grid.counting:
            shifts = [0.0] * len(form.observables)
            rests = list(form.observables)
            jumps = form.jumps
        else:
            split = [split_shift(observable) for observable in form.observables]
            shifts = [shift for shift, _ in split]
            rests = [rest for _, rest in split]
            jumps = rests[: grid.channels]  # a diffusive channel's observable is its jump operator
        return cls(
            initial=jnp.asarray(np.float32(form.initial)),
            norms=jnp.asarray(np.array([norm_bound(term) for term in terms], np.float32)),
            shifts=jnp.asarray(np.array(shifts, np.float32)),
            generator=pack(terms, size),
            generator_transposed=pack([term.T for term in terms], size),
            forms=pack(rests, size, by_operator=True),
            jumps=pack(jumps, size),
            jumps_transposed=pack([jump.T for jump in jumps], size),
            symmetrised=pack([rest + rest.T for rest in rests], size),
        )
