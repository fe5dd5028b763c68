"""The master equation of a small system as a real linear ODE, on the entries of ρ that can fill."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from qmaxcal.dynamics.operators import Dense, Family, Sparse
from qmaxcal.numerics import matmul
from qmaxcal.problem import Problem
from qmaxcal.problem.arrays import Matrix
from qmaxcal.problem.reach import generator, reachable, restrict

MAX_LEVELS = 32
MAX_DENSE = 96


def hermitian_basis(size: int) -> Matrix:
    """Rows are an orthonormal basis of the Hermitian matrices, each flattened."""
    i, j = np.divmod(np.arange(size**2), size)
    own = np.select([i < j, i > j], [1, 1j], 2**-0.5) / 2**0.5
    rows, columns = np.tile(i * size + j, 2), np.concatenate([i * size + j, j * size + i])
    return sparse.csr_array((np.concatenate([own, own.conj()]), (rows, columns)))


@dataclass(frozen=True)
class LinearForm:
    """dX/dt = (G₀ + Σₐ uₐ Gₐ) X, and the fidelity is Σ readout ∘ X(T).

    X (n, columns) has one column for a ket; for a gate or a mixed state, one for each basis
    matrix of the ancilla.
    """

    generator: list[Matrix]
    start: np.ndarray
    readout: np.ndarray
    mixture: np.ndarray  # (columns,): ρ = X · mixture
    diagonal: np.ndarray  # (levels, n): the populations are diagonal · ρ

    def for_fidelity(self) -> "LinearForm":
        """Without the entries that never feed back into the fidelity, such as a dump's."""
        kept = reachable([term.T for term in self.generator], abs(self.readout).sum(axis=1))
        kept = kept if len(kept) else np.arange(1)
        terms = [restrict(term, kept) for term in self.generator]
        return LinearForm(
            terms, self.start[kept], self.readout[kept], self.mixture, self.diagonal[:, kept]
        )


def linear_form(problem: Problem, levels: np.ndarray) -> LinearForm:
    """`levels` are the reachable basis states."""
    one, basis = np.eye(len(levels)), hermitian_basis(len(levels))
    one = sparse.csr_array(one)
    terms = [restrict(term, levels) for term in generator(problem)]
    terms = [sparse.kron(term, one, "csr") + sparse.kron(one, term.conj(), "csr") for term in terms]
    for jump in (restrict(operator, levels) for operator in problem.jump_ops):
        terms[0] = terms[0] + sparse.kron(jump, jump.conj(), "csr")
    terms = [_cleaned((basis.conj() @ term @ basis.T).real) for term in terms]

    size = problem.start.shape[1]
    ancilla = hermitian_basis(size).toarray().reshape(-1, size, size)

    def columns(states: np.ndarray) -> np.ndarray:
        parts = np.einsum("ria,cab,rjb->ijc", states, ancilla, states.conj(), optimize=size > 1)
        return (basis.conj() @ parts.reshape(-1, len(ancilla))).real

    start, readout = columns(problem.start[None, levels]), columns(problem.readouts[:, levels])
    kept = reachable(terms, abs(start).sum(axis=1))
    return LinearForm(
        generator=[restrict(term, kept) for term in terms],
        start=start[kept],
        readout=readout[kept],
        mixture=np.trace(ancilla, axis1=1, axis2=2).real,
        diagonal=(np.arange(len(levels))[:, None] * (len(levels) + 1) == kept).astype(float),
    )


def _cleaned(matrix: Matrix) -> Matrix:
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    return matrix


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Liouville:
    generator: Family
    start: Array
    readout: Array
    mixture: Array
    diagonal: Array

    @classmethod
    def pack(cls, form: LinearForm) -> "Liouville":
        size = len(form.start)
        family = (Dense if size <= MAX_DENSE else Sparse).pack(form.generator, size, np.float64)
        return cls(
            family, *map(jnp.asarray, (form.start, form.readout, form.mixture, form.diagonal))
        )

    def initial(self) -> Array:
        return self.start

    def rate(self, weights: Array, state: Array) -> Array:
        return self.generator.combine(weights[:, None], state)

    def fidelity(self, state: Array) -> Array:
        return (self.readout * state).sum()

    def populations(self, state: Array) -> Array:
        return matmul(self.diagonal, matmul(state, self.mixture))
