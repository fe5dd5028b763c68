"""What is wrong with a result, and which option to try. Nothing, when all is well."""

from collections.abc import Sequence

import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.formats.pulse_file import zero_pulse
from qmaxcal.inputs import Inputs
from qmaxcal.problem import Problem, ensemble
from qmaxcal.pulses.base import Pulse
from qmaxcal.pulses.limits import bounds, breach, column_lines, squared_moduli
from qmaxcal.scoring.judge import Judge
from qmaxcal.scoring.resonances import SIZES, needed_cycles, spectrum
from qmaxcal.structure import scales
from qmaxcal.structure.diagnosis import diagnose
from qmaxcal.verdict import truncation

Row = dict[str, float]
USELESS = 0.01  # of the error: a gain that is none
IMPROVING = 0.25  # of the error, gained over the last tenth of a run
NOTABLE = 0.02  # of fidelity, likewise
UNMOVED = 0.005
WEAK_ANGLE = 0.3  # moves under a tenth of a population
FAINT_ANGLE = 1e-9  # electronvolts against seconds come to less


def on_model(problem: Problem) -> list[str]:
    if 0 < (angle := scales.drift_angle(problem)) < FAINT_ANGLE:
        return [
            f"The drift turns by only {angle:.1e} radians over the duration, so it does nothing. Check "
            "its units: ħ = 1, so it must be in angular frequency, in the inverse of the duration's unit."
        ]
    return []


def on_truncation(judge: Judge, pulse: Pulse) -> list[str]:
    problem = judge.problem
    if not judge.master or not truncation.ladders(problem):
        return []
    fidelity = judge.fidelity(pulse).mean
    peaks = truncation.top_peaks(problem, judge.populations(pulse)[1])
    if not (found := truncation.overflow(problem, pulse, peaks, best_possible(problem) - fidelity)):
        return []
    tops = " and ".join(
        f"level {ladder.levels - 1}{f' of {ladder.name}' * bool(ladder.name)} (its population "
        f"reaches {peak:.2g})"
        for ladder, peak in found.peaks.items()
    )
    counts = " and ".join(map(str, found.levels))
    again = (
        f" The fidelity is {fidelity:.5f} as given, but {fidelity + found.change:.5f} with {counts} levels."
        * bool(counts)
    )
    return [
        f"The pulse fills the top level of a truncated mode: {tops}.{again} Give the mode more "
        "levels, lower pulse.max_amplitude, or use method=auto, which keeps away from it."
    ]


def best_possible(problem: Problem) -> float:
    return 1.0 if problem.observable is None else diagnose(problem).ceiling


def on_resonances(inputs: Inputs, error: float) -> list[str]:
    """A strong pulse can bridge a gap by force, so this is said only of a poor result."""
    problem = inputs.problem
    shape = inputs.settings.pulse
    size = SIZES.get(shape.name)
    held = getattr(shape, size.option) / (2 if size.per_cycle > 1 else 1) if size else 8
    if error < 0.01 or not needed_cycles(
        problem,
        min(held, problem.duration * min(shape.bandwidth or np.inf, shape.filter or np.inf))
        * (not shape.carriers),
    ):
        return []
    needed = spectrum(problem).needed
    duration = problem.duration
    carriers = np.hstack([0.0] if not shape.carriers else shape.carriers)
    frequencies = needed.frequency
    real = needed.line[:, None] < len(problem.controls)
    distances = (
        abs(frequencies[:, None] - np.where(real, abs(carriers), carriers)).min(axis=1) * duration
    )
    obstacles = {
        f"its band ends at pulse.bandwidth={shape.bandwidth}": abs(frequencies)
        > (shape.bandwidth or np.inf),
        f"pulse.filter={shape.filter} takes it out": abs(frequencies)
        > 2 * (shape.filter or np.inf),
        f"{f'pulse.{size.option}={getattr(shape, size.option)}' if size else 'this kind of pulse'} "
        "cannot hold it": distances > held,
    }
    for obstacle, missed in obstacles.items():
        if missed.any():
            frequency = frequencies[missed][abs(frequencies[missed]).argmax()]
            return [
                f"The pulse cannot reach a resonance that the task needs, at {frequency:.6g} cycles per "
                f"unit of time: {obstacle}. Use pulse=spline with that among pulse.carriers, a larger "
                "pulse, or method=auto."
            ]
    return []


def _distance(first: Pulse, second: Pulse) -> float:
    """As a share of their size."""
    times = np.linspace(0, first.duration, 509)
    return float(
        np.linalg.norm(first(times) - second(times)) / (np.linalg.norm(second(times)) + 1e-300)
    )


def _remedy(inputs: Inputs) -> str:
    """For a pulse that does nothing."""
    problem = inputs.problem
    model = inputs.problem.model
    strongest = abs(np.array(bounds(inputs.settings.pulse, model))).max(axis=0)
    columns = strongest[column_lines(len(model.controls), len(model.drives))]
    if (angle := np.pi * (columns / scales.natural_amplitudes(problem)).sum()) < WEAK_ANGLE:
        return (
            f"Within pulse.max_amplitude, the controls turn the state by {angle:.1e} radians at "
            "most. Check the units of that and of the duration."
        )
    return "Try another seed, lower weights on the penalties, or method=auto if you have not."


def on_progress(
    inputs: Inputs,
    judge: Judge,
    pulse: Pulse,
    first: Pulse | None,
    snapshots: Sequence[Row],
    ending: str,
) -> list[str]:
    problem = inputs.problem
    settings = inputs.settings
    top = best_possible(inputs.problem)
    fidelity = judge.fidelity(pulse)
    found = []
    error = top - fidelity.mean
    idle = judge.fidelity(zero_pulse(problem))
    if (
        error > 1e-4
        and fidelity.mean - idle.mean <= USELESS * (top - idle.mean) + 2 * fidelity.stderr
    ):
        found.append(
            f"The pulse is no better than none: {fidelity.mean:.5f}, against {idle.mean:.5f} with "
            f"no pulse. {_remedy(inputs)}"
        )
    if not settings.train.steps or ending == "goal":
        return found
    if inputs.start is not None:
        start = judge.fidelity(inputs.start).mean
        if error > 1e-6 and fidelity.mean <= start + 1e-9 + 2 * fidelity.stderr:
            found.append(
                f"The pulse is no better than the start: {fidelity.mean:.6f}, against {start:.6f}. The "
                "start may be the best there is, or lie outside the limits; else try method=auto, or "
                "a lower train.learning_rate."
            )
    values = np.array([row.get("robust_fidelity", row["fidelity"]) for row in snapshots])
    if (
        first is not None
        and error > 1e-3
        and _distance(first, pulse) < UNMOVED
        and inputs.start is None
    ):
        found.append(
            f"The optimiser never moved: the pulse is within {UNMOVED:.1%} of where it began. Raise "
            "train.learning_rate or pulse.init_scale, or use method=auto."
        )
    return found + _still_improving(snapshots, values, top, ending)


def _still_improving(
    snapshots: Sequence[Row], values: np.ndarray, top: float, ending: str
) -> list[str]:
    steps = [row["step"] for row in snapshots]
    if ending not in ("steps", "seconds") or len(steps) < 2 or values[-1] < values.max():
        return []
    gain = values[-1] - np.interp(0.9 * steps[-1], steps, np.maximum.accumulate(values))
    error = top - values[-1]
    if gain < max(1e-5, min(IMPROVING * error, NOTABLE)) or error < 1e-5:
        return []
    return [
        f"The optimiser was still improving: the last tenth of the run gained {gain:.2g}. Raise train.{ending}."
    ]


def on_goal(inputs: Inputs, pulse: Pulse, reached: float, ending: str) -> list[str]:
    """What stands between the result and a goal that it missed."""
    if (goal := inputs.settings.train.goal) is None or reached >= goal:
        return []
    cause = _obstacle(inputs, pulse, reached, goal, ending)
    return [f"The goal of {goal:.10g} was not reached; the best is {reached:.8f}. {cause}"]


def _obstacle(inputs: Inputs, pulse: Pulse, reached: float, goal: float, ending: str) -> str:
    problem = inputs.problem
    cut_short = ending in ("steps", "seconds")
    if goal > (ceiling := diagnose(problem).ceiling) + 1e-9:
        return f"No state that the controls can reach scores over {ceiling:.6f}."
    quiet = reached
    pressed = _pressed_limits(inputs, pulse)
    if scales.noise_exposure(problem) + scales.loss_exposure(problem):
        noiseless = ensemble.perturbed(problem, ensemble.Mismatch(rate=0.0))
        quiet = Judge(noiseless, inputs.settings).fidelity(pulse).mean
    if quiet - reached >= (0.9 if cut_short else 0.5) * (ceiling - reached) or quiet >= goal:
        stronger = f", or looser limits ({pressed})," * bool(pressed)
        return (
            f"The noise limits it: without noise this pulse would reach {quiet:.6f}. A shorter "
            f"duration{stronger} would leave less time for it."
            + f" The time allowed ran out too: train.{ending}."
            * cut_short
        )
    if cut_short:
        return f"The time allowed limits it: raise train.{ending}."
    if pressed:
        return (
            f"The bounds and the duration limit it: the pulse presses against {pressed}. "
            "Loosen that, or lengthen the duration; `qmaxcal shortest` finds how far."
        )
    return (
        "The duration or the pulse's shape limits it, as neither the noise nor a bound "
        "does. Try a longer duration, a larger pulse, or more method.starts."
    )


def _pressed_limits(inputs: Inputs, pulse: Pulse) -> str:
    model = inputs.problem.model
    shape = inputs.settings.pulse
    budget = inputs.settings.train.fluence_budget
    lines = column_lines(len(model.controls), len(model.drives))
    values = pulse.table()[1]
    low, high = (bound[lines] for bound in bounds(shape, model))
    bounded = (
        shape.max_amplitude
        and (
            squared_moduli(values - (low + high) / 2, len(model.drives))
            > (0.45 * (high - low)) ** 2
        ).any()
    )
    pressed = {
        "pulse.max_amplitude": bounded,
        "train.fluence_budget": budget and pulse.energy() > 0.99 * budget,
    }
    return " and ".join(name for name, presses in pressed.items() if presses)


def require_limits(inputs: Inputs, pulse: Pulse) -> None:
    """A kind of pulse from outside the package may not know every limit."""
    if option := breach(pulse.table()[1], inputs.settings.pulse, inputs.problem.model):
        raise InputError(
            f"pulse={inputs.settings.pulse.name} does not keep to {option}. Use pulse=spline."
        )


def verdict(
    inputs: Inputs,
    judge: Judge,
    pulse: Pulse,
    first: Pulse | None,
    snapshots: Sequence[Row],
    reported: Row,
    ending: str,
) -> list[str]:
    """`first` is the pulse that the optimiser began with, if that is known."""
    require_limits(inputs, pulse)
    return [
        *on_model(inputs.problem),
        *on_progress(inputs, judge, pulse, first, snapshots, ending),
        *on_resonances(
            inputs, best_possible(inputs.problem) - reported["fidelity"] if ending != "goal" else 0
        ),
        *on_truncation(judge, pulse),
        *on_goal(inputs, pulse, reported.get("robust_fidelity", reported["fidelity"]), ending),
    ]
