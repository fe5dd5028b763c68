"""Installs outside the checkout. The dependencies are borrowed from this environment, for speed."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest
from helpers import ROOT, read

pytestmark = pytest.mark.packaging

PIP = [sys.executable, "-m", "pip", "--quiet"]


@pytest.fixture
def clone(tmp_path):
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "clone"], check=True)
    return tmp_path / "clone"


def install_and_train(folder, source, options, **env):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "env"], check=True)
    python = folder / "env/bin/python"
    install = [*PIP, "--python", python, "install", "--no-deps", source]
    subprocess.run(install, check=True, env=os.environ | env)
    (packages,) = folder.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shutil.rmtree(folder / "clone")
    (empty := folder / "empty").mkdir()
    command = [folder / "env/bin/qmaxcal", "train", "system=diamond", "reg=wiener", *options]
    done = subprocess.run(command, cwd=empty, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return read(next(empty.glob("outputs/*"))), done.stderr


def test_the_wheel_runs_the_headline_on_the_kernel(tmp_path, clone):
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, clone], check=True)
    record, _ = install_and_train(tmp_path, next(tmp_path.glob("*.whl")), [])
    assert record["backend"] == "native" and record["fidelity"] > 0.825


def test_a_git_url_installs_without_a_compiler(tmp_path, clone):
    missing = str(tmp_path / "no-compiler")
    url = f"git+{clone.as_uri()}"
    record, errors = install_and_train(tmp_path, url, ["train.steps=20"], CC=missing, CXX=missing)
    assert record["backend"] == "jax" and errors.count("uses JAX") == 1
