"""Checkpoints: a NumPy archive with the method's arrays and a JSON header. No pickle."""

import hashlib
import json
from pathlib import Path

import jax
import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import replacing
from qmaxcal.pulses import pulse_from_record
from qmaxcal.runs.loop import Progress

FORMAT = 1


def _named_leaves(state: object) -> dict[str, np.ndarray]:
    leaves = jax.tree.leaves_with_path(state)
    return {"state" + jax.tree_util.keystr(path): np.asarray(leaf) for path, leaf in leaves}


def _checksum(arrays: dict[str, np.ndarray]) -> str:
    sha = hashlib.sha256()
    for name in sorted(arrays):
        sha.update(name.encode() + arrays[name].tobytes())
    return sha.hexdigest()


def save(path: Path, progress: Progress) -> None:
    header = {
        "format": FORMAT,
        "step": progress.step,
        "seconds": progress.seconds,
        "scoring_seconds": progress.scoring_seconds,
        "snapshots": progress.snapshots,
        "pulses": {step: pulse.record() for step, pulse in progress.pulses.items()},
    }
    arrays = _named_leaves(progress.state) | {"key": progress.key}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(path) as file:
        np.savez(file, checksum=_checksum(arrays), **arrays)  # type: ignore[arg-type]


def load(path: Path, fresh: Progress, fixed_shapes: bool = True) -> Progress:
    """The saved progress; `fresh` shows what shape its state must have."""
    remedy = "Delete it to start this run again from step 0."
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        if str(arrays.pop("checksum")) != _checksum(arrays):
            raise ValueError("its checksum does not match")
        header = json.loads(arrays["header"].tobytes())
    except Exception as error:  # damage shows up as almost any error of zipfile, zlib or NumPy
        raise InputError(f"The checkpoint {path} is damaged. {remedy}") from error
    if header["format"] > FORMAT:
        raise InputError(f"{path} has format {header['format']}. Upgrade qmaxcal to resume it.")
    expected = _named_leaves(fresh.state)
    for name, leaf in expected.items():
        saved = arrays.get(name)
        if (
            saved is None
            or saved.dtype != leaf.dtype
            or (fixed_shapes and saved.shape != leaf.shape)
        ):
            raise InputError(f"The checkpoint {path} belongs to other settings. {remedy}")
    return Progress(
        state=jax.tree.unflatten(jax.tree.structure(fresh.state), [arrays[n] for n in expected]),
        key=arrays["key"],
        step=header["step"],
        snapshots=header["snapshots"],
        pulses={int(step): pulse_from_record(record) for step, record in header["pulses"].items()},
        seconds=header["seconds"],
        scoring_seconds=header.get("scoring_seconds", 0.0),
    )
