from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BACKENDS, needs_kernel, random_problem, random_pulse
from jax.extend.random import threefry_2x32
from scipy import stats

import qmaxcal
from qmaxcal.dynamics.native import library
from qmaxcal.dynamics.trajectories import noise
from qmaxcal.methods import timing

KEY = jax.random.key(3)


def loss(amplitudes, simulator):
    paths = simulator(amplitudes, KEY)
    penalties = qmaxcal.wiener_kl(paths.drift) / 8 + qmaxcal.drift_variance(paths.drift)
    penalties += qmaxcal.drift_variance_kl(paths.drift) + qmaxcal.backaction(paths.probes["b"])
    return paths.fidelity.mean() + penalties / 10


loss_and_gradient = jax.jit(jax.value_and_grad(loss))


def build(problem, backend, **solver):
    probes = {"b": qmaxcal.backaction_probes(problem)}
    return qmaxcal.simulator(problem, backend=backend, probes=probes, **solver)


def run(problem, simulator, scale=1.0):
    return loss_and_gradient(random_pulse(problem, scale=scale)(simulator.times), simulator)


def assert_same(ours, theirs):
    assert float(ours[0]) == pytest.approx(float(theirs[0]), rel=1e-4)
    assert np.linalg.norm(ours[1] - theirs[1]) < 1e-3 * np.linalg.norm(theirs[1])


CASES = {
    "amplitude_damping": (qmaxcal.system("amplitude_damping"), {}),
    "stirap": (qmaxcal.system("stirap"), {}),
    "diamond": (qmaxcal.system("diamond"), {"name": "euler"}),
    "chain4": (qmaxcal.system("chain4"), {}),
    "kingston": (qmaxcal.system("kingston", duration=3), {}),
    "complex": (random_problem(0, 5), {"detection": "heterodyne"}),
    "complex euler": (random_problem(1, 7, channels=3), {"name": "euler"}),
    "stiff": (random_problem(2, 3, channels=1, duration=30), {}),
    "stiff and matrix-free": (
        random_problem(2, 3, channels=1, duration=30),
        {"operators": "sparse"},
    ),
    "closed": (random_problem(3, 2, channels=0), {}),
    "large": (qmaxcal.system("random_chain", size=6), {"operators": "sparse"}),
    "large euler": (
        qmaxcal.system("random_chain", size=6),
        {"operators": "sparse", "name": "euler"},
    ),
}


@needs_kernel
@pytest.mark.parametrize("case", CASES)
def test_the_kernel_agrees_with_jax_on_every_instruction_set(case, monkeypatch):
    problem, options = CASES[case]
    options = options | {"steps": 101, "trajectories": 37}
    expected = run(problem, build(problem, "jax", **options))
    for instructions in library.instruction_sets():
        monkeypatch.setenv("QMAXCAL_ISA", instructions)
        simulator = build(problem, "native", **options)
        assert simulator.backend.instructions == instructions
        assert_same(run(problem, simulator), expected)


@pytest.mark.parametrize("name", ["euler", "expsplit"])
@pytest.mark.parametrize("operators", ["dense", "sparse"])
def test_gradients_match_finite_differences(name, operators):
    problem = random_problem(4, 3)
    with jax.enable_x64(True):
        simulator = build(
            problem,
            "jax",
            name=name,
            operators=operators,
            steps=12,
            trajectories=3,
            precision="float64",
        )
        amplitudes = random_pulse(problem)(simulator.times)
        direction = np.random.default_rng(0).normal(size=amplitudes.shape)
        up, down = (
            loss_and_gradient(amplitudes + h * direction, simulator)[0] for h in (1e-6, -1e-6)
        )
        slope = (loss_and_gradient(amplitudes, simulator)[1] * direction).sum()
        assert float(slope) == pytest.approx(float(up - down) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("backend", BACKENDS)
def test_checkpoints_and_batches_change_nothing(backend):
    problem = random_problem(5, 2)
    whole = build(problem, backend, steps=50, trajectories=21)
    pieces = replace(whole, grid=replace(whole.grid, stride=7), batch=8)
    assert whole.grid.stride == 0
    assert_same(run(problem, pieces), run(problem, whole))


@pytest.mark.parametrize("backend", BACKENDS)
def test_gradients_are_finite_at_zero_amplitude_and_zero_rate(backend):
    problem = qmaxcal.system("amplitude_damping", gamma=0)
    gradient = run(problem, build(problem, backend, steps=8, trajectories=2), scale=0)[1]
    assert np.isfinite(gradient).all()


@needs_kernel
def test_threads_do_not_change_a_bit(monkeypatch):
    pulses = []
    for threads in "125":
        monkeypatch.setenv("QMAXCAL_THREADS", threads)
        result = qmaxcal.optimize(
            qmaxcal.system("diamond"), reg="wiener", weight=1, steps=30, trajectories=200
        )
        pulses.append(result.record["pulse"])
    assert pulses[0] == pulses[1] == pulses[2]


def test_our_threefry_is_jaxs():
    key, counts = jnp.array([7, 2**32 - 5], jnp.uint32), jnp.arange(10, dtype=jnp.uint32) * 999331
    assert (
        jnp.concatenate(noise.threefry(key, counts[:5], counts[5:])) == threefry_2x32(key, counts)
    ).all()


@needs_kernel
@pytest.mark.parametrize("instructions", library.instruction_sets())
def test_the_kernels_noise_is_normal_and_independent(instructions, monkeypatch):
    monkeypatch.setenv("QMAXCAL_ISA", instructions)
    simulator = qmaxcal.simulator(random_problem(0, 2, channels=3), steps=500, backend="native")

    def draw(key):
        increments = simulator.backend.increments(simulator.grid, noise.seed_of(key), 1000)
        return np.asarray(increments, np.float64) / simulator.grid.dt**0.5

    z = draw(KEY)
    assert np.allclose(z, noise.normals(noise.seed_of(KEY), 0, z.shape), atol=1e-4)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert stats.normaltest(z.ravel()).pvalue > 1e-3
    assert stats.binomtest(int((abs(z) > 4).sum()), z.size, 2 * stats.norm.sf(4)).pvalue > 1e-3
    shifts = [(0, 1), (0, 2), (0, 8), (1, 1), (2, 1), (2, 16), (2, 32)]
    others = [np.roll(z, lag, axis) for axis, lag in shifts] + [draw(jax.random.fold_in(KEY, 1))]
    for other in others:
        for power in (1, 2):
            assert (
                abs(np.corrcoef(z.ravel() ** power, other.ravel() ** power)[0, 1]) < 4 / z.size**0.5
            )


@needs_kernel
def test_the_command_that_checks_the_back_ends(cli, monkeypatch):
    monkeypatch.setattr(timing, "TIMED_SECONDS", 1e-9)
    status, output = cli("backends system=stirap reg=wiener")
    assert status == 0 and "gradients agree" in output and output.count("ms a gradient") == 2
    monkeypatch.setattr(
        timing, "trial", lambda _, name: timing.Trial("", 1, 1, np.ones(1) * len(name))
    )
    assert cli("backends system=stirap")[0] == 1


@needs_kernel
def test_beside_a_gpu_small_work_stays_on_the_kernel(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(library.log, "info", (said := []).append)
    library._say_work_is_small.cache_clear()
    assert qmaxcal.simulator(qmaxcal.system("diamond")).backend.name == "native"
    assert "runs on the CPU kernel" in said[0]
    assert qmaxcal.simulator(qmaxcal.system("random_chain", size=8)).backend.name == "jax"
