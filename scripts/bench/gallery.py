"""The gallery by method=auto, beside qutip-qoc and krotov. Our master equation scores every pulse."""

import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import qmaxcal
from qmaxcal.plots.run import draw_pulse
from qmaxcal.plots.style import save_figure, styled
from scripts.bench import peers
from scripts.bench.commands import timed_train

ERRORS = {  # the goals, as 1 − F
    "hadamard": 0.0621,
    "lambda_loss": 0.06,
    "qubit_reset": 0.0475,
    "transmon_x": 1e-6,
    "swap02": 1e-5,
    "cnot": 1e-5,
    "rydberg_cz": 3e-4,
    "fock": 2e-4,
    "sqrt_iswap": 0.022,
    "cavity_reset": 0.012,
}


def _outcome(fidelity: float, goal: float, seconds: float) -> str:
    return f"{1 - fidelity:.3g} in {seconds:.3g} s{' (missed)' * (fidelity < goal)}"


def _by_peer(tool: str, problem: qmaxcal.Problem, goal: float) -> str:
    if (found := peers.run(tool, problem, goal)) is None:
        return "cannot state it"
    if found[0] is None:
        return f"no pulse in {found[1]:.3g} s"
    return _outcome(
        qmaxcal.evaluate(problem, found[0], scoring={"trajectories": 0}).fidelity, goal, found[1]
    )


def _draw(results: dict[str, qmaxcal.Result]) -> None:
    with styled():
        figure = Figure(figsize=(10, 15), layout="constrained")
        for axes, (name, result) in zip(figure.subplots(5, 2).flat, results.items(), strict=True):
            draw_pulse(axes, result.pulse, result.problem.model.columns)
            axes.set_title(name)
    save_figure(figure, Path("docs/gallery.png"), dpi=80)


def gallery() -> list[dict[str, Any]]:
    rows = []
    results = {}
    for name, error in ERRORS.items():
        with tempfile.TemporaryDirectory() as folder:
            seconds = timed_train(
                folder, f"system={name}", "method=auto", f"train.goal={1 - error}", "out=."
            )
            result = results[name] = qmaxcal.load(folder)
        others = {tool: _by_peer(tool, result.problem, 1 - error) for tool in peers.PACKAGES}
        ours = _outcome(result.fidelity, 1 - error, seconds)
        rows.append({"system": name, "goal": error, "method=auto": ours, **others})
        print(rows[-1], flush=True)
    _draw(results)
    return rows
