"""When make builds .venv again. It runs on a copy of the Makefile, and installs nothing."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest


@pytest.fixture
def make(tmp_path, monkeypatch, pytestconfig):
    """Runs make beside a finished .venv of this Python."""
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy2(pytestconfig.rootpath / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MAKEFLAGS", raising=False)
    monkeypatch.setenv("PYTHONPATH", sysconfig.get_path("purelib"))  # lends it pip
    venv.create(".venv", symlinks=True)
    Path(".venv/.core").touch()
    return lambda *words: subprocess.run(["make", *words, "demo"], capture_output=True, text=True)


def failing_python(path):
    path.unlink(missing_ok=True)
    path.write_text("#!/bin/sh\nexit 1\n")  # as an old one does, when asked if it is recent
    path.chmod(0o755)


def test_a_good_environment_is_kept(make):
    for choice in ([], [f"PYTHON={sys.executable}"]):
        planned = make("--dry-run", *choice).stdout
        assert "artstat check" in planned and "-m venv" not in planned and "pip install" not in planned


@pytest.mark.parametrize("harm", [failing_python, Path.unlink])
def test_an_old_or_broken_environment_is_made_again(make, harm):
    harm(Path(".venv/bin/python"))
    planned = make("--dry-run").stdout
    assert planned.index("-m venv --clear") < planned.index("pip install")


def test_an_old_python_is_refused_before_anything_is_removed(make):
    failing_python(Path("old"))
    done = make("PYTHON=./old")
    assert done.returncode and "needs Python 3.11" in done.stderr and Path(".venv/.core").exists()
