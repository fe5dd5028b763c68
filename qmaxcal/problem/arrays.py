"""Operators and states from other libraries, as our arrays. None of those is imported here."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from qmaxcal.errors import InputError

Matrix: TypeAlias = sparse.csr_array
MAX_DIMENSION = 2**20


def library_of(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def is_multipartite_qiskit(value: Any) -> bool:
    """Whether this is a Qiskit object, whose qubit 0 is the rightmost of several factors."""
    return library_of(value) == "qiskit" and len(_qiskit_dimensions(value)) > 1


def _qiskit_dimensions(value: Any) -> tuple[int, ...]:
    if hasattr(value, "dims"):
        return value.dims()
    return value.input_dims() if hasattr(value, "input_dims") else (2,) * value.num_qubits


def _from_qiskit(value: Any) -> Any:
    """Reverses the tensor factors, so that Qiskit's qubit 0 is ours: the leftmost."""
    if type(value).__name__ in ("SparsePauliOp", "Pauli"):
        data = sparse.csr_array(value.to_matrix(sparse=True))
    else:
        data = (
            value.data if isinstance(getattr(value, "data", 0), np.ndarray) else value.to_matrix()
        )
    order = np.arange(data.shape[0]).reshape(_qiskit_dimensions(value)[::-1]).T.ravel()
    return data[order] if data.ndim == 1 else data[order][:, order]


def _unwrap(value: Any) -> Any:
    library = library_of(value)
    if library == "qutip":
        return value.to("csr").data_as("csr_matrix")
    if library == "qiskit":
        return _from_qiskit(value)
    if library == "dynamiqs" and hasattr(value, "diags"):
        return sparse.dia_array((np.asarray(value.diags), value.offsets), shape=value.shape)
    return value.to_numpy() if library == "dynamiqs" else value


def _numbers(value: Any, name: str) -> Any:
    try:
        data: Any = _unwrap(value)
        data = data if sparse.issparse(data) else np.asarray(data, dtype=complex)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{name} must be a constant array of numbers, not this {type(value).__name__}."
        ) from error
    if max(data.shape, default=0) > MAX_DIMENSION:
        raise InputError(f"{name} has shape {data.shape}; the limit is {MAX_DIMENSION} levels.")
    if not np.isfinite(data.tocoo().data if sparse.issparse(data) else data).all():
        raise InputError(f"{name} contains NaN or infinity. Every entry must be finite.")
    return data


def as_operator(value: Any, name: str, dimension: int | None = None) -> Matrix:
    """A square sparse complex matrix, of the given dimension if there is one."""
    data = _numbers(value, name)
    if data.ndim != 2 or data.shape != (dimension or data.shape[0],) * 2:
        wanted = f"have shape {(dimension, dimension)}" if dimension else "be a square matrix"
        raise InputError(f"{name} must {wanted}, but has shape {data.shape}.")
    matrix = sparse.csr_array(data, dtype=complex, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def as_state(value: Any, name: str, dimension: int) -> np.ndarray:
    """A ket (d,) or a density matrix (d, d), scaled to norm or trace 1."""
    data = _numbers(value, name)
    if data.shape not in ((dimension,), (dimension, 1), (dimension, dimension)):
        raise InputError(
            f"{name} must have shape ({dimension},) to match the operators, "
            f"but has shape {data.shape}."
        )
    state = np.asarray(data.toarray() if sparse.issparse(data) else data, dtype=complex)
    state = state.ravel() if state.size == dimension else state
    size = np.linalg.norm(state) if state.ndim == 1 else np.trace(state).real
    if not size > 0:
        raise InputError(f"{name} is zero. Give a state with a non-zero norm.")
    return state / size


def norm_bound(matrix: Matrix) -> float:
    """An upper bound on the spectral norm: the largest absolute row or column sum."""
    size = abs(matrix)
    return float(max(size.sum(axis=0).max(initial=0), size.sum(axis=1).max(initial=0)))
