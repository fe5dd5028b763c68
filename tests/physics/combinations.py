"""Random combinations of terms, tasks and pulses, as plain arrays; and QuTiP's word on them."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

SIZE, DURATION = 3, 1.3
TASKS = ("target", "mixed", "observable", "transfers", "basis", "free_phases")
PULSES = (
    {"name": "spline", "knots": 6, "carriers": [0, 1.5], "max_amplitude": [2, 3, 1.5]},
    {"name": "fourier", "modes": 2, "filter": 2.0},
    {"name": "spline", "knots": 7, "min_amplitude": [0, -1], "max_amplitude": 2},
    {"name": "piecewise", "segments": 4, "max_amplitude": 2},
    {"name": "spline", "knots": 6, "links": {"u0": 1, "u1": -0.4}, "pin_ends": True},
)


def combination(seed):
    """The arguments of a Problem, and the options of a pulse. Six seeds in a row have every task."""
    random = np.random.default_rng(seed)

    def draw(*shape):
        return (random.normal(size=shape) + 1j * random.normal(size=shape)) / SIZE**0.5

    def hermitian():
        return (m := draw(SIZE, SIZE)) + m.conj().T

    def kets(count):
        return np.linalg.qr(draw(SIZE, SIZE))[0][:count]

    lost, mixed = (m @ m.conj().T for m in draw(2, SIZE, SIZE))
    model = {"controls": [hermitian(), hermitian()], "drives": [draw(SIZE, SIZE)]}
    model |= {"drift": hermitian() - 0.1j * lost * (seed % 4 != 3), "duration": DURATION}
    if seed % 3 != 2:
        model |= {"timed_ops": [hermitian()], "timed_values": random.normal(size=(6, 1))}
    model["jump_ops"] = list(0.3 * draw(random.integers(1, 3) * (seed % 5 != 4), SIZE, SIZE))
    gate = {"gate": np.linalg.qr(draw(2, 2))[0], "basis": kets(2)}
    tasks = {
        "target": {"initial": kets(1)[0], "target": kets(1)[0]},
        "mixed": {"initial": mixed / mixed.trace(), "target": kets(1)[0]},
        "observable": {"initial": mixed / mixed.trace(), "observable": hermitian()},
        "transfers": {"initials": kets(2), "targets": kets(2)},
        "basis": gate,
        "free_phases": gate | {"free_phases": [[0, 1]]},
    }
    return model | tasks[TASKS[seed % len(TASKS)]], PULSES[seed % len(PULSES)]


def _channel(given, pulse):
    import qutip

    def term(operator, coefficient):
        return [qutip.Qobj(operator), lambda t: complex(coefficient(t))]

    def column(index):
        return lambda t: pulse(np.array([min(t, DURATION)]))[0, index]

    (drive,), drift = given["drives"], qutip.Qobj(given["drift"])
    terms = [term(control, column(index)) for index, control in enumerate(given["controls"])]
    terms.append(term(drive, lambda t: column(2)(t) + 1j * column(3)(t)))
    terms.append(term(drive.conj().T, lambda t: column(2)(t) - 1j * column(3)(t)))
    if "timed_ops" in given:
        samples = given["timed_values"][:, 0]
        spline = CubicSpline(np.linspace(0, DURATION, len(samples)), samples)
        terms.append(term(given["timed_ops"][0], spline))
    generator = qutip.liouvillian(qutip.QobjEvo(terms), [*map(qutip.Qobj, given["jump_ops"])])
    generator += -1j * (qutip.spre(drift) - qutip.spost(drift.dag()))
    options = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**6, "normalize_output": False}
    matrix = qutip.propagator(generator, DURATION, options=options).full()
    return lambda rho: (matrix @ rho.ravel(order="F")).reshape(SIZE, SIZE, order="F")


def by_qutip(given, pulse):
    channel = _channel(given, pulse)

    def density(state):
        return np.outer(state, state.conj()) if state.ndim == 1 else state

    if "gate" not in given:
        starts = given.get("initials", [given.get("initial")])
        wanted = given.get("targets", [given.get("target", given.get("observable"))])
        pairs = zip(starts, wanted, strict=True)
        return np.mean([np.trace(density(w) @ channel(density(s))).real for s, w in pairs])
    basis = given["basis"]
    images = np.array(
        [[basis.conj() @ channel(np.outer(i, j.conj())) @ basis.T for j in basis] for i in basis]
    )

    def error(angle):
        gate = np.diag([1, np.exp(1j * angle)]) @ given["gate"]
        undone = gate.conj().T @ images @ gate
        return 1 - (np.einsum("ijij", undone) + np.einsum("iiaa", undone)).real / 6

    if "free_phases" not in given:
        return 1 - error(0)
    return 1 - min(minimize_scalar(error, bounds=(a, a + np.pi)).fun for a in (-np.pi, -1, 0, 1))
