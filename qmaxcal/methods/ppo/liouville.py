"""The master equation of a small system as a real linear ODE, on the entries of ρ that can fill."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qmaxcal.dynamics.exact.figures import DensityForm, hermitian_basis
from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.problem import Problem
from qmaxcal.structure.reach import generator, reachable, restrict


@dataclass(frozen=True)
class LinearForm:
    """dX/dt = (G₀ + Σₐ uₐ Gₐ) X, and the fidelity is Σ readout ∘ X(T).

    X (n, columns) has a column for each input of the task's DensityForm.
    """

    generator: list[Matrix]
    start: np.ndarray
    readout: np.ndarray

    def for_fidelity(self) -> "LinearForm":
        """Without the entries that never feed back into the fidelity, such as a dump's."""
        kept = reachable([term.T for term in self.generator], abs(self.readout).sum(axis=1))
        kept = kept if len(kept) else np.arange(1)
        terms = [restrict(term, kept) for term in self.generator]
        return LinearForm(terms, self.start[kept], self.readout[kept])


def linear_form(problem: Problem, levels: np.ndarray) -> LinearForm:
    """`levels` are the reachable basis states."""
    one = np.eye(len(levels))
    basis = hermitian_basis(len(levels))
    one = sparse.csr_array(one)
    terms = [restrict(term, levels) for term in generator(problem)]
    terms = [sparse.kron(term, one, "csr") + sparse.kron(one, term.conj(), "csr") for term in terms]
    for jump in (restrict(operator, levels) for operator in problem.jump_ops):
        terms[0] = terms[0] + sparse.kron(jump, jump.conj(), "csr")
    terms = [_cleaned((basis.conj() @ term @ basis.T).real) for term in terms]

    form = DensityForm(
        problem.goal.seen_from(sparse.eye_array(problem.dimension, format="csc")[:, levels])
    )
    start, readout = (
        (basis.conj() @ part.reshape(len(part), -1).T).real
        for part in (form.inputs(), form.observables(np.zeros(0)))
    )
    kept = reachable(terms, abs(start).sum(axis=1))
    return LinearForm([restrict(term, kept) for term in terms], start[kept], readout[kept])


def _cleaned(matrix: Matrix) -> Matrix:
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    return matrix
