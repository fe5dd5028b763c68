import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, read
from joblib.externals.loky import get_reusable_executor
from runners import QUICK, rows

from qmaxcal.cli import config
from qmaxcal.cli.job import Job


def test_a_run_leaves_the_documented_folder_and_is_not_redone(cli):
    line = "train system=stirap reg=wiener train.steps=20 train.snapshot_every=10"
    assert cli(line)[0] == 0
    (folder,) = Path("outputs").iterdir()
    record, stamp = read(folder), (folder / "result.json").stat().st_mtime_ns
    assert folder.name.startswith("stirap_wiener_weight1_train-steps20_snapshot_every10_seed0_")
    assert record["format"] == 1 and record["config"]["reg"]["name"] == "wiener"
    assert [row["step"] for row in rows(folder / "metrics.csv")] == ["10", "20"]
    assert list(rows(folder / "pulse.csv")[0]) == ["time", "pump", "stokes"]
    assert (folder / "run.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "already finished" in cli(line)[1] and stamp == (folder / "result.json").stat().st_mtime_ns
    )
    for name in ("pulse.csv", "result.json"):
        assert (
            cli(f"evaluate system=stirap pulse_file={folder / name} out={name} picture=false")[0]
            == 0
        )
        assert read(name)["fidelity"] == pytest.approx(record["fidelity"], abs=1e-7)
    assert cli(f"compare system=stirap pulse_file={folder} reference=free out=kl")[0] == 0
    assert read("kl")["kl"] > 10 * read("kl")["kl_stderr"] > 0
    assert "40 held samples" in cli(f"export {folder} --rate 20")[1]


def test_other_settings_are_refused_with_the_difference(cli):
    assert cli(f"train {QUICK} out=run")[0] == 0
    status, output = cli(f"train {QUICK} system.gamma=3 out=run")
    assert status == 2 and "system.gamma: 5.0 there, 3 here" in output
    assert cli("evaluate system=stirap pulse_file=run out=run")[0] == 2
    assert cli(f"train {QUICK} system.gamma=3 out=run overwrite=true")[0] == 0
    assert read("run")["config"]["system"]["gamma"] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("train.stepz=3", "Did you mean train.steps?"),
        ("+train.stepz=3", "no option train.stepz"),
        ("system=dimond", "Did you mean diamond?"),
        ("system=kingston system.gamma=1", "not an option of the chosen system"),
        ("system.gamma=-1", "system.gamma=-1 is not allowed"),
        ("system.gamma=nan", "finite"),
        ("reg=wiener reg.weight=-2", "reg.weight=-2"),
        ("train.steps=many", "train.steps=many"),
        ("seed=0,1", "Add -m"),
        ("seed", "name=value"),
        ("system=file", "system.path is missing"),
        ("system=file system.path=nowhere.yaml", "nowhere.yaml does not exist"),
        ("system=random_chain system.size=40", "system.size=40"),
        ("system=random_chain system.size=12 solver.trajectories=16000000", "GB of memory"),
        ("pulse.max_amplitude=[1,2,3]", "each of the 2 controls"),
        ("method=ppo reg=wiener", "Use reg=none"),
        ("pulse.bandwidth=0.2 pulse.pin_ends=true", "could only be zero"),
        ("steps=20", "solver.steps or train.steps"),
        ("reg=forbidden", "reg.levels is empty"),
        ("backend=native solver.precision=float64", "float32 only"),
    ],
)
def test_mistakes_get_a_short_message_and_leave_nothing(cli, options, message):
    status, output = cli(f"train {options}")
    assert status == 2 and message in output and len(output.splitlines()) < 8
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "path", sorted(config.CONF.glob("*/*.yaml")), ids=lambda p: f"{p.parent.name}={p.stem}"
)
def test_every_config_composes(path):
    files = ["system.path=x"] * (path.stem in ("file", "calibration"))
    job = Job.of([f"{path.parent.name}={path.stem}", *files])
    assert job.settings.seed == 0
    assert path.parent.name == "seeds" or job.options[path.parent.name]["name"] == path.stem


def test_default_folders_keep_their_names():
    assert Job.of(["system=diamond", "method=ppo"]).name == "diamond_ppo_seed0_ee9ae1"
    assert Job.of(["system=diamond", "reg=wiener"]).name == "diamond_wiener_weight5_seed0_8a9d2a"
    constant = Job.of(["system=diamond", "method=ppo", "method.schedule=constant"]).name
    assert "scheduleconstant" in constant and not constant.endswith("ee9ae1")


def test_a_system_brings_its_settings_and_overrides_win():
    plain, changed = (
        Job.of(f"system=diamond reg=wiener {more}".split()).settings
        for more in ("", "solver=expsplit reg.weight=1")
    )
    assert (plain.solver.name, plain.reg.weight, plain.pulse.modes) == ("euler", 5, 20)
    assert (changed.solver.name, changed.reg.weight, changed.solver.steps) == ("expsplit", 1, 256)
    assert Job.of(["system.gamma=2"]).name == Job.of([]).name != Job.of(["system.gamma=3"]).name
    assert Job.of(["train.fluence_budget=3"]).settings.train.fluence_weight == 0
    assert (
        Job.of(["train.fluence_budget=3", "train.fluence_weight=1"]).settings.train.fluence_weight
        == 1
    )


def test_help_needs_no_jax():
    output = subprocess.run(
        [sys.executable, "-X", "importtime", ROOT / "train.py", "--help"],
        capture_output=True,
        text=True,
    )
    assert "fluence_budget" in output.stdout and " jax\n" not in output.stderr


def test_a_coarse_grid_is_warned_of(cli):
    assert (
        "too coarse"
        in cli(f"train {QUICK} solver=euler solver.steps=8 pulse.init_scale=3 train.steps=0")[1]
    )
    assert "too coarse" not in cli(f"train {QUICK}")[1]


def test_a_diverged_run_keeps_its_snapshots_and_says_what_to_change(cli):
    status, output = cli(f"train {QUICK} train.fluence_weight=1e38 train.fluence_warmup=15 out=run")
    assert status == 1 and "train.learning_rate" in output
    assert len(rows("run/metrics.csv")) == 1 and Path("run/pulse.csv").exists()
    assert not Path("run/result.json").exists() and "NaN" in cli("status run")[1]


def test_a_bad_cell_does_not_stop_a_sweep(cli):
    status, _ = cli(f"train -m {QUICK} system.gamma=-1,2 seed=0,1 out=sweep")
    report = cli("status sweep")[1]
    assert status == 1 and "2 finished, 0 running, 0 interrupted, 2 failed" in report
    assert "system.gamma=-1 is not allowed" in report
    first, second = (read(path.parent)["fidelity"] for path in Path("sweep").glob("*/result.json"))
    (cell,) = rows("sweep/summary.csv")
    assert float(cell["fidelity_mean"]) == pytest.approx((first + second) / 2)
    assert float(cell["fidelity_std"]) == pytest.approx(abs(first - second) / 2**0.5)


def test_paper_seeds_follow_each_system(cli):
    assert cli(f"train {QUICK} seeds=paper out=one")[0] == 0
    assert (
        cli(
            "train -m system=amplitude_damping,stirap train.steps=0 scoring.trajectories=0 picture=false seeds=paper out=two"
        )[0]
        == 0
    )
    assert [row["runs"] for row in rows("one/summary.csv") + rows("two/summary.csv")] == [
        "3",
        "4",
        "3",
    ]


def test_joblib_and_a_manifest_give_the_sequential_results(cli):
    sweep = f"{QUICK} reg=none,wiener"
    try:
        assert (
            cli(f"train -m {sweep} hydra/launcher=joblib hydra.launcher.n_jobs=2 out=parallel")[0]
            == 0
        )
    finally:
        get_reusable_executor(reuse=True).shutdown(kill_workers=True)
    assert (
        cli(f"train -m {sweep} out=serial")[0] == cli(f"manifest m.jsonl {sweep} out=array")[0] == 0
    )
    assert cli("work m.jsonl --task 0")[0] == cli("status array --save array/summary.csv")[0] == 0
    assert rows("parallel/summary.csv") == rows("serial/summary.csv") == rows("array/summary.csv")
