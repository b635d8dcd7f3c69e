"""Honest logs with a Time pass the default checks, in whatever order their file has the rows."""

import numpy as np
import pandas as pd
import pytest

import artstat as art

ARM = 'arm ~ Categorical(["A", "B"], weights=softmax(past.mean(y, by=arm)))'
DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(120) // 6, "D")


def trial(outcome, arm=ARM):
    """Six rows enter a day. B raises y, and has longer waits."""

    def response(rows, rng):
        is_b = 1 * (rows["arm"] == "B").to_numpy()
        return {"y": rng.normal(is_b), "wait": 1 + is_b + rng.exponential(size=len(rows))}

    design = art.parse(f"entered ~ Time()\ny ~ Outcome({outcome})\n{arm}")
    return design, art.simulate(design, response, 120, covariates={"entered": DAYS}, rng=0)


@pytest.mark.parametrize("outcome", ["after=2", 'after="wait"'])
def test_rows_of_one_day_may_stand_in_any_order_if_none_can_see_another(outcome):
    design, log = trial(outcome)
    by_arm = log.sort_values("arm")
    expected = art.propensities(log, design).loc[by_arm.index]
    np.testing.assert_allclose(art.propensities(by_arm, design), expected)
    assert art.randomization_test("y ~ arm", by_arm, design, n_resamples=99, rng=0).pvalue <= 0.05


@pytest.mark.parametrize(
    ("outcome", "arm"),
    [("after=0", ARM), ("after=2", ARM.replace("by=arm)", "by=arm) - past.count(by=arm)"))],
)
def test_their_order_is_needed_if_one_can(outcome, arm):
    design, log = trial(outcome, arm)
    with pytest.raises(art.DataError, match="have the same 'entered'"):
        art.propensities(log.sort_values("arm"), design)


@pytest.mark.slow
def test_an_interval_shifts_a_late_outcome_but_never_its_wait():
    design, log = trial('after="wait"')
    levels = {"level": "B", "reference": "A", "n_resamples": 99, "method": "stagewise", "stages": 2, "rng": 0}
    found = art.confidence_interval("y ~ arm", log, design, **levels)
    assert 0 < found.low < found.estimate < found.high < 2
    with pytest.raises(art.DesignError, match="says when the design sees an outcome"):
        art.confidence_interval("wait ~ arm", log, design, **levels)
