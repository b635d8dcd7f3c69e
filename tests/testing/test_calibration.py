import json
import pickle

import numpy as np
import pytest
from scipy import stats

import artstat as art
from artstat.testing import Calibration, NullResponse, calibrate

BANDIT = art.parse(
    'y ~ Outcome()\nw ~ Batch(size=20)\narm ~ Categorical(["A", "B", "C"], thompson(y, by=arm))'
)


def textbook_f(formula, data, design, **_):
    return stats.f_oneway(*(group.y for _, group in data.groupby("arm"))).pvalue


@pytest.mark.slow
def test_drift_fools_the_textbook_test_but_not_the_replay():
    """The false-alarm rate is 0.001."""
    options = {"n_experiments": 150, "n_resamples": 19, "false_alarm": 0.001, "rng": 0}
    replayed = calibrate(BANDIT, "y ~ arm", NullResponse(drift=3), 120, **options)
    textbook = calibrate(BANDIT, "y ~ arm", NullResponse(drift=3), 120, test=textbook_f, **options)
    assert replayed.ok and not textbook.ok
    assert "too small" in textbook.summary() and textbook.untied_pvalues is None
    assert ((replayed.pvalues - replayed.untied_pvalues) > 0).all()


def test_uniform_values_leave_the_band_no_more_often_than_stated():
    """The bound is three standard errors above the stated rate."""
    draws = np.random.default_rng(0).random((2000, 50))
    alarms = np.mean([not Calibration(p, p, 0.2, 0).ok for p in draws])
    assert 0 < alarms <= 0.2 + 3 * np.sqrt(0.2 * 0.8 / 2000)


@pytest.mark.parametrize(("power", "word"), [(1.4, "too small"), (0.7, "too large")])
def test_a_bend_either_way_leaves_the_band(power, word):
    values = ((np.arange(1000) + 0.5) / 1000) ** power
    assert word in Calibration(values, values, 0.01, 0).summary()


def test_a_cautious_test_is_valid_when_its_ties_are_unknown():
    assert Calibration(np.ones(100), None, 0.01, 0).ok


def test_the_result_is_repeatable_and_pickles_prints_and_plots():
    result, again = (calibrate(BANDIT, "y ~ arm", NullResponse(), 30, n_experiments=9, rng=4) for _ in "12")
    assert json.loads(json.dumps(pickle.loads(pickle.dumps(result)).to_dict())) == again.to_dict()
    ax = result.plot()
    assert ax.lines[0].get_xdata()[1:-1].tolist() == sorted(result.pvalues)
    assert ax.collections[0].get_label() == "99% simultaneous band"
