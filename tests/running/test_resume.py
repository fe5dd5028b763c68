import errno
import os
import signal
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import BACKENDS, read, wait_for
from runners import QUICK, SMALL, finish, saved_step, stalling, start

import qmaxcal
from qmaxcal.runs.folder import Folder
from qmaxcal.runs.loggers import Console

STIRAP = qmaxcal.system("stirap")


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_killed_run_ends_with_the_same_bits(backend, cli):
    small = SMALL if backend == "jax" else QUICK
    line = f"train {small} reg=wiener backend={backend} train.steps=50 train.snapshot_every=5"
    assert cli(f"{line} out=alone")[0] == 0
    killed = Path("killed")
    for delay in np.random.default_rng(0).uniform(0, 0.03, 3):
        before, process = saved_step(killed), start(stalling, f"{line} out=killed")
        wait_for(lambda before=before: saved_step(killed) > before)
        assert Folder(killed).status().state == "running"
        time.sleep(delay)
        process.kill()
        finish(process, -signal.SIGKILL)
        assert Folder(killed).status().state == "interrupted"
    assert "Resuming" in cli(f"{line} out=killed")[1]
    for name in ("pulse", "snapshots", "wiener_kl"):
        assert read(killed)[name] == read("alone")[name]


def interrupt(folder, monkeypatch, number=signal.SIGTERM, **options):
    with (
        monkeypatch.context() as patch,
        pytest.raises(qmaxcal.InterruptedRunError, match=number.name) as stop,
    ):
        patch.setattr(Console, "advance", lambda _, step, row: row and signal.raise_signal(number))
        qmaxcal.optimize(STIRAP, out=folder, steps=40, **options)
    return str(stop.value)


@pytest.mark.parametrize(
    ("number", "method"),
    [
        (signal.SIGTERM, "sse"),
        (signal.SIGINT, "sse"),
        (signal.SIGUSR1, {"name": "grape", "starts": 2}),
        (signal.SIGUSR2, {"name": "ppo", "width": 16}),
    ],
)
def test_a_signal_saves_and_every_method_resumes(number, method, tmp_path, monkeypatch):
    interrupt(tmp_path, monkeypatch, number, method=method)
    assert saved_step(tmp_path) == 4
    resumed, alone = (
        qmaxcal.optimize(STIRAP, out=out, steps=40, method=method) for out in (tmp_path, None)
    )
    assert resumed.record["pulse"] == alone.record["pulse"]


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-100], lambda data: data[:300] + b"?" + data[301:], lambda data: b""],
)
def test_a_damaged_checkpoint_is_named(damage, tmp_path, monkeypatch):
    interrupt(tmp_path, monkeypatch)
    path = tmp_path / "checkpoint.npz"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(qmaxcal.InputError, match=r"checkpoint\.npz is damaged"):
        qmaxcal.optimize(STIRAP, out=tmp_path, steps=40)


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    interrupt(tmp_path, monkeypatch)

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(qmaxcal.QMaxCalError, match="No space left"):
        patch.setattr(Console, "start", lambda *_: patch.setattr(os, "fsync", full))
        patch.setattr(Console, "advance", lambda *_: signal.raise_signal(signal.SIGTERM))
        patch.setattr(Console, "finish", lambda *_: None)
        qmaxcal.optimize(STIRAP, out=tmp_path, steps=40)
    assert saved_step(tmp_path) == 4 and not list(tmp_path.glob(".*.tmp"))
    assert qmaxcal.optimize(STIRAP, out=tmp_path, steps=40).record["snapshots"][-1]["step"] == 40


def in_job(monkeypatch, job, requeues):
    monkeypatch.setenv("SLURM_JOB_ID", job)
    monkeypatch.setenv("SLURM_RESTART_COUNT", str(requeues))


def test_overwrite_acts_once_in_a_job_however_often_it_is_requeued(tmp_path, monkeypatch):
    def finished_at(**options):
        qmaxcal.optimize(STIRAP, out=tmp_path, steps=40, **options)
        return (tmp_path / "result.json").stat().st_mtime_ns

    old = finished_at()
    for requeues in range(3):
        in_job(monkeypatch, "7", requeues)
        interrupt(tmp_path, monkeypatch, overwrite=True)
        assert saved_step(tmp_path) == 4 * (requeues + 1)
    assert (new := finished_at(overwrite=True)) != old
    in_job(monkeypatch, "7", 3)
    assert finished_at(overwrite=True) == new
    assert finished_at(overwrite=True, seed=1) != new and read(tmp_path)["config"]["seed"] == 1
    for job, requeues in (("8", 4), ("9", 0), ("9", 0)):
        in_job(monkeypatch, job, requeues)
        interrupt(tmp_path, monkeypatch, overwrite=True, seed=1)
        assert saved_step(tmp_path) == 4


def test_the_advice_to_run_again_warns_of_overwrite(tmp_path, monkeypatch):
    assert "without overwrite" in interrupt(tmp_path, monkeypatch, overwrite=True)
    assert "without overwrite" not in interrupt(tmp_path, monkeypatch)


def test_the_gradient_of_a_piecewise_pulse_has_no_scatter():
    times = np.linspace(0, 1, 37)
    gradient = jax.grad(lambda values: (qmaxcal.Piecewise(values, 1.0)(times) ** 2).sum())
    program = jax.jit(gradient).lower(np.ones((8, 2))).as_text()
    assert "gather" in program and "scatter" not in program


def test_two_writers_never_share_a_folder(tmp_path):
    result = qmaxcal.optimize(STIRAP, steps=40)
    with (
        Folder(tmp_path).claim(result.record),
        pytest.raises(qmaxcal.QMaxCalError, match="Another process"),
    ):
        qmaxcal.optimize(STIRAP, out=tmp_path, steps=40)


def test_a_newer_format_is_refused_by_name(tmp_path):
    (tmp_path / "result.json").write_text('{"format": 2}')
    with pytest.raises(qmaxcal.InputError, match="Upgrade"):
        qmaxcal.load(tmp_path)
