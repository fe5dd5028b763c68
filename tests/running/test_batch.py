"""Batches are for accelerators; cells_per_batch forces them here."""

import json
import os
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import read
from runners import QUICK, SMALL, saved_step

from qmaxcal.cli.job import Job
from qmaxcal.methods import sse
from qmaxcal.runs.loggers import Console

CELLS = f"{SMALL} scoring.trajectories=0 backend=jax reg=wiener reg.weight=0.5,2 seed=0,1"


def records(sweep):
    return {path.parent.name: read(path.parent) for path in Path(sweep).glob("*/result.json")}


@contextmanager
def stopped_at_a_snapshot(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            Console, "advance", lambda _, step, row: row and signal.raise_signal(signal.SIGTERM)
        )
        patch.setattr(os, "_exit", sys.exit)
        yield


def assert_agree(ours, theirs):
    assert ours.keys() == theirs.keys()
    for name, record in ours.items():
        for row, expected in zip(record["snapshots"], theirs[name]["snapshots"], strict=True):
            assert row == pytest.approx(expected, rel=1e-4, abs=1e-7)
        assert np.allclose(record["pulse"]["sin"], theirs[name]["pulse"]["sin"], atol=1e-5)


def test_a_batched_cell_agrees_with_itself_alone_and_resumes_to_the_same_bits(cli, monkeypatch):
    assert "as one batch" not in cli(f"train -m {CELLS} out=alone")[1]
    assert (
        "Training 4 cells as one batch" in cli(f"train -m {CELLS} cells_per_batch=9 out=batch")[1]
    )
    batch = records("batch")
    assert len({record["fidelity"] for record in batch.values()}) == 4
    assert {record["cells_per_batch"] for record in batch.values()} == {4}
    assert_agree(batch, records("alone"))

    assert cli(f"manifest m.jsonl {CELLS} cells_per_batch=4 out=array")[0] == 0
    with stopped_at_a_snapshot(monkeypatch):
        assert cli("work m.jsonl")[0] == 128 + signal.SIGTERM
    assert [saved_step(folder) for folder in Path("array").iterdir()] == [10] * 4
    assert cli("work m.jsonl")[1].count("Resuming") == 4
    for name, record in records("array").items():
        assert (record["pulse"], record["snapshots"]) == (
            batch[name]["pulse"],
            batch[name]["snapshots"],
        )
    assert len(records("array")) == 4


def test_cells_fail_end_and_resume_on_their_own(cli, monkeypatch):
    """On the kernel, which compiles soonest."""
    common = f"{QUICK} train.fluence_warmup=15"
    cells = ["seed=1", "train.fluence_weight=1e38", "system.gamma=-1", "train.steps=10"]
    lines = [
        {
            "task": 0,
            "folder": f"batch/{i}",
            "overrides": f"{common} {cell} cells_per_batch=8".split(),
        }
        for i, cell in enumerate(cells)
    ]
    Path("m.jsonl").write_text("\n".join(map(json.dumps, lines)))
    with stopped_at_a_snapshot(monkeypatch):
        cli(f"train {common} {cells[0]} out=batch/0")
    status, output = cli("work m.jsonl")
    assert status == 1 and "Training 3 cells" in output and "batch/0 from step 10" in output
    report = cli("status batch")[1]
    assert "2 finished, 0 running, 0 interrupted, 2 failed" in report
    assert "NaN" in report and "gamma=-1" in report and Path("batch/1/pulse.csv").exists()
    for index in (0, 3):
        assert cli(f"train {common} {cells[index]} out=alone/{index}")[0] == 0
    assert_agree(records("batch"), records("alone"))


def test_a_batch_that_does_not_fit_is_halved(cli, monkeypatch):
    advance = sse.advance_batch

    def small_card(ansatz, cells, *rest):
        if cells.cells > 1:
            raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return advance(ansatz, cells, *rest)

    monkeypatch.setattr(sse, "advance_batch", small_card)
    status, output = cli(f"train -m {QUICK} seed=0,1 cells_per_batch=2 out=sweep")
    assert status == 0 and "A batch of 2 failed" in output and len(records("sweep")) == 2


def test_only_equal_shapes_on_an_accelerator_are_batched_unasked(monkeypatch):
    def method(options):
        return sse.SSE(Job.of(f"system=diamond backend=jax {options}".split()).inputs)

    first, alike, other = map(method, ("", "seed=1 reg=wiener system.gamma=1", "pulse.modes=3"))
    assert first.batch_key() == alike.batch_key() != other.batch_key() and first.batch_size() == 1
    large = method("solver.trajectories=32768")
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert first.batch_size() == sse.BATCH_CELLS > large.batch_size()
