import jax
import numpy as np
import pytest
from helpers import random_pulse

import qmaxcal
from qmaxcal.formats.pulse_file import write_pulse
from qmaxcal.pulses import pulse_from_record
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.settings import Settings

KINDS = ["fourier", "piecewise", "mlp", "spline"]
SIZES = {"modes": 16, "segments": 64, "knots": 32}
STIRAP = qmaxcal.system("stirap")


def draw(kind, seed=0, budget=None, **shape):
    ansatz = Ansatz.of(
        STIRAP,
        Settings.parse(
            {
                "pulse": {"name": kind, "init_scale": 4} | SIZES | shape,
                "train": {"fluence_budget": budget},
            }
        ),
    )
    return ansatz.saved(ansatz.random(jax.random.key(seed)))


@pytest.mark.parametrize("kind", KINDS)
def test_files_give_the_pulse_back(kind, tmp_path):
    pulse = draw(kind)
    times, values = pulse.table()
    assert (pulse_from_record(pulse.record())(times) == pulse(times)).all()
    assert len(times) == 128 if kind == "piecewise" else len(times) > 1000
    write_pulse(tmp_path / "pulse.csv", pulse, STIRAP.control_names)
    direct, read = (qmaxcal.evaluate(STIRAP, p) for p in (pulse, tmp_path / "pulse.csv"))
    assert read.fidelity == pytest.approx(direct.fidelity, abs=1e-7)
    assert read.fluence == pytest.approx(direct.fluence, rel=1e-6)
    assert direct.fluence == pytest.approx(np.trapezoid((values**2).sum(axis=1), times), rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_limits_hold_for_any_parameters(kind):
    for seed in range(8):
        pulse = draw(kind, seed, budget=3.0, max_amplitude=(2.0, 0.5), pin_ends=True)
        values = pulse(np.linspace(0, 2, 50_001))
        assert (abs(values).max(axis=0) <= [2, 0.5]).all() and abs(values).max() > 0.3
        assert abs(values[[0, -1]]).max() < 1e-6
        assert pulse.energy() <= 3


def test_a_bounded_pulse_keeps_to_its_band():
    pulse = draw("fourier", bandwidth=2.0, max_amplitude=(1.0,))
    spectrum = abs(np.fft.rfft(pulse(np.arange(256) / 128), axis=0))
    assert spectrum[4].min() > 1e-2 and spectrum[5:].max() < 1e-10


@pytest.mark.parametrize("order", [1, 2])
def test_smoothness_terms_match_finite_differences(order):
    pulse, times = random_pulse(STIRAP), np.linspace(0, 2, 20_001)
    expected = (np.diff(pulse(times), order, axis=0) ** 2).sum() * 1e-4 ** (1 - 2 * order)
    for form in (pulse, qmaxcal.Sampled.through(times, pulse(times))):
        assert form.energy(order) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_an_export_reports_the_fidelity_of_its_samples(suffix, tmp_path):
    result = qmaxcal.evaluate(STIRAP, draw("fourier", max_amplitude=(6.0,)))
    waveform = qmaxcal.resample(result, rate=20)
    waveform.save(path := tmp_path / f"wave.{suffix}")
    values = (
        np.load(path)["values"]
        if suffix == "npz"
        else np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]
    )
    played = qmaxcal.qiskit_fidelity(STIRAP, qmaxcal.Piecewise(values.T, 2.0))
    assert values.shape == (40, 2) and abs(values).max() <= 6
    assert waveform.fidelity == pytest.approx(played, abs=1e-6) != result.fidelity
    if suffix == "csv":
        assert qmaxcal.evaluate(STIRAP, path).fidelity == pytest.approx(played, abs=1e-6)
    with pytest.raises(qmaxcal.InputError, match="exists"):
        waveform.save(path)
