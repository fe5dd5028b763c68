import errno
import json
import os
import signal
import time

import numpy as np
import pytest
from helpers import BACKENDS, finish, read, start, wait_for

import qmaxcal
from qmaxcal.runs.folder import Folder
from qmaxcal.runs.loggers import Console

STIRAP = qmaxcal.system("stirap")


def saved_step(folder):
    if not (folder / "checkpoint.npz").exists():
        return 0
    with np.load(folder / "checkpoint.npz") as archive:
        return json.loads(archive["header"].tobytes())["step"]


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_killed_run_ends_with_the_same_bits(backend, tmp_path):
    steps = 30_000 if backend == "native" else 2_000
    line = f"train system=stirap reg=wiener backend={backend} train.steps={steps} train.snapshot_every={steps // 50} picture=false"
    alone = start(tmp_path, f"{line} out=alone")
    for delay in np.random.default_rng(0).uniform(0, 0.1, 3):
        before, process = saved_step(tmp_path / "killed"), start(tmp_path, f"{line} out=killed")
        wait_for(lambda before=before: saved_step(tmp_path / "killed") > before)
        assert Folder(tmp_path / "killed").status().state == "running"
        time.sleep(delay)
        process.kill()
        finish(process, -signal.SIGKILL)
        assert Folder(tmp_path / "killed").status().state == "interrupted"
    assert "Resuming" in finish(start(tmp_path, f"{line} out=killed"))
    finish(alone)
    for name in ("pulse", "snapshots", "wiener_kl"):
        assert read(tmp_path / "killed")[name] == read(tmp_path / "alone")[name]


def interrupt(folder, monkeypatch, number=signal.SIGTERM, **options):
    with (
        monkeypatch.context() as patch,
        pytest.raises(qmaxcal.InterruptedRunError, match=number.name),
    ):
        patch.setattr(Console, "advance", lambda _, step, row: row and signal.raise_signal(number))
        qmaxcal.optimize(STIRAP, out=folder, steps=40, **options)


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
