"""Single measurements. Each runs in a process of its own, so that threads and memory start clean."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qmaxcal import machine
from qmaxcal.cli.job import Job


def measure(probe: str, *arguments: Any, env: dict[str, str] | None = None) -> dict[str, float]:
    command = [sys.executable, "-m", "scripts.bench.probes", probe, json.dumps(arguments)]
    done = subprocess.run(command, env=os.environ | (env or {}), stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def fastest(work: Callable[[], Any], budget: float = 1.0, warm: bool = True) -> float:
    """The least of as many timings as fit the budget, and at least two: noise only ever adds."""
    import jax

    if warm:
        jax.block_until_ready(work())
    times: list[float] = []
    while len(times) < (2 if warm else 1) or sum(times) < budget:
        began = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - began)
    return min(times)


def step(overrides: list[str], steps: int) -> float:
    """A whole training step, in a block as training takes it."""
    inputs = Job.of(overrides).inputs
    from qmaxcal.runs.loop import Training
    from qmaxcal.runs.precision import training_precision

    training = Training(inputs)
    state, key = training.begin().state, training.judge.key
    with training_precision(inputs.settings):
        return fastest(lambda: training.method.advance(state, key, 0, steps)) / steps


def _random_pulse(inputs: Any) -> Any:
    import jax

    from qmaxcal.pulses.ansatz import Ansatz

    ansatz = Ansatz.of(inputs.problem, inputs.settings)
    return ansatz.realise(ansatz.random(jax.random.key(0)))


def solve(overrides: list[str], gradient: bool, warm: bool = True) -> float:
    """One pass through the solver, or one gradient."""
    inputs = Job.of(overrides).inputs
    import jax

    from qmaxcal.methods.sse import Objective

    def loss(pulse: Any, objective: Objective) -> Any:
        return objective(pulse, jax.random.key(0), jax.numpy.zeros(()))[0]

    given = _random_pulse(inputs), Objective.build(inputs)
    compiled = jax.jit(jax.value_and_grad(loss) if gradient else loss).lower(*given).compile()
    return fastest(lambda: compiled(*given), warm=warm)


def master(overrides: list[str], warm: bool = True) -> float:
    """One solution of the master equation."""
    inputs = Job.of(overrides).inputs
    from qmaxcal.dynamics.lindblad import MasterEquation

    equation, pulse = MasterEquation.build(inputs.problem), _random_pulse(inputs).on_host()
    return fastest(lambda: equation.evolve(pulse, points=2), warm=warm)


def dynamiqs(overrides: list[str], layout: str, gradient: bool, penalised: bool = False) -> float:
    """dynamiqs's Euler–Maruyama on the same grid, without Adam; with the Wiener KL if `penalised`."""
    os.environ.setdefault("PJRT_NPROC", str(machine.cores()))  # XLA's own default, not ours
    inputs = Job.of(overrides).inputs
    import dynamiqs as dq
    import jax
    import numpy as np

    problem, solver = inputs.problem, inputs.settings.solver
    assert problem.initial is not None and problem.target is not None and solver.steps
    initial, target = (ket.astype(np.complex64) for ket in (problem.initial, problem.target))

    def converted(matrix: Any) -> Any:
        if layout == "dense":
            return dq.asqarray(matrix.toarray().astype(np.complex64))
        offsets = matrix.todia().offsets.tolist()
        return dq.sparsedia_from_dict({k: matrix.diagonal(k).astype(np.complex64) for k in offsets})

    controls, jumps = ([*map(converted, ops)] for ops in (problem.controls, problem.jump_ops))
    drift = [converted(problem.drift)] if problem.drift.nnz else []
    keys = jax.random.split(jax.random.key(0), solver.trajectories)
    method = dq.method.EulerMaruyama(dt=problem.duration / solver.steps)

    times = tuple(np.linspace(0, problem.duration, solver.steps + 1 if penalised else 2).tolist())

    def loss(pulse: Any) -> Any:
        terms = [
            dq.modulated(lambda t, a=a: pulse(jax.numpy.atleast_1d(t))[0, a], control)
            for a, control in enumerate(controls)
        ]
        hamiltonian = sum(terms[1:] + drift, terms[0])
        result = dq.dssesolve(hamiltonian, jumps, initial[:, None], times, keys, method=method)
        states = result.states.to_jax()[..., 0]
        fidelity = (abs(states[:, -1] @ target.conj()) ** 2).mean()
        if not penalised:
            return fidelity
        operators = np.array([jump.toarray() for jump in problem.jump_ops], np.complex64)
        drifts = 2 * jax.numpy.einsum("nti,kij,ntj->ntk", states.conj(), operators, states).real
        return fidelity - (drifts**2).sum(axis=-1).mean() * problem.duration / 2

    work, pulse = jax.jit(jax.value_and_grad(loss) if gradient else loss), _random_pulse(inputs)
    return fastest(lambda: work(pulse))


def peak_gigabytes() -> float:
    """Of this process alone: getrusage would count the peak of the one that started it."""
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kibibytes) * 1024 / 1e9


if __name__ == "__main__":
    seconds = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    print(json.dumps({"seconds": seconds, "gigabytes": peak_gigabytes()}))
