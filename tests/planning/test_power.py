"""Each statistical check allows 3.9 standard errors: a false alarm once in 10,000."""

import json
import pickle
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat import responses
from artstat.inference.null import Null

HALVES = art.parse('y ~ Outcome()\narm ~ Quota(["A", "B"])')
GREEDY = art.parse(
    "y ~ Outcome()\nwave ~ Batch(size=20)\n"
    'arm ~ Categorical(["A", "B"], weights=epsilon_greedy(y, by=arm, epsilon=0.4))'
)
SHIFT = responses.normal_means([0.5, 0])


def assert_near(result, truth):
    assert abs(result.power - truth) < 3.9 * np.sqrt(truth * (1 - truth) / result.n_experiments)


@pytest.mark.slow
def test_power_is_that_of_the_t_test():
    result = art.power("y ~ arm", HALVES, SHIFT, 80, n_experiments=600, n_resamples=199, rng=1)
    assert_near(result, stats.ncf.sf(stats.f.isf(0.05, 1, 78), 1, 78, 0.5**2 * 20))
    assert result.se == pytest.approx(np.sqrt(result.power * (1 - result.power) / 600))
    wilson = stats.binomtest(result.rejections, 600).proportion_ci(method="wilson")
    assert result.interval == pytest.approx(tuple(wilson), abs=1e-6)


def test_a_small_experiment_is_tested_exactly_and_p_equal_to_alpha_rejects():
    options = {"statistic": "mean_difference", "n_experiments": 5, "keep_pvalues": True, "rng": 1}
    result = art.power(
        "y ~ arm", HALVES, responses.normal_means([100, 0]), 6, alternative="greater", **options
    )
    assert result.pvalues.tolist() == [1 / 20] * 5
    assert result.power == 1


@pytest.mark.slow
def test_the_level_holds_when_the_design_adapts_and_the_outcome_drifts():
    drifting = responses.drift(responses.normal_means(0), 4)
    assert_near(
        art.power("y ~ arm", GREEDY, drifting, 60, alpha=0.2, n_experiments=400, n_resamples=19, rng=2), 0.2
    )


@pytest.mark.slow
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_stopping_early_saves_copies_and_changes_no_decision(alternative):
    calls = []

    def difference(rows):
        calls.append(1)
        return rows["y"].to_numpy() @ (rows["arm"].to_numpy() - 0.5)

    design, coins = art.parse("arm ~ Bernoulli(0.5)"), responses.bernoulli(0.5)
    options = {"alternative": alternative, "alpha": 0.3, "n_experiments": 8, "n_resamples": 99, "rng": 3}
    kept = art.power("y ~ arm", design, coins, 20, statistic=difference, keep_pvalues=True, **options)
    assert 800 <= len(calls) < 832  # a function is also tried out before each test
    stopped = art.power("y ~ arm", design, coins, 20, statistic=difference, **options)
    assert len(calls) < 800 + 750
    assert stopped.pvalues is None
    assert stopped.rejections == (kept.pvalues <= 0.3).sum()


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_the_bounds_on_p_are_reached_by_the_most_and_least_extreme_remaining_copies(alternative):
    seen = np.random.default_rng(4).integers(-9, 2, 40).astype(float)
    endings = [Null(0.0, np.append(seen, [value] * 9), 1e-9).pvalue(alternative) for value in (-1, 0, 1)]
    least, most = min(endings), max(endings)
    levels = (least - 1e-9, least, most - 1e-9, most)
    assert [Null(0.0, seen, 1e-9).settled(49, alternative, x) for x in levels] == [least, None, None, most]


def test_stopping_early_changes_no_decision_across_blocks_of_copies():
    options = {"alpha": 0.3, "n_experiments": 30, "n_resamples": 199, "rng": 5}
    design, weak = art.parse("arm ~ Categorical([1, 2])"), responses.normal_means([0.06, 0])
    kept = art.power("y ~ arm", design, weak, 1100, keep_pvalues=True, **options)
    assert 5 < kept.rejections < 25
    assert art.power("y ~ arm", design, weak, 1100, **options).rejections == kept.rejections


def test_a_weighted_test_has_power():
    design = art.parse(
        "y ~ Outcome()\nwave ~ Batch(size=20)\nx ~ Bernoulli(0.5)\nz ~ Bernoulli(0.4 + 0.2 * past.mean(x))"
    )
    arguments, options = (
        ("y ~ x", design, responses.normal_means([0, 3], by="x"), 40),
        {"n_experiments": 5, "rng": 1},
    )
    with pytest.raises(art.AssumptionError):
        art.power(*arguments, method="natural", **options)
    assert art.power(*arguments, method="weighted", **options).power == 1


def test_a_function_draws_covariates_for_each_experiment_and_a_table_is_shared():
    design, ages = art.parse("age ~ Covariate()\narm ~ Bernoulli(0.5)"), set()

    def response(rows, rng):
        ages.update(rows.age)
        return rng.normal(size=len(rows))

    def covariates(n, rng):
        return {"age": rng.random(n)}

    options = {"n_experiments": 16, "n_resamples": 19, "rng": 1}
    art.power("y ~ arm + age", design, response, 10, covariates=covariates, **options)
    assert len(ages) == 160
    ages.clear()
    art.power("y ~ arm + age", design, response, 10, covariates=pd.DataFrame({"age": range(10)}), **options)
    assert ages == set(range(10))


@pytest.mark.parametrize("part", ["response", "statistic"])
def test_a_function_that_must_stay_in_the_main_thread_does(part):
    threads = set()

    def function(rows, rng=None):
        threads.add(threading.current_thread())
        return 0.0 if rng is None else rng.normal(size=len(rows))

    given = {"response": SHIFT, "n": 20, "n_experiments": 4, "n_resamples": 19, "rng": 1, part: function}
    with joblib.parallel_config(backend="threading", n_jobs=2):
        art.power("y ~ arm", HALVES, **given)
        assert len(threads) > 1
        threads.clear()
        function.main_thread_only = True
        art.power("y ~ arm", HALVES, **given)
    assert threads == {threading.main_thread()}


def test_the_result_reports_its_seed_and_travels():
    options = {"n_experiments": 6, "n_resamples": 19, "keep_pvalues": True}
    result = art.power("y ~ arm", GREEDY, SHIFT, 40, **options)
    again = art.power("y ~ arm", GREEDY, SHIFT, 40, rng=result.seed, **options)
    assert json.loads(json.dumps(again.to_dict())) == pickle.loads(pickle.dumps(result)).to_dict()
    assert f"seed {result.seed}" in str(result)
    assert result.plot().lines[-1].get_xydata().tolist() == [[0.05, result.power]]


def test_too_few_copies_to_reject_are_reported():
    with pytest.warns(art.ArtWarning, match="9 copies can't give p ≤ 0.05"):
        art.power("y ~ arm", HALVES, SHIFT, 20, n_experiments=2, n_resamples=9, rng=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": 5}, "alpha must be a number between 0 and 1"),
        ({"n_experiments": 0}, "n_experiments must be a whole number"),
        ({"n": 10.5}, "n must be a whole number"),
        ({"response": None}, "needs a response"),
        ({"response": [0.1, 0.2]}, "one of artstat.responses"),
        ({"design": "thompson"}, "Expected a Design"),
        ({"formula": "y ~ arms"}, "Did you mean 'arm'"),
        ({"covariates": {"age": [1, 2]}}, "covariates has 2 rows"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(art.ArtError, match=message):
        art.power(**{"formula": "y ~ arm", "design": HALVES, "response": SHIFT, "n": 20} | change)
