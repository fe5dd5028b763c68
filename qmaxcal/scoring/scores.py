"""All that a record says about a pulse, however it was found."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from qmaxcal.problem import ensemble
from qmaxcal.pulses.base import Pulse
from qmaxcal.scoring.judge import GRID_TOLERANCE, Estimate, Judge
from qmaxcal.scoring.precision import scoring_precision

SIGMAS = 4
RECORD_NAMES = {"wiener": "wiener_kl", "counting": "counting_kl"}


def _grid_warning(judge: Judge, exact: float, sampled: Estimate) -> list[str]:
    if abs(sampled.mean - exact) <= max(SIGMAS * sampled.stderr, GRID_TOLERANCE):
        return []
    solver = judge.settings.solver
    scheme = ", or use solver=expsplit" if solver.name == "euler" else ""
    return [
        f"The time grid is too coarse for this pulse: trajectories give a fidelity of "
        f"{sampled.mean:.4f} ± {sampled.stderr:.4f}, and the master equation {exact:.4f}. The "
        f"fidelity reported is exact, but gradients and penalties from trajectories are biased. "
        f"Raise solver.steps (now {solver.steps}){scheme}."
    ]


def _by_trajectories(judge: Judge, pulse: Pulse, exact: float) -> dict[str, Any]:
    sampled = Estimate.of(judge.paths(pulse).fidelity)
    record: dict[str, Any] = {}
    for name, estimate in ({"fidelity_trajectories": sampled} | judge.penalties(pulse)).items():
        name = RECORD_NAMES.get(name, name)
        record |= {name: estimate.mean, f"{name}_stderr": estimate.stderr}
    return record | {
        "warnings": _grid_warning(judge, exact, sampled),
        "backend": judge.simulator.backend.name,
    }


def scores(judge: Judge, pulse: Pulse, members: Sequence[Judge] = ()) -> dict[str, Any]:
    """The record's entries that depend on the pulse alone."""
    with scoring_precision(judge.settings):
        fidelity = judge.fidelity(pulse)
        record: dict[str, Any] = {
            "fidelity": fidelity.mean,
            "fidelity_stderr": fidelity.stderr,
            "scored_by": "master_equation" if judge.master else "trajectories",
            "fluence": float(pulse.energy()),
            "warnings": [],
        }
        if len(angles := judge.angles(pulse)):
            record["phases"] = angles.tolist()
        if judge.settings.scoring.trajectories:
            record |= _by_trajectories(judge, pulse, fidelity.mean)
        if members:
            cases = zip(ensemble.mismatches(judge.settings.robust), members, strict=True)
            record["robust"] = [
                c._asdict() | {"fidelity": j.fidelity(pulse).mean} for c, j in cases
            ]
    return record | {
        "version": version("qmaxcal"),
        "controls": list(judge.problem.model.columns),
        "pulse": pulse.record(),
    }
