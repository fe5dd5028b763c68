"""A second opinion: qiskit-dynamics with SciPy's DOP853, on the whole space. Needs the qiskit extra."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from qmaxcal.errors import InputError
from qmaxcal.export.waveform import column_function, pulse_of, to_qiskit
from qmaxcal.formats.pulse_file import require_fit
from qmaxcal.problem import Problem
from qmaxcal.problem.goal import coherence_at, settled_angles
from qmaxcal.pulses.base import Pulse

MAX_DIMENSION = 256


def qiskit_fidelity(problem: Problem, pulse: Pulse, tolerance: float = 1e-9) -> float:
    """The fidelity, by none of our solvers and none of our reductions."""
    try:
        from qiskit_dynamics import Signal, Solver
    except ImportError:
        raise InputError("This check needs qiskit-dynamics: install the qiskit extra.") from None
    pulse = require_fit(pulse_of(pulse), problem)
    model = problem.model
    goal = problem.goal
    if problem.start.size > MAX_DIMENSION:
        raise InputError(
            f"This check is limited to {MAX_DIMENSION} levels, a gate's copies included."
        )
    # A loss becomes decay into one more level.
    rates, states = np.linalg.eigh(model.loss.toarray())
    size = problem.dimension + bool(model.loss.nnz)
    ancilla = problem.start.shape[1]
    lost = [
        np.outer(np.eye(size)[-1], np.append(r**0.5 * s.conj(), 0))
        for r, s in zip(rates, states.T, strict=True)
        if r > 0
    ]

    def lifted(operator: Any) -> np.ndarray:
        matrix = sparse.csr_array(operator).toarray()
        return np.kron(np.pad(matrix, (0, size - len(matrix))), np.eye(ancilla))

    def flat(states: np.ndarray) -> np.ndarray:
        rows = states.reshape(*states.shape[:-2], problem.start.size)
        return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, size * ancilla - rows.shape[-1])])

    drift = lifted((problem.drift + problem.drift.conj().T) / 2)
    solver = Solver(
        static_hamiltonian=drift,
        hamiltonian_operators=[lifted(term) for term in model.terms],
        static_dissipators=[*map(lifted, (*problem.jump_ops, *lost))] or [0 * drift],
        array_library="scipy_sparse" if len(drift) > 8 else "numpy",
        vectorized=True,
    )
    timed = [Signal(column_function(model.timed, index)) for index in range(len(problem.timed_ops))]
    rho: Any = np.outer(flat(problem.start), flat(problem.start).conj()).ravel(order="F")
    for span in pairwise([0, *pulse.jumps(), problem.duration]):
        rho = solver.solve(
            t_span=span,
            y0=rho,
            signals=to_qiskit(pulse) + timed,
            method="DOP853",
            atol=tolerance / 10,
            rtol=tolerance,
            max_step=problem.duration / 64,
            t_eval=[span[1]],
        ).y[-1]
    rho = rho.reshape(drift.shape, order="F")
    singles = flat(goal.readouts[len(goal.sums) :])
    parts = flat(goal.parts)
    coherences = (parts.conj() @ rho @ parts.mT).sum(axis=0)
    angles = settled_angles(coherences, goal.phases) if len(goal.phases) else np.zeros(0)
    fidelity = np.vdot(singles, singles @ rho.T) + np.vdot(lifted(goal.operator), rho)
    return float(fidelity.real + coherence_at(angles, coherences, goal.phases))
