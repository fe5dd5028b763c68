"""Fills in the settings that were left open, and refuses combinations that make no sense."""

import logging
from math import ceil

import jax
import numpy as np

from qmaxcal.errors import InputError
from qmaxcal.inputs import Inputs
from qmaxcal.methods.sse import Objective
from qmaxcal.problem import scales
from qmaxcal.problem.reach import reachable_levels
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.regularizers import penalty
from qmaxcal.settings import Settings

log = logging.getLogger(__name__)

STEPS = {"sse": 3000, "grape": 600, "ppo": 50_000}
LEARNING_RATES = {"sse": 0.03, "grape": None, "ppo": 5e-4}
FLUENCE_COST = 1e-5  # of a pulse of the natural amplitude, in fidelity
PENALTY_COST = 0.3  # of a random pulse, in fidelity, where the noise is strong


def _rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def _filled(settings: Settings, **groups: dict) -> Settings:
    return settings.updated(
        **{
            group: {
                k: v for k, v in options.items() if getattr(getattr(settings, group), k) is None
            }
            for group, options in groups.items()
        }
    )


def resolve(inputs: Inputs) -> Inputs:
    """The same inputs, with a value for every option that the run will use."""
    problem, settings = inputs.problem, inputs.settings
    _check(settings)
    method, natural = settings.method.name, scales.natural_amplitudes(problem)
    limited = settings.train.fluence_budget or settings.pulse.max_amplitude
    steps = STEPS[method] if settings.train.steps is None else settings.train.steps
    per_radian = 32 if settings.solver.name == "euler" else 2
    small = len(reachable_levels(problem)) * problem.start.shape[1] <= 256
    own: dict[str, dict] = {
        "sse": {"schedule": "cosine"},
        "grape": {"grid": scales.time_steps(problem, settings.pulse, per_radian=6)},
        "ppo": {"amplitude": _rounded(4 * natural.max())},
    }
    settings = _filled(
        settings,
        solver={"steps": scales.time_steps(problem, settings.pulse, per_radian)},
        pulse={"unit": [_rounded(amplitude) for amplitude in natural]},
        scoring={"trajectories": 4096 if small else 256},
        reg={"weight": 0.0 if settings.reg.name == "none" else None},
        train={
            "steps": steps,
            "snapshot_every": max(1, ceil(steps / 10)),
            "learning_rate": LEARNING_RATES[method],
            "fluence_weight": 0.0
            if limited
            else _rounded(FLUENCE_COST / problem.duration / np.mean(natural**2)),
        },
        method=own[method],
    )
    Ansatz.of(problem, settings)
    if method != "sse":  # their loss must not change on the way
        train = {"fluence_warmup": 0, "smoothness_warmup": 0}
        settings = settings.updated(train=train, reg={"warmup": 0})
    if settings.reg.name == "none" and settings.reg.weight:
        log.warning("reg.weight has no effect without a penalty; choose one, such as reg=wiener.")
        settings = settings.updated(reg={"weight": 0.0})
    elif settings.reg.weight is None:
        weight = natural_weight(inputs._replace(settings=settings), settings.reg.name)
        settings = settings.updated(reg={"weight": weight})
    return inputs._replace(settings=settings)


def natural_weight(inputs: Inputs, name: str) -> float:
    """The weight at which the penalty of a random pulse matches what decoherence can cost."""
    if name == "forbidden":
        return 1.0
    probe = inputs.settings.updated(
        reg={"name": name, "weight": 1.0},
        solver={"precision": "float32", "devices": 1},
        pulse={"name": "fourier", "init_scale": 1.0, "modes": 4, "unit": None},
    )
    ansatz = Ansatz.of(inputs.problem, probe)
    with jax.enable_x64(False):
        objective, keys = (
            Objective.build(inputs._replace(settings=probe)),
            map(jax.random.key, range(4)),
        )
        natural = scales.natural_amplitudes(inputs.problem)
        draws = [(ansatz.random(key).on_host().scaled(natural), key) for key in keys]
        size = float(np.mean([_terms(objective, *draw)[name] for draw in draws]))
    cost = min(PENALTY_COST, scales.noise_exposure(inputs.problem) / 4)
    return _rounded(cost / size, 2) if size > 1e-30 else 0.0


_terms = jax.jit(lambda objective, pulse, key: objective(pulse, key, 0)[1])


def _check(settings: Settings) -> None:
    reg, train, shape, method = settings.reg, settings.train, settings.pulse, settings.method.name
    names = {reg.name, *reg.also} - {"none"}
    for name in names:
        penalty(name)
    if method != "sse" and (names := names - ({"forbidden"} if method == "grape" else set())):
        raise InputError(
            f"reg={min(names)} is a penalty on trajectories, and method={method} has none. "
            "Use reg=none, or method=sse."
        )
    unsupported = {
        "train.fluence_budget": train.fluence_budget,
        "train.slope_weight": train.slope_weight,
        "train.curvature_weight": train.curvature_weight,
        "pulse.max_amplitude": shape.max_amplitude,
        "pulse.bandwidth": shape.bandwidth,
        "pulse.pin_ends": shape.pin_ends,
        "pulse.start_from": shape.start_from,
        "robust.*": settings.robust != type(settings.robust)(),
    }
    if method == "ppo" and (given := [name for name, value in unsupported.items() if value]):
        raise InputError(
            f"{given[0]} does not apply to method=ppo, which shapes its own pulse. See "
            "method.amplitude and method.smoothness, or use method=sse or grape."
        )
    if method == "grape" and settings.backend == "native":
        raise InputError("method=grape runs in float64 on JAX. Use backend=auto or jax.")
