"""With no machine code, every job runs and draws from the same law. See tests/laws.py for false alarms."""

import itertools
import os
import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from artstat.engine.laws.quota.counts import Apportionment
from artstat.engine.laws.quota.row_by_row import fill_row_by_row
from tests.laws import assert_follows, assert_same_law
from tests.native import every_job

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::artstat.ArtWarning")]


def run_every_job(folder, *arguments, **variables):
    environment = os.environ | {"HOME": str(folder), "XDG_CACHE_HOME": str(folder)} | variables
    command = [sys.executable, every_job.__file__, folder / "found", *arguments]
    subprocess.run(command, env=environment, check=True)
    assert not list(folder.rglob("compiled"))
    return pickle.loads((folder / "found").read_bytes())


@pytest.fixture(scope="module")
def compiled_routes():
    return list(every_job.of_each_route())


def assert_as_compiled(nulls, compiled):
    for name, null in compiled:
        if name == "looks":
            np.testing.assert_allclose(nulls[name], null)
        elif name == "lasso":  # its copies are too few to be compiled, so they are the same
            np.testing.assert_allclose(nulls[name], null, rtol=1e-3, atol=1e-6)
        else:
            assert_same_law(nulls[name], null)


def test_with_the_compiler_turned_off(compiled_routes, tmp_path):
    nulls, loaded = run_every_job(tmp_path, ARTSTAT_COMPILE="0")
    assert not loaded
    assert_as_compiled(nulls, [*compiled_routes, *every_job.of_each_design()])


def test_where_the_system_forbids_it(compiled_routes, tmp_path):
    nulls, loaded = run_every_job(tmp_path, "forbidden")
    assert "numba" not in loaded
    assert_as_compiled(nulls, compiled_routes)


def first_rows_of_blocks(rows):
    """Even shares in blocks of 2 or 3, whose third row is a fair coin's."""
    blocks = dict.fromkeys([(0, 1), (1, 0)], 1 / 4)
    blocks |= {block: 1 / 12 for block in itertools.product([0, 1], repeat=3) if len(set(block)) == 2}
    law = Counter()
    for chosen in itertools.product(blocks, repeat=3):
        law[sum(chosen, ())[:rows]] += np.prod([blocks[block] for block in chosen])
    return law


@pytest.mark.parametrize("setting", ["0", "1"])
def test_blocks_are_drawn_by_their_law_and_later_rows_change_nothing(setting, monkeypatch):
    monkeypatch.setenv("ARTSTAT_COMPILE", setting)

    def drawn(rows):
        codes = np.empty((rows, 20_000), dtype=np.int8)
        blocks = Apportionment.of(np.full((1, 1, 1, 2), 0.5), np.array([[[2, 3]]]))
        fill_row_by_row(
            codes, np.arange(rows), np.array([0]), np.array([rows]), blocks, np.array([7], np.uint64)
        )
        return codes

    assert_follows(map(tuple, drawn(5).T.tolist()), first_rows_of_blocks(5))
    assert (drawn(9)[:5] == drawn(5)).all()
