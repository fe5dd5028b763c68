"""The parts of the benchmark. Each gives rows for one table of docs/performance.md."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments.probes import measure, solve, step
from scripts.bench.dynamiqs_peer import dynamiqs

Rows = list[dict[str, Any]]
BENCHMARKS = ("amplitude_damping", "stirap", "diamond", "chain4", "kingston")


def _seconds(probe: Callable[..., float], *arguments: Any) -> float:
    return measure(probe, *arguments)["seconds"]


def _chain(size: int, scheme: str, trajectories: int, steps: int) -> list[str]:
    solver = [f"solver={scheme}", f"solver.trajectories={trajectories}", f"solver.steps={steps}"]
    return ["system=random_chain", f"system.size={size}", *solver]


def steps() -> Rows:
    rows = []
    for system in BENCHMARKS:
        options = [f"system={system}", "reg=wiener"]
        peer = min(_seconds(dynamiqs, options, layout, True) for layout in ("dia", "dense"))
        native = _seconds(step, [*options, "backend=native"], 100)
        jax = _seconds(step, [*options, "backend=jax"], 5)
        times = {"dynamiqs ms": 1e3 * peer, "native ms": 1e3 * native, "jax ms": 1e3 * jax}
        rows.append(
            {"system": system, **times, "native ratio": peer / native, "jax ratio": peer / jax}
        )
    return rows


def penalised() -> Rows:
    rows = []
    for system in BENCHMARKS[:2]:
        options = [f"system={system}", "reg=wiener"]
        peer = min(_seconds(dynamiqs, options, layout, True, True) for layout in ("dia", "dense"))
        jax = _seconds(step, [*options, "backend=jax"], 5)
        rows.append(
            {
                "system": system,
                "dynamiqs ms": 1e3 * peer,
                "jax ms": 1e3 * jax,
                "jax ratio": peer / jax,
            }
        )
    return rows


def sizes() -> Rows:
    rows = []
    for size in (4, 6, 8, 10, 12):
        count = 256 if size < 12 else 64
        ours = 1e3 * _seconds(solve, _chain(size, "euler", 256, count), False) / count
        peer = 1e3 * _seconds(dynamiqs, _chain(size, "euler", 256, 8), "dia", False) / 8
        rows.append({"qubits": size, "dynamiqs ms": peer, "native ms": ours, "ratio": peer / ours})
    return rows


def gradients() -> Rows:
    rows = []
    for scheme in ("euler", "expsplit"):
        options = _chain(10, scheme, 256, 256)
        forward, gradient = (_seconds(solve, options, flag) for flag in (False, True))
        rows.append(
            {
                "scheme": scheme,
                "forward s": forward,
                "gradient s": gradient,
                "ratio": gradient / forward,
            }
        )
    return rows


def growth() -> Rows:
    rows = []
    for system, trajectories, count in (
        ("diamond", 256, 256),
        ("kingston", 64, 1024),
        ("random_chain", 64, 256),
    ):
        base, wider, longer = (
            _seconds(
                step, [f"system={system}", f"solver.trajectories={a}", f"solver.steps={b}"], 10
            )
            for a, b in (
                (trajectories, count),
                (10 * trajectories, count),
                (trajectories, 10 * count),
            )
        )
        rows.append(
            {"system": system, "10× trajectories": wider / base, "10× steps": longer / base}
        )
    return rows


def memory() -> Rows:
    rows = []
    for size, trajectories, count in ((12, 256, 2048), (16, 16, 256)):
        for scheme in ("euler", "expsplit"):
            found = measure(solve, _chain(size, scheme, trajectories, count), True, False)
            work = f"{size} qubits, {scheme} gradient, {trajectories} trajectories, {count} steps"
            rows.append({"work": work, "peak GB": found["gigabytes"]})
    return rows


def _command(*words: str) -> dict[str, float]:
    """The wall time of a command, and the part of it that went into training steps."""
    env = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}  # a cache too
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [sys.executable, "-m", "qmaxcal", "train", *words]
        subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)
        wall = time.perf_counter() - began
        records = [json.loads(path.read_text()) for path in Path(folder).rglob("result.json")]
    training = sum(record["seconds"] for record in records)
    return {"wall s": wall, "training s": training, "rest s": wall - training}


def commands() -> Rows:
    headline = ["system=diamond", "reg=wiener"]
    _command(*headline)  # fills the compilation cache
    sweep = ["-m", *headline, "reg.weight=0.5,5", "system.gamma=1,2", "seed=0,1,2,3,4"]
    lines = (["--help"], headline, sweep)
    return [{"qmaxcal train": " ".join(words), **_command(*words)} for words in lines]


def crossover() -> Rows:
    rows = []
    for size in (2, 4, 5, 6):
        options = ["system=random_chain", f"system.size={size}"]
        sse = _seconds(step, options, 5)
        grape = _seconds(step, [*options, "method=grape", "method.starts=1"], 1)
        rows.append(
            {"qubits": size, "sse ms": 1e3 * sse, "grape ms": 1e3 * grape, "ratio": grape / sse}
        )
    return rows


def gates() -> Rows:
    rows = []
    for gate in ("x", "cz"):
        for tool in ("idle", "grape", "sse", "qutip-qoc"):
            command = [sys.executable, "-m", "scripts.bench.gates", gate, tool]
            output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
            rows.append({"gate": gate, "method": tool, **json.loads(output.splitlines()[-1])})
    return rows


PARTS = {
    part.__name__: part
    for part in (steps, penalised, sizes, gradients, growth, memory, commands, crossover, gates)
}
