"""Each statistical check allows 4 standard errors, which are estimated: a false alarm once in 1,000."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from statsmodels.stats.proportion import proportion_confint

import artstat as art
from artstat import limits
from artstat.planning.power_result import Power


def two_arm_power(h0, first, alpha=0.05):
    """In closed form: both centred means are multiples of one normal variable."""
    sds = np.array([math.sqrt((1 - first) / first), math.sqrt(first / (1 - first))])
    critical = optimize.brentq(lambda c: stats.norm.sf(c / sds).sum() - alpha, 0, 100) + h0 * first
    return stats.norm.sf((critical - h0) / sds[0]) + stats.norm.sf(critical / sds[1])


@pytest.mark.parametrize("first", [0.2, 0.5, 0.7])
def test_two_arms_match_the_closed_form(first):
    limit = limits.iid(4, [first, 1 - first], rng=1)
    assert abs(limit.power - two_arm_power(4, first)) < 4 * limit.se


@pytest.mark.slow
@settings(max_examples=25)
@given(st.floats(0, 30), st.floats(0.02, 0.98), st.sampled_from([0.01, 0.05, 0.3]), st.floats(0.05, 0.95))
def test_two_arms_match_the_closed_form_over_the_whole_range(h0, first, alpha, epsilon):
    """A stage that doesn't adapt needs even shares. Six standard errors: a false alarm once in 2,000."""
    limit = limits.iid(h0, [first, 1 - first], alpha=alpha, draws=40_000, rng=1)
    assert abs(limit.power - two_arm_power(h0, first, alpha)) < 6 * limit.se + 5e-4
    limit = limits.two_stage(h0, 2, epsilon=epsilon, t=0, alpha=alpha, draws=20_000, rng=1)
    assert abs(limit.power - two_arm_power(h0, 0.5, alpha)) < 6 * limit.se + 5e-4


@given(st.integers(1, 10**8), st.floats(0, 1))
def test_the_interval_of_a_power_is_wilsons(experiments, share):
    rejections = round(share * experiments)
    found = Power(
        rejections, experiments, 10, 0.05, 99, "y ~ arm", "f", "greater", "natural", 0, "", [], None
    )
    expected = proportion_confint(rejections, experiments, method="wilson")
    assert found.interval == pytest.approx(expected, abs=1e-8)


def test_the_oracle_matches_the_closed_form():
    best = optimize.minimize_scalar(lambda first: -two_arm_power(4, first), bounds=(0.05, 0.95))
    limit = limits.oracle(4, 2, rng=2)
    assert two_arm_power(4, limit.q[0]) > -best.fun - 0.005
    assert abs(limit.power + best.fun) < 0.005 + 4 * limit.se


@pytest.mark.parametrize(
    ("function", "h0", "known"),
    [
        (limits.iid, 10, 0.433),
        (limits.oracle, 6, 0.210),
        (limits.two_stage, 10, 0.544),
        (limits.two_stage, 14, 0.870),
    ],
)
def test_fifteen_arms_match_an_independent_implementation(function, h0, known):
    limit = function(h0, 15, draws=60_000, rng=3)
    assert abs(limit.power - known) < 4 * math.hypot(limit.se, 0.008)


def test_two_stages_that_do_not_adapt_are_iid():
    limit = limits.two_stage(4, 2, epsilon=0.3, t=0, draws=60_000, rng=4)
    assert abs(limit.power - two_arm_power(4, 0.5)) < 4 * limit.se


def hinge(x):
    return 0.05 + np.maximum(x, 0) ** 2


def test_with_no_signal_the_power_is_the_level():
    limit = limits.two_stage(0, [1, 2, 3], epsilon=0.2, t=0.5, f=hinge, alpha=0.1, draws=100_000, rng=5)
    assert abs(limit.power - 0.1) < 4 * limit.se


@pytest.mark.slow
def test_any_reweighting_matches_the_test_itself_on_many_rows():
    design = art.parse(
        "y ~ Outcome()\nstage ~ Batch(fractions=[0.3, 0.7])\n"
        "later = 0.05 + maximum(0.3 * sqrt(n) * past.mean(y, by=arm), 0) ** 2\n"
        "arm ~ Categorical([1, 2, 3, 4], weights=where(past.count(y) == 0, [1, 2, 2, 3], later))"
    )
    limit = limits.two_stage(6, [1, 2, 2, 3], epsilon=0.3, t=0.3, f=hinge, draws=60_000, rng=6)
    response = art.responses.normal_means({1: 6 / math.sqrt(400)})
    finite = art.power(
        "y ~ arm", design, response, 400, statistic="max_mean", n_experiments=500, n_resamples=199, rng=6
    )
    assert abs(finite.power - limit.power) < 4 * math.hypot(finite.se, limit.se)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: limits.iid(5, 1), "number of arms"),
        (lambda: limits.iid(5, [1, 0]), "positive weight"),
        (lambda: limits.iid(-1, 3), "h0 must be"),
        (lambda: limits.iid(5, 3, draws=100), "at least 4000"),
        (lambda: limits.iid(5, 3, draws=10**23), "at most 1,000,000,000"),
        (lambda: limits.oracle(5, 10**12), "at most 100,000"),
        (lambda: limits.two_stage(0, 3), "Give t"),
        (lambda: limits.two_stage(5, 3, epsilon=1), "epsilon must be"),
        (lambda: limits.two_stage(5, 3, f=lambda x: x), "not negative"),
        (lambda: limits.two_stage(5, 3, f=math.exp), "must take an array"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(art.ArtError, match=message):
        call()
