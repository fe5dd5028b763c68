"""Systems as NumPy archives: users' dense ones, and the sparse one that each run keeps."""

import zipfile
import zlib
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qmaxcal.errors import InputError, suggest
from qmaxcal.formats.atomic import replacing
from qmaxcal.formats.text import MEGABYTE, require_file
from qmaxcal.problem import Problem
from qmaxcal.problem.arrays import MAX_DIMENSION

LIMIT = 256 * MEGABYTE  # both the file, and its arrays as complex numbers
MAX_OPERATORS = 512
FAMILIES = ("drift", "controls", "jump_ops")
PLAIN = ("duration", "initial", "target", "gate", "subspace", "levels")
NAMES = {"controls": "control_names", "jump_ops": "channel_names"}
SPARSE = ("dimension", *(f"{name}_{part}" for name in FAMILIES for part in ("index", "values")))
KEYS = (*FAMILIES, *PLAIN, *NAMES.values(), *SPARSE, "populations", "population_names")


def _arrays(path: Path) -> dict[str, np.ndarray]:
    """Reads each array's header first, so that nothing too large is ever allocated."""
    require_file(path, LIMIT)
    arrays, size = {}, 0
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                name = member.removesuffix(".npy").strip().lower()
                if name not in KEYS:
                    raise InputError(f"it has an array called {name}. {suggest(name, KEYS[:9])}")
                with archive.open(member) as file:
                    major, _ = np.lib.format.read_magic(file)
                    header = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")
                    shape, _, dtype = header(file)
                if dtype.hasobject:
                    raise InputError(f"{name} holds Python objects. Save plain numeric arrays.")
                if (size := size + prod(shape) * max(16, dtype.itemsize)) > LIMIT:
                    raise InputError(
                        f"{name} has shape {shape}, past the limit of {LIMIT // MEGABYTE} MB of "
                        "arrays. Use YAML, or sparse operators in Python."
                    )
                with archive.open(member) as file:
                    arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError) as error:
        raise InputError(
            f"it is not a whole .npz archive ({error}). Save it by np.savez."
        ) from None
    return arrays


def _family(arrays: dict[str, np.ndarray], name: str) -> dict[str, Any] | list[Any]:
    names = [str(item) for item in arrays.get(NAMES.get(name, ""), np.zeros(0)).ravel()]
    if f"{name}_index" in arrays:
        operators = _unpacked(arrays, name, 1 if name == "drift" else len(names))
    else:
        stack = arrays.get(name, np.zeros(0))
        if stack.size and (stack.ndim not in (2, 3) or (name == "drift" and stack.ndim == 3)):
            wanted = "(d, d)" if name == "drift" else "(count, d, d)"
            raise InputError(f"{name} must have shape {wanted}, but has shape {stack.shape}.")
        if stack.ndim == 3 and len(stack) > MAX_OPERATORS:
            raise InputError(f"{name} has {len(stack)} operators; the limit is {MAX_OPERATORS}.")
        operators = [] if not stack.size else [stack] if stack.ndim == 2 else list(stack)
    if names and len(set(names)) != len(operators):
        raise InputError(f"{NAMES[name]} must hold {len(operators)} different names.")
    return dict(zip(names, operators, strict=True)) if names else operators


def _unpacked(arrays: dict[str, np.ndarray], name: str, count: int) -> list[Any]:
    try:
        size, (owner, rows, columns) = int(arrays["dimension"]), arrays[f"{name}_index"]
        if size > MAX_DIMENSION or count > MAX_OPERATORS:
            raise ValueError("too large")
        values, parts = arrays[f"{name}_values"], (owner == index for index in range(count))
        return [sparse.coo_array((values[p], (rows[p], columns[p])), (size, size)) for p in parts]
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"its sparse {name} cannot be read: {error}.") from None


def read_npz(path: Path) -> Problem:
    arrays = _arrays(path)
    if "duration" not in arrays or arrays["duration"].size != 1:
        raise InputError("duration must be there, as one number.")
    plain: dict[str, Any] = {name: arrays[name] for name in PLAIN if name in arrays}
    plain["duration"] = plain["duration"].item()
    plain |= {
        name: plain[name].ravel().tolist() for name in ("subspace", "levels") if name in plain
    }
    if "populations" in arrays and "population_names" in arrays:
        rows = zip(
            arrays["population_names"].ravel(), np.atleast_2d(arrays["populations"]), strict=False
        )
        plain["populations"] = dict(rows)
    drift, controls, jump_ops = (_family(arrays, name) for name in FAMILIES)
    return Problem(drift=next(iter(drift), None), controls=controls, jump_ops=jump_ops, **plain)


def write_npz(path: Path, problem: Problem) -> None:
    """In the sparse layout, so that size is no obstacle."""
    arrays: dict[str, Any] = {name: getattr(problem, name) for name in (*PLAIN, *NAMES.values())}
    arrays |= {"dimension": problem.dimension, "subspace": problem.subspace or None}
    arrays |= {"population_names": [*problem.populations]}
    arrays |= {"populations": [*problem.populations.values()]}
    for name in FAMILIES:
        parts = [
            o.tocoo() for o in ([problem.drift] if name == "drift" else getattr(problem, name))
        ]
        index = [(np.full(part.nnz, k), part.row, part.col) for k, part in enumerate(parts)]
        arrays[f"{name}_index"] = np.concatenate([np.zeros((3, 0), int), *index], axis=1)
        arrays[f"{name}_values"] = np.concatenate([np.zeros(0), *(part.data for part in parts)])
    with replacing(path) as file:
        np.savez_compressed(file, **{k: v for k, v in arrays.items() if v is not None})
