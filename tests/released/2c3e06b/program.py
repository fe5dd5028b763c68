"""Every Python name and argument that the manual of this release offers. Returns what it saw."""

from pathlib import Path

import jax
import numpy as np

import qmaxcal

SYSTEMS = Path(__file__).with_name("systems")
X, Y, LOWER = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.array([[0, 1], [0, 0]])
QUBIT = qmaxcal.Problem(
    controls={"x": X, "y": Y},
    duration=1,
    initial="g",
    target=[1, 1j],
    drift=0.2 * X,
    jump_ops={"decay": LOWER},
    levels=["g", "e"],
    populations={"up": [0, 1]},
)
SMOOTH = qmaxcal.Fourier(np.array([0.5, 0.1]), np.ones((2, 2)) / 4, np.eye(2) / 2, 1.0)
STEPS = qmaxcal.Piecewise(np.array([[0.5, 1.0], [0.0, -1.0]]), 1.0)
SMALL = {"solver": {"steps": 16, "trajectories": 8}, "scoring": {"trajectories": 64}}


def problems():
    gate = QUBIT.replace(initial=None, target=None, gate=X, subspace=["e", "g"])
    plain = qmaxcal.Problem(controls=[X], initial=np.diag([0.8, 0.2]), target=1, duration=2)
    named = [
        qmaxcal.system("amplitude_damping", gamma=1, duration=2),
        qmaxcal.system("stirap", gamma=1, duration=1),
        qmaxcal.system("diamond", gamma=5),
        qmaxcal.system("chain4", edge_ratio=2, gamma=0.1, kappa=0.2),
        qmaxcal.system("kingston", duration=20),
        qmaxcal.system("chain", size=3, gamma=0.1, kappa=0.1),
        qmaxcal.system("random_chain", size=2, instance=1),
        qmaxcal.system("file", path=SYSTEMS / "levels.yaml", duration=3),
        *(qmaxcal.system("file", path=SYSTEMS / f) for f in ("qubits.yaml", "mixed.yaml")),
        *(qmaxcal.system("file", path=SYSTEMS / f) for f in ("transfer.npz", "gate.npz")),
        qmaxcal.system("calibration", path=SYSTEMS / "device.csv", qubits=[0, 1, 2]),
        qmaxcal.system("calibration", path=SYSTEMS / "device.csv", route=[0, 2]),
        qmaxcal.system("calibration", path=SYSTEMS / "device.json", qubits=[1, 0]),
    ]
    return [
        {
            "digest": p.digest,
            "dimension": p.dimension,
            "duration": p.duration,
            "names": [*p.control_names, *p.channel_names, *p.populations],
            "levels": p.levels and list(p.levels),
            "absent": [p.initial is None, p.target is None, p.gate is None],
            "subspace": list(p.subspace),
            "sizes": [float(abs(o).sum()) for o in (p.drift, *p.controls, *p.jump_ops)],
            "diagnosis": str(qmaxcal.diagnose(p)),
        }
        for p in (QUBIT, gate, plain, *named)
    ]


def pulses():
    times = np.linspace(0, 1, 9)
    sampled = qmaxcal.Sampled.through(times, SMOOTH(times))
    scored = [qmaxcal.evaluate(QUBIT, p, **SMALL) for p in (SMOOTH, STEPS, sampled, "free")]
    scored[0].save("saved", overwrite=True)
    loaded, read = qmaxcal.load("saved"), qmaxcal.read_pulse("saved/pulse.csv", QUBIT)
    waveform = qmaxcal.resample(loaded, rate=8)
    waveform.save("wave.csv")
    waveform.save("wave.npz", overwrite=True)
    return {
        "fidelities": [result.fidelity for result in (*scored, loaded, waveform)],
        "fluences": [result.fluence for result in scored],
        "inputs": [result.record["inputs"] for result in scored],
        "read": read(times).tolist(),
        "problem": loaded.problem.digest,
        "panels": len(loaded.plot().axes),
        "waveform": [waveform.times.tolist(), waveform.values.tolist()],
        "files": [Path("wave.csv").read_text().split()[0], sorted(np.load("wave.npz"))],
        "qutip": [c(0.3).real for c in qmaxcal.to_qutip(loaded.pulse)],
        "qiskit": [float(s(0.3)) for s in qmaxcal.to_qiskit(STEPS)],
        "second opinion": qmaxcal.qiskit_fidelity(QUBIT, SMOOTH),
    }


def records():
    other = QUBIT.replace(drift=0.3 * Y)
    kl = qmaxcal.compare(QUBIT, SMOOTH, STEPS, other=other, **SMALL)
    drawn = qmaxcal.sample_records(QUBIT, SMOOTH, count=64, **SMALL)
    ratios = qmaxcal.log_likelihood_ratio(QUBIT, drawn, SMOOTH, STEPS)
    return {
        "kl": [kl.mean, kl.stderr],
        "records": [drawn.times[1], float(drawn.increments.sum()), list(drawn.channels)],
        "ratio": float(ratios.mean()),
    }


def own_loss():
    probes, key = {"b": qmaxcal.backaction_probes(QUBIT)}, jax.random.key(0)
    simulate = qmaxcal.simulator(QUBIT, steps=16, trajectories=8, backend="jax", probes=probes)

    def terms(amplitudes):
        paths = simulate(amplitudes, key)
        first, second = (qmaxcal.Protocol(simulate, u) for u in (amplitudes, amplitudes / 2))
        penalties = (qmaxcal.wiener_kl, qmaxcal.drift_variance, qmaxcal.drift_variance_kl)
        return [
            paths.fidelity.mean(),
            *(penalty(paths.drift) for penalty in penalties),
            qmaxcal.backaction(paths.probes["b"]),
            qmaxcal.path_kl(first, second, key),
        ]

    return [float(term) for term in jax.jit(terms)(SMOOTH(simulate.times))]


def training():
    result = qmaxcal.optimize(
        QUBIT,
        reg="wiener",
        weight=0.5,
        steps=4,
        fluence_budget=9,
        max_amplitude=3,
        trajectories=8,
        train={"snapshot_every": 2},
        robust={"rates": [1, 2]},
        solver={"steps": 16},
        scoring={"trajectories": 64},
        seed=1,
        start=SMOOTH,
        reference=STEPS,
        out="trained",
        overwrite=True,
        progress=False,
    )
    return {"fidelity": result.fidelity, "config": result.record["config"]}


def race():
    result = qmaxcal.search(QUBIT, seconds=1e-3, seeds=1, method="sse", steps=8, **SMALL)
    return sorted(result.record["search"][0])


def errors():
    kinds = (qmaxcal.InputError, qmaxcal.DivergedError, qmaxcal.InterruptedRunError)
    return [issubclass(kind, qmaxcal.QMaxCalError) for kind in kinds]


PARTS = (problems, pulses, records, own_loss, training, race, errors)
