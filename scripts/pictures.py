"""`make pictures`: those of the README and the manual that no benchmark or study draws."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qmaxcal
from qmaxcal.plots.run import draw_pulse
from qmaxcal.plots.style import COLOURS, save_figure, styled
from qmaxcal.scoring.judge import Judge

DURATIONS = (8, 10, 12, 16, 20, 28, 40)


def _both(problem: qmaxcal.Problem) -> dict[str, qmaxcal.Result]:
    times = np.linspace(0, problem.duration, 401)
    bump = 2 * np.pi / problem.duration * np.sin(np.pi * times / problem.duration) ** 2
    plain = qmaxcal.Sampled.through(times, bump[:, None] + 0j)
    return {
        "a plain π pulse": qmaxcal.evaluate(problem, plain, scoring={"trajectories": 0}),
        "by QMaxCal": qmaxcal.optimize(problem, method="auto", progress=False),
    }


def headline() -> Figure:
    """The tutorial's gate, and the same at other durations."""
    problem = qmaxcal.system("file", path="examples/data_sheet.yaml")
    results = [_both(problem.replace(duration=duration)) for duration in DURATIONS]
    shown = results[DURATIONS.index(round(problem.duration))]
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    *panels, right = figure.subplots(1, 3)
    panels[1].sharey(panels[0])
    for axes, colour, (name, result) in zip(panels, COLOURS[3:1:-1], shown.items(), strict=True):
        draw_pulse(axes, result.pulse, ["Re Ω", "Im Ω"])
        axes.set(
            title=f"{name}: error {1 - result.fidelity:.1e}",
            xlabel="time (ns)",
            ylabel="Ω (rad/ns)",
        )
        right.semilogy(
            DURATIONS, [1 - both[name].fidelity for both in results], "o-", color=colour, label=name
        )
    right.set(title="an X gate on a noisy transmon", xlabel="duration (ns)", ylabel="error")
    right.margins(x=0.05)
    right.legend()
    return figure


def trajectories() -> Figure:
    """The paper's decaying qubit, from the committed records."""
    figure = Figure(figsize=(8, 2.5), layout="constrained")
    runs = {"no penalty": "gamma2_none", "with the Wiener KL": "gamma2_wiener"}
    for axes, (name, run) in zip(figure.subplots(1, 2, sharey=True), runs.items(), strict=True):
        result = qmaxcal.load(f"results/runs/amplitude_damping/{run}/seed0")
        judge = Judge(result.problem, result.settings)
        times, single = judge.sample_populations(result.pulse, trajectories=16)
        lines = axes.plot(times, single[:, 1], color=COLOURS[0], lw=0.6, alpha=0.6)
        times, levels = judge.populations(result.pulse)
        lines += axes.plot(times, levels[:, 1], color="black")
        axes.set(title=f"{name}: F = {result.fidelity:.3f}", xlabel="time")
    figure.axes[0].set_ylabel("excited population")
    axes.legend(lines[-2:], ["one trajectory", "the master equation"])
    return figure


if __name__ == "__main__":
    with styled():
        for draw in (headline, trajectories):
            save_figure(draw(), Path(f"docs/{draw.__name__}.png"), dpi=110)
