"""Blocks, strata, clusters and summaries that hold rows, in a running experiment."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import artstat as art
from tests.laws import assert_follows
from tests.restricted_worlds import in_blocks

FIXTURES = Path(__file__).parent / "fixtures"
HEAD = "y ~ Outcome()\nsite ~ Covariate()\n"


@pytest.mark.slow
def test_hidden_block_sizes_are_drawn_evenly(path):
    trial = art.Experiment(
        path, art.parse(f'{HEAD}arm ~ Quota(["A", "B"], within=site, block=[2, 4])'), rng=0
    )
    drawn = trial.assign_batch({"unit": range(3000), "site": np.arange(3000) % 1000})
    starts = [a + b + c for a in "AB" for b in "AB" for c in "AB"]
    law = {x: in_blocks((("A", 0.5), ("B", 0.5)), (2, 4), tuple(x)) for x in starts}
    assert_follows(drawn.groupby("site").arm.sum(), {x: p for x, p in law.items() if p})


@pytest.mark.slow
@pytest.mark.parametrize(
    "lines",
    [
        "arm ~ Categorical([0, 1, 2], exp3(y, by=arm) + past.mean(y, by=arm, discount=0.9))",
        "wave ~ Batch(size=40)\narm ~ Categorical([0, 1, 2], thompson(y, arm, window=30, drop_below=0.02))",
        'wave ~ Batch(size=40, hides="outcomes")\narm ~ Categorical([0, 1], doubly_adaptive(y, arm))',
        "wave ~ Batch(size=40)\narm ~ Quota([0, 1], thompson(y, by=arm), within=site, block=4)",
        "arm ~ Categorical([0, 1], 1 + past.sum(y, by=arm), cluster=site)",
    ],
)
def test_a_long_run_through_snapshots_is_what_the_replay_finds(path, lines):
    trial, rng = art.Experiment(path, art.parse(HEAD + lines), rng=0), np.random.default_rng(0)
    due = np.arange(600) + rng.geometric(0.05, 600)
    for start in range(0, 600, 25):
        trial = art.Experiment(path) if start % 100 == 0 else trial
        trial.assign_batch({"unit": range(start, start + 25), "site": rng.integers(3 + start // 9, size=25)})
        arrived = np.flatnonzero((due // 25 == start // 25) & (due % 7 > 0))
        trial.record_batch({"unit": arrived, "y": rng.integers(2, size=len(arrived))})
    with closing(sqlite3.connect(path)) as file:
        assert file.execute("SELECT count(*) FROM cache").fetchone() == (1,)
    data = trial.data()
    expected = art.propensities(data, trial.design).to_numpy()[np.arange(600), data.arm]
    np.testing.assert_allclose(data.arm_propensity, expected, rtol=1e-9)


def test_clusters_are_filled_together_and_members_may_join_later(path):
    trial = art.Experiment(path, art.parse(f'{HEAD}arm ~ Quota(["A", "B"], cluster=site)'))
    with pytest.raises(art.DataError, match="must know every cluster"):
        trial.assign("first", site=0)
    drawn = trial.assign_batch({"unit": range(6), "site": [0, 1, 2, 3, 0, 0]})
    assert sorted(drawn.arm[:4]) == list("AABB")
    assert [art.Experiment(path).assign(f"late {k}", site=str(k))["arm"] for k in range(4)] == list(
        drawn.arm[:4]
    )
    with pytest.raises(art.DataError, match=r"Unit 'b' was not assigned, nor any other.*block="):
        trial.assign_batch({"unit": ["a", "b"], "site": [1, 9]})
    assert len(trial.data()) == 10


def test_a_batch_may_open_with_members_of_earlier_clusters(path):
    trial = art.Experiment(
        path, art.parse(f'{HEAD}wave ~ Batch(size=4)\narm ~ Quota(["A", "B"], cluster=site)')
    )
    trial.assign_batch({"unit": range(4), "site": [1, 2, 1, 2]})
    trial.assign(4, site=1)
    assert sorted(trial.assign_batch({"unit": [5, 6], "site": [3, 4]}).arm) == ["A", "B"]
    with pytest.raises(art.DataError, match="must know every cluster"):
        trial.assign_batch({"unit": [7], "site": [5]})


def test_a_quota_within_strata_needs_its_whole_batch(path):
    trial = art.Experiment(path, art.parse(f'n = 4\n{HEAD}arm ~ Quota(["A", "B"], within=site)'))
    with pytest.raises(art.DataError, match="must know every stratum's size"):
        trial.assign_batch({"unit": range(3), "site": list("nsn")})
    drawn = trial.assign_batch({"unit": range(4), "site": list("nsns")})
    assert drawn.groupby("site").arm.nunique().tolist() == [2, 2]


def test_a_stored_experiment_resumes_inside_its_blocks(path):
    """version1_blocks.db is never made again. Each of its strata is inside a block."""
    trial = art.Experiment(shutil.copyfile(FIXTURES / "version1_blocks.db", path))
    stored = pd.read_csv(FIXTURES / "version1_blocks.csv")
    pd.testing.assert_frame_equal(trial.data().drop(columns="artstat_row"), stored, check_dtype=False)
    trial.assign_batch(stored[["site", "sex"]].assign(unit=[f"new {k}" for k in stored.index]))
    data = trial.data()
    assert data.groupby(["site", "sex"]).arm.agg(lambda arm: (arm == "A").sum()).tolist() == [5] * 8
    assert art.audit(data, trial.design, rng=0).n_impossible == 0
