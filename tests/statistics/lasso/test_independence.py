"""A copy's result depends on that copy alone, wherever it is computed."""

import functools
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest

import artstat
from artstat.statistics.lasso.fitting import fit_lasso
from tests.statistics.lasso.cases import crossed, outcome

pytestmark = pytest.mark.slow


def copies(backend, family="gaussian", continuous=False, count=4):
    """Patterns, an index whose copy 1 has a single pattern, and a function that fits them."""
    rng = np.random.default_rng(0)
    patterns = rng.normal(size=(150, 3)) if continuous else crossed(*np.divmod(np.arange(9), 3), 3)[0]
    index = rng.integers(len(patterns), size=(count, 90))
    index[1] = 0
    y = outcome(rng, 2 * patterns[index[0], 0] - patterns[index[2], 1], family)
    options = {"backend": backend, "family": family, "penalty": "min"}
    return patterns, index, functools.partial(side_by_side, y=y, folds=np.arange(90) % 3, **options)


def side_by_side(patterns, index, **arguments):
    """Each copy's coefficients, and then its deviance."""
    return np.column_stack(fit_lasso(patterns, index, **arguments))


@pytest.mark.parametrize(("family", "continuous"), [("binomial", True), ("gaussian", False)])
def test_neighbours_and_numbering_change_no_bit(backend, family, continuous):
    patterns, index, fit = copies(backend, family, continuous, count=3)
    together = fit(patterns, index)
    assert together[0, :-1].any()
    order = np.random.default_rng(1).permutation(len(patterns))
    assert np.array_equal(fit(patterns[order], np.argsort(order)[index[::-1]])[::-1], together)
    assert np.array_equal(fit(patterns[index[2]], np.arange(90)[None])[0], together[2])


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_native_memory_carries_nothing_between_copies(family, continuous):
    patterns, index, fit = copies("native", family, continuous, count=60)
    assert np.array_equal(fit(patterns, index), [fit(patterns, rows[None])[0] for rows in index])


def test_threads_and_worker_processes_give_the_same_bits(backend):
    patterns, index, fit = copies(backend)
    expected = fit(patterns, index)
    blocks = np.split(index, 2)
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(np.vstack(list(pool.map(fit, [patterns] * 2, blocks))), expected)
    in_workers = joblib.Parallel(2, backend="loky")(joblib.delayed(fit)(patterns, rows) for rows in blocks)
    assert np.array_equal(np.vstack(in_workers), expected)


SMALL_FIT = """
from artstat.statistics.lasso import fitting
def fit(backend):
    options = dict(backend=backend, family="gaussian", penalty=0.25)
    found = fitting.fit_lasso([[0], [1]], [[0, 0, 1, 1]], [0, 0, 1, 1], [0, 1, 0, 1], **options)
    print(found.coefficients.round(6).item())
"""


def run_python(code, **options):
    run = subprocess.run([sys.executable, "-c", SMALL_FIT + code], capture_output=True, text=True, **options)
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout.split()


def test_r_can_start_on_another_thread_and_leaves_interrupts_and_libraries_to_python(with_glmnet):
    code = """
import os, signal, threading
libraries = os.environ.get("LD_LIBRARY_PATH")
thread = threading.Thread(target=fit, args=["glmnet"])
signal.signal(signal.SIGINT, lambda *_: print("interrupted"))
thread.start()
thread.join()
fit("glmnet")
signal.raise_signal(signal.SIGINT)
print(os.environ.get("LD_LIBRARY_PATH") == libraries)
"""
    assert run_python(code) == ["0.5", "0.5", "interrupted", "True"]


def test_importing_loads_no_back_end():
    assert run_python("import sys; print({'numba', 'sklearn', 'rpy2'} & set(sys.modules))") == ["set()"]


def test_native_runs_with_nowhere_to_cache(tmp_path):
    # Permissions don't stop root, but nobody can make a folder where a file is.
    package = tmp_path / "artstat"
    shutil.copytree(Path(artstat.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(package.rglob("*.py")):
        (module.parent / "__pycache__").touch()
    home = tmp_path / "home"
    home.touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(home))
    code = "fit('native'); print(fitting.__file__.startswith(__import__('os').getcwd()))"
    environment = os.environ | blocked | {"NUMBA_OPT": "0"}  # Unoptimised code compiles sooner.
    assert run_python(code, cwd=tmp_path, env=environment) == ["0.5", "True"]
    assert not list(tmp_path.rglob("*.nbi"))
