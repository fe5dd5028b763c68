"""The records of `evaluate` and `compare`."""

import math
from typing import Any

from qmaxcal.errors import InputError
from qmaxcal.inputs import Inputs
from qmaxcal.measurement import path_kl
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse
from qmaxcal.runs.result import Result, announce, identity
from qmaxcal.scoring.judge import Judge, ensemble_judges
from qmaxcal.scoring.scores import scores
from qmaxcal.verdict.warnings import on_model, on_truncation


def evaluate(inputs: Inputs, pulse: Pulse) -> Result:
    problem = inputs.problem
    settings = inputs.settings
    judge = Judge(problem, settings)
    members = ensemble_judges(problem, settings)
    record = identity(inputs, "evaluate", pulse=pulse) | scores(judge, pulse, members)
    record["warnings"] += on_model(problem) + on_truncation(judge, pulse)
    return Result(problem, pulse, announce(record), judge)


def compare(inputs: Inputs, pulse: Pulse, other: Problem) -> dict[str, Any]:
    record = identity(inputs, "compare", pulse=pulse)
    record["inputs"]["reference_system"] = other.digest
    for name, estimate in path_kl.compare(inputs, pulse, other).items():
        record[name], record[f"{name}_stderr"] = estimate
    if record["kl"] == math.inf:
        raise InputError(
            "The KL is infinite: the pulse can give a click where the reference's rate is zero, and "
            "one such click tells them apart for certain. Exchange the two, or use reference=noise."
        )
    return record | {"backend": "jax"}
