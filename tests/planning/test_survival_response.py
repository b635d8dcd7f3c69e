"""Each statistical check has a false alarm once in 100,000 or less."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.planning.response_text import read_response
from artstat.planning.responses import drift, survival

ARMS = art.parse('arm ~ Categorical(["A", "B"])')


def assert_follows(times, law):
    assert stats.kstest(times, law.cdf).pvalue > 1e-5


@pytest.mark.parametrize("shape", [1, 0.6, 2.5])
def test_times_are_weibull_with_the_median_and_the_hazard_ratio(shape):
    log = art.simulate(ARMS, survival(12, hazard_ratios={"B": 0.5}, shape=shape), 20_000, rng=1)
    scale = 12 / stats.weibull_min(shape).median()
    assert (log.event == 1).all()
    assert_follows(log.time[log.arm == "A"], stats.weibull_min(shape, scale=scale))
    assert_follows(log.time[log.arm == "B"], stats.weibull_min(shape, scale=scale * 2 ** (1 / shape)))


def test_dropout_competes_with_the_event_and_follow_up_ends_both():
    response = survival(hazards=[0.1, 0.2], dropout={"B": 0.3}, follow_up=5)
    log = art.simulate(ARMS, response, 40_000, rng=2)
    assert log.time.max() == 5 and not log.event[log.time == 5].any()
    for arm, hazard, leaving in [("A", 0.1, 0.1), ("B", 0.2, 0.2 - np.log(0.7))]:
        events = log.event[log.arm == arm]
        expected = hazard / leaving * (1 - np.exp(-5 * leaving))
        assert abs(events.mean() - expected) < 4.5 * np.sqrt(expected * (1 - expected) / len(events))


def test_drift_and_a_cox_model_move_the_log_hazard():
    n = 20_000
    ages = pd.DataFrame({"age": np.resize([0, 1, 2], n)})
    response = drift(survival(hazards=0.1, formula="age", coefficients={"age": 0.7}), -1.5)
    log = art.simulate(ARMS, response, n, covariates=ages, rng=3)
    hazards = 0.1 * np.exp(0.7 * log.age + np.linspace(0, -1.5, n))
    assert_follows(log.time * hazards, stats.expon())


@pytest.mark.parametrize(
    ("declared", "options", "time"),
    [
        (["months", "died"], {}, "months"),
        (["died", "time"], {}, "time"),
        (["event", "months"], {}, "months"),
        (["died", "months"], {"time": "months"}, "months"),
        (["died", "months"], {"event": "died"}, "months"),
        ([], {"time": "months"}, "months"),
    ],
)
def test_the_time_is_found_among_the_outcomes(declared, options, time):
    lines = [f"{name} ~ Outcome()" for name in declared]
    design = art.parse("\n".join([*lines, "arm ~ Bernoulli(0.5)"]))
    log = art.simulate(design, survival(1e9, follow_up=7, **options), 5, rng=1)
    assert log[time].tolist() == [7] * 5
    assert log.drop(columns=["arm", time]).squeeze().tolist() == [0] * 5


def test_it_is_read_from_text_and_survives_a_pickle():
    response = read_response('drift(survival(12, hazard_ratios={"B": 0.7}, dropout=0.01), 0.5)')
    assert response == drift(survival(12, hazard_ratios={"B": 0.7}, dropout=0.01), 0.5)
    assert pickle.loads(pickle.dumps(response)) == response


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either medians or hazards"),
        ({"medians": 1, "hazards": 1}, "either medians or hazards"),
        ({"medians": [1, 0]}, "median must be above 0"),
        ({"medians": 1, "hazard_ratios": {"B": -1}}, "hazard ratio must be above 0"),
        ({"hazards": 1, "shape": 2}, "not constant"),
        ({"medians": 1, "dropout": 1}, "below 1"),
        ({"medians": 1, "follow_up": 0}, "follow_up must be above 0"),
        ({"medians": 1, "formula": "arm"}, "together"),
        ({"medians": 1, "time": "a", "event": "a"}, "both name"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(art.ArtError, match=message):
        survival(**options)


def test_the_design_must_have_the_two_outcomes():
    with pytest.raises(art.DesignError, match="a time and an event"):
        art.simulate(art.parse("y ~ Outcome()\narm ~ Bernoulli(0.5)"), survival(1), 5)
    with pytest.raises(art.DesignError, match="'month', which is not an outcome"):
        design = art.parse("months ~ Outcome()\ndied ~ Outcome()\narm ~ Bernoulli(0.5)")
        art.simulate(design, survival(1, time="month"), 5)
