import os
from unittest import mock

os.environ |= {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false", "MPLBACKEND": "agg"}
os.environ |= {"QMAXCAL_THREADS": "1", "PJRT_NPROC": "1"}  # the tests run side by side

import pytest

from qmaxcal.cli import main, process

process.prepare_jax()


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in this process and an empty folder; returns its status and its output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(process, "stop_on_signals", lambda: None)
    monkeypatch.setattr("sys.argv", ["qmaxcal"])

    def run(line, *more):
        status = 0
        try:
            main([*line.split(), *more])
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    with mock.patch.dict(os.environ):
        yield run
