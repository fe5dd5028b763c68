"""Which method wins at equal CPU time, on qubit chains from small to large and quiet to noisy."""

import os
import time
from collections.abc import Iterator
from itertools import product
from typing import Any
from unittest import mock

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy import sparse, stats

import qmaxcal
from experiments.measurements import Measurement
from experiments.table import Row, Table, Value, best
from qmaxcal.hilbert.operators import exchange, excited, on_sites
from qmaxcal.inputs import Inputs
from qmaxcal.methods.base import Method, method_class
from qmaxcal.plots.style import COLOURS
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse
from qmaxcal.runs.inputs import gather
from qmaxcal.settings import Settings

DURATION = 2.0
BOUND = 3.0
SEEDS = 5
SECONDS = {2: 0.25, 4: 1.0, 6: 3.0, 10: 6.0}  # of CPU time for each run, by the number of qubits
NOISE = {2: (0.1, 1, 5), 4: (0.1, 1, 5), 6: (0.1, 1, 5), 10: (0.1, 5)}  # γT
MAX_DENSITY_QUBITS = 6  # at 10, one gradient of ρ takes minutes
FAMILIES = {"protected": "collective dephasing", "exposed": "a warm bath on each qubit"}
PENALTIES = ("wiener", "drift_variance", "drift_variance_kl", "backaction")
METHODS: dict[str, dict[str, Any]] = {
    "sse": {},
    **{name: {"reg": {"name": name}} for name in PENALTIES},
    "one jump": {"method": {"name": "auto", "model": "one_jump", "starts": 1}},
    "ρ": {"method": {"name": "auto", "model": "density", "starts": 1}},
}


def chain(family: str, size: int, noise: float) -> Problem:
    """Return the task to move an excitation to the far end, at the noise γT.

    Collective dephasing spares the state while it has exactly one excitation.
    """
    sites = range(size)
    rate = noise / DURATION
    collective = [rate**0.5 * sparse.diags_array(sum(excited(i, size) for i in sites) - 1.0)]
    local = [
        (share * rate / size) ** 0.5 * on_sites({i: s}, size)
        for i in sites
        for s, share in (("-", 1), ("+", 0.5))
    ]
    return Problem(
        drift=size / 8 * sum(exchange(i, size) for i in range(size - 1)),  # it about arrives
        controls=[on_sites({i: axis}, size) for i in sites for axis in "XZ"],
        jump_ops=collective if family == "protected" else local,
        initial=2 ** (size - 1),
        target=1,
        duration=DURATION,
    )


def _inputs(problem: Problem, options: dict[str, Any]) -> Inputs:
    shape = {
        "name": "spline",
        "knots": 16,
        "carriers": [],
        "max_amplitude": BOUND,
        "init_scale": 0.1,
    }
    settings = Settings.parse({"pulse": shape, **options})
    if "method" not in options:
        settings = settings.updated(
            solver={"steps": 128, "trajectories": 16}, train={"learning_rate": 0.1}
        )
    return gather(problem, settings)


def _method(inputs: Inputs, seed: int, steps: int) -> Method:
    settings = inputs.settings.updated(seed=seed, train={"steps": steps})
    return method_class(settings.method.name).build(inputs._replace(settings=settings))


def _sampled(inputs: Inputs, seconds: float, seeds: int) -> Iterator[Pulse]:
    """Yield each seed's pulse by trajectories, after as many steps as fit the seconds.

    Adam's schedule must know its end, so the steps are timed first, after compiling.
    """
    method = _method(inputs, 0, 1)
    key = jax.random.key(0)
    state, _ = jax.block_until_ready(method.advance(method.init(key), key, 0, 1))
    steps = 0
    began = time.process_time()
    spent = 0.0
    while spent < seconds / 4:
        jax.block_until_ready(method.advance(state, key, 0, steps + 1))
        steps = 2 * steps + 1
        spent = time.process_time() - began
    steps = max(1, round(seconds * steps / spent))
    for seed in range(seeds):
        method = _method(inputs, seed, steps)
        start, key = jax.random.split(jax.random.key(seed))
        state, _ = method.advance(method.init(start), key, 0, steps)
        yield method.pulse(state)


def _exact(inputs: Inputs, seconds: float, seeds: int) -> Iterator[Pulse]:
    """Yield each seed's last pulse by exact gradients when the time is up, without scoring any."""
    for seed in range(seeds):
        method = _method(inputs, seed, 10**9)
        began = time.process_time()
        step = 0
        state = method.init(None)
        while time.process_time() - began < seconds:
            state, _ = method.advance(state, None, step, step + 1)
            step += 1
        yield method.pulse(state)


def _take(family: str, size: int, noise: float, seconds: float, seeds: int) -> dict[str, Any]:
    problem = chain(family, size, noise)
    found = {}
    small = size <= MAX_DENSITY_QUBITS
    scoring: Any = {"scoring": {"trajectories": 0 if small else 128}, "solver": {"steps": 256}}
    with mock.patch.dict(os.environ, QMAXCAL_THREADS="1"):
        for name, options in METHODS.items():
            if small or name != "ρ":
                train = _exact if "method" in options else _sampled
                pulses = enumerate(train(_inputs(problem, options), seconds, seeds))
                found[name] = [
                    qmaxcal.evaluate(problem, p, seed=seed, **scoring).fidelity
                    for seed, p in pulses
                ]
    return {"fidelities": found}


POINTS = {
    (family, size, noise): Measurement(
        "method_map",
        f"method_map/{family}_{size}_{noise:g}",
        _take,
        {"family": family, "size": size, "noise": noise, "seconds": SECONDS[size], "seeds": SEEDS},
        ("fidelities",),
    )
    for size, family in product(SECONDS, FAMILIES)
    for noise in NOISE[size]
}
MEASUREMENTS = list(POINTS.values())


def _interval(samples: list[float]) -> Value:
    """Return the mean, and the half-width of its 95% interval by Student's t."""
    width = stats.t.ppf(0.975, len(samples) - 1) * stats.sem(samples)
    return Value(float(np.mean(samples)), float(width), len(samples), ".3f")


def _row(family: str, size: int, noise: float) -> Row:
    found = POINTS[family, size, noise].record()["fidelities"]
    values = best([_interval(samples) for samples in found.values()])
    not_run = [""] * (len(METHODS) - len(values))
    return f"{size}, {noise:g}", [*values, *not_run]


def tables() -> list[Table]:
    times = ", ".join(f"{seconds:g} s at {size}" for size, seconds in SECONDS.items())
    columns = ["qubits, γT", "sse", "Wiener", "variance", "var. KL", "backaction", "one jump", "ρ"]
    return [
        Table(
            f"method_map_{family}",
            f"Chains under {noise}: the mean fidelity of {SEEDS} seeds, and its 95% interval. Each run "
            f"has one thread for {times} qubits. At 10 qubits, 128 fresh trajectories for each seed "
            "give the fidelity.",
            columns,
            [_row(family, size, rate) for size in SECONDS for rate in NOISE[size]],
        )
        for family, noise in FAMILIES.items()
    ]


def figures() -> dict[str, Figure]:
    figure = Figure(figsize=(9, 5), layout="constrained")
    grid = figure.subplots(len(FAMILIES), len(NOISE[2]), sharex=True)
    for axes, (family, noise) in zip(grid.flat, product(FAMILIES, NOISE[2]), strict=True):
        found = {
            s: POINTS[family, s, noise].record()["fidelities"] for s in SECONDS if noise in NOISE[s]
        }
        for index, name in enumerate(METHODS):
            values = {size: _interval(own[name]) for size, own in found.items() if name in own}
            axes.errorbar(
                np.array([*values]) + 0.17 * (index - 3),
                [value.mean for value in values.values()],
                [value.std or 0 for value in values.values()],
                fmt="s" if "method" in METHODS[name] else "o",
                ms=3.5,
                lw=1,
                color=COLOURS[index],
                label=name,
            )
        axes.set(title=f"{FAMILIES[family]}, γT = {noise:g}", xticks=[*SECONDS], xlim=(1, 11))
        axes.set_ylim(max(0, axes.get_ylim()[0]), min(1.02, axes.get_ylim()[1]))
    figure.supxlabel("qubits", fontsize=9)
    figure.supylabel("fidelity at equal CPU time", fontsize=9)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    figure.set_label(
        f"Means of {SEEDS} seeds with 95% intervals. Circles are trajectories, squares exact gradients."
    )
    return {"method_map": figure}
