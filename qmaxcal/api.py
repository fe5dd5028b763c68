"""The Python interface. Keyword groups are the command line's: `train={"steps": 500}`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import jax
import numpy as np

from qmaxcal.dynamics.trajectories import girsanov
from qmaxcal.dynamics.trajectories.detection import monitored
from qmaxcal.dynamics.trajectories.sse import Simulator
from qmaxcal.errors import InputError
from qmaxcal.export.waveform import Waveform, pulse_of
from qmaxcal.formats.pulse_file import require_fit
from qmaxcal.inputs import Cost, Inputs
from qmaxcal.measurement import path_kl
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse
from qmaxcal.runs import assess, run
from qmaxcal.runs.inputs import gather, read_reference
from qmaxcal.runs.loggers import Console
from qmaxcal.runs.result import Result
from qmaxcal.runs.searches import race as racing
from qmaxcal.runs.searches import shortest as bisection
from qmaxcal.scoring.judge import Estimate
from qmaxcal.scoring.precision import scoring_precision
from qmaxcal.settings import Settings
from qmaxcal.settings.keywords import SHORTHANDS, Options, SolverOptions
from qmaxcal.structure.diagnosis import announce_diagnosis

PulseLike = Pulse | Result | Waveform | str | Path


def _settings(options: Mapping[str, Any]) -> Settings:
    """A string names a group's kind, as in `reg="wiener"`; SHORTHANDS go to their groups."""
    groups = ("reg", "method", "pulse", "solver")
    nested = {
        k: {"name": v} if k in groups and isinstance(v, str) else v for k, v in options.items()
    }
    for name in SHORTHANDS.keys() & nested.keys():
        nested[SHORTHANDS[name]] = {**nested.get(SHORTHANDS[name], {}), name: nested.pop(name)}
    return Settings.parse(jax.tree.map(lambda x: x.tolist() if hasattr(x, "tolist") else x, nested))


def _pulse(source: PulseLike, problem: Problem) -> Pulse:
    if isinstance(source, str | Path):
        return read_reference(str(source), problem)
    return require_fit(pulse_of(source), problem)


def _inputs(
    problem: Problem,
    options: Mapping[str, Any],
    cost: Cost | None = None,
    **pulses: PulseLike | None,
) -> Inputs:
    if not isinstance(problem, Problem):
        raise InputError('The first argument must be a Problem, such as qmaxcal.system("diamond").')
    given = {name: _pulse(source, problem) for name, source in pulses.items() if source is not None}
    return gather(problem, _settings(options), cost=cost, **given)


def optimize(
    problem: Problem,
    *,
    start: PulseLike | None = None,
    reference: PulseLike | None = None,
    cost: Cost | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Unpack[Options],
) -> Result:
    """Design a pulse, as in `optimize(problem, reg="wiener", steps=2000, seed=1)`.

    `start` is a pulse to begin from, and `reference` the one that `reg="reference"` stays near.
    `cost` is a function of an `Outcome`, in JAX, that is added to the loss.
    With `out`, the run keeps a folder: it resumes if interrupted, and is skipped once finished.
    """
    inputs = _inputs(problem, options, cost, start=start, reference=reference)
    announce_diagnosis(problem, quietly=True)
    loggers = [Console()] if progress else []
    return (
        run.train_in(Path(out), inputs, loggers, overwrite) if out else run.train(inputs, loggers)
    )


def search(
    problem: Problem, *, seconds: float = 90, seeds: int = 2, **options: Unpack[Options]
) -> Result:
    """Race methods, penalties, weights and seeds. `record["search"]` lists every candidate."""
    budget = racing.Budget.parse({"seconds": seconds, "seeds": seeds})
    inputs = _inputs(problem, options)
    announce_diagnosis(problem, quietly=True)
    return racing.search(inputs._replace(settings=_settings(options)), budget)


def shortest(
    problem: Problem,
    goal: float | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Result:
    """The pulse of the least duration that reaches the goal, or `train={"goal": …}`, within the limits.

    `record["duration"]` is that duration. The method is `auto` unless another is given.
    """
    given: dict[str, Any] = {"method": "auto", **options}
    given["train"] = ({} if goal is None else {"goal": goal}) | dict(options.get("train", {}))
    inputs = _inputs(problem, given)
    announce_diagnosis(problem, quietly=True)
    result = bisection.shortest(inputs._replace(settings=_settings(given)))
    if out:
        result.save(out, overwrite)
    return result


def evaluate(problem: Problem, pulse: PulseLike, /, **options: Unpack[Options]) -> Result:
    """Score a pulse, a result or a pulse file on any problem that it fits."""
    return assess.evaluate(_inputs(problem, options), _pulse(pulse, problem))


def compare(
    problem: Problem,
    pulse: PulseLike,
    reference: PulseLike | None,
    /,
    other: Problem | None = None,
    **options: Unpack[Options],
) -> Estimate:
    """The KL of the pulse's measurement records from the reference's, and its standard error.

    The reference may be "free" (no pulse) or None (pure noise), and may run on an `other` problem
    with the same jump operators.
    """
    second = None if reference is None else _pulse(reference, other or problem)
    inputs = _inputs(problem, options)._replace(reference=second)
    return path_kl.compare(inputs, _pulse(pulse, problem), other or problem)["kl"]


class Records(NamedTuple):
    times: np.ndarray  # (steps,): when each step starts
    increments: np.ndarray  # (steps, channels, records): dY = α dt + dW
    channels: tuple[str, ...]


def sample_records(
    problem: Problem, pulse: PulseLike, /, count: int = 1, **options: Unpack[Options]
) -> Records:
    """What the detectors would show while the pulse plays."""
    settings = _inputs(problem, options).settings
    with scoring_precision(settings):
        played = path_kl.protocol(problem, _pulse(pulse, problem), settings, count)
        increments, _ = jax.jit(girsanov.Protocol.sample)(played, jax.random.key(settings.seed))
    grid = played.simulator.grid
    names = tuple(monitored(problem, settings.solver))
    return Records(np.arange(grid.steps) * grid.dt, np.asarray(increments), names)


def log_likelihood_ratio(
    problem: Problem,
    increments: Any,
    first: PulseLike,
    second: PulseLike | None,
    /,
    other: Problem | None = None,
    **options: Unpack[Options],
) -> np.ndarray:
    """log dP¹/dP² of given records dY, (steps, channels) or (steps, channels, records).

    `second` and `other` are as the reference of `compare`. The steps divide the duration evenly.
    """
    records: Any = np.atleast_3d(np.asarray(getattr(increments, "increments", increments), float))
    settings = _inputs(problem, options).settings.updated(solver={"steps": len(records)})
    channels = len(monitored(problem, settings.solver))
    other = other or problem
    if records.ndim != 3 or records.shape[1] != channels or not np.isfinite(records).all():
        raise InputError(
            f"The records must be finite, of shape (steps, {channels}, records), not {records.shape}."
        )
    second = None if second is None else _pulse(second, other)
    return path_kl.log_ratios(records, (problem, _pulse(first, problem)), (other, second), settings)


def simulator(
    problem: Problem,
    *,
    backend: str = "auto",
    probes: Mapping[str, Any] | None = None,
    **solver: Unpack[SolverOptions],
) -> Simulator:
    """The differentiable solver alone, for your own loss. Keywords are the `solver.*` options."""
    settings = _inputs(problem, {"solver": solver, "backend": backend}).settings
    asked = _settings({"solver": solver}).solver.updated(steps=settings.solver.steps)
    return Simulator.build(problem, asked, backend, probes)
