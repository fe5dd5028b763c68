import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from helpers import ROOT, finish, read, start, wait_for

pytestmark = pytest.mark.slurm

SWEEP = (
    "system=stirap reg=none,wiener seed=0,1 train.steps=200 train.snapshot_every=25 picture=false"
)
CPU_ONLY = ["--gres=none", "--cpus-per-task=1", "--mem=1G"]
# Runs in jobs pause at each snapshot, so that they can be stopped midway on a machine of any speed.
DAWDLING = """
import os, time
if "SLURM_JOB_ID" in os.environ:
    from qmaxcal.runs.loggers import Console
    Console.advance = lambda _, step, snapshot: time.sleep(0.5 * bool(snapshot))
"""


def sh(*command, **options):
    return subprocess.check_output(command, text=True, **options).strip()


@pytest.fixture(scope="module", autouse=True)
def cluster():
    script = ROOT / "scripts/local_slurm.sh"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        subprocess.run([script, "start", folder], check=True)
        os.environ.update(SLURM_CONF=f"{folder}/slurm.conf", QMAXCAL_PYTHON=sys.executable)
        Path(folder, "sitecustomize.py").write_text(DAWDLING)
        os.environ["PYTHONPATH"] = os.pathsep.join([folder, str(ROOT)])
        yield
        subprocess.run([script, "stop", folder], check=True)


def pulses(folder):
    return {path.parent.name: read(path.parent)["pulse"] for path in folder.glob("*/result.json")}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    finish(start(folder, f"train -m {SWEEP} out=."))
    assert len(pulses(folder)) == 4
    return pulses(folder)


def queue_is_empty():
    """Also lifts the two-minute hold on requeued jobs."""
    jobs = [line.split() for line in sh("squeue", "-h", "-r", "-o", "%i %r").splitlines()]
    for job in (job for job, reason, *_ in jobs if reason == "BeginTime"):
        time.sleep(2)  # a node refuses a launch as old as the one that it has just ended
        subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"], check=False)
    time.sleep(0.1)
    return not jobs


def wait_for_checkpoint(folder, pattern):
    def saved():
        queue_is_empty()
        return list(folder.glob(f"{pattern}/checkpoint.npz"))

    wait_for(saved, 90)


def array_id():
    return sh("squeue", "-h", "-o", "%F").split()[0]


def test_an_array_that_overwrites_survives_two_requeues_of_one_task(tmp_path, local):
    runs = tmp_path / "runs"
    for name in local:
        (runs / name).mkdir(parents=True)
        (runs / name / "result.json").write_text('{"format": 1, "pulse": "stale"}')
    finish(start(tmp_path, f"manifest m.jsonl {SWEEP} out=runs overwrite=true --runs-per-task 2"))
    sh("sbatch", "--array=0-1", *CPU_ONLY, ROOT / "slurm/array.sbatch", "m.jsonl", cwd=tmp_path)
    # The last task is the one whose SLURM_JOB_ID is the array's. The other must still be running.
    wait_for_checkpoint(runs, "*wiener*seed0*")
    array = array_id()
    assert sh("squeue", "-h", "-j", f"{array}_1", "-o", "%A") == array
    sh("scancel", "--batch", "--signal=USR1", f"{array}_1")
    assert sh("squeue", "-h", "-j", f"{array}_0", "-o", "%T") == "RUNNING"
    wait_for_checkpoint(runs, "*wiener*seed1*")
    sh("scontrol", "requeue", f"{array}_1")
    wait_for(queue_is_empty)
    other, requeued = (path.read_text() for path in sorted(tmp_path.glob("slurm-*.out")))
    assert "Stopped" not in other and "REQUEUE" not in other
    assert "Stopped by SIGUSR1" in requeued and "Stopped by SIGTERM" in requeued
    assert requeued.count("Resuming") == 2 and requeued.count("already finished") == 1
    assert pulses(runs) == local


def test_submitit_survives_a_requeue(tmp_path, local):
    launcher = " ".join(f"hydra.launcher.{o}" for o in ("gres=null", "cpus_per_task=1", "mem_gb=1"))
    options = f"{SWEEP.replace('0,1', '0')} overwrite=true hydra/launcher=a100 {launcher} out=runs"
    sweep = start(tmp_path, f"train -m {options}")
    try:
        wait_for_checkpoint(tmp_path, "runs/*none*")
        sh("scontrol", "requeue", f"{array_id()}_0")
        wait_for(queue_is_empty)
    finally:
        output = finish(sweep)
    assert "fidelity_mean" in output
    assert pulses(tmp_path / "runs") == {name: p for name, p in local.items() if "seed0" in name}
    assert any("Resuming" in path.read_text() for path in tmp_path.glob("runs/.launches/**/*.out"))


def test_the_multinode_script_finds_its_processes_and_requeues_itself(tmp_path):
    options = [
        "system=stirap",
        "train.steps=50",
        "train.snapshot_every=5",
        "picture=false",
        "overwrite=true",
    ]
    shape = ["--nodes=1", "--ntasks-per-node=2", *CPU_ONLY, "--parsable"]
    job = sh("sbatch", *shape, ROOT / "slurm/multinode.sbatch", *options, "out=two", cwd=tmp_path)
    wait_for_checkpoint(tmp_path, "two")
    sh("scancel", "--signal=USR1", job)
    finish(start(tmp_path, f"train {' '.join(options)} out=one"))
    wait_for(queue_is_empty)
    assert "Resuming" in next(tmp_path.glob("slurm-*.out")).read_text()
    assert read(tmp_path / "two")["fidelity"] == pytest.approx(
        read(tmp_path / "one")["fidelity"], abs=1e-5
    )


def test_a_job_sees_the_cores_and_memory_that_it_was_given(tmp_path):
    report = "from qmaxcal import machine; print(machine.cores(), machine.memory() >> 20)"
    shape = ["--cpus-per-task=1", "--mem-per-cpu=700M"]
    sh("sbatch", *shape, "--wrap", shlex.join([sys.executable, "-c", report]), cwd=tmp_path)
    wait_for(queue_is_empty)
    assert next(tmp_path.glob("slurm-*.out")).read_text() == "1 700\n"
