"""Trouble with the cache of numba's code costs a compilation, never a result."""

import importlib
import random
import sys

import numpy as np
import pytest

from artstat.native import cache
from artstat.native.jit import Compiled


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the function as a new process would find it, with its cache in tmp_path."""
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "cache")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "factor.py").write_text("FACTOR = 2\n")
    (tmp_path / "scaling.py").write_text("from factor import FACTOR\ndef scale(x):\n    return FACTOR * x\n")

    def forget():
        for name in ("factor", "scaling"):
            sys.modules.pop(name, None)

    def load():
        forget()
        return Compiled(importlib.import_module("scaling").scale, [sys.modules["factor"]])

    yield load
    forget()


def was_compiled(function):
    return bool(function._dispatcher.stats.cache_misses)


@pytest.mark.slow
def test_a_flipped_bit_is_never_run(fresh, tmp_path):
    fresh()(1)
    (file,) = (tmp_path / "cache").iterdir()
    rng = random.Random(1)
    for _ in range(20):
        content = bytearray(file.read_bytes())
        content[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
        file.write_bytes(content)
        damaged = fresh()
        assert damaged(21) == 42 and was_compiled(damaged)
    mended = fresh()
    assert mended(21) == 42 and not was_compiled(mended)
    assert not list(tmp_path.rglob("*.nb[ic]"))  # numba's own files, which have no digest


def test_each_kind_of_argument_has_its_own_code(fresh):
    strided = np.arange(6.0)[::2]
    for scale in (fresh(), fresh()):
        assert (scale(1), scale(0.25)) == (2, 0.5)
        assert scale(strided.copy()).tolist() == scale(strided).tolist() == [0, 4, 8]
    assert not was_compiled(scale)


def test_an_edit_to_a_helper_is_noticed(fresh, tmp_path):
    fresh()(1)
    (tmp_path / "factor.py").write_text("FACTOR = 30\n")
    assert fresh()(1) == 30


def test_a_cache_that_cannot_be_written(fresh, tmp_path):
    (tmp_path / "cache").write_text("a file")
    assert fresh()(21) == fresh()(21) == 42
