"""The master equation of a large system: sparse operators act on ρ, and no Liouvillian is formed."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from qmaxcal.dynamics.operators import Slots, take
from qmaxcal.numerics import matmul
from qmaxcal.problem import Problem
from qmaxcal.problem.arrays import Matrix
from qmaxcal.problem.reach import generator, restrict

BYTES_PER_ENTRY = 400  # of ρ, with the Runge-Kutta stages and the solver's copies


def decode(state: Array) -> Array:
    """ρ from Re ρ + Im ρ, which holds all of a Hermitian matrix in half the memory."""
    return jax.lax.complex(state + state.T, state - state.T) / 2


def _encode(rho: Array) -> Array:
    return rho.real + rho.imag


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    """Indices run over the reachable levels times the ancilla of `Problem.start`."""

    generator: Slots
    diagonal_jumps: Array  # (channels, n)
    jump_columns: Array  # (channels, slots, n), for the other channels
    jump_values: Array
    start: Array  # (levels, ancilla)
    readouts: Array  # (r, n)

    @classmethod
    def pack(cls, problem: Problem, levels: np.ndarray) -> "Density":
        start = problem.start[levels]

        def lifted(operator: Matrix) -> Matrix:
            return sparse.kron(restrict(operator, levels), sparse.eye_array(start.shape[1]), "csr")

        diagonals, others = [], []
        for jump in map(lifted, problem.jump_ops):
            if np.count_nonzero(jump.diagonal()) == jump.count_nonzero():
                diagonals.append(jump.diagonal())
            else:
                others.append(Slots.pack([jump], start.size, complex))
        shape = (len(others), max((len(slots.owner) for slots in others), default=1), start.size)
        columns, values = np.zeros(shape, np.int32), np.zeros(shape, complex)
        for channel, slots in enumerate(others):
            columns[channel, : len(slots.owner)] = slots.column
            values[channel, : len(slots.owner)] = slots.value
        return cls(
            Slots.pack([lifted(term) for term in generator(problem)], start.size, complex),
            jnp.asarray(np.array(diagonals, complex).reshape(-1, start.size)),
            jnp.asarray(columns),
            jnp.asarray(values),
            jnp.asarray(start),
            jnp.asarray(problem.readouts[:, levels].reshape(-1, start.size)),
        )

    def initial(self) -> Array:
        return _encode(jnp.outer(self.start, self.start.conj()))

    def rate(self, weights: Array, state: Array) -> Array:
        rho = decode(state)
        half = self.generator.combine(weights, rho)
        dephased = matmul(self.diagonal_jumps.T, self.diagonal_jumps.conj()) * rho

        def add_jump(total: Array, jump: tuple[Array, Array]) -> tuple[Array, None]:
            slots = Slots(jnp.zeros(len(jump[0]), int), *jump)
            if len(slots.owner) == 1:  # as for σ₋: L ρ L† is one gather
                column, value = slots.column[0], slots.value[0]
                both = take(rho, column).at[:, column].get(mode="promise_in_bounds")
                return total + _encode(jnp.outer(value, value.conj()) * both), None
            left = slots.combine(jnp.ones(1), rho)
            return total + _encode(slots.combine(jnp.ones(1), left.conj().T)), None

        total = _encode(half + dephased) + _encode(half.conj()).T
        return jax.lax.scan(add_jump, total, (self.jump_columns, self.jump_values))[0]

    def fidelity(self, state: Array) -> Array:
        return (matmul(self.readouts.conj(), decode(state)) * self.readouts).sum().real

    def populations(self, state: Array) -> Array:
        return state.diagonal().reshape(self.start.shape).sum(axis=1)
