"""A goal's fidelity on each trajectory's final state."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qmaxcal.dynamics.bands import Bands
from qmaxcal.dynamics.trajectories.real_form import real_operator
from qmaxcal.numerics import matmul
from qmaxcal.problem.goal import Goal, best_angles
from qmaxcal.structure.reach import restrict


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Readout:
    """Acts on real coordinates x (n, trajectories)."""

    rows: Array  # (r, n), which give |rows · x|²
    operator: tuple[Bands, ...]  # the observable, if there is one
    parts: Array  # (s, k, n), complex: the terms of the sums that free phases turn
    phases: Array  # (p, k)

    @classmethod
    def of(cls, goal: Goal, kept: np.ndarray, dtype: str) -> "Readout":
        def bras(states: np.ndarray) -> np.ndarray:
            """⟨state|Ψ⟩ has the real part bras[0] · x, and the imaginary part bras[1] · x."""
            flat = np.ascontiguousarray(states).reshape(*states.shape[:-2], goal.start.size)
            return np.array([flat, 1j * flat], complex).view(float)[..., kept].astype(dtype)

        turned = len(goal.sums) if len(goal.phases) else 0
        operators = [goal.operator] if goal.operator.nnz else []
        real, imaginary = bras(
            goal.parts[:turned] if turned else np.zeros((0, 0, *goal.start.shape))
        )
        return cls(
            jnp.asarray(np.concatenate(bras(goal.readouts[turned:]))),
            tuple(
                Bands.pack([restrict(real_operator(o, goal.start.shape[1]), kept)], dtype)
                for o in operators
            ),
            jnp.asarray(real + 1j * imaginary),
            jnp.asarray(goal.phases.astype(dtype)),
        )

    def angles(self, x: Array) -> Array:
        """The free phases that are best for all trajectories together."""
        terms = matmul(self.parts, x).swapaxes(0, 1).reshape(self.parts.shape[1], -1)
        return best_angles(matmul(terms, terms.conj().T), self.phases)

    def __call__(self, x: Array) -> Array:
        fidelity = (matmul(self.rows, x) ** 2).sum(axis=0)
        for bands in self.operator:
            fidelity += (x * bands.times(bands.weights[0], x)).sum(axis=0)
        if len(self.parts):  # at their best, the phases add nothing to the gradient
            turns = jnp.exp(-1j * matmul(self.angles(jax.lax.stop_gradient(x)), self.phases))
            sums = matmul(turns, matmul(self.parts, x))
            fidelity += (sums.real**2 + sums.imag**2).sum(axis=0)
        return fidelity
