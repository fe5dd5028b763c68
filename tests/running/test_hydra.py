import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import read
from runners import QUICK, rows

import qmaxcal
from qmaxcal.cli import config
from qmaxcal.cli.cells import Composer
from qmaxcal.cli.job import Job

LAB = """
import qmaxcal

def stirap(gamma):
    return qmaxcal.system("stirap", gamma=gamma)

def roughness(rollout, power=2):
    return (abs(rollout.amplitudes[1:] - rollout.amplitudes[:-1]) ** power).mean()
"""
THROUGH_HYDRA = "+hydra.job.env_set.ANY=1"  # which only Hydra's own launcher does


@pytest.fixture
def lab(cli, monkeypatch):
    """A user's folder, with a module and configs of their own."""
    monkeypatch.setattr(sys, "path", [*sys.path])
    files = {
        "lab.py": LAB,
        "conf/system/mine.yaml": "_target_: lab.stirap\ngamma: 3\n",
        "conf/reg/rough.yaml": "_target_: lab.roughness\nweight: 0.5\npower: 4\n",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    yield
    sys.modules.pop("lab", None)


def results():
    return sorted(str(path.parent) for path in Path().rglob("result.json"))


def test_hydras_run_dir_is_the_folder_and_chdir_moves_nothing(cli):
    assert cli(f"train {QUICK} hydra.run.dir=runs/${{system.name}} hydra.job.chdir=true")[0] == 0
    scored = "hydra.run.dir=scored/${hydra:runtime.choices.system}"
    assert cli(f"evaluate {QUICK} pulse_file=runs/stirap {scored}")[0] == 0
    assert cli(f"train {QUICK} hydra.run.dir=logs hydra.job.chdir=true out=mine")[0] == 0
    assert results() == ["mine", "runs/stirap", "scored/stirap"]


@pytest.mark.parametrize("launch", ["", THROUGH_HYDRA])
def test_hydras_sweep_dir_holds_the_runs(launch, cli):
    line = f"{QUICK} seed=3,4 hydra.job.chdir=true hydra.sweep.dir=grid hydra.sweep.subdir=${{hydra.job.num}}-${{seed}}"
    assert cli(f"train -m {line} {launch}")[0] == cli(f"manifest m.jsonl {line}")[0] == 0
    written = [json.loads(text)["folder"] for text in Path("m.jsonl").read_text().splitlines()]
    assert results() == written == ["grid/0-3", "grid/1-4"]
    assert rows("grid/summary.csv")[0]["runs"] == "2" and Path("grid/multirun.yaml").exists()


def test_a_sweep_that_a_config_asks_for_is_not_buried_by_chdir(cli):
    line = f"train {QUICK} hydra.mode=MULTIRUN seed=0,1 {THROUGH_HYDRA} hydra.job.chdir=true"
    assert cli(line)[0] == 0 and rows("outputs/sweep/summary.csv")[0]["runs"] == "2"
    assert [Path(folder).parent for folder in results()] == [Path("outputs/sweep")] * 2


def test_cells_that_share_a_composition_get_hydras_own_options():
    compose, fixed = Composer(), "system=diamond reg=wiener +note=${system.gamma}"
    cells = (
        "paper.wiener=1 system.gamma=2 robust.rates=[1,2]",
        "paper.wiener=null system.gamma=${seed} robust.rates=3",
    )
    for words in (f"{fixed} {cell}".split() for cell in cells):
        assert config.plain(compose(words)) == Job.of(words).options
    assert len(compose.known) == 1


def test_a_system_and_a_penalty_of_ones_own(lab, cli):
    options = (
        "system=mine reg=rough train.steps=4 solver.steps=16 scoring.trajectories=0 picture=false"
    )
    assert "suggested" in cli("diagnose --config-dir conf system=mine")[1]
    assert cli(f"manifest m.jsonl {options} -cd conf system.gamma=3,4")[0] == 0
    assert cli("work m.jsonl")[0] == 0
    assert cli(f"train -m {options} -cd conf system.gamma=3,4")[1].count("already finished") == 2
    first, _ = results()
    assert "stirap_lab.roughness_weight0.5" in first and "gamma3" in first
    record, pulse = read(first), qmaxcal.load(first).pulse
    assert record["config"]["reg"]["arguments"] == {"power": 4}
    last = record["snapshots"][-1]
    paid = (
        last["loss"]
        - last["infidelity"]
        - record["config"]["train"]["fluence_weight"] * last["fluence"]
    )
    assert paid == pytest.approx(0.5 * last["lab.roughness"], rel=0.01) and paid > 0.01
    assert (
        cli(
            f"evaluate --config-dir=conf system=mine pulse_file={first} scoring.trajectories=0 picture=false out=again"
        )[0]
        == 0
    )
    assert read("again")["fidelity"] == pytest.approx(record["fidelity"])
    Path("lab.py").unlink()
    del sys.modules["lab"]
    assert qmaxcal.load(first).problem.digest == qmaxcal.system("stirap", gamma=3).digest
    assert "lab" not in sys.modules and pulse.duration > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("system._target_=lab.stirap +system.gamma=1", "suggested"),
        ("+system._target_=lab.stirup", "Cannot import system._target_=lab.stirup"),
        ("system._target_=lab.stirap +system.rate=1", "unexpected keyword argument 'rate'"),
        ("system._target_=builtins.dict", "must return a qmaxcal.Problem, not a dict"),
        (
            "system=stirap reg._target_=lab.roughness +reg.order=1",
            "unexpected keyword argument 'order'",
        ),
        ("--config-dir nowhere", "nowhere is not a folder"),
    ],
)
def test_a_target_needs_no_file_and_its_mistakes_are_named(options, message, lab, cli):
    assert message in cli(f"diagnose {options}")[1]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("qmaxcal ev", "evaluate"),
        ("qmaxcal train system=dia", "system=diamond"),
        ("qmaxcal manifest sweep.jsonl reg=wiener train.lea", "train.learning_rate="),
        (".venv/bin/python3.11 train.py -m reg=wie", "reg=wiener"),
    ],
)
def test_tab_completion(line, expected, cli):
    os.environ["COMP_LINE"] = line
    assert cli("-sc query=bash") == (0, f"{expected}\n")


def test_bash_completes_with_the_installed_script(cli):
    Path("qmaxcal").write_text(f'#!/bin/sh\nexec "{sys.executable}" -P -m qmaxcal "$@"\n')
    Path("qmaxcal").chmod(0o755)
    script = cli("train -sc install=bash")[1]
    script += 'complete -p qmaxcal; COMP_LINE="qmaxcal sho" COMP_CWORD=1; hydra_bash_completion; echo $COMPREPLY'
    os.environ["PATH"] = f"{Path.cwd()}:{os.environ['PATH']}"
    assert subprocess.check_output(["bash", "-c", script], text=True).split()[-1] == "shortest"


def test_optuna_maximises_and_survives_a_failed_cell(cli):
    search = "hydra/sweeper=optuna hydra/sweeper/sampler=grid hydra.sweeper.n_jobs=1"
    status, output = cli(f"train -m {QUICK} {search} train.learning_rate=-1,0.0001,0.1 out=study")
    found = yaml.safe_load(Path("study/optimization_results.yaml").read_text())
    worse, better = sorted(read(folder)["fidelity"] for folder in results())
    assert (
        found["best_params"] == {"train.learning_rate": 0.1}
        and found["best_value"] == better > worse
    )
    assert status == 1 and "learning_rate=-1 is not allowed" in output and "best_params" in output
