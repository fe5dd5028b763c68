"""One gate by one method, scored by our master equation. Times include imports and compilation."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import qmaxcal
from qmaxcal.cli import process
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse

HERE = Path(__file__).parent
PEER = Path("build/qutip-qoc")  # an environment of its own: it needs NumPy 1


def peer_python() -> Path:
    if not (PEER / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", PEER], check=True)
        install = [str(PEER / "bin/pip"), "install", "--quiet", "qutip-qoc==0.2.0"]
        subprocess.run(install, check=True, stdout=sys.stderr)
        (PEER / "ready").touch()
    return PEER / "bin/python"


def by_qutip_qoc(problem: Problem) -> Pulse:
    from qmaxcal.problem.scales import natural_amplitudes

    assert problem.gate is not None
    basis = np.eye(problem.dimension)[:, problem.subspace]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            path := Path(folder, "problem.npz"),
            drift=problem.drift.toarray(),
            controls=[operator.toarray() for operator in problem.controls],
            jump_ops=[operator.toarray() for operator in problem.jump_ops],
            projector=basis @ basis.T,
            gate=basis @ problem.gate @ basis.T,
            duration=problem.duration,
            scales=natural_amplitudes(problem),
        )
        subprocess.run([peer_python(), HERE / "qutip_qoc_peer.py", path], check=True)
        return qmaxcal.Piecewise(np.load(path.with_suffix(".npy")), problem.duration)


def main(gate: str, tool: str) -> None:
    if tool == "qutip-qoc":
        peer_python()
    began = time.perf_counter()
    process.prepare_jax()
    process.fit_threads(4)
    from examples import transmon

    problem = transmon.problem if gate == "x" else qmaxcal.system("file", path="examples/cz.yaml")
    pulse: Pulse | str
    if tool == "qutip-qoc":
        began = time.perf_counter()
        pulse = by_qutip_qoc(problem)
    elif tool == "idle":
        problem, pulse = problem.replace(gate=np.eye(len(problem.subspace))), "free"
    else:
        pulse = qmaxcal.optimize(problem, method=tool, progress=False).pulse
    seconds = "" if tool == "idle" else time.perf_counter() - began
    result = qmaxcal.evaluate(problem, pulse)
    print(json.dumps({"error": 1 - result.fidelity, "fluence": result.fluence, "seconds": seconds}))


main(*sys.argv[1:])
