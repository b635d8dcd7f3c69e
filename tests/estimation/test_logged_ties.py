"""A few rows that share a time need no order, though their logged probabilities may adapt."""

import numpy as np
import pandas as pd
import pytest

import artstat as art

LOGGED = art.parse('arm ~ Categorical([0, 1], Logged({1: "p"}))')


def tied_log(rows_per_time):
    rng = np.random.default_rng(0)
    chances = rng.uniform(0.2, 0.8, 600)
    arms = (rng.random(600) < chances).astype(int)
    times = np.arange(600) // rows_per_time
    return pd.DataFrame({"time": times, "p": chances, "arm": arms, "y": arms + rng.normal(size=600)})


@pytest.mark.parametrize("anytime", [False, True])
def test_the_order_of_a_few_tied_rows_changes_nothing(anytime):
    log = tied_log(6)
    as_drawn = art.effects("y ~ arm", log, LOGGED, order_by="time", anytime=anytime)
    by_arm = art.effects("y ~ arm", log.sort_values(["arm", "y"]), LOGGED, order_by="time", anytime=anytime)
    pd.testing.assert_frame_equal(as_drawn.tidy(), by_arm.tidy())


def test_many_tied_rows_may_have_adapted_to_each_other():
    with pytest.raises(art.DataError, match="tied on order_by"):
        art.effects("y ~ arm", tied_log(100), LOGGED, order_by="time")
