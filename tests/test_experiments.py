import json
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, read

from experiments import cells, comparison, diamond, publish, studies, verify
from experiments.table import Table, Value
from qmaxcal import InputError
from qmaxcal.cli.job import Job


@pytest.fixture
def records(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "results/runs/diamond", tmp_path / "results/runs/diamond")
    monkeypatch.chdir(tmp_path)
    cells._record.cache_clear()
    yield Path("results/runs/diamond")
    cells._record.cache_clear()


def test_committed_tables_follow_from_committed_records(records):
    publish.publish([diamond], whole=False)
    for path in (tables := list(Path("results/tables").iterdir())):
        assert path.read_text() == (ROOT / path).read_text()
    assert len(tables) == 6


def test_every_declared_run_has_its_record_and_no_other():
    declared = {ROOT / cell.folder(seed) for cell, seed in studies.runs(studies.load())}
    assert declared == {path.parent for path in ROOT.glob("results/runs/**/result.json")}


def test_a_missing_or_mismatched_record_is_named_with_its_command(records):
    shutil.rmtree(records / "none/seed1")
    shutil.copy(records / "wiener5/seed0/result.json", records / "wiener0.5/seed0")
    with pytest.raises(InputError) as error:
        publish.publish([diamond], whole=False)
    assert "python train.py system=diamond reg=none seed=1" in str(error.value)
    assert "reg.weight: 5.0 there, 0.5 here" in str(error.value)
    assert not Path("results/tables").exists()


def test_a_record_can_be_trained_again(records):
    result = Job.of(diamond.POLICIES["Wiener KL 5"].overrides(0)).train(Path("again"))
    assert result.fidelity == pytest.approx(read(records / "wiener5/seed0")["fidelity"], abs=1e-4)


def test_verify_notices_a_wrong_fidelity(records):
    folder = records / "ppo/seed0"
    assert verify.gap(folder) < verify.TOLERANCE
    (folder / "result.json").write_text(json.dumps(read(folder) | {"fidelity": 0.9}))
    assert verify.gap(folder) > 0.1


@pytest.mark.parametrize(
    ("ours", "published", "spread", "expected"),
    [
        (Value(0.904), 0.9, 0, "reproduced"),
        (Value(0.906), 0.9, 0, "higher"),
        (Value(0.801, 0.03), 0.9, 0.04, "reproduced"),
        (Value(0.799, 0.03), 0.9, 0.04, "lower"),
        (Value(109, kind="other"), 100, 0, "reproduced"),
        (Value(0.002, kind="other"), 0.001, 0, "higher"),
        (Value(1, kind="incomparable"), 1, 0, "not comparable"),
    ],
)
def test_the_verdict_rule(ours, published, spread, expected):
    assert comparison.verdict(ours, published, spread) == expected


def test_labels_stay_text_in_tables():
    table = Table("t", "caption", ["a_b%", "<b>"], [("x|y", [Value(0.5, bold=True)])])
    assert (
        r"a\_b\% & \textless{}b\textgreater{}" in table.latex()
        and r"\textbf{0.5000}" in table.latex()
    )
    assert r"x\|y" in table.markdown() and r"\<b>" in table.markdown()
