"""States a problem for qutip-qoc or krotov, and runs that tool in an environment of its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from qmaxcal.methods.starts import drawn
from qmaxcal.problem import Problem
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.pulses.limits import bounds, column_lines
from qmaxcal.pulses.piecewise import Piecewise
from qmaxcal.runs.inputs import gather
from qmaxcal.scoring.resonances import needed_cycles
from qmaxcal.settings import Settings
from qmaxcal.structure.scales import natural_amplitudes

# Each needs NumPy 1, and they need different QuTiPs.
PACKAGES = {
    "qutip-qoc": ["qutip-qoc==0.2.0"],
    "krotov": ["krotov==1.3.0", "qutip==4.7.6", "numpy==1.26.4", "scipy==1.12.0", "setuptools"],
}
CAP_SECONDS = 30
GRACE_SECONDS = 15
MAX_OPEN_LEVELS = 10  # past it, a dense Liouvillian's first iteration outlasts the cap


def _python(tool: str) -> Path:
    if not ((folder := Path("build", tool)) / "ready").exists():
        uv = [sys.executable, "-m", "uv", "--quiet"]
        subprocess.run([*uv, "venv", "--clear", "--python", sys.executable, folder], check=True)
        subprocess.run(
            [*uv, "pip", "install", "--compile-bytecode", "--python", folder, *PACKAGES[tool]],
            check=True,
        )
        (folder / "ready").touch()
    return folder / "bin/python"


def _task(problem: Problem, tool: str) -> dict[str, Any] | None:
    """The first states, and those wanted of them: kets, or matrices where the tool sees noise."""
    noisy = bool(problem.jump_ops or problem.model.loss.nnz)
    if problem.free_phases is not None or (problem.observable is not None and tool != "krotov"):
        return None
    if problem.gate is not None:
        starts = (
            np.eye(problem.dimension)[list(problem.subspace)]
            if problem.basis is None
            else problem.basis
        )
        ends = problem.gate.T @ starts
    elif problem.observable is not None:
        return {"starts": [problem.initial], "ends": [problem.observable.toarray()]}
    else:
        starts = problem.initial[None]
        ends = problem.target[None]
    if starts.ndim > 2:
        return None
    if noisy and problem.dimension <= MAX_OPEN_LEVELS:
        starts, ends = (
            [np.outer(a, b.conj()) for a in kets for b in kets] for kets in (starts, ends)
        )
    return {"starts": starts, "ends": ends}


def _pulse(problem: Problem) -> dict[str, Any]:
    """Steps that hold the resonances, from one of our own starts; a disc's bound is the box inside it."""
    shape = {"name": "piecewise", "segments": max(100, round(10 * needed_cycles(problem)))}
    settings = gather(problem, Settings.parse({"pulse": shape})).settings
    ansatz = Ansatz.of(problem, settings)
    model = problem.model
    guess = ansatz.saved(drawn(problem, ansatz, ansatz.blank(), np.random.default_rng(0)))
    lines = column_lines(len(model.controls), len(model.drives))
    low, high = np.array(bounds(settings.pulse, model))[:, lines] / np.where(
        lines < len(model.controls), 1, 2**0.5
    )
    middles = (np.arange(count := settings.pulse.segments or 0) + 0.5) * problem.duration / count
    box = low.max(), high.min()
    return {"guess": guess(middles).T.clip(*box), "box": box, "units": natural_amplitudes(problem)}


def run(tool: str, problem: Problem, goal: float) -> tuple[Piecewise | None, float] | None:
    """Its last pulse and the seconds of its whole process. None if it cannot state the problem."""
    if (task := _task(problem, tool)) is None:
        return None
    script = Path(__file__).with_name(f"{tool.replace('-', '_')}_peer.py")
    with tempfile.TemporaryDirectory() as folder:
        stated: dict[str, Any] = (
            task
            | _pulse(problem)
            | {
                "drift": problem.drift.toarray(),
                "controls": [term.toarray() for term in problem.model.terms],
                "jump_ops": [jump.toarray() for jump in problem.jump_ops],
                "duration": problem.duration,
                "goal": goal,
                "cap": CAP_SECONDS,
            }
        )
        np.savez(path := Path(folder, "problem.npz"), **stated)
        command = [_python(tool), script, path]
        began = time.perf_counter()
        env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # threads slow both on such small matrices
        try:
            subprocess.run(
                command, env=env, check=True, timeout=CAP_SECONDS + GRACE_SECONDS, stdout=sys.stderr
            )
        except subprocess.TimeoutExpired:
            print(f"{tool} was stopped.", file=sys.stderr)
        seconds = time.perf_counter() - began
        saved = path.with_suffix(".npy")
        return Piecewise(np.load(saved), problem.duration) if saved.exists() else None, seconds
