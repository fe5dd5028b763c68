import jax
import numpy as np
import pytest
from helpers import (
    BACKENDS,
    LOWER,
    X,
    needs_kernel,
    qutip_evolve,
    random_problem,
    random_pulse,
    read,
)

import qmaxcal
from qmaxcal.regularizers.counting import counting_kl

PROBLEM = random_problem(2, 3, duration=2.0)
FIRST, SECOND = (random_pulse(PROBLEM, seed, 0.5) for seed in (0, 1))
COUNTING = {"detection": "counting", "steps": 1024}
A = np.diag(np.sqrt(np.arange(1, 10)), 1)


@needs_kernel
def test_the_mean_state_is_that_of_the_master_equation():
    simulator = qmaxcal.simulator(PROBLEM, trajectories=(count := 8192), **COUNTING)
    final = jax.jit(type(simulator).run)(simulator, FIRST(simulator.times), jax.random.key(0))[1]
    start = np.outer(PROBLEM.initial, PROBLEM.initial.conj())
    exact = qutip_evolve(PROBLEM, qmaxcal.to_qutip(FIRST), start)
    assert np.trace(exact @ exact).real < 0.7
    assert np.linalg.norm(simulator.density(final) - exact) < 2 / count**0.5


@jax.jit
def slopes(simulator, amplitudes, key):
    """Of the fidelity, the clicks and the penalty, as the pulse is scaled."""

    def figures(scale):
        paths = simulator(scale * amplitudes, key)
        counts = paths.probes["counts"]
        return jax.numpy.array([paths.fidelity.mean(), counts.integral.mean(), counting_kl(counts)])

    return figures(1.0), jax.jacrev(figures)(1.0)


@needs_kernel
def test_the_mean_gradient_is_the_exact_one():
    """A driven, decaying qubit: most of the slope comes from when the clicks fall."""
    problem = qmaxcal.Problem(controls=[X], jump_ops=[1.2 * LOWER], initial=0, target=1, duration=3)
    simulator = qmaxcal.simulator(problem, trajectories=512, **COUNTING)
    found = np.array(
        [slopes(simulator, np.full((1024, 1), 0.7), jax.random.key(i))[1][0] for i in range(32)]
    )
    up, down = (
        qutip_evolve(problem, [0.7 * scale], np.diag([1, 0]))[1, 1].real for scale in (1.001, 0.999)
    )
    exact, stderr = (up - down) / 0.002, found.std(ddof=1) / len(found) ** 0.5
    assert abs(found.mean() - exact) < 3 * stderr < 0.1 * abs(exact)


@needs_kernel
@pytest.mark.parametrize("operators", ["dense", "sparse"])
def test_the_back_ends_see_the_same_clicks(operators):
    options = COUNTING | {"steps": 45, "trajectories": 21, "operators": operators}
    native, twin = (
        slopes(
            s := qmaxcal.simulator(PROBLEM, backend=backend, **options),
            FIRST(s.times),
            jax.random.key(1),
        )
        for backend in ("native", "jax")
    )
    assert np.array(native) == pytest.approx(np.array(twin), rel=2e-3)


def test_two_coherent_states_give_the_closed_form():
    """Clicks leave a coherent state alone, so each record is a Poisson process of rate κ|a(t)|²."""
    kappa, times = 2.0, np.linspace(0, 1, 2001)[1:]
    cavity = qmaxcal.Problem(
        controls=[1j * (A.T - A)], jump_ops=[kappa**0.5 * A], initial=0, target=1, duration=1
    )
    first, second = (
        kappa * (2 * u * (1 - np.exp(-kappa * times / 2)) / kappa) ** 2 for u in (0.9, 0.5)
    )
    exact = np.trapezoid(first * np.log(first / second) - first + second, times)
    pulses = [qmaxcal.Piecewise(np.array([[u]]), 1.0) for u in (0.9, 0.5)]
    options = {"solver": COUNTING, "scoring": {"trajectories": 32}}
    assert qmaxcal.compare(cavity, *pulses, **options).mean == pytest.approx(exact, rel=5e-3)
    assert qmaxcal.compare(cavity, pulses[0], pulses[0], **options).mean == pytest.approx(
        0, abs=1e-7
    )
    assert qmaxcal.compare(cavity, pulses[0], "free", **options).mean == np.inf


def test_the_likelihood_ratio_of_clicks_has_mean_one_and_its_logarithm_the_kl():
    options = {"solver": COUNTING | {"steps": 64}}
    records = qmaxcal.sample_records(PROBLEM, FIRST, count=4096, **options)
    assert set(np.unique(records.increments)) == {0, 1}
    logs = qmaxcal.log_likelihood_ratio(PROBLEM, records, FIRST, SECOND, **options)
    ratios, kl = np.exp(-logs), qmaxcal.compare(PROBLEM, FIRST, SECOND, **options)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 64
    assert abs(logs.mean() - kl.mean) < 4 * np.hypot(logs.std() / 64, kl.stderr) < kl.mean


@pytest.mark.parametrize("backend", BACKENDS[:1])
def test_the_penalty_lowers_the_kl_of_the_clicks(backend, cli):
    line = f"train system=stirap reg=counting backend={backend} train.steps=150 train.learning_rate=0.03"
    for weight in (0, 30):
        assert cli(f"{line} reg.weight={weight} picture=false out={weight}")[0] == 0
    assert read("30")["counting_kl"] < read("0")["counting_kl"] / 2 and "wiener_kl" not in read("0")
    status, output = cli(
        "compare system=stirap solver.detection=counting pulse_file=0 reference=free"
    )
    assert status == 2 and "infinite" in output
    assert "diffusive record" in cli("train reg=wiener solver.detection=counting")[1]
