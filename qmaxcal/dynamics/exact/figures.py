"""A goal's fidelity from the amplitudes of paths, or from density matrices."""

import numpy as np
from scipy import sparse

from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.problem.goal import Goal, settled_angles


def hermitian_basis(size: int) -> Matrix:
    """Rows are an orthonormal basis of the Hermitian matrices, each flattened."""
    i, j = np.divmod(np.arange(size**2), size)
    own = np.select([i < j, i > j], [1, 1j], 2**-0.5) / 2**0.5
    rows = np.tile(i * size + j, 2)
    columns = np.concatenate([i * size + j, j * size + i])
    return sparse.csr_array((np.concatenate([own, own.conj()]), (rows, columns)))


def amplitude_figure(goal: Goal, amplitudes: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The figure of M (paths, k, a), summed over the paths; its best angles; and its gradient."""
    half = goal.weights * amplitudes
    angles = np.zeros(0)
    sums = goal.sums
    if len(goal.phases):
        terms = np.einsum("skc,pkc->kps", sums.conj(), amplitudes).reshape(len(goal.weights), -1)
        angles = settled_angles(terms @ terms.conj().T, goal.phases)
        sums = sums * np.exp(1j * angles @ goal.phases)[:, None]
    if len(sums):
        flat = sums.reshape(len(sums), -1)
        half += (amplitudes.reshape(len(half), -1) @ flat.conj().T @ flat).reshape(half.shape)
    return np.vdot(half, amplitudes).real, angles, 2 * half


def with_targets_only(goal: Goal, lossy: bool) -> tuple[Goal, float]:
    """An observable as its eigenstates, and the constant that was taken out so that they are few."""
    if not goal.operator.nnz:
        return goal, 0.0
    values, kets = np.linalg.eigh(goal.operator.toarray())
    floor = 0.0 if lossy else float(values[0])
    kept = abs(values - floor) > 1e-12 * abs(values).max()
    kept[-1] = True
    weights = np.outer(values[kept] - floor, np.ones(goal.start.shape[1]))
    return Goal.of(goal.start, kets[:, kept], weights), floor


class DensityForm:
    """The fidelity as Σₘ tr Oₘ ρₘ(T), with Hermitian inputs ρₘ = Ψ Hₘ Ψ†."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        columns = goal.start.shape[1]
        if len(goal.sums):
            self.mixers = duals = hermitian_basis(columns).toarray().reshape(-1, columns, columns)
        else:  # the columns that are judged alike make one input
            groups = np.unique(
                np.vstack([goal.weights, np.ones(columns)]), axis=1, return_inverse=True
            )[1].ravel()
            self.mixers = np.array([np.diag(1.0 * (groups == g)) for g in range(groups.max() + 1)])
            duals = self.mixers / self.mixers.sum(axis=(1, 2), keepdims=True)
        self.mixture = np.trace(duals, axis1=1, axis2=2).real  # the mean state is Σₘ mixtureₘ ρₘ
        self.weights = np.einsum("kc,mcc->mk", goal.weights, duals).real
        self.coherent = np.einsum(
            "skc,mec,sle->mkl", goal.sums.conj(), duals, goal.sums, optimize=True
        )
        self._fixed: np.ndarray | None = None

    @staticmethod
    def count(goal: Goal) -> int:
        """Of the inputs."""
        return (
            goal.start.shape[1] ** 2
            if len(goal.sums)
            else max(1, np.unique(goal.weights, axis=1).shape[1] * bool(goal.weights.size))
        )

    def inputs(self) -> np.ndarray:
        return self.goal.start @ self.mixers @ self.goal.start.conj().T

    def best_angles(self, finals: np.ndarray) -> np.ndarray:
        targets = self.goal.targets
        phases = self.goal.phases
        if not len(phases):
            return np.zeros(0)
        return settled_angles(
            (self.coherent * (targets.conj().T @ finals @ targets)).sum(axis=0), phases
        )

    def observables(self, angles: np.ndarray) -> np.ndarray:
        if self._fixed is None or len(angles):
            goal = self.goal
            targets = (
                goal.targets * np.exp(1j * angles @ goal.phases) if len(angles) else goal.targets
            )
            blocks = self.coherent.mT + self.weights[:, None] * np.eye(len(goal.weights))
            self._fixed = (
                targets @ blocks @ targets.conj().T
                + self.mixture[:, None, None] * goal.operator.toarray()
            )
        return self._fixed
