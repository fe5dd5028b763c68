"""Every Python name and argument that the manual of this release added. Returns what it saw."""

from pathlib import Path

import jax
import numpy as np

import qmaxcal

SYSTEMS = Path(__file__).with_name("systems")
X, Z, LOWER = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.array([[0, 1], [0, 0]])
GALLERY = "hadamard lambda_loss qubit_reset transmon_x swap02 cnot rydberg_cz fock sqrt_iswap cavity_reset"
DRIVEN = qmaxcal.Problem(
    drives={"xy": LOWER / 2},
    drift=0.2 * Z - 0.05j * np.diag([0, 1]),
    jump_ops={"decay": 0.3 * LOWER},
    gate=X,
    free_phases="z",
    modes={"q": 2},
    duration=2,
    limits={"max_amplitude": 3, "pin_ends": True},
)
FLIP = qmaxcal.Problem(controls=[X], jump_ops=[0.5 * LOWER], initial=0, target=1, duration=1)
TIMES = np.linspace(0, 2, 9)
COMPLEX = qmaxcal.Sampled.through(
    TIMES, (2 * np.sin(np.pi * TIMES / 2) * np.exp(0.2j * TIMES))[:, None]
)
SMOOTH = qmaxcal.Fourier(np.array([1.4]), np.ones((1, 2)) / 4, np.ones((1, 2)) / 8, 1.0)
QUICK = {"scoring": {"trajectories": 0}}


def problems():
    import qutip

    plain = {"controls": [X], "duration": 1}
    made = [
        DRIVEN,
        qmaxcal.Problem(**plain, initial=np.diag([0.7, 0.3]), observable=-Z),
        qmaxcal.Problem(**plain, initials=[0, [1, 1]], targets=[1, [1, 1]]),
        qmaxcal.Problem(**plain, gate=X, basis=np.array([[1, 1], [1, -1]]) / 2**0.5),
        qmaxcal.Problem(**plain, drift=Z + 0.3 * X, gate=X, basis="dressed", free_phases=[[0, 1]]),
        qmaxcal.Problem(**plain, initial=0, target=1, timed_ops=[Z], timed_values=[0, 1, 0.5, 2]),
        qmaxcal.Problem(**plain, initial=0, target=1, drift=[0.1 * Z, [Z, np.cos]]),
        qmaxcal.Problem(
            **plain, initial=0, target=1, drift=qutip.QobjEvo([[qutip.sigmaz(), lambda t: t**2]])
        ),
        FLIP.replace(memory={"d": {"kind": "fluctuator", "operator": Z, "coupling": 1, "rate": 2}}),
        *(qmaxcal.system("file", path=path) for path in sorted(SYSTEMS.glob("*.yaml"))),
        *map(qmaxcal.system, GALLERY.split()),
    ]
    optional = ("initial", "target", "initials", "targets", "observable", "gate", "free_phases")
    return [
        {
            "digest": p.digest,
            "dimension": p.dimension,
            "modes": p.modes,
            "limits": dict(p.limits),
            "names": [*p.control_names, *p.drive_names, *p.channel_names, *p.populations],
            "absent": [getattr(p, name) is None for name in optional],
            "sizes": [float(abs(o).sum()) for o in (p.drift, *p.drives, *p.timed_ops)],
            "timed": [*p.timed_values.shape, float(p.timed_values.sum())],
            "idle": qmaxcal.evaluate(p, "free", **QUICK).fidelity if p.dimension < 9 else None,
        }
        for p in made
    ]


def pulses():
    spline = qmaxcal.Spline(np.ones((2, 2, 4)) / 4, (0, 0), (0.0, 0.5), 1, 2.0)
    scored = [qmaxcal.evaluate(DRIVEN, pulse, **QUICK) for pulse in (COMPLEX, spline)]
    waveform = qmaxcal.resample(scored[0], rate=5, granularity=4, bits=6, full_scale=2.5)
    waveform.save("wave.qasm")
    return {
        "fidelities": [result.fidelity for result in (*scored, waveform)],
        "phases": scored[0].record["phases"],
        "columns": scored[0].pulse(TIMES).tolist(),
        "envelope": waveform.envelopes["xy"].view(float).tolist(),
        "second opinion": qmaxcal.qiskit_fidelity(DRIVEN, spline),
    }


def counting():
    small = {"solver": {"steps": 16, "trajectories": 8, "detection": "counting"}}
    simulate = qmaxcal.simulator(FLIP, backend="jax", **small["solver"])
    paths = simulate(SMOOTH(simulate.times), jax.random.key(0))
    result = qmaxcal.optimize(
        FLIP, reg="counting", weight=1, steps=4, scoring={"trajectories": 64}, **small
    )
    return [float(qmaxcal.counting_kl(paths.probes["counts"])), result.record["counting_kl"]]


def records():
    increments = 0.125 * (1 + np.random.default_rng(0).normal(size=(16, 1, 200)) * 8**0.5)
    estimate = qmaxcal.estimate_kl(increments, duration=2)
    return [estimate.mean, estimate.stderr]


def own_cost():
    def cost(outcome: qmaxcal.Outcome):
        times, amplitudes, state, fidelity = outcome
        assert amplitudes.shape == (len(times), 1) and outcome.state is state
        return fidelity + 10 * (outcome.state[1, 1].real - 0.25) ** 2

    return round(qmaxcal.optimize(FLIP, method="auto", cost=cost, steps=80).fidelity, 2)


def automatic():
    pulse: qmaxcal.PulseOptions = {"knots": 8, "carriers": [0.0], "min_amplitude": 0}
    train: qmaxcal.TrainOptions = {"goal": 0.9, "seconds": 100}
    method = {"name": "auto", "model": "density", "grid": 64, "starts": 2, "refine": False}
    result = qmaxcal.optimize(FLIP, method=method, pulse=pulse, train=train, max_amplitude=4)
    least = qmaxcal.shortest(FLIP.replace(jump_ops=[]), 0.999, max_amplitude=2, out="least")
    return {
        "reached": [result.fidelity >= 0.9, result.record["ended"]],
        "choice": {name: result.record["choice"][name] for name in ("model", "size", "grid")},
        "config": result.record["config"],
        "duration": round(least.record["duration"], 2),
    }


def typed_options():
    names = (
        "Options PulseOptions RegOptions RobustOptions ScoringOptions SolverOptions TrainOptions"
    )
    return {n: dict.fromkeys(getattr(qmaxcal, n).__annotations__, True) for n in names.split()}


PARTS = (problems, pulses, counting, records, own_cost, automatic, typed_options)
