import json
import re
import runpy
import shutil
import sys
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import ROOT, read

import qmaxcal
from qmaxcal.cli.job import Job
from qmaxcal.cli.sweep import sweep_name

RELEASED = ROOT / "tests/released"
FIRST, SECOND = "2c3e06b", "eaa858b"
EXPECTED = {
    release: json.loads((RELEASED / release / "expected.json").read_text())
    for release in (FIRST, SECOND)
}
SAME_STEPS = [(FIRST, name) for name in ("sse", "mlp", "grape", "ppo")]
SAME_STEPS += [(SECOND, "wired"), (SECOND, "carriers")]


def each(section):
    """Every entry of that section, with its release."""
    return [(release, name) for release, then in EXPECTED.items() for name in then[section]]


@pytest.fixture
def release():
    """Unless a test names another."""
    return FIRST


@pytest.fixture(autouse=True)
def then(release, tmp_path, monkeypatch):
    """What the release answered. The test runs in a copy of its files."""
    shutil.copytree(RELEASED / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return EXPECTED[release]


def assert_holds(now, then, place="", tolerance=2e-5):
    """All that was there is still there; a mapping may have grown."""
    if isinstance(then, dict):
        for name in then:
            assert_holds(now[name], then[name], f"{place}.{name}", tolerance)
    elif isinstance(then, list):
        for ours, theirs in zip(now, then, strict=True):
            assert_holds(ours, theirs, place, tolerance)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=tolerance, abs=tolerance / 10), place
    else:
        assert now == then, place


@pytest.mark.parametrize(("release", "part"), each("program"))
def test_the_program_sees_what_it_saw(then, part):
    seen = runpy.run_path("program.py")[part]()
    if part == "race":
        assert set(seen) >= set(then["program"][part])
    else:
        assert_holds(seen, then["program"][part])


@pytest.mark.parametrize("release", EXPECTED)
def test_names_are_still_in_the_modules_that_they_came_from(then):
    for name, module in then["homes"].items():
        assert getattr(import_module(module), name) is getattr(qmaxcal, name)


@pytest.mark.parametrize(("release", "line"), each("folders"), ids=lambda text: text[:40])
def test_options_keep_their_defaults_and_folders_their_names(then, line):
    job = Job.of(line.split())
    assert job.name == then["folders"][line]["name"]
    with jax.enable_x64("float64" in line):
        assert_holds(job.inputs.settings.model_dump(mode="json"), then["folders"][line]["config"])


def test_sweeps_keep_their_names(then):
    assert {line: sweep_name(line.split()) for line in then["sweeps"]} == then["sweeps"]


@pytest.mark.parametrize(("release", "name"), [run for run in each("runs") if run[1] != "compare"])
def test_a_finished_run_opens_whole(name):
    result = qmaxcal.load(f"runs/{name}")
    assert result.record == read(f"runs/{name}")
    assert result.pulse.record() == result.record["pulse"]
    assert result.problem.digest == result.record["inputs"]["system"]
    assert qmaxcal.qiskit_fidelity(result.problem, result.pulse) == pytest.approx(
        result.fidelity, abs=1e-6
    )


@pytest.mark.parametrize(("release", "name"), each("runs"))
def test_the_command_of_a_finished_run_leaves_it_alone(release, then, name, cli):
    assert cli(f"{then['runs'][name]} out=runs/{name}")[0] == 0
    assert read(f"runs/{name}") == read(RELEASED / release / "runs" / name)


@pytest.mark.parametrize(("release", "name"), SAME_STEPS)
def test_a_checkpoint_resumes_to_the_pulse_of_the_release(then, name, cli):
    status, output = cli(f"{then['runs'][name]} out=checkpoints/{name}")
    assert status == 0 and "from step 4" in output
    resumed, finished = read(f"checkpoints/{name}"), read(f"runs/{name}")
    assert set(resumed) >= set(finished)
    assert_holds(resumed["pulse"], finished["pulse"], tolerance=1e-3)


@pytest.mark.parametrize("release", [SECOND])
@pytest.mark.parametrize(("name", "at_least"), [("gallery", 0.93823), ("auto", 0.9995)])
def test_a_checkpoint_of_auto_resumes_and_loses_nothing(then, name, at_least, cli):
    """The first had scored 0.938227 when it was stopped, and the second had scored nothing yet."""
    status, output = cli(f"{then['runs'][name]} out=checkpoints/{name}")
    assert status == 0 and f"from step {then['checkpoints'][name]}" in output
    assert read(f"checkpoints/{name}")["fidelity"] >= at_least


@pytest.mark.parametrize("release", [SECOND])
@pytest.mark.parametrize("name", ["rounded.csv", "filtered.csv"])
def test_an_export_has_the_same_samples(then, name, cli):
    assert cli(f"{then['exports'][f'waveforms/{name}']} --out again.csv")[0] == 0
    assert_same_sheet("again.csv", f"waveforms/{name}")


@pytest.mark.parametrize("release", [SECOND])
def test_exported_arrays_and_programs_keep_their_numbers(then, cli):
    assert cli(f"{then['exports']['waveforms/plain.npz']} --out again.npz")[0] == 0
    again = np.load("again.npz")
    for name, values in np.load("waveforms/plain.npz").items():
        assert_holds(again[name].tolist(), values.tolist())
    assert cli(f"{then['exports']['waveforms/rounded.qasm']} --out again.qasm")[0] == 0
    samples = re.search(r"xy_wave = \{.*?\}", Path("waveforms/rounded.qasm").read_text(), re.S)
    assert samples[0] in Path("again.qasm").read_text()


def assert_same_sheet(*paths):
    ours, theirs = (np.genfromtxt(path, delimiter=",", names=True) for path in paths)
    assert ours.dtype == theirs.dtype and np.allclose(ours.tolist(), theirs.tolist())


def test_the_other_commands(then, cli):
    assert "7 finished" in cli("status runs --save summary.csv")[1]
    assert "4 interrupted" in cli("status checkpoints")[1]
    assert "suggested: reg=wiener" in cli("diagnose system=diamond")[1]
    assert cli("report runs/grape --out page.html")[0] == 0 and Path("page.html").exists()
    assert cli("export runs/grape --rate 2 --out again.csv --overwrite")[0] == 0
    assert_same_sheet("again.csv", "runs/grape/waveform_2.csv")
    assert cli("work manifest.jsonl --task 1")[0] == 0 and "1 finished" in cli("status array")[1]
    options = then["runs"]["sse"].removeprefix("train")
    assert cli(f"manifest new.jsonl {options} seed=0,1 out=array --runs-per-task 1")[0] == 0
    assert Path("new.jsonl").read_text() == Path("manifest.jsonl").read_text()
    other = "reference=noise reference_system=systems/levels.yaml out=kl"
    assert cli(f"{then['runs']['compare']} {other}")[0] == 0 and read("kl")["kl"] > 0


@pytest.mark.parametrize("method", ["sse reg=my_wiener", "grape", "ppo"])
def test_copied_configs_compose_as_the_originals(method, cli, monkeypatch):
    jobs = []
    monkeypatch.setattr(Job, "train", lambda job, *_: sys.exit(jobs.append(job)))
    cli(f"train --config-dir copied --config-name my_config system=my_diamond method=my_{method}")
    original = Job.of(f"system=diamond method={method.replace('my_', '')}".split())
    assert jobs[0].inputs.settings == original.inputs.settings and jobs[0].name == original.name


def test_a_copied_config_still_finds_its_target(then, cli):
    options = then["runs"]["sse"].removeprefix("train")
    assert cli(f"train -m --config-dir copied --config-name my_config {options} out=sweep")[0] == 0
    assert Path("sweep/summary.csv").exists()
