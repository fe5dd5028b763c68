"""Sparse building blocks. Qubit 0 is the leftmost tensor factor, and σ₋ = |0⟩⟨1|."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from qmaxcal.hilbert.arrays import Matrix

SYMBOLS = {
    "I": [[1, 0], [0, 1]],
    "X": [[0, 1], [1, 0]],
    "Y": [[0, -1j], [1j, 0]],
    "Z": [[1, 0], [0, -1]],
    "-": [[0, 1], [0, 0]],
    "+": [[0, 0], [1, 0]],
}

_ROOT_HALF = 0.5**0.5
_GATE_ENTRIES = {
    "x": SYMBOLS["X"],
    "y": SYMBOLS["Y"],
    "z": SYMBOLS["Z"],
    "h": [[_ROOT_HALF, _ROOT_HALF], [_ROOT_HALF, -_ROOT_HALF]],
    "s": [[1, 0], [0, 1j]],
    "sx": [[0.5 + 0.5j, 0.5 - 0.5j], [0.5 - 0.5j, 0.5 + 0.5j]],
    "cz": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, -1]],
    "cnot": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]],
    "swap": [[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]],
    "iswap": [[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]],
    "sqrt_iswap": [
        [1, 0, 0, 0],
        [0, _ROOT_HALF, 1j * _ROOT_HALF, 0],
        [0, 1j * _ROOT_HALF, _ROOT_HALF, 0],
        [0, 0, 0, 1],
    ],
}
GATES = {name: np.array(entries, complex) for name, entries in _GATE_ENTRIES.items()}


def transition(to: int, source: int, dimension: int) -> Matrix:
    """Return |to⟩⟨source|."""
    return sparse.csr_array(([1.0], ([to], [source])), shape=(dimension, dimension))


def coupling(i: int, j: int, dimension: int) -> Matrix:
    """Return ½(|i⟩⟨j| + |j⟩⟨i|)."""
    return (transition(i, j, dimension) + transition(j, i, dimension)) / 2


def on_sites(symbols: Mapping[int, str], qubits: int) -> Matrix:
    """Return a product of one-qubit operators, as in `on_sites({0: "X", 1: "X"}, 4)`."""
    # Each symbol is diagonal or flips its qubit, so the product has at most one entry in a column.
    size = 2**qubits
    columns = np.arange(size)
    rows = columns.copy()
    values = np.ones(size, dtype=complex)
    for site, symbol in symbols.items():
        local = np.array(SYMBOLS[symbol])
        bit = excited(site, qubits)
        if local.diagonal().any():
            values *= local[bit, bit]
        else:
            values *= local[1 - bit, bit]
            rows ^= 1 << (qubits - 1 - site)
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=(size, size))


def excited(site: int, qubits: int) -> np.ndarray:
    """Return an array (2**qubits,) with 1 for the basis states in which that qubit is excited."""
    return (np.arange(2**qubits) >> (qubits - 1 - site)) & 1


def exchange(site: int, qubits: int) -> Matrix:
    """Return XX + YY on the bond to the right of `site`."""
    xx = on_sites({site: "X", site + 1: "X"}, qubits)
    yy = on_sites({site: "Y", site + 1: "Y"}, qubits)
    return xx + yy
