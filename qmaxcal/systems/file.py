"""A user's own system, from YAML or a NumPy archive."""

from pathlib import Path

from qmaxcal.errors import InputError
from qmaxcal.formats.system_npz import read_npz
from qmaxcal.formats.system_yaml import read_yaml
from qmaxcal.problem import Problem
from qmaxcal.settings.base import Positive


def build(path: Path, duration: Positive | None = None) -> Problem:
    path = path.expanduser()
    try:
        problem = read_npz(path) if path.suffix.lower() == ".npz" else read_yaml(path)
    except InputError as error:
        named = str(error).startswith(str(path))
        raise InputError(str(error) if named else f"{path}: {error}") from None
    return problem if duration is None else problem.replace(duration=duration)
