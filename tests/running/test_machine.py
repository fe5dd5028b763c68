import multiprocessing
import os
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest
from helpers import ROOT
from runners import finish, start

import qmaxcal
from qmaxcal import machine
from qmaxcal.cli import process
from qmaxcal.runs import hosts

GIB = 2**30


@pytest.fixture
def node(monkeypatch, tmp_path):
    """64 cores and 1024 GiB, with these cgroup files and variables."""

    def make(membership="0::/", files=(), **variables):
        for name, text in {"membership": membership, **dict(files)}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(machine, "CGROUPS", tmp_path)
        monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
        monkeypatch.setattr(os, "sysconf", lambda _: 2**20)
        monkeypatch.setattr(os, "environ", {f"SLURM_{k}": str(v) for k, v in variables.items()})
        machine._cgroup_limits.cache_clear()
        return machine.cores(), machine.memory() / GIB

    yield make
    machine._cgroup_limits.cache_clear()


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, (64, 1024)),
        ({"MEM_PER_NODE": 2048}, (64, 2)),
        ({"MEM_PER_NODE": 0, "CPUS_ON_NODE": 16}, (16, 1024)),
        ({"MEM_PER_CPU": 1024, "CPUS_PER_TASK": 4}, (4, 4)),
        ({"MEM_PER_CPU": 1024, "CPUS_PER_TASK": 4, "CPUS_ON_NODE": 8}, (4, 8)),
        ({"MEM_PER_GPU": 8192, "GPUS_ON_NODE": 2}, (64, 16)),
    ],
)
def test_a_slurm_jobs_limits_are_seen(node, variables, expected):
    assert node(**variables) == expected


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000", "memory.max": GIB}, (3, 1)),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, (64, 1024)),
        (
            "0::/slurm/job/step",
            {
                "slurm/job/memory.max": 3 * GIB,
                "slurm/job/step/memory.max": "max",
                "slurm/cpu.max": "50000 100000",
                "slurm/other/memory.max": GIB,
            },
            (1, 3),
        ),
        (
            "4:cpu,cpuacct:/a/b\n3:memory:/job/step",
            {
                "cpu/a/cpu.cfs_quota_us": 400000,
                "cpu/a/cpu.cfs_period_us": 100000,
                "cpu/a/b/cpu.cfs_quota_us": -1,
                "cpu/a/b/cpu.cfs_period_us": 100000,
                "memory/job/memory.limit_in_bytes": 5 * GIB,
                "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
            },
            (4, 5),
        ),
        ("3:memory:/docker/hidden", {"memory/memory.limit_in_bytes": 2 * GIB}, (64, 2)),
    ],
    ids=["v2", "unlimited", "nested v2", "nested v1", "container v1"],
)
def test_a_cgroups_limits_are_seen(node, membership, files, expected):
    assert node(membership, files) == expected


@pytest.mark.parametrize(
    ("visible", "each", "expected"),
    [
        ("3", "1", [0]),
        ("0", "", [0]),
        ("2,3", "a100:2", [0, 1]),
        ("0,1,2,3", "", None),
        ("0,1", "1", None),
    ],
)
def test_a_process_finds_the_gpus_that_are_bound_to_it(visible, each, expected, monkeypatch):
    calls = []
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    monkeypatch.setenv("SLURM_GPUS_PER_TASK", each)
    monkeypatch.setattr(jax.distributed, "initialize", lambda *given, **_: calls.append(given))
    hosts.connect()
    assert calls[0][3] == expected


def test_a_record_names_the_gpu(monkeypatch):
    card = SimpleNamespace(platform="gpu", device_kind="NVIDIA A100-SXM4-80GB")
    assert "×" not in machine.describe()
    monkeypatch.setattr(jax, "devices", lambda: [card, card])
    record = qmaxcal.optimize(qmaxcal.system("stirap"), steps=0).record
    assert record["machine"].endswith("GiB, 2 × NVIDIA A100-SXM4-80GB")


@pytest.fixture
def slurm_commands(tmp_path, monkeypatch):
    """Stand-ins that note how they were called. srun ends as after the warning signal."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    srun = f"echo $SRUN_CPUS_PER_TASK >cpus; exit {128 + signal.SIGUSR1}"
    for name, body in {"scontrol": 'echo "$@" >asked', "srun": srun}.items():
        Path(name).write_text(f"#!/bin/sh\n{body}\n")
        Path(name).chmod(0o755)


def warned_task():
    process.requeue_on_warning = True
    process.leave(qmaxcal.InterruptedRunError("Stopped.", signal.SIGUSR1))


def multinode_script():
    subprocess.run(["bash", ROOT / "slurm/multinode.sbatch"], check=False)
    assert Path("cpus").read_text() == "8\n"


@pytest.mark.parametrize("job", [warned_task, multinode_script])
def test_a_job_requeues_only_itself(job, slurm_commands, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "40")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")
    finish(start(job))
    assert Path("asked").read_text() == "requeue 40\n"
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "40")
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "0")
    finish(start(job))
    assert Path("asked").read_text() == "requeue 40_0\n"


def optimise():
    return qmaxcal.optimize(qmaxcal.system("stirap"), steps=1, progress=False).fidelity


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_is_told_to_spawn():
    optimise()
    with (
        multiprocessing.get_context("fork").Pool(1) as pool,
        pytest.raises(qmaxcal.QMaxCalError, match=r'get_context\("spawn"\)'),
    ):
        pool.apply_async(optimise).get(60)


def compile_one():
    process.prepare_jax()
    assert jax.jit(lambda x: x + 1)(1.0) == 2


def test_a_compiled_program_that_was_cut_short_heals(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    finish(start(compile_one))
    (entry,) = tmp_path.rglob("*lambda*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    finish(start(compile_one))
    assert entry.stat().st_size > 100
