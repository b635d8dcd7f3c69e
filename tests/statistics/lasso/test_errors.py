import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from artstat.errors import ArtError, BackendError, DataError
from artstat.statistics.lasso import embedded_r, glmnet_backend
from artstat.statistics.lasso.fitting import check_backend, fit_lasso

INSTALLER = Path(__file__).parents[3] / ".ci" / "install_rpy2.py"


def fit(**changes):
    arguments = {"patterns": [[0], [1]], "index": [[0, 0, 1, 1]], "y": [0, 1, 1, 1], "folds": [0, 1, 0, 1]}
    return fit_lasso(**arguments | {"backend": "native", "family": "binomial", "penalty": "min"} | changes)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"backend": "glmnt"}, ArtError, "Did you mean 'glmnet'"),
        ({"family": "poisson"}, ArtError, "'binomial', 'gaussian'"),
        *(({"penalty": bad}, ArtError, "positive number") for bad in ("max", 0, -1, np.nan, np.inf, True)),
        ({"y": [0, 1, 2, 1]}, DataError, "0s and 1s"),
        ({"patterns": [[0], [np.inf]]}, DataError, "finite"),
        ({"folds": [3, 3, 3, 3]}, DataError, "at least 2 folds"),
        ({"index": [[0, 0, 1, 2]]}, ValueError, "outside"),
        ({"y": [0, 1]}, ValueError, "Expected"),
    ],
)
def test_bad_arguments_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        fit(**changes)


@pytest.fixture
def r_home(tmp_path, monkeypatch):
    """An empty R_HOME, as seen by a process that has not started R."""
    monkeypatch.setenv("R_HOME", str(tmp_path))
    monkeypatch.setattr(embedded_r, "_evaluate_function", embedded_r._evaluate_function.__wrapped__)
    return tmp_path


def test_missing_r(r_home):
    with pytest.raises(BackendError, match="apt-get install r-base-dev"):
        fit(backend="glmnet", y=[1, 1, 1, 1])


@pytest.mark.parametrize(("version", "requirement"), [("4.2.2", "rpy2==3.5.17"), ("4.6.0", "rpy2>=3.6.7")])
def test_an_rpy2_that_does_not_load(r_home, monkeypatch, version, requirement):
    program = r_home / "bin" / "R"
    program.parent.mkdir()
    program.write_text(f"#!/bin/sh\necho 'R version {version} (2000-01-01)'\n")
    program.chmod(0o755)
    monkeypatch.setitem(sys.modules, "rpy2.rinterface", None)
    with pytest.raises(BackendError, match=f'pip install .*"{requirement}"'):
        check_backend("glmnet")


def test_missing_glmnet(with_glmnet, monkeypatch):
    source = glmnet_backend.r_source().replace('requireNamespace("glmnet"', 'requireNamespace("absent"')
    monkeypatch.setattr(glmnet_backend, "r_source", lambda: source)
    with pytest.raises(BackendError, match=r'install\.packages\("glmnet"'):
        check_backend("glmnet")


def test_missing_scikit_learn(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(BackendError, match="pip install --upgrade scikit-learn"):
        check_backend("sklearn")


def test_a_running_r_replaces_rpy2_and_gets_plain_values_in_blocks(r_home):
    calls = []

    def running_r(patterns, n_columns, index, y, *rest):
        calls.append((patterns, n_columns, index, y, *rest))
        count = len(index) // len(y)
        return [7.0, 0.5] * count + [0.0]

    glmnet_backend.use_running_r(running_r)
    try:
        assert glmnet_backend.uses_running_r()
        assert fit(backend="glmnet", index=[[0, 0, 1, 1]] * 26).coefficients.tolist() == [[7.0]] * 26
    finally:
        glmnet_backend.use_running_r(None)
    assert not glmnet_backend.uses_running_r()
    assert calls[-1] == (
        [0.0, 1.0],
        1,
        [1, 1, 2, 2],
        [0.0, 1.0, 1.0, 1.0],
        [1, 2, 1, 2],
        "binomial",
        "min",
        0.0,
    )


def test_the_installer_does_nothing_without_r(tmp_path):
    environment = os.environ | {"R_HOME": str(tmp_path)}
    run = subprocess.run([sys.executable, INSTALLER], env=environment, capture_output=True, text=True)
    assert run.returncode == 0
    assert run.stdout.startswith("No R found")
