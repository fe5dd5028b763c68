"""The records of `evaluate` and `compare`."""

from typing import Any

from qmaxcal.analysis import path_kl
from qmaxcal.analysis.scores import scores
from qmaxcal.analysis.scoring import Judge, ensemble_judges
from qmaxcal.inputs import Inputs
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse
from qmaxcal.runs.result import Result, announce, identity


def evaluate(inputs: Inputs, pulse: Pulse) -> Result:
    problem, settings = inputs.problem, inputs.settings
    judge, members = Judge(problem, settings), ensemble_judges(problem, settings)
    record = identity(inputs, "evaluate", pulse=pulse) | scores(judge, pulse, members)
    return Result(problem, pulse, announce(record))


def compare(inputs: Inputs, pulse: Pulse, other: Problem) -> dict[str, Any]:
    record = identity(inputs, "compare", pulse=pulse)
    record["inputs"]["reference_system"] = other.digest
    for name, estimate in path_kl.compare(inputs, pulse, other).items():
        record[name], record[f"{name}_stderr"] = estimate
    return record | {"backend": "jax"}
