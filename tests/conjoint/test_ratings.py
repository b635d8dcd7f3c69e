"""Each profile's own rating, from the readers to the tests."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art

DESIGN = art.parse("X ~ Paired([0, 1])")
TASKS = pd.DataFrame(
    {
        "X_left": [1, 0, 1, 0],
        "X_right": [0, 1, 1, 0],
        "r_left": [7, 2, np.nan, 1],
        "r_right": [3, 6, 4, np.nan],
    }
)


@pytest.mark.parametrize("outcome", ["r", "rank(r)", "I(r > 3)"])
def test_the_p_value_is_that_of_listing_every_profile(outcome):
    y, x = np.append(TASKS.r_left, TASKS.r_right), np.append(TASKS.X_left, TASKS.X_right)
    y, x = y[~np.isnan(y)], x[~np.isnan(y)]
    y = {"r": y, "rank(r)": stats.rankdata(y), "I(r > 3)": 1.0 * (y > 3)}[outcome]

    def explained(x):
        return sum((x == k).sum() * (y[x == k].mean() - y.mean()) ** 2 for k in set(x))

    every = [explained(np.array(one)) for one in itertools.product([0, 1], repeat=len(x))]
    found = art.randomization_test(f"{outcome} ~ X", TASKS, DESIGN)
    assert found.exact and found.pvalue == pytest.approx(np.mean(np.array(every) >= explained(x) - 1e-9))


def test_a_function_sees_both_ratings():
    def on_the_right(data):
        assert len(data) == 4
        return float((data.response_right * data.X_right).sum())

    assert art.randomization_test("I(2 * r) ~ X", TASKS, DESIGN, statistic=on_the_right).pvalue == 0.25


def test_stages_use_a_task_with_either_rating():
    x = np.random.default_rng(0).integers(2, size=(2, 60))
    tasks = {
        "X_left": x[0],
        "X_right": x[1],
        "r_left": [np.nan] * 60,
        "r_right": 9 * x[1] + np.arange(60) % 3,
    }
    found = art.randomization_test(
        "r ~ X", tasks, DESIGN, method="stagewise", stages=2, n_resamples=199, rng=0
    )
    assert found.pvalue < 0.01


def test_a_rating_needs_paired_attributes():
    with pytest.raises(art.DataError, match="name one side of both, as in r_left"):
        art.randomization_test("r ~ X_left", TASKS, DESIGN)
    with pytest.raises(art.DataError, match="has none"):
        art.randomization_test("r_left ~ all_attributes()", TASKS, art.parse("X_left ~ Bernoulli(0.5)"))


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
def test_the_readers():
    profiles = {"id": 1, "task": [1, 1, 2, 2], "side": [1, 2, 1, 2], "X": [0, 1, 1, 1], "r": [5, 3, None, 2]}
    tasks = art.read_conjoint(pd.DataFrame(profiles), respondent="id", task="task", profile="side")
    assert tasks.fillna(0)[["r_left", "r_right"]].to_numpy().tolist() == [[5, 3], [0, 2]]
    export = pd.DataFrame({"F-1-1": "X", "F-1-1-1": "a", "F-1-2-1": "b", "Q": ["2", "", ""]}, index=range(3))
    export = export.assign(L=["5", "", ""], R=["3", "4", "-99"])
    both = art.read_qualtrics(export, choices="Q", ratings=["L", "R"])
    assert both.fillna(9)[["selected", "rating_left", "rating_right"]].to_numpy().tolist() == [
        [0, 5, 3],
        [9, 9, 4],
    ]
    assert art.read_qualtrics(export, ratings=["L", "R"]).attrs["unused_tasks"][0]["reason"] == "no rating"
    with pytest.warns(art.ArtWarning, match="choices are left empty: 1 with two choices"):
        art.read_qualtrics(export[:1].assign(Q="1,2"), choices="Q", ratings=["L", "R"])
    with pytest.raises(art.DataError, match="ratings must name 2"):
        art.read_qualtrics(export, ratings=["L"])
