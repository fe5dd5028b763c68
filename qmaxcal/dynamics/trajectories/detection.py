"""How the environment is monitored. This changes the trajectories, never the master equation."""

import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.problem import Problem
from qmaxcal.settings import Solver


def monitored(problem: Problem, solver: Solver) -> dict[str, Matrix]:
    """Each record's operator: e^(−iφ) L, or for heterodyne its two quadratures at half the rate."""
    count = len(problem.jump_ops)
    if len(solver.phase) not in (1, count):
        raise InputError(
            f"solver.phase has {len(solver.phase)} values. Give one, or one for each of the "
            f"{count} channels."
        )
    turns = np.exp(-1j * np.resize(solver.phase, count))
    # Exact zeros at multiples of π/2, so the reduction still sees which coordinates stay empty.
    turns = np.round(turns, 15)
    channels = zip(problem.channel_names, turns, problem.jump_ops, strict=True)
    if solver.detection != "heterodyne":
        return {name: turn * jump for name, turn, jump in channels}
    return {
        f"{name}_{quadrature}": factor * turn * jump / np.sqrt(2)
        for name, turn, jump in channels
        for quadrature, factor in (("I", 1), ("Q", -1j))
    }
