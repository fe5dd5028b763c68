"""The pictures of a run's report."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qmaxcal.dynamics.trajectories.detection import monitored
from qmaxcal.export.waveform import Scored
from qmaxcal.inputs import Inputs
from qmaxcal.measurement.path_kl import mean_square_drift
from qmaxcal.plots.run import BELOW, draw_learning, draw_populations, draw_pulse
from qmaxcal.plots.style import legend, styled
from qmaxcal.problem.ensemble import Mismatch, perturbed
from qmaxcal.pulses.base import Pulse
from qmaxcal.scoring.judge import Judge
from qmaxcal.scoring.precision import scoring_precision

SPECTRUM_SAMPLES = 4096


def draw_spectrum(axes: Axes, pulse: Pulse, names: tuple[str, ...]) -> None:
    samples = pulse((np.arange(SPECTRUM_SAMPLES) + 0.5) * pulse.duration / SPECTRUM_SAMPLES)
    amplitudes = abs(np.fft.rfft(samples, axis=0)) / SPECTRUM_SAMPLES
    amplitudes[1:] *= 2
    power = np.cumsum((amplitudes**2).sum(axis=1))
    count = min(len(power), max(8, int(1.25 * np.searchsorted(power, 0.999 * power[-1])) + 2))
    lines = axes.plot(np.arange(count) / pulse.duration, amplitudes[:count], ".-", lw=0.9, ms=4)
    legend(axes, lines, names, **BELOW)
    axes.set(xlabel="frequency (cycles per unit of time)", ylabel="amplitude", title="Spectrum")


def _curves(result: Scored) -> dict[str, tuple[str, np.ndarray]]:
    robust = result.settings.robust
    reach = max(0.2, 1.5 * max(abs(amplitude - 1) for amplitude in robust.amplitudes))
    curves = {
        "rate": ("factor on every rate", np.linspace(0, max(3, *robust.rates), 13)),
        "amplitude": ("factor on the pulse", 1 + np.linspace(-reach, reach, 13)),
    }
    if detuning := max(map(abs, robust.detunings)):
        curves["detuning"] = ("detuning", np.linspace(-1.5 * detuning, 1.5 * detuning, 13))
    return curves


def draw_mismatch(axes: Axes, result: Scored, kind: str, label: str, values: np.ndarray) -> None:
    settings = result.settings
    problems = (
        perturbed(result.problem, Mismatch(**{kind: v}), settings.robust.detuned) for v in values
    )
    axes.plot(values, [Judge(p, settings).fidelity(result.pulse).mean for p in problems], ".-")
    axes.axvline(getattr(Mismatch(), kind), color="0.6", linestyle=":", zorder=0)
    title = "Noise mismatch" if kind == "rate" else f"Robustness to {kind} error"
    axes.set(xlabel=label, ylabel="fidelity", title=title)


def report_figures(result: Scored, snapshots: Sequence[dict[str, float]]) -> dict[str, Figure]:
    """By title, in the order of the page."""
    problem = result.problem
    pulse = result.pulse
    settings = result.settings
    figures = []

    def new() -> Axes:
        figures.append(Figure(figsize=(4.6, 3.5), layout="constrained"))
        return figures[-1].subplots()

    with styled(), scoring_precision(settings):
        draw_pulse(new(), pulse, problem.model.columns)
        draw_spectrum(new(), pulse, problem.model.columns)
        count = 128 if problem.dimension <= 256 else 16
        times, paths = Judge(problem, settings).sample_populations(pulse, count)
        names = list(problem.populations)
        draw_populations(axes := new(), times, paths.mean(axis=-1), names, paths.std(axis=-1))
        axes.set_title(f"Populations: mean ± σ over {count} trajectories")
        if problem.jump_ops:
            times, squares = mean_square_drift(Inputs(problem, settings), pulse, count)
            lines = (axes := new()).plot(times, np.sqrt(squares))
            legend(axes, lines, monitored(problem, settings.solver), **BELOW)
            name = "Rate" if settings.solver.detection == "counting" else "Drift"
            axes.set(xlabel="time", ylabel="root mean square", title=f"{name} of each channel")
        if snapshots:
            draw_learning(new(), snapshots)
        for kind, (label, values) in _curves(result).items():
            draw_mismatch(new(), result, kind, label, values)
    return {figure.axes[0].get_title(): figure for figure in figures}
