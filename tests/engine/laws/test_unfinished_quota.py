"""A log that stops inside a Quota's batch. See tests/laws.py for the false-alarm rate."""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.engine.samplers.cells import CellSampler
from artstat.engine.samplers.plain import replay
from tests.laws import assert_follows, prepared

pytestmark = pytest.mark.filterwarnings("ignore:The log has:artstat.ArtWarning")

# The first batch is 2 and 2. The second is 3 and 1, in favour of the level of row 3.
BLOCKS = art.parse("""n = 8
wave ~ Batch(size=4)
arm ~ Quota([0, 1], weights=where(t == 0, 1, 1 + 2 * (past.last(arm) == [0, 1])))""")


def first_rows(count):
    whole = [
        (*first, *second)[:count]
        for first in set(itertools.permutations([0, 0, 1, 1]))
        for second in set(itertools.permutations([first[3]] * 3 + [1 - first[3]]))
    ]
    return {rows: times / len(whole) for rows, times in Counter(whole).items()}


@pytest.mark.parametrize("count", [2, 6, 7])
def test_copies_and_simulations_are_the_first_rows_of_whole_batches(count):
    plan, setting = prepared(BLOCKS, {"arm": [0, 0, 1, 1, 1, 1, 1][:count]}, ["arm"])
    copies = replay(plan, setting, 5000, np.random.default_rng(0)).values["arm"]
    assert_follows(map(tuple, copies.tolist()), first_rows(count))
    logs = (art.simulate(BLOCKS, lambda rows, rng: rows.t, count, rng=seed) for seed in range(100))
    assert_follows((tuple(log.arm) for log in logs), first_rows(count))


def test_cells_are_drawn_from_the_whole_batch():
    plan, setting = prepared(art.parse("n = 4\narm ~ Quota([0, 1])"), {"arm": [0, 1]}, ["arm"])
    counts = CellSampler.of(plan, setting, []).draw(5000, np.random.default_rng(0)).counts
    assert_follows(counts[:, 0, 0].tolist(), {0: 1 / 6, 1: 4 / 6, 2: 1 / 6})


def test_a_test_takes_such_a_log_if_the_quota_had_room():
    data = pd.DataFrame({"arm": [0, 0, 1, 1, 0, 1], "y": [0, 0, 1, 1, 0, 1]})
    result = art.randomization_test(
        "y ~ arm", data, BLOCKS, statistic="mean_difference", accept="size", rng=0
    )
    law = first_rows(6)
    assert result.statistic == pytest.approx(-1) and not result.exact
    assert_follows(
        result.null_distribution < -0.999, {True: law[0, 0, 1, 1, 0, 1], False: 1 - law[0, 0, 1, 1, 0, 1]}
    )
    assert art.audit(data, BLOCKS, rng=0).ok
    with pytest.raises(art.DataError, match="row 6 has arm = 0, but its Quota was already full"):
        art.randomization_test("y ~ arm", data.assign(arm=[0, 0, 1, 1, 0, 0]), BLOCKS)


def test_a_quota_of_billions_starts_like_fair_coins():
    design = art.parse('n = 2000000000\nz ~ Quota(["T", "C"])')
    log = art.simulate(design, lambda rows, rng: rng.normal(size=len(rows)), 12, rng=0)
    options = {
        "statistic": lambda rows: (rows.z == "T").sum(),
        "n_resamples": 999,
        "accept": "size",
        "rng": 0,
    }
    with pytest.warns(art.ArtWarning, match="planned"):
        counts = art.randomization_test("y ~ z", log, design, **options).null_distribution
    assert_follows(counts.astype(int).tolist(), {k: math.comb(12, k) / 2**12 for k in range(13)})
    with pytest.raises(art.DesignError, match="at most 1,000,000,000,000 rows"):
        art.simulate(art.parse(f'n = {10**30}\nz ~ Quota(["T", "C"])'), None, 12)


def test_a_quota_of_billions_runs_live(tmp_path):
    """Fewer than 60 of either level in 200 fair coins has a chance of 1e-8."""
    trial = art.Experiment(tmp_path / "trial.db", art.parse('n = 4e11\nz ~ Quota(["T", "C"])'), rng=0)
    assert 60 <= (trial.assign_batch(range(200)).z == "T").sum() <= 140


def test_what_needs_the_probability_of_a_batch_is_refused():
    design = art.parse("n = 6\nwave ~ Batch(size=3)\narm ~ Quota([0, 1, 2])")
    data = pd.DataFrame({"arm": [0, 1, 2, 1], "y": [1, 2, 4, 8]})
    with pytest.raises(art.DataError, match=r"stops 2 rows before.*first 3 rows"):
        art.randomization_test("y ~ arm", data, design, levels=[0, 1], accept="size")
    assert art.randomization_test("y ~ arm", data[:3], design, levels=[0, 1], accept="size").exact


def test_the_audit_redraws_the_first_rows_of_a_whole_batch():
    """Half of a block is seldom split evenly. Over 3 alarms in 20 logs has a chance of 0.00004."""
    design, rng = art.parse("n = 80\narm ~ Quota([0, 1])"), np.random.default_rng(0)
    halves = ({"arm": rng.permutation([0, 1] * 40)[:40]} for _ in range(20))
    assert sum(not art.audit(half, design, rng=rng).ok for half in halves) <= 3
