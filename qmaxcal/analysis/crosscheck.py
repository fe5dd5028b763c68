"""A second opinion: qiskit-dynamics with SciPy's DOP853, on the whole space. Needs the qiskit extra."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from qmaxcal.analysis.export import to_qiskit
from qmaxcal.errors import InputError
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse

MAX_DIMENSION = 256


def qiskit_fidelity(problem: Problem, pulse: Pulse, tolerance: float = 1e-9) -> float:
    """The fidelity, by none of our solvers and none of our reductions."""
    try:
        from qiskit_dynamics import Solver
    except ImportError:
        raise InputError("This check needs qiskit-dynamics: install the qiskit extra.") from None
    if problem.start.size > MAX_DIMENSION:
        raise InputError(
            f"This check is limited to {MAX_DIMENSION} levels, a gate's copies included."
        )
    ancilla = sparse.eye_array(problem.start.shape[1])
    drift, controls, jumps = (
        [sparse.kron(operator, ancilla).toarray() for operator in family]
        for family in ([problem.drift], problem.controls, problem.jump_ops)
    )
    solver = Solver(
        static_hamiltonian=drift[0],
        hamiltonian_operators=controls,
        static_dissipators=jumps or [0 * drift[0]],
        array_library="scipy_sparse" if len(drift[0]) > 8 else "numpy",
        vectorized=True,
    )
    rho = np.outer(problem.start, problem.start.conj()).ravel(order="F")
    for span in pairwise([0, *pulse.jumps(), problem.duration]):
        rho = solver.solve(
            t_span=span,
            y0=rho,
            signals=to_qiskit(pulse),
            method="DOP853",
            atol=tolerance / 10,
            rtol=tolerance,
            max_step=problem.duration / 64,
            t_eval=[span[1]],
        ).y[-1]
    readouts = problem.readouts.reshape(len(problem.readouts), -1)
    return float(
        np.einsum("ri,ji,rj->", readouts.conj(), rho.reshape(drift[0].shape), readouts).real
    )
