"""`assert_covers` with scales, denominators, policies and weights.

Each call that should pass raises a false alarm with probability 0.001 at most.
"""

import functools
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
import artstat.testing
from artstat.compiler.design import graph_of
from artstat.study.reading import read_question
from artstat.study.verdicts import trusting_the_log
from artstat.testing import EffectResponse, NullResponse, assert_covers
from artstat.testing.covariate_population import CovariatePopulation
from artstat.testing.effect_logs import World
from artstat.testing.estimand import Estimand
from artstat.testing.misses import Misses
from tests.testing.test_coverage import BANDIT, BY_SITE, COIN, SCHOOLS, TOO_OFTEN

PEOPLE = pd.DataFrame(
    {
        "site": ["north", "north", "north", "other", "other", "other"],
        "rule": ["B", "B", "A", "A", "A", "B"],
        "Visits": [1, 9, 4, 0, 2, 1],
        "share": [0.5, 6.0, 3.0, 1.0, 0.0, 1.5],
    }
)
POLICIES = {"mix": {"A": 0.75, "B": 0.25}, "targeted": "rule"}


def world_of(design, response, n, covariates=None, **options):
    rng = np.random.default_rng(0)
    graph = graph_of(design)
    population = CovariatePopulation(graph, covariates, n, response.uneven, rng)
    log = art.simulate(design, NullResponse(), n, covariates=population.draw(rng), rng=rng)
    with trusting_the_log():
        question = read_question("y ~ arm", log, design)
    estimand = Estimand.of(question, graph.blueprint.variables["arm"], population, **options)
    return World(response, population, estimand)


# The worlds


def on_scale(scale, value, reference):
    odds_ratio = (value / (1 - value)) / (reference / (1 - reference))
    effects = {"ratio": value / reference, "lift": value / reference - 1, "odds_ratio": odds_ratio}
    return effects.get(scale, value - reference)


def totals(subjects, options, rows):
    """(outcome and denominator, the two that are compared), from the potential outcomes of some rows."""
    given = subjects.given
    shares_of_b = [0.0, 1.0]
    if "policies" in options:
        shares_of_b = [0.25, (given.rule == "B").to_numpy()]
    weights = given[options["weights"]].to_numpy() if "weights" in options else 1.0
    denominators = subjects.potential.get("sessions", np.ones((len(given), 2)))
    if options.get("per") == "visits":
        denominators = given[["Visits", "Visits"]].to_numpy()
    sums = []
    for values in (subjects.potential["y"], denominators):
        sums.append(
            [(weights * (b * values[:, 1] + (1 - b) * values[:, 0]))[rows].sum() for b in shares_of_b]
        )
    return sums


DRIFTING = {"effect": 0.4, "varies_with": "site", "drift": 0.3}


@pytest.mark.parametrize(
    ("design", "response", "options"),
    [
        (COIN, EffectResponse("count", **DRIFTING), {"scale": "ratio"}),
        (COIN, EffectResponse(effect=0.4, drift=-0.3), {"scale": {"y": "lift"}, "weights": "made_up"}),
        (COIN, EffectResponse(effect=0.4, varies_with="site"), {"scale": "odds_ratio", "per": "sessions"}),
        (COIN, EffectResponse(**DRIFTING), {"per": "sessions", "policies": POLICIES}),
        (COIN, EffectResponse(**DRIFTING, accrues=True), {"per": "sessions", "weights": "made_up"}),
        (COIN, EffectResponse(**DRIFTING, accrues=True), {"per": "visits", "scale": "lift"}),
        (COIN, EffectResponse(**DRIFTING), {"per": "visits", "weights": "share", "policies": POLICIES}),
        (SCHOOLS, EffectResponse(**DRIFTING), {"weights": "share", "scale": "ratio"}),
    ],
)
def test_the_truth_is_the_effect_in_the_potential_outcomes_early_and_late(design, response, options):
    """Two checks at 4.5 standard errors, which fail by chance with probability 0.0002 at most."""
    world = world_of(design, response, 6000, PEOPLE, **options)
    truth = world.truth(1, 0)
    scale = world.estimand.scale
    rng = np.random.default_rng(0)
    cohort = [world.subjects(rng) for _ in range(40)]
    for rows in (slice(None, 3000), slice(3000, None)):
        sums = np.array([totals(subjects, options, rows) for subjects in cohort])
        values = sums[:, 0] / sums[:, 1]
        effects = on_scale(scale, values[:, 1], values[:, 0])
        size = abs(truth - on_scale(scale, 0.5, 0.5))
        assert abs(effects.mean() - truth) < 4.5 * stats.sem(effects) < size / 4


def test_a_truth_by_hand():
    """Northern rows have rates of 0.25 and 0.65, and the others 0.15. Each counts by its visits and share."""
    response = EffectResponse(effect=0.4, varies_with="site", accrues=True)
    world = world_of(COIN, response, 100, PEOPLE, per="visits", weights="share", policies=POLICIES)
    masses = [0.5, 54, 12, 1.5]
    targeted = np.average([0.65, 0.65, 0.25, 0.15], weights=masses)
    mix = np.average([0.35, 0.35, 0.35, 0.15], weights=masses)
    assert world.truth(1, 0) == pytest.approx(targeted - mix)


def test_rates_grow_fourfold_on_a_ratios_scale():
    """The ratio's error is 0.04, so 0.3 is never reached by chance."""
    world = world_of(COIN, EffectResponse("proportion", effect=0.4, drift=0.3), 100, scale="ratio")
    world.population.n = 200_000
    outcomes = world.subjects(np.random.default_rng(0)).potential["y"][:, 1]
    assert outcomes[-4000:].mean() / outcomes[:4000].mean() == pytest.approx(3.97 / 1.03, abs=0.3)


@pytest.mark.parametrize(
    "head", ["", "y ~ Outcome()\nsessions ~ Outcome()\n"], ids=["undeclared", "declared"]
)
def test_a_made_up_denominator_is_a_count_that_the_target_changes(head):
    """The means' errors are under 0.13, so 0.6 is reached by chance with probability 0.00001 at most."""
    logs = []

    def keeps_log(formula, log, design, **options):
        logs.append(log)
        raise art.DataError("Seen.")

    design = art.parse(head + 'arm ~ Categorical(["A", "B"])')
    response = EffectResponse(effect=0.4, accrues=True)
    options = {"per": "sessions", "response": response, "n_experiments": 2, "estimator": keeps_log}
    with pytest.raises(art.ArtError, match="Seen"):
        assert_covers(design, "y ~ arm", n=10_000, **options)
    for log in logs:
        assert log.groupby("arm").sessions.mean().tolist() == pytest.approx([6, 8.4], abs=0.6)
        assert ((log.y == 0) | (log.y == log.sessions)).all()
        assert log.sessions.min() == 0


def test_an_interval_with_one_infinite_end_can_miss_at_the_other():
    misses = Misses(truth=1.5)
    for low, high in [(2, np.inf), (1, np.inf), (0, np.inf), (np.nan, 1), (1, 2)]:
        misses.add(low, high)
    assert misses == Misses(truth=1.5, bounded=2, above=1, below=0)


def test_a_response_that_was_pickled_without_accrues_opens():
    response = EffectResponse("count", drift=0.3)
    del vars(response)["accrues"]
    opened = pickle.loads(pickle.dumps(response))
    assert repr(opened) == repr(EffectResponse("count", drift=0.3))


# Estimators, right and wrong


def ratio_of_totals(y, per, weights):
    """The ratio, and the delta method's variance."""
    total = weights @ per
    ratio = weights @ y / total
    return ratio, np.sum((weights * (y - ratio * per) / total) ** 2)


def mean_of_ratios(y, per, weights):
    return ratio_of_totals(y / per.clip(min=1e-9), 1.0 * (per > 0), weights)


def with_fixed_denominator(y, per, weights):
    mean, variance = ratio_of_totals(y, np.ones(len(y)), weights)
    mean_per = np.average(per, weights=weights)
    return mean / mean_per, variance / mean_per**2


def without_weights(y, per, weights):
    return ratio_of_totals(y, per, np.ones(len(y)))


def with_weights_as_counts(y, per, weights):
    mean = np.average(y, weights=weights)
    return mean, np.average((y - mean) ** 2, weights=weights) / weights.sum()


def from_raw_rows(
    value,
    formula,
    log,
    design,
    *,
    target,
    confidence,
    scale="difference",
    per=None,
    weights=None,
    policies=None,
):
    """Wald's interval on the scale's link, from the `value` of the rows that had each level or policy."""
    rules = policies or {"A": "A", "B": "B"}
    ones = np.ones(len(log))
    columns = [log[name].to_numpy() if name else ones for name in ("y", per, weights)]
    sides = []
    for rule in rules.values():
        matches = (log.arm == log.get(rule, rule)).to_numpy()
        mean, variance = value(*(column[matches] for column in columns))
        if scale == "difference":
            sides.append((mean, variance))
        elif scale == "odds_ratio":
            sides.append((np.log(mean / (1 - mean)), variance / (mean * (1 - mean)) ** 2))
        else:
            sides.append((np.log(mean), variance / mean**2))
    means, variances = np.transpose(sides)
    ends = stats.norm.interval(confidence, means[1] - means[0], np.sqrt(variances.sum()))
    if scale != "difference":
        ends = np.exp(ends) - (scale == "lift")
    reference, level = rules
    return pd.DataFrame([{"level": level, "reference": reference, "low": ends[0], "high": ends[1]}])


RULE_AGAINST_A = {"policies": {"usual": "A", "targeted": "rule"}, "covariates": PEOPLE}
GIVEN_WEIGHTS = {"weights": "share", "covariates": PEOPLE[["site", "share"]].assign(site=["x", "y"] * 3)}


def check_in_fixed_worlds(design, value, worlds, **options):
    """Only the fixed worlds are tried. Shrinking is cut short, since the test is of those."""
    calls = iter(range(worlds * 200))

    def estimator(*arguments, **given):
        if next(calls, None) is None:
            raise RuntimeError("Past the fixed worlds.")
        return from_raw_rows(value, *arguments, **given)

    assert_covers(design, "y ~ arm", estimator=estimator, max_examples=worlds, n_experiments=200, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "value", "options", "worlds"),
    [
        pytest.param(BANDIT, ratio_of_totals, {"scale": "ratio"}, 1, id="raw ratio under a bandit"),
        pytest.param(BANDIT, ratio_of_totals, {"scale": "odds_ratio"}, 1, id="raw odds under a bandit"),
        pytest.param(COIN, mean_of_ratios, {"per": "sessions"}, 1, id="mean of ratios"),
        pytest.param(COIN, mean_of_ratios, {"per": "sessions", "scale": "lift"}, 1, id="its lift"),
        pytest.param(COIN, with_fixed_denominator, {"per": "sessions"}, 2, id="a fixed denominator"),
        pytest.param(BY_SITE, ratio_of_totals, RULE_AGAINST_A, 1, id="a policy's matching rows"),
        pytest.param(COIN, without_weights, {"weights": "w"}, 1, id="ignoring made-up weights"),
        pytest.param(COIN, without_weights, GIVEN_WEIGHTS, 2, id="ignoring given weights"),
        pytest.param(COIN, with_weights_as_counts, {"weights": "w"}, 1, id="weights as counts"),
    ],
)
def test_the_first_worlds_catch_each_known_fault(design, value, options, worlds):
    with pytest.raises(AssertionError, match=TOO_OFTEN):
        check_in_fixed_worlds(design, value, worlds, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "worlds"),
    [
        ({"scale": "odds_ratio"}, 2),
        ({"scale": "lift", "per": "sessions", "weights": "w"}, 2),
        (GIVEN_WEIGHTS, 2),
    ],
)
def test_the_same_formulas_pass_where_they_are_right(options, worlds):
    estimator = functools.partial(from_raw_rows, ratio_of_totals)
    assert_covers(COIN, "y ~ arm", estimator=estimator, max_examples=worlds, n_experiments=100, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "options", "worlds"),
    [
        (BANDIT, {"scale": "ratio"}, 1),
        (BANDIT, {"scale": "odds_ratio"}, 1),
        (COIN, {"per": "sessions"}, 2),
        (BY_SITE, RULE_AGAINST_A, 1),
        (COIN, {"weights": "w"}, 1),
        (
            COIN,
            {
                "scale": "lift",
                "per": "visits",
                "weights": "share",
                "policies": POLICIES,
                "covariates": PEOPLE,
            },
            1,
        ),
    ],
)
def test_effects_passes_the_worlds_that_catch_those_faults(design, options, worlds):
    """So few runs show only gross faults; see `benchmarks.studies.scales`."""
    assert_covers(design, "y ~ arm", max_examples=worlds, n_experiments=30, **options)


def test_a_failure_names_the_policies_and_its_recipe_reproduces_it():
    def too_low(*_, **__):
        return pd.DataFrame([{"level": "targeted", "reference": "usual", "low": 0.1, "high": 0.9}])

    options = {"scale": "ratio", "per": "sessions", "estimator": too_low, "n_experiments": 10}
    check = functools.partial(assert_covers, COIN, "y ~ arm", **RULE_AGAINST_A, **options)
    with pytest.raises(
        AssertionError, match="'targeted' against 'usual' lies below the true effect, 1,"
    ) as first:
        check(n=200)
    recipe = eval(f"dict({str(first.value).splitlines()[-1]})", {"artstat": artstat})
    with pytest.raises(AssertionError, match=re.escape(str(first.value))):
        check(**recipe)


# Arguments


def wide_table(*_, **__):
    return pd.DataFrame([{"level": "B", "reference": "A", "low": -99, "high": 99}])


@pytest.mark.parametrize("given", [{}, {"scale": "difference"}, {"per": {"y": "sessions"}, "weights": "w"}])
def test_the_estimator_gets_only_the_options_that_were_given(given):
    calls = []

    def estimator(formula, log, design, **options):
        calls.append(options)
        return wide_table()

    assert_covers(COIN, "y ~ arm", n=20, estimator=estimator, max_examples=1, n_experiments=10, **given)
    assert calls == [{"target": "arm", "confidence": 0.95, **given}] * 10


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_a_search_makes_only_outcomes_that_the_scale_can_take(scale):
    def estimator(formula, log, design, **options):
        seen = log.dropna()
        assert (seen.y >= 0).all()
        assert scale == "ratio" or ((seen.y % 1 == 0) & (seen.y <= seen.sessions)).all()
        return wide_table()

    options = {"scale": scale, "per": "sessions", "max_examples": 25, "n_experiments": 10}
    assert_covers(COIN, "y ~ arm", n=50, estimator=estimator, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "ratios"}, "Did you mean 'ratio'"),
        ({"scale": {"z": "ratio"}}, "scale names 'z'"),
        ({"scale": "lift", "response": EffectResponse("normal")}, "never negative"),
        ({"scale": "odds_ratio", "response": EffectResponse("count")}, "outcomes of 0 or 1"),
        ({"scale": "odds_ratio", "response": EffectResponse(effect=0.1, drift=0.1)}, "effect or its drift"),
        ({"response": EffectResponse(accrues=True)}, "Give per="),
        ({"design": BANDIT, "per": "n", "response": EffectResponse(accrues=True)}, "from 0 to 1"),
        ({"per": "y"}, "per names 'y', which has another role"),
        ({"weights": "arm"}, "weights names 'arm', which has another role"),
        ({"weights": [1, 2]}, "name of a column"),
        ({"per": "w", "weights": "w"}, "both name 'w'"),
        ({"weights": "w", "covariates": {"w": [1, -2]}}, "'w' of covariates has -2"),
        ({"weights": "w", "covariates": {"w": [1, None]}}, "'w'"),
        ({"per": "w", "covariates": {"w": [0, 0]}}, "0 in every row"),
        ({"policies": {"usual": "A"}}, "two policies"),
        ({"policies": POLICIES}, "'rule' is neither a level"),
        ({"policies": POLICIES, "covariates": {"rule": ["A"] * 9999 + ["Z"]}}, "'Z'"),
        ({"policies": {"usual": "A", "same": "arm"}}, "not drawn for each row"),
        ({"policies": {"x": "A", "z": "B"}, "estimator": wide_table}, "'B' is not a level of policies"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(art.ArtError, match=message):
        assert_covers(**{"design": COIN, "formula": "y ~ arm", "n": 20} | options)
