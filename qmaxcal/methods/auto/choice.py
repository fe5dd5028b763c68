"""What a problem's scales say about the model and the pulse to begin with."""

from math import ceil
from typing import Any, NamedTuple

import numpy as np

from qmaxcal.dynamics.exact.frame import Frame
from qmaxcal.dynamics.exact.models import MODELS
from qmaxcal.inputs import Inputs
from qmaxcal.methods.defaults import rounded, start_cycles
from qmaxcal.problem import Problem
from qmaxcal.pulses.limits import column_lines
from qmaxcal.pulses.spline import Spline
from qmaxcal.scoring.resonances import MAX_LEVELS, WEAK, spectrum
from qmaxcal.settings import MAX_KNOTS, OPEN_KIND, PulseShape
from qmaxcal.structure import scales

FIRST_KNOTS = 24
BAND = 10  # cycles in the duration: transitions this near to a carrier share it
MAX_CARRIERS = 4
NARROW_BAND = 64  # cycles: a series with no more than these takes all its modes from the start
# Work is counted as the models count it, for one time step.
FREE_WORK = 400  # less than an evaluation costs anyway
MAX_DENSITY_WORK = 3e5
# The jumps that are expected. The last three follow the study method_map.
FEW_JUMPS = 0.3  # up to here, kets may lead the way
SEVERAL_JUMPS = 1.5  # one jump was as good as ρ at 0.6, and worse at 3
MAX_JUMPS, MAX_ON_THE_WAY = 3.0, 50.0  # one jump beat trajectories as far as it was measured


class Route(NamedTuple):
    """The models to use in turn, each from where the last ended, and the reason."""

    models: tuple[str, ...]
    reason: str


def expected_jumps(frame: Frame) -> float:
    """If the system stayed in the task's first states for half of the time, and then in its last."""
    frame, goal = frame.calmed, frame.goal
    ends = [kets for kets in (goal.start, goal.targets) if kets.any()]
    rates = [
        sum(np.linalg.norm(jump @ kets) ** 2 for jump in frame.jumps) / np.linalg.norm(kets) ** 2
        for kets in ends
    ]
    return frame.duration * float(np.mean(rates))


def route(inputs: Inputs, wanted: str) -> Route:
    problem = inputs.problem
    settings = inputs.settings
    if penalties := {settings.reg.name, *settings.reg.also} - {"none", "forbidden"}:
        return Route(("trajectories",), f"reg={min(penalties)} is a penalty on them")
    frame = Frame.of(problem)
    if not frame.jumps:
        return Route(
            (wanted if wanted in ("density", "trajectories") else "kets",), "there are no jumps"
        )
    if wanted != "auto":
        return Route((wanted,), "method.model asks for it")
    # The way between the task's states may be noisier than they are.
    jumps = max(at_ends := expected_jumps(frame), scales.noise_exposure(problem) / 10)
    work = float(MODELS["density"].work(frame))
    size = f"about {jumps:.2g} jumps are expected, and ρ on {frame.size} levels is"
    if work <= FREE_WORK or (work <= MAX_DENSITY_WORK and (jumps > SEVERAL_JUMPS or inputs.cost)):
        return Route(("density",), f"{size} cheap" if work <= FREE_WORK else f"{size} within reach")
    many = at_ends > MAX_JUMPS or jumps > MAX_ON_THE_WAY
    if many or inputs.cost or (frame.goal.operator.nnz and frame.size > MAX_LEVELS):
        return Route(("trajectories",), f"{size} too large")
    models = (
        ("kets",) * (jumps < FEW_JUMPS) + ("one_jump",) + ("density",) * (work <= MAX_DENSITY_WORK)
    )
    return Route(models, f"{size} costly")


def units(problem: Problem) -> list[float]:
    """Each column's amplitude for one Rabi cycle out of the task's own levels."""
    found = spectrum(problem)
    natural = scales.natural_amplitudes(problem)
    ends = np.flatnonzero(found.ends)
    lines = column_lines(len(problem.controls), len(problem.drives))
    norms = np.zeros(len(problem.model.lines))
    for line, term in zip(lines, found.frame.terms, strict=False):
        diagonal = term.diagonal()[ends].real
        spread = (
            (abs(term[ends]) ** 2).sum(axis=1) - diagonal**2 + (diagonal - diagonal.mean()) ** 2
        )
        norms[line] = max(norms[line], np.sqrt(spread.max().clip(0)))
    own = np.pi / problem.duration / np.maximum(norms[lines], 1e-300)
    return [rounded(unit) for unit in np.where(own < 30 * natural, own, natural)]


def _clustered(cycles: np.ndarray, strengths: np.ndarray) -> tuple[list[float], float]:
    """Carriers for these transitions, the strongest first, and how far the farthest is from its own."""
    carriers: list[float] = []
    reach = 0.0
    left = np.ones(len(cycles), bool)
    while left.any() and len(carriers) < MAX_CARRIERS:
        slow = left & (abs(cycles) <= BAND)
        centre = 0.0 if slow.any() else float(cycles[np.where(left, strengths, -1).argmax()])
        near = left & (abs(cycles - centre) <= BAND)
        carriers.append(centre)
        reach = max(reach, abs(cycles[near] - centre).max())
        left = left & ~near
    return carriers or [0.0], reach


def tones(problem: Problem) -> tuple[list[list[float]], float]:
    """Each line's carriers, from the gaps between the levels in use that it joins; and their reach."""
    found = spectrum(problem)
    used = found.on_the_way(found.frame)
    touching = found.transitions.where(used[found.transitions.to] | used[found.transitions.source])
    touching = touching.strong(WEAK)
    carriers = []
    reach = 0.0
    for line in range(len(problem.model.lines)):
        own, needed = (part.where(part.line == line) for part in (touching, found.needed))
        inside = used[own.to] & used[own.source]
        moving = (inside & (own.to != own.source)).any()
        own = own.where(inside) if moving else own
        cycles = problem.duration * np.concatenate([needed.frequency, own.frequency])
        strengths = np.concatenate([needed.strength + own.strength.max(initial=0), own.strength])
        centres, farthest = _clustered(cycles, strengths)
        carriers.append([rounded(centre / problem.duration) for centre in centres])
        reach = max(reach, farthest)
    return carriers, reach


def pulse_shape(inputs: Inputs, shape: PulseShape) -> dict[str, Any]:
    """The open options of the pulse. An option of one kind chooses that kind."""
    problem = inputs.problem
    start = inputs.start
    chosen = {}
    if (name := shape.name) == OPEN_KIND:
        asked = {"fourier": shape.bandwidth or shape.modes is not None, "piecewise": shape.segments}
        name = next((kind for kind, present in asked.items() if present), "spline")
    if name == "spline" and shape.carriers is None:
        if isinstance(start, Spline):
            lines = np.array(start.lines)
            carriers = [
                np.array(start.carriers)[lines == line].tolist() for line in np.unique(lines)
            ]
            reach = start.knots / 4
        else:
            carriers, reach = tones(problem)
            if start_cycles(start) > BAND + problem.duration * max(abs(np.hstack(carriers))):
                carriers = [[0.0]] * len(carriers)
                reach = start_cycles(start)
        chosen = {
            "carriers": carriers if np.hstack(carriers).any() else [],
            "knots": min(
                MAX_KNOTS,
                max(
                    FIRST_KNOTS,
                    ceil(4 * reach),
                    ceil(
                        min(4 * FIRST_KNOTS, problem.duration * abs(np.hstack(carriers)).max() / 6)
                    ),
                ),
            ),
        }
    elif (
        name == "fourier"
        and (cycles := problem.duration * (shape.bandwidth or np.inf)) < NARROW_BAND
    ):
        chosen = {"modes": ceil(cycles)}
    open_ones = {
        k: v for k, v in (chosen | {"unit": units(problem)}).items() if getattr(shape, k) is None
    }
    return {"name": name, **open_ones}
