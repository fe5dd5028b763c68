"""With W&B's real client, offline."""

import json
import os
import shlex
import subprocess
from pathlib import Path

import pytest
import wandb
from click.testing import CliRunner
from helpers import ROOT, read
from runners import QUICK
from wandb.cli.cli import sync
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args
from wandb.util import get_core_path

from qmaxcal.runs.loggers.wandb import WandB


@pytest.fixture(autouse=True)
def fresh_client(cli):
    """It reads its variables once."""
    yield
    wandb.teardown()


def logged(file):
    """The run's header, its history, and all entries."""
    command = [
        get_core_path(),
        "leet",
        "inspect",
        "--no-observability",
        "--json",
        "--run-file",
        file,
        file.parents[1],
    ]
    entries = [json.loads(line) for line in subprocess.check_output(command).splitlines()]
    history = [e["history"]["item"] for e in entries if "history" in e]
    return next(e["run"] for e in entries if "run" in e), history, entries


def test_an_offline_sweep_reads_back(cli):
    os.environ["WANDB_RUN_ID"] = "meant-for-one-run"
    sweep = "system=stirap train.steps=20 train.snapshot_every=10 reg=none,wiener seed=0,1"
    status, output = cli(f"train -m {sweep} logger=wandb logger.tags=paper out=sweep")
    assert status == 0
    ids = set()
    for file in (files := list(Path().glob("sweep/*/wandb/offline-*/*.wandb"))):
        record, (run, history, entries) = read(file.parents[2]), logged(file)
        assert (run["project"], run["run_group"], run["tags"]) == ("qmaxcal", "sweep", ["paper"])
        assert run["run_id"] == (file.parents[2] / "wandb_id.txt").read_text()
        assert {k: run["config"]["update"][k] for k in record["config"]} == record["config"]
        for row, snapshot in zip(history[:2], record["snapshots"], strict=True):
            assert {name: row[name] for name in snapshot} == snapshot
        assert "picture.path" in history[2] and any("artifact" in e for e in entries)
        ids.add(run["run_id"])
    assert len(ids) == len(files) == 4

    manual = (ROOT / "docs/sweeps.md").read_text().splitlines()
    (pattern,) = (line.split()[2] for line in manual if line.startswith("wandb sync "))
    documented = map(str, Path().glob(pattern.replace("SWEEP", "sweep")))
    printed = (
        shlex.split(line)[-1] for line in output.splitlines() if "To upload this run" in line
    )
    for paths in (documented, printed):
        assert "Would sync 4 run" in CliRunner().invoke(sync, ["--dry-run", *paths]).output


def test_its_variables_are_heard_and_options_win(cli):
    given = {
        "PROJECT": "lab",
        "RUN_GROUP": "week",
        "NAME": "first",
        "RUN_ID": "abc",
        "TAGS": "a,b",
        "ENTITY": "us",
        "NOTES": "hello",
        "DIR": "logs",
    }
    os.environ |= {f"WANDB_{name}": value for name, value in given.items()}
    names = ("project", "run_group", "display_name", "run_id", "tags", "entity", "notes")
    assert cli(f"train {QUICK} logger=wandb out=one")[0] == 0
    run = logged(next(Path("logs").rglob("*abc.wandb")))[0]
    assert [run[name] for name in names] == [
        "lab",
        "week",
        "first",
        "abc",
        ["a", "b"],
        "us",
        "hello",
    ]
    options = "logger.project=2025 logger.group=7 logger.tags=[2026] +logger.id=def"
    assert cli(f"train {QUICK} logger=wandb {options} out=two")[0] == 0
    run = logged(next(Path("logs").rglob("*def.wandb")))[0]
    assert [run[name] for name in ("project", "run_group", "tags")] == ["2025", "7", ["2026"]]


def test_an_agents_trials_each_get_a_result(cli):
    chosen = {
        "logger": "wandb",
        "reg": "wiener",
        "reg.weight": 1e-05,
        "pulse.bandwidth": None,
        "pulse.unit": [1.0, 1.0],
        "picture": False,
        "out": "trial",
    }
    flags = create_sweep_command_args({"args": {k: {"value": v} for k, v in chosen.items()}})[
        "args"
    ]
    for trial in ("first", "repeat"):
        os.environ |= {"WANDB_SWEEP_ID": "s", "WANDB_RUN_ID": trial, "WANDB_PROJECT": "lab"}
        assert cli(f"train {QUICK}", *flags)[0] == 0
        wandb.teardown()
        run, history, _ = logged(next(Path().rglob(f"*{trial}.wandb")))
        assert (run["sweep_id"], run["project"]) == ("s", "lab")
        assert history[1]["fidelity"] == read("trial")["fidelity_final"]
    assert read("trial")["config"]["reg"]["weight"] == 1e-5


def ending_of_a_stopped_run(interrupted):
    """How W&B is told that a run ended without a result: whether it was preempted, and its status."""
    logger = WandB()
    Path("run").mkdir()
    logger.start(Path("run"), {}, 0)
    logger.advance(10, {"step": 10, "fidelity": 0.5})
    if interrupted:
        logger.interrupted()
    logger.finish(None)
    wandb.teardown()
    _, _, entries = logged(next(Path().rglob("*.wandb")))
    last = next(index for index, entry in enumerate(entries) if "exit" in entry)
    preempted = any("preempting" in entry for entry in entries[:last])
    return preempted, entries[last]["exit"]["exit_code"]


def test_an_interrupted_trial_is_queued_again():
    """W&B does that for a run that is marked as preempting, and then ends with a status other than 0."""
    os.environ |= {"WANDB_SWEEP_ID": "s", "WANDB_RUN_ID": "trial"}
    assert ending_of_a_stopped_run(interrupted=True) == (True, 1)


def test_a_failed_trial_is_not_queued_again():
    os.environ |= {"WANDB_SWEEP_ID": "s", "WANDB_RUN_ID": "trial"}
    assert ending_of_a_stopped_run(interrupted=False) == (False, 1)


def test_an_interruption_is_harmless_after_wandb_has_failed():
    os.environ["WANDB_SWEEP_ID"] = "s"
    logger = WandB(mode="nonsense")
    logger.start(Path(), {}, 0)
    logger.interrupted()
    logger.finish(None)


def test_training_survives_a_failing_wandb(cli):
    status, output = cli(f"train {QUICK} logger=wandb logger.mode=nonsense out=run")
    assert status == 0 and "W&B failed" in output and read("run")["step"] == 20
