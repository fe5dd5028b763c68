"""Every test runs where `flock` does nothing, as between two nodes of GPFS."""

import errno
import fcntl
import os
import signal
import socket
import time
from pathlib import Path

import pytest
from helpers import wait_for
from runners import CONTEXT, QUICK, finish, start

import qmaxcal
from qmaxcal.runs import claim
from qmaxcal.runs.folder import Folder

RUN = {"format": 1, "task": "train", "config": {}, "inputs": {}}
HOSTS = pytest.mark.parametrize("host", [socket.gethostname(), "elsewhere"], ids=["here", "away"])


@pytest.fixture(autouse=True)
def no_locks(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(claim, "BEAT_SECONDS", 0.1)
    monkeypatch.setattr(claim, "LEASE_SECONDS", 1.5)


def on_node(host):
    fcntl.flock, socket.gethostname, claim.BEAT_SECONDS = lambda *_: None, lambda: host, 0.05


def hold(host):
    on_node(host)
    with Folder(Path("run")).claim(RUN) as folder:
        Path("held").touch()
        wait_for(Path("release").exists)
        folder.require_held()


def holder(host):
    process = start(hold, host)
    wait_for(Path("held").exists)
    return process


def race(host, barrier, rounds):
    on_node(host)
    for number in range(rounds):
        barrier.wait(100)
        try:
            with Folder(Path(f"run{number}")).claim(RUN):
                Path(f"run{number}/ran on {host}").touch()
                barrier.wait(100)
        except qmaxcal.QMaxCalError as error:
            assert "Another process is writing" in str(error)
            barrier.wait(100)


def test_of_processes_that_come_at_once_one_runs_and_the_others_say_so():
    barrier = CONTEXT.Barrier(3)
    for process in [start(race, host, barrier, 3) for host in "abc"]:
        finish(process)
    assert [len(list(folder.glob("ran on *"))) for folder in Path().glob("run*")] == [1, 1, 1]


@HOSTS
def test_a_living_holder_is_respected(host, cli):
    process = holder(host)
    status, output = cli(f"train {QUICK} out=run overwrite=true")
    assert status == 1 and "Another process is writing run" in output
    assert "1 running" in cli("status run")[1]
    Path("release").touch()
    with Folder(Path("run")).claim(RUN, wait=True):
        finish(process)
    assert not list(Path("run").glob(".claim*"))


@HOSTS
def test_a_killed_holder_does_not_block_a_resume(host):
    (process := holder(host)).kill()
    finish(process, -signal.SIGKILL)
    assert list(Path("run").glob(".claim*"))
    with Folder(Path("run")).claim(RUN) as folder:
        folder.require_held()
    assert not list(Path("run").glob(".claim*"))


def test_a_holder_that_slept_through_its_lease_writes_no_more():
    process = holder("elsewhere")
    os.kill(process.pid, signal.SIGSTOP)
    try:
        with Folder(Path("run")).claim(RUN):
            Path("release").touch()
    finally:
        os.kill(process.pid, signal.SIGCONT)
    finish(process, 1)


def test_a_slow_clock_on_the_other_host_does_not_end_its_claim(monkeypatch):
    process, now = holder("elsewhere"), time.time
    monkeypatch.setattr(time, "time", lambda: now() + 5 * claim.LEASE_SECONDS)
    with pytest.raises(qmaxcal.QMaxCalError, match="Another"), Folder(Path("run")).claim(RUN):
        pass
    Path("release").touch()
    finish(process)


def test_a_file_system_that_refuses_locks_will_do(monkeypatch, cli):
    def refuse(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert cli(f"train {QUICK} out=run")[0] == 0
