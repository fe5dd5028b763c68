"""Where an optimiser begins: at a random pulse that suits the problem, or at the user's."""

import logging
from dataclasses import replace

import jax
import numpy as np

from qmaxcal.inputs import Inputs
from qmaxcal.methods.sampling import flattened, shaped
from qmaxcal.problem import Problem
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.pulses.base import Pulse
from qmaxcal.pulses.fourier import Fourier
from qmaxcal.pulses.limits import breach
from qmaxcal.pulses.sampled import Sampled
from qmaxcal.pulses.spline import Spline
from qmaxcal.pulses.wired import Wired
from qmaxcal.scoring.judge import Judge
from qmaxcal.scoring.resonances import needed_cycles, spectrum
from qmaxcal.structure.scales import natural_amplitudes

log = logging.getLogger(__name__)

SLOW_MODES = 8
PROBE, NUDGE = 0.02, 0.3  # of a random pulse


def _slow(random: np.random.Generator, columns: int, duration: float) -> Fourier:
    draws = random.normal(size=(3, columns, SLOW_MODES)) / np.arange(
        1, SLOW_MODES + 1
    ) ** random.uniform(0.5, 2)
    return Fourier(draws[0, :, 0], draws[1], draws[2], duration)


def _on_resonances(problem: Problem, pulse: Pulse, random: np.random.Generator) -> Pulse:
    """With a tone on each fast transition that the task needs: without one, it has no gradient."""
    if not (cycles := needed_cycles(problem, SLOW_MODES)):
        return pulse
    times = np.linspace(0, problem.duration, 8 * int(cycles + SLOW_MODES))
    real = len(problem.controls)
    needed = spectrum(problem).needed
    values = pulse(times)
    fast = needed.where(abs(needed.frequency) * problem.duration > SLOW_MODES)
    for line, frequency, strength in list(
        zip(fast.line, fast.frequency, fast.strength, strict=True)
    )[:64]:
        tone = np.exp(2j * np.pi * (frequency * times + random.uniform())) / (
            2 * strength * problem.duration
        )
        column = line + max(0, line - real)
        values[:, column] += tone.real
        values[:, column + (line >= real)] += tone.imag * (line >= real)
    return Sampled.through(times, values)


def drawn(
    problem: Problem,
    ansatz: Ansatz,
    like: Pulse,
    random: np.random.Generator,
    size: float = 0.5,
    amplitudes: np.ndarray | None = None,
) -> Pulse:
    """Parameters of mostly slow modes, whose basins are the better ones; at size ½, about a π pulse."""
    natural = natural_amplitudes(problem) if amplitudes is None else amplitudes
    if like.kind == "mlp":
        return ansatz.random(jax.random.key(random.integers(2**31))).on_host()
    if isinstance(like, Spline) and (any(like.carriers) or not needed_cycles(problem, SLOW_MODES)):
        envelopes = _slow(random, 2 * len(like.lines), 1.0)(np.linspace(0, 1, like.knots))
        sizes = natural @ abs(np.linalg.pinv(ansatz.gains).T) * size / ansatz.unit
        sizes = (
            np.minimum(sizes, size * ansatz.shape.reach / ansatz.unit)
            if ansatz.shape.max_amplitude
            else sizes
        )
        if ansatz.budget:
            sizes *= min(
                1,
                (ansatz.budget / 4 / ansatz.duration) ** 0.5 / np.linalg.norm(sizes * ansatz.unit),
            )
        return replace(like, values=envelopes.T.reshape(like.values.shape)).scaled(sizes)
    pulse = _on_resonances(
        problem, _slow(random, len(natural), problem.duration).scaled(size * natural), random
    )
    if ansatz.budget:
        pulse = pulse.scaled(min(1, (ansatz.budget / 2 / pulse.energy()) ** 0.5))
    return ansatz.fitted(pulse, like, centred=True)


def from_start(inputs: Inputs, ansatz: Ansatz, like: Pulse) -> Pulse:
    """The parameters nearest to the user's pulse, moved aside if no gradient would lead away."""
    assert inputs.start is not None
    nearest = ansatz.fitted(inputs.start, like)
    judge = Judge(inputs.problem, inputs.settings)
    vector = flattened(nearest)
    random = np.random.default_rng(inputs.settings.seed)
    aside = flattened(drawn(inputs.problem, ansatz, like, random))
    here, ahead, behind = (
        judge.fidelity(ansatz.saved(shaped(vector + h * aside, nearest))).mean
        for h in (0, PROBE, -PROBE)
    )
    curvature = ahead + behind - 2 * here
    if abs(ahead - behind) > 0.2 * abs(curvature) + 1e-9 or (curvature < -1e-9 and vector.any()):
        return nearest
    log.info("The fidelity has no slope at the start, so a small random pulse is added to it.")
    return jax.tree.map(np.asarray, shaped(vector + NUDGE * aside, nearest))


def keeps_limits(pulse: Pulse, inputs: Inputs) -> bool:
    """Whether a pulse from elsewhere could be reported as it is."""
    shape = inputs.settings.pulse
    budget = inputs.settings.train.fluence_budget
    filtered = isinstance(pulse, Wired) and pulse.cutoff == shape.filter
    banded = isinstance(pulse, Fourier) and pulse.modes <= (shape.bandwidth or 0) * pulse.duration
    if (
        (shape.filter and not filtered)
        or (shape.bandwidth and not banded)
        or pulse.energy() > (budget or np.inf)
    ):
        return False
    return breach(pulse.table()[1], shape, inputs.problem.model, slack=1e-9) is None
