"""Sources of problems. Each module with a `build` function is a value of `system=`."""

from inspect import signature
from typing import Any

from pydantic import ConfigDict, ValidationError, validate_call

from qmaxcal import plugins
from qmaxcal.errors import InputError
from qmaxcal.problem import Problem
from qmaxcal.settings.base import explain


def system(name: str, **parameters: Any) -> Problem:
    """The problem of that name, as in `system("diamond", gamma=5)`."""
    build = plugins.find(__name__, name, "build", "system")
    try:
        return validate_call(config=ConfigDict(allow_inf_nan=False))(build)(**parameters)
    except ValidationError as error:
        raise InputError(explain(error, "system.", list(signature(build).parameters))) from None


def is_built_in(name: str) -> bool:
    """Whether a record's `system` settings are enough to rebuild the problem."""
    return name not in ("python", "file", "calibration")
