import jax
import numpy as np
import pytest
from helpers import LOWER, X, Z, random_problem, random_pulse

import qmaxcal

PROBLEM = random_problem(2, 3)
FIRST, SECOND = (random_pulse(PROBLEM, seed, 0.5) for seed in (0, 1))


def test_a_pulse_has_no_kl_from_itself():
    assert qmaxcal.compare(PROBLEM, FIRST, FIRST).mean < 1e-10


def test_the_kl_from_pure_noise_is_the_wiener_kl():
    kl, record = qmaxcal.compare(PROBLEM, FIRST, None), qmaxcal.evaluate(PROBLEM, FIRST).record
    assert abs(kl.mean - record["wiener_kl"]) < 4 * np.hypot(kl.stderr, record["wiener_kl_stderr"])


def test_coherent_states_give_the_closed_form():
    """In a driven, damped cavity <a>(t) = 2u(1 - exp(-κt/2))/κ on every trajectory."""
    a, kappa, u = np.diag(np.sqrt(np.arange(1, 8)), 1), 2.0, 0.6
    cavity = qmaxcal.Problem(
        controls=[1j * (a.T - a)], jump_ops=[kappa**0.5 * a], initial=0, target=1, duration=1
    )
    times = np.linspace(0, 1, 2001)
    drift = 2 * kappa**0.5 * 2 * u * (1 - np.exp(-kappa * times / 2)) / kappa
    options = {"solver": {"steps": 2048}, "scoring": {"trajectories": 64}}
    kl = qmaxcal.compare(cavity, qmaxcal.Piecewise(np.array([[u]]), 1.0), "free", **options)
    assert kl.mean == pytest.approx(np.trapezoid(drift**2, times) / 2, rel=3e-3)


def test_the_likelihood_ratio_has_mean_one_and_its_logarithm_the_kl():
    records = qmaxcal.sample_records(PROBLEM, FIRST, count=8000)
    logs = qmaxcal.log_likelihood_ratio(PROBLEM, records, FIRST, SECOND)
    ratios, kl = np.exp(-logs), qmaxcal.compare(PROBLEM, FIRST, SECOND)
    assert kl.mean > 0.02
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 8000**0.5
    assert abs(logs.mean() - kl.mean) < 4 * np.hypot(logs.std() / 8000**0.5, kl.stderr)


def test_two_hamiltonians_are_compared_as_two_pulses_are():
    constant = qmaxcal.Piecewise(np.array([[0.7], [0.0]]), 1.0)
    other = PROBLEM.replace(drift=PROBLEM.drift + 0.7 * PROBLEM.controls[0])
    by_drift = qmaxcal.compare(PROBLEM, FIRST, "free", other=other)
    assert by_drift.mean == pytest.approx(qmaxcal.compare(PROBLEM, FIRST, constant).mean, rel=1e-4)
    with pytest.raises(qmaxcal.InputError, match="same jump operators"):
        qmaxcal.compare(PROBLEM, FIRST, "free", other=random_problem(3, 3))


def test_the_kl_is_differentiable():
    with jax.enable_x64(True):
        simulator = qmaxcal.simulator(PROBLEM, steps=16, trajectories=4, precision="float64")
        reference = qmaxcal.Protocol(simulator, SECOND(simulator.times))

        @jax.jit
        @jax.value_and_grad
        def kl(scale):
            own = qmaxcal.Protocol(simulator, scale * FIRST(simulator.times))
            return qmaxcal.path_kl(own, reference, jax.random.key(0))

        assert float(kl(1.0)[1]) == pytest.approx(
            float(kl(1 + 1e-6)[0] - kl(1 - 1e-6)[0]) / 2e-6, rel=1e-6
        )


def test_the_reference_penalty_keeps_the_pulse_near():
    options = {
        "reg": "reference",
        "reference": FIRST,
        "steps": 60,
        "trajectories": 16,
        "solver": {"steps": 64},
    }
    loose, tight = (qmaxcal.optimize(PROBLEM, weight=w, **options) for w in (1e-3, 30))
    assert (
        qmaxcal.compare(PROBLEM, tight, FIRST).mean
        < qmaxcal.compare(PROBLEM, loose, FIRST).mean / 5
    )


def test_detection_changes_the_wiener_kl_and_not_the_fidelity():
    problem = qmaxcal.system("amplitude_damping")
    pulse, ways = random_pulse(problem), [{}, {"phase": np.pi / 2}, {"detection": "heterodyne"}]
    records = [
        qmaxcal.evaluate(problem, pulse, solver={"steps": 2048} | way).record for way in ways
    ]
    for record, other in zip(records, records[1:] + records[:1], strict=True):
        assert (
            abs(record["fidelity_trajectories"] - other["fidelity"])
            < 4 * record["fidelity_trajectories_stderr"]
        )
        assert abs(record["wiener_kl"] - other["wiener_kl"]) > 8 * record["wiener_kl_stderr"]


@pytest.mark.parametrize(
    ("jump", "initial", "expected"),
    [(Z + 1j * np.eye(2), 0, 0), (1j * Z, [1, 1], 1), (0.1 * LOWER, 1, 0.01)],
)
def test_backaction_vanishes_on_eigenstates_alone(jump, initial, expected):
    problem = qmaxcal.Problem(controls=[X], jump_ops=[jump], initial=initial, target=0, duration=1)
    simulator = qmaxcal.simulator(
        problem, name="euler", steps=1024, probes={"b": qmaxcal.backaction_probes(problem)}
    )
    paths = simulator(np.zeros((1024, 1)), jax.random.key(0))
    assert float(qmaxcal.backaction(paths.probes["b"])) == pytest.approx(
        expected, rel=0.02, abs=1e-4
    )
