import numpy as np
import pytest
import qutip
from helpers import LOWER, ROOT, X, Y, Z, random_pulse
from scipy.linalg import expm

import qmaxcal
from qmaxcal import InputError

MODE = {"operator": LOWER, "coupling": 2.0, "rate": 1.0}
FLUCTUATOR = {"kind": "fluctuator", "operator": Z / 2, "coupling": 1.5, "rate": 0.4}
BOTH = {"line": MODE | {"frequency": 0.7, "levels": 3}, "defect": FLUCTUATOR}
GATE = expm(1j * (0.3 * X + 0.8 * Y - 0.4 * Z))


def qubit(memory, duration=1.0, **task):
    task = task or {"initial": [0, 1], "target": [0, 1]}
    return qmaxcal.Problem(controls=[X, Y], memory=memory, duration=duration, **task)


def fidelity(problem, pulse="free"):
    return qmaxcal.evaluate(problem, pulse, scoring={"trajectories": 0}).fidelity


@pytest.mark.parametrize(("rate", "detuning"), [(1, 0), (1, 1.5), (30, 0)])
def test_decay_into_a_lorentzian_bath(rate, detuning):
    times, width = np.array([0.4, 0.85, 1.6, 2.45, 3.2]), rate / 2 + 1j * detuning
    root = np.sqrt(width**2 - 4 * MODE["coupling"] ** 2)
    shape = np.cosh(root * times / 2) + width / root * np.sinh(root * times / 2)
    amplitude = np.exp(-width * times / 2) * shape
    memory = {"bath": MODE | {"rate": rate, "frequency": detuning}}
    left = [fidelity(qubit(memory, time)) for time in times]
    assert left == pytest.approx(abs(amplitude) ** 2, abs=1e-6)
    assert (left[2] > left[1] + 0.2) == (rate == 1)  # a narrow bath gives the photon back
    turned = fidelity(qubit(memory, times[0], initial=[1, 1], target=[1, 1j]))
    assert turned == pytest.approx((1 + amplitude[0].imag) / 2, abs=1e-6)


@pytest.mark.parametrize("rate", [0, 0.4, 9])
def test_telegraph_dephasing(rate):
    times, turn = np.array([0.5, 2.0, 4.0]), np.sqrt(FLUCTUATOR["coupling"] ** 2 - rate**2 + 0j)
    coherence = np.exp(-rate * times) * (np.cos(turn * times) + rate / turn * np.sin(turn * times))
    memory = {"defect": FLUCTUATOR | {"rate": rate}}
    ours = [fidelity(qubit(memory, time, initial=[1, 1], observable=X + Y)) for time in times]
    assert ours == pytest.approx(coherence.real, abs=1e-6)


@pytest.fixture(scope="module")
def played():
    """A pulse, and what it does to each |i><j| of a qubit with BOTH, by QuTiP."""
    pulse, one = random_pulse(qubit({})), [qutip.qeye(n) for n in (2, 3, 2)]

    def on(site, matrix):
        return qutip.tensor(*one[:site], qutip.Qobj(matrix), *one[site + 1 :])

    a, b, flip = on(0, LOWER), on(1, qutip.destroy(3)), on(2, LOWER)
    drift = 2 * (a * b.dag() + a.dag() * b) + 0.7 * b.dag() * b + 0.75 * on(0, Z) * on(2, Z)
    hamiltonian = [
        drift,
        *map(list, zip((on(0, X), on(0, Y)), qmaxcal.to_qutip(pulse), strict=True)),
    ]
    jumps, options = [b, 0.4**0.5 * flip, 0.4**0.5 * flip.dag()], {"atol": 1e-10, "rtol": 1e-9}
    whole = qutip.propagator(hamiltonian, 1, jumps, options=options)
    images = np.zeros((2,) * 4, complex)
    for i, j in np.ndindex(2, 2):
        start = qutip.tensor(qutip.projection(2, i, j), qutip.fock_dm(3, 0), one[2] / 2)
        images[i, j] = whole(start).ptrace(0).full()
    return pulse, images


def gate_fidelity(images, gate):
    return (np.einsum("ai,ijab,bj", gate.conj(), images, gate).real + 2) / 6


def test_a_gate_ignores_the_memory(played):
    pulse, images = played
    plain, free = (fidelity(qubit(BOTH, gate=GATE, free_phases=p), pulse) for p in (None, "z"))
    turned = (np.diag([1, np.exp(1j * angle)]) @ GATE for angle in np.linspace(0, 2 * np.pi, 4000))
    assert plain == pytest.approx(gate_fidelity(images, GATE), abs=1e-6)
    assert free == pytest.approx(max(gate_fidelity(images, gate) for gate in turned), abs=1e-6)


def test_transfers_ignore_the_memory_by_either_solver(played):
    pulse, images = played
    problem = qubit(BOTH, initials=[[1, 0], np.diag([0.25, 0.75])], targets=[[0, 1], [1, 1j]])
    mixed, target = 0.25 * images[0, 0] + 0.75 * images[1, 1], np.array([1, 1j]) / 2**0.5
    expected = (images[0, 0, 1, 1] + target.conj() @ mixed @ target).real / 2
    record = qmaxcal.evaluate(problem, pulse, scoring={"trajectories": 512}).record
    assert record["fidelity"] == pytest.approx(expected, abs=1e-6)
    error = record["fidelity_trajectories_stderr"]
    assert abs(record["fidelity_trajectories"] - expected) < 4 * error < 0.05


def test_a_result_keeps_its_memory(played, tmp_path):
    problem = qubit(BOTH, gate=GATE, levels=["g", "e"])
    result = qmaxcal.evaluate(problem, played[0], scoring={"trajectories": 0})
    result.save(tmp_path / "run")
    again = qmaxcal.load(tmp_path / "run").problem
    assert (again.digest, again.levels, again.dimension) == (problem.digest, ("g", "e"), 12)
    assert again.replace(memory={}).digest == qubit({}, gate=GATE).digest != problem.digest


@pytest.mark.parametrize(
    ("memory", "message"),
    [
        ({"m": MODE | {"rate": -1}}, "memory.m.rate"),
        ({"m": MODE | {"kind": "bath"}}, "memory.m.kind"),
        ({"m": MODE | {"operator": np.eye(3)}}, r"shape \(2, 2\)"),
        ({"m": FLUCTUATOR | {"operator": LOWER}}, "not Hermitian"),
        ({"m": FLUCTUATOR | {"levels": 3}}, "has no levels"),
        ({"m_up": MODE, "m": FLUCTUATOR}, "another name"),
        ({f"m{i}": FLUCTUATOR for i in range(30)}, "past the limit"),
    ],
)
def test_a_faulty_memory_is_named(memory, message):
    with pytest.raises(InputError, match=message):
        qubit(memory)


def test_knowing_the_memory_gives_the_better_gate():
    real = qmaxcal.system("file", path=ROOT / "examples/fluctuator.yaml")
    naive, informed = (
        qmaxcal.optimize(model, method="auto", train={"goal": 0.99}, progress=False)
        for model in (real.replace(memory={}), real)
    )
    assert 1 - informed.fidelity < (1 - fidelity(real, naive)) / 3
