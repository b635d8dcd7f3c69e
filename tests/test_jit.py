"""Trouble with numba's cache costs a compilation, never a result."""

import errno
import runpy
import sys
import types

import numba
import pytest

from artstat.jit import cached_jit


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the function as a new process would find it, with its cache in tmp_path."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "doubling", types.ModuleType("doubling"))
    source = tmp_path / "doubling.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    return lambda: cached_jit(runpy.run_path(str(source), run_name="doubling")["double"])


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("harm", [lambda _: b"", lambda old: old[:-20], lambda old: bytes(len(old))])
def test_a_damaged_cache_is_made_again(fresh, tmp_path, suffix, harm):
    fresh()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(harm(file.read_bytes()))
    damaged, mended = fresh(), fresh()
    assert damaged(21) == 42 and not damaged.stats.cache_hits
    assert mended(21) == 42 and mended.stats.cache_hits


def test_a_cache_that_can_be_neither_read_nor_replaced(fresh, tmp_path):
    fresh()(1)
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert fresh()(21) == 42


def test_a_full_disk_leaves_no_index_of_unsaved_code(fresh, tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fresh()(1)
    next(tmp_path.rglob("*.nbi")).unlink()  # the code for whole numbers stays, under the first file name
    with monkeypatch.context() as patch:
        patch.setattr("numba.core.caching.IndexDataCacheFile._save_data", no_room)
        assert fresh()(0.25) == 0.5
    assert fresh()(0.25) == 0.5
