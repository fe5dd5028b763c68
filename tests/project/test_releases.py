import json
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

RELEASE = ROOT / "tests/released/2c3e06b"
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
TRAINED = ["sse", "mlp", "grape", "ppo"]


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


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


@pytest.mark.parametrize("part", EXPECTED["program"])
def test_the_program_sees_what_it_saw(part):
    seen = runpy.run_path("program.py")[part]()
    if part == "race":
        assert set(seen) >= set(EXPECTED["program"][part])
    else:
        assert_holds(seen, EXPECTED["program"][part])


def test_names_are_still_in_the_modules_that_they_came_from():
    for name, module in EXPECTED["homes"].items():
        assert getattr(import_module(module), name) is getattr(qmaxcal, name)


@pytest.mark.parametrize("line", EXPECTED["folders"], ids=lambda line: line[:40])
def test_options_keep_their_defaults_and_folders_their_names(line):
    job, then = Job.of(line.split()), EXPECTED["folders"][line]
    assert job.name == then["name"]
    with jax.enable_x64("float64" in line):
        assert_holds(job.inputs.settings.model_dump(mode="json"), then["config"])


def test_sweeps_keep_their_names():
    assert {line: sweep_name(line.split()) for line in EXPECTED["sweeps"]} == EXPECTED["sweeps"]


@pytest.mark.parametrize("name", [*TRAINED, "evaluate", "search"])
def test_a_finished_run_opens_whole(name):
    result = qmaxcal.load(f"runs/{name}")
    assert result.record == read(RELEASE / "runs" / name)
    assert result.pulse.record() == result.record["pulse"]
    assert result.problem.digest == result.record["inputs"]["system"]
    assert qmaxcal.qiskit_fidelity(result.problem, result.pulse) == pytest.approx(
        result.fidelity, abs=1e-6
    )


@pytest.mark.parametrize("name", EXPECTED["runs"])
def test_the_command_of_a_finished_run_leaves_it_alone(name, cli):
    assert cli(f"{EXPECTED['runs'][name]} out=runs/{name}")[0] == 0
    assert read(f"runs/{name}") == read(RELEASE / "runs" / name)


@pytest.mark.parametrize("name", TRAINED)
def test_a_checkpoint_resumes_to_the_pulse_of_the_release(name, cli):
    status, output = cli(f"{EXPECTED['runs'][name]} out=checkpoints/{name}")
    assert status == 0 and "from step 4" in output
    now, then = read(f"checkpoints/{name}"), read(f"runs/{name}")
    assert set(now) >= set(then)
    assert_holds(now["pulse"], then["pulse"], tolerance=1e-3)


def test_the_other_commands(cli):
    assert "7 finished" in cli("status runs --save summary.csv")[1]
    assert "4 interrupted" in cli("status checkpoints")[1]
    assert "suggested: reg=wiener" in cli("diagnose system=diamond")[1]
    assert cli("report runs/grape --out page.html")[0] == 0 and Path("page.html").exists()
    assert cli("export runs/grape --rate 2 --out again.csv --overwrite")[0] == 0
    ours, theirs = (
        np.genfromtxt(path, delimiter=",", names=True)
        for path in ("again.csv", "runs/grape/waveform_2.csv")
    )
    assert ours.dtype == theirs.dtype and np.allclose(ours.tolist(), theirs.tolist())
    assert cli("work manifest.jsonl --task 1")[0] == 0 and "1 finished" in cli("status array")[1]
    options = EXPECTED["runs"]["sse"].removeprefix("train")
    assert cli(f"manifest new.jsonl {options} seed=0,1 out=array --runs-per-task 1")[0] == 0
    assert Path("new.jsonl").read_text() == Path("manifest.jsonl").read_text()
    other = "reference=noise reference_system=systems/levels.yaml out=kl"
    assert cli(f"{EXPECTED['runs']['compare']} {other}")[0] == 0 and read("kl")["kl"] > 0


@pytest.mark.parametrize("method", ["sse reg=my_wiener", "grape", "ppo"])
def test_copied_configs_compose_as_the_originals(method, cli, monkeypatch):
    jobs = []
    monkeypatch.setattr(Job, "train", lambda job, *_: sys.exit(jobs.append(job)))
    cli(f"train --config-dir copied --config-name my_config system=my_diamond method=my_{method}")
    original = Job.of(f"system=diamond method={method.replace('my_', '')}".split())
    assert jobs[0].inputs.settings == original.inputs.settings and jobs[0].name == original.name


def test_a_copied_config_still_finds_its_target(cli):
    options = EXPECTED["runs"]["sse"].removeprefix("train")
    assert cli(f"train -m --config-dir copied --config-name my_config {options} out=sweep")[0] == 0
    assert Path("sweep/summary.csv").exists()
