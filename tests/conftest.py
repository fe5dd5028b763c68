import os
from unittest import mock

os.environ |= {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false", "MPLBACKEND": "agg"}
os.environ |= {"QMAXCAL_THREADS": "1", "PJRT_NPROC": "1"}  # the tests run side by side
os.environ["XLA_FLAGS"] = (  # most programs run once here, so compiling them is the larger cost
    "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
)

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
