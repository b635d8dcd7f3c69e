"""Values that are equal in exact arithmetic tie, and values that really differ don't."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.model_frame.precision import precision_of
from artstat.model_frame.rounding import with_ties_restored

SHUFFLE = art.parse('arm ~ Quota(["A", "B"])')


def left_side(code, **columns):
    log = pd.DataFrame(columns)
    log["arm"] = np.resize(["A", "B"], len(log))
    seen = []
    art.randomization_test(
        f"{code} ~ arm", log, SHUFFLE, statistic=lambda x: seen.append(x.response_) or 0, n_resamples=1
    )
    return seen[0].tolist()


def ranks(values):
    return stats.rankdata(with_ties_restored(values, precision_of(values))).tolist()


def in_tenths(n, start=400):
    rng = np.random.default_rng(n)
    before = start + rng.integers(300, size=n)
    return before, before + rng.integers(25, size=n)


@pytest.mark.parametrize("n", [10, 200, 20_000])
@pytest.mark.parametrize(
    ("start", "dtype"), [(0, float), (20_190, float), (17 * 10**9, float), (400, np.float32)]
)
def test_differences_tie_as_whole_numbers_do(n, start, dtype):
    before, after = in_tenths(n, start)
    change = (after / 10).astype(dtype) - (before / 10).astype(dtype)
    assert ranks(change.astype(float)) == stats.rankdata(after - before).tolist()


def test_every_way_to_rank_or_compare():
    before, after = in_tenths(60)
    rounded = {"pre": before / 10, "post": after / 10, "change": after / 10 - before / 10}
    exact = {"pre": before, "post": after, "change": after - before}
    for code in (
        "rank(post - pre)",
        "rank(change)",
        "Surv(post - pre)",
        "I(2 * rank(change))",
        "rank(post / pre)",
    ):
        assert left_side(code, **rounded) == left_side(code, **exact)
    for sign in (">=", ">", "=="):
        assert left_side(f"I(post - pre {sign} 1.2)", **rounded) == left_side(f"I(change {sign} 12)", **exact)


def test_what_is_left_of_zero_is_zero():
    parts = {"a": [0.1, 0.0, 0.1, 0.5], "b": [0.2, 0.3, 0.7, 0.5], "total": [0.3, 0.3, 0.8, 0.5]}
    assert left_side("rank(a + b - total)", **parts) == [2, 2, 2, 4]
    assert left_side("Surv(a + b - total)", **parts) == left_side("Surv(x)", x=[0, 0, 0, 1])


@pytest.mark.parametrize(
    "values",
    [
        [1.000000001, 1.000000002, 2, 3],
        [1e-30, 3e-20, 1e-10, 0.1, 0.5],
        [2.0**52 + 1, 2.0**52 + 2, 0, 1e18],
        [1700000000.001, 1700000000.002, 1700090000.5, 0],
        [1 / 3, 2 / 3, 4 / 3, 1e12],
        np.random.default_rng(0).normal(100, 1, 50_000),
        np.random.default_rng(0).lognormal(0, 10, 1000),
    ],
)
def test_real_differences_are_kept(values):
    assert ranks(np.array(values)) == stats.rankdata(values).tolist()


def test_times_a_millisecond_apart_are_kept():
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta([1, 2, 10**9, 3 * 10**9], "ms")
    assert left_side("rank(at)", at=times) == [1, 2, 3, 4]
