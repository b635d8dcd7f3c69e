"""`assert_covers` knows its worlds' truths, passes a right estimator, and fails each known wrong one.

Each call that should pass raises a false alarm with probability 0.001 at most.
"""

import functools
import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import stats

import artstat as art
import artstat.testing
from artstat.compiler.design import graph_of
from artstat.testing import EffectResponse, NullResponse, assert_covers, designs
from artstat.testing.covariate_population import CovariatePopulation
from artstat.testing.effect_logs import World
from artstat.testing.effect_response import BOUNDED_FAMILIES, FAMILIES
from artstat.testing.estimand import Estimand
from artstat.testing.misses import Allowance

COIN = art.parse('arm ~ Categorical(["A", "B"])')
LOPSIDED = art.parse('arm ~ Categorical(["A", "B"], weights=[19, 1])')
BY_SITE = art.parse('site ~ Covariate()\narm ~ Categorical(["A", "B"], [1 + 8 * (site == "north"), 1])')
BANDIT = art.parse(
    'y ~ Outcome()\nwave ~ Batch(size=100)\narm ~ Categorical(["A", "B"], thompson(y, by=arm, floor=0.1))'
)
THREE_ARMS = art.parse('site ~ Covariate()\narm ~ Categorical(["A", "B", "C"])')
SCHOOLS = art.parse(
    'site ~ Covariate()\nschool ~ Covariate()\narm ~ Quota(["A", "B"], within=site, cluster=school)'
)
TOO_OFTEN = "The intervals miss too often"


def world_of(design, response, n, covariates=None):
    population = CovariatePopulation(
        graph_of(design), covariates, n, response.uneven, np.random.default_rng(0)
    )
    return World(response, population, Estimand("y", graph_of(design).blueprint.variables["arm"]))


def logs_of(design, response, n, count, covariates=None):
    return list(world_of(design, response, n, covariates).logs(count, np.random.default_rng(0)))


# The worlds


def assert_truth_holds_early_and_late(world):
    """Four checks at 4.5 standard errors, which fail by chance with probability 0.0002 at most."""
    rng = np.random.default_rng(0)
    potential = np.array([world.subjects(rng).potential["y"] for _ in range(60)])
    for half in np.split(potential, 2, axis=1):
        for level, reference in [(2, 0), (0, 1)]:
            effects = (half[:, :, level] - half[:, :, reference]).mean(axis=1)
            truth = world.truth(level, reference)
            assert abs(effects.mean() - truth) < 4.5 * stats.sem(effects) < abs(truth) / 2
    if world.response.family in BOUNDED_FAMILIES:
        assert 0 <= potential.min() < potential.max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_truth_is_the_mean_of_the_potential_outcomes(family):
    response = EffectResponse(family, effect=0.4, varies_with="site", drift=-0.3, clustering=0.1, uneven=True)
    assert_truth_holds_early_and_late(world_of(THREE_ARMS, response, 8000))


@pytest.mark.parametrize(
    "table",
    [
        pytest.param({"Site": ["east"] * 3 + ["west"] * 7}, id="sorted text"),
        pytest.param({"site": [*np.linspace(0, 1, 7), np.nan, np.nan]}, id="numbers, some missing"),
        pytest.param(lambda n, rng: {"site": rng.poisson(1, n)}, id="a function"),
    ],
)
def test_a_given_table_is_the_population(table):
    response = EffectResponse(effect=0.4, varies_with="site", drift=0.3)
    assert_truth_holds_early_and_late(world_of(THREE_ARMS, response, 2000, table))


def test_each_log_draws_its_own_covariates_and_keeps_the_given_batches():
    table = pd.DataFrame({"wave": np.arange(50) // 5, "height": np.arange(50.0)})
    first, second = logs_of(BANDIT, EffectResponse(), 50, 2, table)
    assert first.wave.tolist() == second.wave.tolist() == table.wave.tolist()
    assert first.height.tolist() != second.height.tolist()
    assert second.height.isin(table.height).all()


def test_logs_that_are_simulated_together_have_their_own_rows_outcomes():
    """Only the first segment responds, by 0.4. The error is 0.02, so 0.15 is never reached by chance."""
    for log in logs_of(COIN, EffectResponse(effect=0.4, varies_with="segment", uneven=True), 6000, 2):
        means = log.groupby([log.segment == 1, "arm"]).y.mean().unstack()
        assert (means.B - means.A).tolist() == pytest.approx([0, 0.4], abs=0.15)


def test_the_designs_clusters_are_uneven_share_their_noise_and_lie_in_one_stratum():
    (log,) = logs_of(SCHOOLS, EffectResponse("normal", clustering=1, uneven=True), 400, 1)
    schools = log.groupby("school")
    assert (schools[["site", "arm", "y"]].nunique() == 1).all(axis=None)
    assert schools.size().nunique() > 1


def test_ones_are_logged_at_once_and_zeros_after_the_wait():
    (log,) = logs_of(COIN, EffectResponse(effect=0.4, wait=0.25), 200, 1)
    waits = log.y_visible_from - log.index - 1
    assert set(waits[log.y == 1]) == {0}
    assert set(waits[log.y == 0]) == {50}
    assert log.y.isna().equals(log.y_visible_from.isna())
    assert log.y[:150].notna().all()
    assert set(log.y[150:].fillna(-1)) == {-1, 1}


@pytest.mark.parametrize("outcome", ["Outcome()", "Outcome(delay=2)", 'Outcome(visible_from="seen")'])
def test_a_design_sees_late_outcomes_when_the_log_says(outcome):
    """This rule leaves no choice, so any other arrivals would make some row impossible."""
    design = art.parse(f"y ~ {outcome}\narm ~ Bernoulli(past.sum(y) % 2)")
    (log,) = logs_of(design, EffectResponse(effect=0.4, wait=0.2), 100, 1)
    arrivals = log["seen" if "seen" in outcome else "y_visible_from"]
    assert log.arm.tolist() == [log.y[arrivals <= row].sum() % 2 for row in range(100)]
    assert log.y.isna().any()


# Estimators, right and wrong


def interval(estimate, error, confidence):
    reach = stats.norm.ppf((1 + confidence) / 2) * error
    row = {"level": "B", "reference": "A", "low": estimate - reach, "high": estimate + reach}
    return pd.DataFrame([row])


def weighted_difference(log, weights, confidence, cluster=None):
    """Of the arms' weighted means, with a sandwich error."""
    y = log.y.to_numpy()
    groups = np.arange(len(log)) if cluster is None else log[cluster].to_numpy()
    estimate = 0.0
    influence = np.zeros(len(log))
    for arm, sign in [("A", -1), ("B", 1)]:
        shares = np.where(log.arm.to_numpy() == arm, weights, 0)
        shares = shares / shares.sum()
        estimate += sign * shares @ y
        influence += sign * shares * (y - shares @ y)
    return interval(estimate, np.linalg.norm(np.bincount(groups, influence)), confidence)


def own_probability(log):
    """Under BY_SITE, or under COIN if there are no sites."""
    of_b = np.where(log.site == "north", 0.1, 0.5) if "site" in log else 0.5
    return np.where(log.arm == "B", of_b, 1 - of_b)


def right(formula, log, design, *, target, confidence, cluster=None):
    if "y_visible_from" in log:
        longest_wait = (log.y_visible_from - log.index).max()
        log = log[log.index + longest_wait <= len(log)]
    return weighted_difference(log, 1 / own_probability(log), confidence, cluster)


def plain_difference(formula, log, design, *, target, confidence, cluster=None):
    """With Wald's interval, on the rows that have an outcome."""
    return weighted_difference(log[log.y.notna()], 1.0, confidence, cluster)


def overlap_weighted(formula, log, design, *, target, confidence, cluster=None):
    """Inverse probabilities, times p(1 - p)."""
    return weighted_difference(log, 1 - own_probability(log), confidence, cluster)


def ignores_clusters(*arguments, cluster=None, **options):
    return right(*arguments, **options)


@pytest.mark.slow
def test_a_right_estimator_passes():
    assert_covers(BY_SITE, "y ~ arm", n=2000, estimator=right, max_examples=6, n_experiments=100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "estimator", "worlds", "feature"),
    [
        pytest.param(BY_SITE, overlap_weighted, 1, "varies_with='site'", id="weights of p(1 - p)"),
        pytest.param(COIN, plain_difference, 2, r"wait=0\.4", id="dropping pending outcomes"),
        pytest.param(COIN, ignores_clusters, 3, r"clustering=0\.3", id="ignoring clusters"),
    ],
)
def test_the_search_finds_each_fault_in_a_world_that_has_its_cause(design, estimator, worlds, feature):
    with pytest.raises(AssertionError, match=f"(?s){TOO_OFTEN}.*{feature}"):
        assert_covers(design, "y ~ arm", estimator=estimator, max_examples=worlds, n_experiments=200)


@pytest.mark.slow
def test_raw_means_fail_under_drift_and_a_bandit():
    options = {"estimator": plain_difference, "response": EffectResponse(drift=0.3), "n_experiments": 200}
    assert_covers(COIN, "y ~ arm", **options)
    with pytest.raises(AssertionError, match=TOO_OFTEN):
        assert_covers(BANDIT, "y ~ arm", **options)


def test_walds_interval_fails_with_rare_events_in_a_small_arm():
    options = {"estimator": plain_difference, "n_experiments": 100}
    assert_covers(LOPSIDED, "y ~ arm", response=EffectResponse("normal"), **options)
    with pytest.raises(AssertionError, match="lies below the true effect, 0,"):
        assert_covers(LOPSIDED, "y ~ arm", response=EffectResponse("rare"), **options)


def test_a_failure_is_shrunk_and_its_recipe_reproduces_it():
    def overconfident(*arguments, confidence, **options):
        return right(*arguments, confidence=0.2, **options)

    check = functools.partial(assert_covers, COIN, "y ~ arm", estimator=overconfident, n_experiments=30)
    with pytest.raises(AssertionError, match=TOO_OFTEN) as first:
        check(n=(200, 400))
    recipe = eval(f"dict({str(first.value).splitlines()[-1]})", {"artstat": artstat})
    assert recipe == {"n": 200, "rng": 0, "response": EffectResponse()}
    with pytest.raises(AssertionError, match=re.escape(str(first.value))):
        check(**recipe)


def has_levels_to_compare(design):
    target = graph_of(design).blueprint.variables["x"]
    return bool(target.levels) and not target.paired


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Coverage could not be checked in")
@settings(max_examples=3)
@given(designs().filter(has_levels_to_compare))
def test_effects_covers_on_any_design(design):
    """So few runs show only gross faults; see `benchmarks.studies.coverage`. False alarms: 3 × 0.001."""
    assert_covers(design, "y ~ x", n=200, max_examples=2, n_experiments=15)


# The bound


def scripted(above, below):
    """Of 100 intervals for an effect of 0, so many lie above it and below it."""
    lows = iter([1] * above + [-3] * below + [-1] * (100 - above - below))

    def estimator(*_, **__):
        low = next(lows)
        return pd.DataFrame([{"level": "B", "reference": "A", "low": low, "high": low + 2}])

    return estimator


def test_misses_are_bounded_on_each_side_and_in_total():
    counts = np.arange(100)
    side = counts[stats.binom.sf(counts, 100, 0.045) <= 0.001 / 3][0]
    total = counts[stats.binom.sf(counts, 100, 0.07) <= 0.001 / 3][0]
    options = {"n": 10, "response": EffectResponse(), "max_examples": 1, "n_experiments": 100}
    check = functools.partial(assert_covers, COIN, "y ~ arm", **options)
    check(estimator=scripted(side, total - side))
    faults = {"lies above": (side + 1, 0), "lies below": (0, side + 1), "misses": (side, total - side + 1)}
    for verb, misses in faults.items():
        with pytest.raises(AssertionError, match=f"'B' against 'A' {verb} the true effect"):
            check(estimator=scripted(*misses))


def test_the_false_alarm_rate_covers_every_world_and_level():
    def wide(*_, **__):
        return pd.DataFrame({"level": ["A", "C"], "reference": "B", "low": -9, "high": 9})

    with mock.patch.object(Allowance, "of", wraps=Allowance.of) as allowance:
        assert_covers(THREE_ARMS, "y ~ arm", n=10, estimator=wide, n_experiments=10, false_alarm=0.02)
    assert [call.args[-1] for call in allowance.call_args_list] == pytest.approx([0.02 / 8 / 2] * 8)


def refuses(*_, **__):
    raise art.DataError("Too few rows.")


def unbounded(*_, confidence, **__):
    return interval(0, np.inf, confidence)


@pytest.mark.parametrize(("estimator", "reason"), [(refuses, "Too few rows"), (unbounded, "0 of 10 logs")])
def test_a_check_that_could_not_fail_is_an_error(estimator, reason):
    with pytest.raises(art.ArtError, match=f"could not be checked in any world.*{reason}"):
        assert_covers(COIN, "y ~ arm", estimator=estimator, max_examples=2, n_experiments=10)


def test_a_world_that_is_always_refused_is_named_in_a_warning():
    def refuses_pending(formula, log, design, **options):
        estimator = refuses if log.y.isna().any() else right
        return estimator(formula, log, design, **options)

    with pytest.warns(art.ArtWarning, match=r"(?s)1 of 2 worlds.*wait=0\.4"):
        assert_covers(COIN, "y ~ arm", estimator=refuses_pending, max_examples=2, n_experiments=10)


# Arguments


def test_a_formula_sees_the_callers_functions():
    def halved(values):
        return values / 2

    heights = {"height": np.linspace(1.5, 2, 30)}
    assert_covers(COIN, "y ~ arm + halved(height)", covariates=heights, max_examples=1, n_experiments=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": (900, 300)}, "least size first"),
        ({"confidence": 95}, "confidence must be"),
        ({"false_alarm": 0}, "false_alarm must be"),
        ({"n_experiments": 0}, "n_experiments must be"),
        ({"max_examples": 1.5}, "max_examples must be"),
        ({"target": "arms"}, "Did you mean 'arm'"),
        ({"formula": "I(2 * y) ~ arm"}, "plain name"),
        ({"estimator": "effects"}, "must be a function"),
        ({"estimator": lambda *_, **__: 0.1}, "must return what effects does"),
        ({"estimator": functools.partial(art.effects, by="segment")}, "leave out by="),
        ({"response": NullResponse()}, "must be a testing.EffectResponse"),
        ({"response": EffectResponse(varies_with="age")}, "varies_with names 'age'"),
        ({"covariates": {"age": []}}, "no rows"),
        ({"design": BANDIT, "covariates": {"wave": [0, 1]}}, "has 2 rows"),
        ({"design": BANDIT, "response": EffectResponse("count")}, "needs outcomes from 0 to 1"),
        ({"design": art.parse("n = 12\narm ~ Bernoulli(0.5)")}, "give n=12"),
        ({"design": art.parse("arm ~ Normal(0, 1)")}, "continuous"),
        ({"design": art.parse('arm ~ Paired(["A", "B"])')}, "is Paired"),
        (
            {"design": art.parse("arm ~ Bernoulli(0.5)\nz ~ Bernoulli(0.5)"), "target": ["arm", "z"]},
            "one target",
        ),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(art.ArtError, match=message):
        assert_covers(**{"design": COIN, "formula": "y ~ arm"} | options)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "Binary"},
        {"effect": 0.5},
        {"drift": -1},
        {"clustering": 2},
        {"wait": -0.1},
        {"varies_with": ["a", "b"]},
        {"uneven": "yes"},
        {"accrues": 1},
    ],
)
def test_a_world_refuses_what_would_spoil_its_truth(options):
    (name,) = options
    with pytest.raises(art.ArtError, match=f"^{name} "):
        EffectResponse(**options)
