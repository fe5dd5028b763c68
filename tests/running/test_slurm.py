import os
import subprocess
import sys
import tempfile

import pytest
from helpers import ROOT, finish, read, start, wait_for

pytestmark = pytest.mark.slurm

SWEEP = "system=stirap reg=none,wiener seed=0,1,2 train.steps=15000 picture=false"
CPU_ONLY = ["--gres=none", "--cpus-per-task=1", "--mem=1G"]


def sh(*command, **options):
    return subprocess.check_output(command, text=True, **options).strip()


@pytest.fixture(scope="module", autouse=True)
def cluster():
    script = ROOT / "scripts/local_slurm.sh"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        subprocess.run([script, "start", folder], check=True)
        os.environ.update(SLURM_CONF=f"{folder}/slurm.conf", QMAXCAL_PYTHON=sys.executable)
        yield
        subprocess.run([script, "stop", folder], check=True)


def fidelities(folder):
    return {
        path.parent.name: read(path.parent)["fidelity"] for path in folder.glob("*/result.json")
    }


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    finish(start(folder, f"train -m {SWEEP} hydra/launcher=joblib out=."))
    assert len(fidelities(folder)) == 6
    return fidelities(folder)


def first_task_in_mid_run(folder):
    wait_for(lambda: list(folder.glob("*none*seed0*/checkpoint.npz")))
    return sh("squeue", "-h", "-o", "%F").split()[0] + "_0"


def drain():
    """Waits for an empty queue, and lifts the two-minute hold on requeued jobs."""

    def empty():
        jobs = [line.split() for line in sh("squeue", "-h", "-r", "-o", "%i %r").splitlines()]
        for job in (job for job, reason, *_ in jobs if reason == "BeginTime"):
            subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"], check=False)
        return not jobs

    wait_for(empty)


def test_the_array_script_survives_a_requeue_and_its_warning_signal(tmp_path, local):
    finish(start(tmp_path, f"manifest m.jsonl {SWEEP} out=runs --runs-per-task 3"))
    sh("sbatch", "--array=0-1", *CPU_ONLY, ROOT / "slurm/array.sbatch", "m.jsonl", cwd=tmp_path)
    task = first_task_in_mid_run(tmp_path / "runs")
    sh("scontrol", "requeue", task)
    wait_for(lambda: list(tmp_path.glob("runs/*wiener*seed1*/checkpoint.npz")))
    sh("scancel", "--batch", "--signal=USR1", task[:-1] + "1")
    drain()
    first, second = (path.read_text() for path in sorted(tmp_path.glob("slurm-*.out")))
    assert "Stopped by SIGTERM" in first and "Resuming" in first
    assert "Stopped by SIGUSR1" in second and "Resuming" in second
    assert fidelities(tmp_path / "runs") == local


def test_submitit_survives_a_requeue(tmp_path, local):
    launcher = " ".join(f"hydra.launcher.{o}" for o in ("gres=null", "cpus_per_task=1", "mem_gb=1"))
    sweep = start(tmp_path, f"train -m {SWEEP} hydra/launcher=a100 {launcher} out=runs")
    try:
        sh("scontrol", "requeue", first_task_in_mid_run(tmp_path / "runs"))
        drain()
    finally:
        output = finish(sweep)
    assert "fidelity_mean" in output and fidelities(tmp_path / "runs") == local
    assert any("Resuming" in path.read_text() for path in tmp_path.glob("runs/.launches/**/*.out"))


def test_the_multinode_script_finds_its_processes(tmp_path):
    options = ["system=stirap", "train.steps=50", "picture=false"]
    shape = ["--nodes=1", "--ntasks-per-node=2", *CPU_ONLY]
    sh("sbatch", *shape, ROOT / "slurm/multinode.sbatch", *options, "out=two", cwd=tmp_path)
    finish(start(tmp_path, f"train {' '.join(options)} out=one"))
    drain()
    assert read(tmp_path / "two")["fidelity"] == pytest.approx(
        read(tmp_path / "one")["fidelity"], abs=1e-5
    )
