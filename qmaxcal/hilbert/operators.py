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

_HALF = 0.5**0.5
GATES = {
    name: np.array(matrix, complex)
    for name, matrix in {
        **{letter.lower(): SYMBOLS[letter] for letter in "XYZ"},
        "h": [[_HALF, _HALF], [_HALF, -_HALF]],
        "s": np.diag([1, 1j]),
        "sx": [[0.5 + 0.5j, 0.5 - 0.5j], [0.5 - 0.5j, 0.5 + 0.5j]],
        "cz": np.diag([1, 1, 1, -1]),
        "cnot": np.eye(4)[[0, 1, 3, 2]],
        "swap": np.eye(4)[[0, 2, 1, 3]],
        "iswap": np.eye(4)[[0, 2, 1, 3]] * [1, 1j, 1j, 1],
        "sqrt_iswap": [
            [1, 0, 0, 0],
            [0, _HALF, 1j * _HALF, 0],
            [0, 1j * _HALF, _HALF, 0],
            [0, 0, 0, 1],
        ],
    }.items()
}


def transition(to: int, source: int, dimension: int) -> Matrix:
    """|to⟩⟨source|."""
    return sparse.csr_array(([1.0], ([to], [source])), shape=(dimension, dimension))


def coupling(i: int, j: int, dimension: int) -> Matrix:
    """½(|i⟩⟨j| + |j⟩⟨i|)."""
    return (transition(i, j, dimension) + transition(j, i, dimension)) / 2


def on_sites(symbols: Mapping[int, str], qubits: int) -> Matrix:
    """A product of one-qubit operators, as in `on_sites({0: "X", 1: "X"}, 4)`."""
    columns = np.arange(2**qubits)
    rows = columns.copy()
    values = np.ones(2**qubits, dtype=complex)
    for site, symbol in symbols.items():
        local = np.array(SYMBOLS[symbol])
        bit = excited(site, qubits)
        flips = not local.diagonal().any()
        values *= local[bit ^ flips, bit]
        rows ^= flips << (qubits - 1 - site)
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=(2**qubits,) * 2)


def excited(site: int, qubits: int) -> np.ndarray:
    """1 for the basis states in which that qubit is excited, else 0."""
    return np.arange(2**qubits) >> (qubits - 1 - site) & 1


def exchange(site: int, qubits: int) -> Matrix:
    """XX + YY on the bond to the right of `site`."""
    xx, yy = (on_sites({site: symbol, site + 1: symbol}, qubits) for symbol in "XY")
    return xx + yy
