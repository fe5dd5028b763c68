import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import get_args, get_type_hints

import pytest
from helpers import ROOT, read
from pydantic import create_model

import qmaxcal
from qmaxcal import methods, plugins, settings
from qmaxcal.cli import config, naming
from qmaxcal.cli.job import Job
from qmaxcal.settings import Settings, keywords

TOY = """
import numpy as np

from qmaxcal.methods.base import Method
from qmaxcal.methods.defaults import shared_defaults
from qmaxcal.pulses.piecewise import Piecewise
from qmaxcal.settings import MethodOptions


class Options(MethodOptions):
    rise: float = 0.5


class Ramp(Method):
    backend = "none"

    @staticmethod
    def resolve(inputs):
        return shared_defaults(inputs, steps=3)

    def __init__(self, inputs):
        self.problem, self.rise = inputs.problem, inputs.settings.method.rise

    def init(self, key):
        return np.zeros(())

    def advance(self, state, key, start, stop):
        return state + self.rise * (stop - start), {"loss": 0.0}

    def pulse(self, state):
        return Piecewise(np.full((2, 1), state), self.problem.duration)

    def warnings(self, reported):
        return ["This is only a toy."]


METHOD = Ramp
"""


@pytest.fixture
def forgetful():
    def forget():
        for cached in (plugins.declared_defaults, config.register_schema, naming._baseline):
            cached.cache_clear()

    forget()
    yield
    forget()


def test_a_method_is_one_module_and_one_yaml(forgetful, cli, monkeypatch):
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/ramp.yaml").write_text("defaults:\n  - /schema/ramp@_here_\n")
    Path("ramp.py").write_text(TOY)
    monkeypatch.setattr(methods, "__path__", [*methods.__path__, str(Path.cwd())])
    options = "system=stirap system.gamma=0 method=ramp method.rise=0.25 train.steps=4"
    status, output = cli(f"train --config-dir conf {options} picture=false out=run")
    assert status == 0 and "only a toy" in output
    assert read("run")["pulse"]["values"] == [[1], [1]]
    assert "method.rise=0.5  (method=ramp)" in cli("train --help")[1]
    assert "method.rise=up is not" in cli(f"train --config-dir conf {options} method.rise=up")[1]


def test_a_new_option_renames_no_folder(forgetful, monkeypatch):
    before = Job.of(["system=diamond"]).name
    train = create_model("Train", __base__=settings.Train, patience=(int, 7))
    grown = create_model("Settings", __base__=Settings, train=(train, train()))
    for module in (config, naming):
        monkeypatch.setattr(module, "Settings", grown)
    config.register_schema.cache_clear()
    naming._baseline.cache_clear()
    assert Job.of(["system=diamond"]).name == before
    assert Job.of(["system=diamond", "train.patience=8"]).name[-6:] != before[-6:]


def test_declared_defaults_are_the_real_ones():
    for name, declared in settings.method_defaults().items():
        assert Settings.parse({"method": {"name": name}}).method.model_dump() == declared


def test_every_option_has_a_keyword_type():
    hints = get_type_hints(keywords.Options)
    assert set(hints) == {*Settings.model_fields, *keywords.SHORTHANDS}
    for name in set(Settings.model_fields) - {"system", "method", "backend", "seed"}:
        typed = (get_args(hints[name]) or [hints[name]])[-1]
        assert set(typed.__annotations__) == set(Settings.defaults()[name])


@pytest.mark.typing
def test_mypy_knows_the_public_names(tmp_path):
    script = tmp_path / "user.py"
    script.write_text(
        "import qmaxcal\nproblem = qmaxcal.system('diamond')\n"
        "reveal_type(qmaxcal.optimize(problem, reg='wiener', train={'steps': 5}).fidelity)\n"
        "qmaxcal.optimize(problem, stepz=5)\nqmaxcal.optimize(problem, train={'stepz': 5})\n"
        + "".join(f"reveal_type(qmaxcal.{name})\n" for name in qmaxcal.__all__)
    )
    command = [sys.executable, "-m", "mypy", script]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert ':3: note: Revealed type is "float"' in output and 'type is "Any"' not in output
    assert ":4: error" in output and ":5: error" in output and "Found 2 errors" in output


def test_no_folder_is_crowded():
    folders = ("qmaxcal", "experiments", "scripts", "examples", "tests")
    counts = Counter(path.parent for top in folders for path in (ROOT / top).rglob("*.py"))
    assert {folder: count for folder, count in counts.items() if count > 15} == {}
