"""Weighting, comparing levels, families of tests and intervals. See tests/laws.py for false-alarm rates."""

import itertools
import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import artstat as art
from artstat.inference.corrections import adjusted
from tests.laws import assert_valid

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")

COPYCAT = "y ~ Outcome()\nx ~ Bernoulli(0.5)\nz ~ Bernoulli(where(t == 0, 0.5, 0.2 + 0.6 * past.last(x)))"


@pytest.mark.slow
def test_weighting_repairs_a_broken_assumption_1():
    design, naive = art.parse(COPYCAT), art.parse("x ~ Bernoulli(0.5)")
    logs = [art.simulate(design, lambda r, g: r.z + g.normal(0, 0.3, len(r)), 12, rng=i) for i in range(80)]

    def lag(frame):
        x, y = frame.x.to_numpy()[:-1], frame.y.to_numpy()[1:]
        return x @ (y - y.mean())

    with pytest.raises(art.AssumptionError, match='method="weighted"'):
        art.randomization_test("y ~ x", logs[0], design, method="natural")
    options = {"statistic": lag, "n_resamples": 39}
    assert (
        np.mean(
            [
                art.randomization_test("y ~ x", log, naive, rng=i, **options).pvalue <= 0.05
                for i, log in enumerate(logs)
            ]
        )
        > 0.2
    )
    assert_valid(
        [
            art.randomization_test("y ~ x", log, design, method="weighted", rng=i, **options).pvalue
            for i, log in enumerate(logs)
        ]
    )


def test_the_weighted_p_value_by_hand():
    log, seen = art.simulate(art.parse(COPYCAT), lambda r, g: g.normal(size=len(r)), 12, rng=0), []
    result = art.randomization_test(
        "y ~ x",
        log,
        art.parse(COPYCAT),
        method="weighted",
        statistic=lambda d: seen.append(d.x.to_numpy()) or d.x @ d.y,
        n_resamples=200,
    )
    x = np.array(seen[-201:])  # the observed assignment, and the copies
    weights, extreme = (
        np.where(x[:, :-1] == log.z[1:].to_numpy(), 0.8, 0.2).prod(axis=1),
        x @ log.y >= log.x @ log.y - 1e-9,
    )
    assert result.pvalue == pytest.approx(weights[extreme].sum() / weights.sum())
    assert result.effective_sample_size == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


def test_too_few_effective_copies_warn_and_no_density_is_refused():
    log = art.simulate(art.parse(COPYCAT), lambda r, g: g.normal(size=len(r)), 60, rng=0)
    with pytest.warns(art.ArtWarning, match="effective sample size"):
        art.randomization_test("y ~ x", log, art.parse(COPYCAT), method="weighted", n_resamples=99, rng=0)
    with pytest.raises(art.DesignError, match="'z' has none"):
        art.randomization_test(
            "y ~ x", log, art.parse(COPYCAT.replace("0.2 +", "Uniform(0, 0.2) +")), method="weighted"
        )


@pytest.mark.slow
def test_two_equal_arms_beside_a_better_one():
    design = art.parse(str(art.example("thompson")).replace("size=50", "size=20"))

    def response(rows, rng):
        return rng.random(len(rows)) < np.where(rows.arm == "C", 0.6, 0.4)

    logs = (art.simulate(design, response, 100, rng=i) for i in range(100))
    results = [
        art.randomization_test(
            "y ~ arm", log, design, levels=["A", "B"], method="natural", n_resamples=59, rng=i
        )
        for i, log in enumerate(logs)
    ]
    assert results[0].method == "weighted"
    assert_valid([result.pvalue for result in results])
    assert_valid([result.pvalue for result in results], 0.2)


@pytest.fixture(scope="module")
def factorial():
    design = art.parse(
        'y ~ Outcome()\narm ~ Categorical(["A", "B", "C"])\nb ~ Bernoulli(0.5)\nc ~ Quota([0, 1])'
    )
    return art.simulate(design, lambda r, g: g.normal((r.arm == "C") + r.b), 60, rng=0), design


def test_the_statistic_of_two_levels_uses_their_rows_in_the_given_order(factorial):
    log, design = factorial
    result = art.randomization_test(
        "y ~ arm", log, design, levels=["C", "A"], statistic="mean_difference", n_resamples=9
    )
    assert result.statistic == pytest.approx(log.y[log.arm == "C"].mean() - log.y[log.arm == "A"].mean())
    assert (result.method, result.null_weights) == ("natural", None)


@pytest.mark.parametrize(("ours", "theirs"), [("holm", "holm"), ("bh", "fdr_bh"), ("by", "fdr_by")])
def test_corrections_against_statsmodels(ours, theirs):
    pvalues = np.random.default_rng(0).choice(np.geomspace(1e-4, 1, 9), 12)
    assert adjusted(pvalues, ours) == pytest.approx(multipletests(pvalues, method=theirs)[1])


def test_each_row_of_a_family_is_the_single_test(factorial):
    options = {"n_resamples": 99, "rng": 1}
    table = art.multiple_tests("y ~ arm + b + c", *factorial, correction="BH", **options)
    singles = [
        art.randomization_test("y ~ arm + b + c", *factorial, target=name, **options).pvalue
        for name in ("arm", "b", "c")
    ]
    assert list(table.tidy().pvalue) == singles and table.assumption2
    assert list(table.tidy().adjusted_pvalue) == pytest.approx(multipletests(singles, method="fdr_bh")[1])
    assert [label.get_text() for label in table.plot().get_yticklabels()] == ["arm", "b", "c"]
    assert pickle.loads(pickle.dumps(table)).summary() == table.summary()
    assert json.loads(json.dumps(table.to_dict()))["tests"][0]["target"] == "arm"

    pairs = art.pairwise_tests("y ~ arm", *factorial, **options).tidy()
    assert list(zip(pairs.level, pairs.reference, strict=True)) == [("A", "B"), ("A", "C"), ("B", "C")]
    against = art.pairwise_tests("y ~ arm", *factorial, control="B", **options).tidy()
    assert list(against.level) == ["A", "C"]
    assert (
        against.pvalue[1]
        == art.randomization_test("y ~ arm", *factorial, levels=["C", "B"], **options).pvalue
    )


def test_a_family_refuses_a_target_that_fails_assumption_1():
    data = {"x": [0, 1, 1], "z": [1, 0, 1], "y": [1, 2, 4]}
    with pytest.raises(art.AssumptionError, match="fails for x"):
        art.multiple_tests("y ~ z + x", data, art.parse(COPYCAT), method="natural")
    assert not art.multiple_tests("y ~ z + x", data, art.parse(COPYCAT), targets=["z"]).assumption2


def brute_force_pvalue(log, effect, arms, z_adapts):
    """Every assignment of the A and B rows, each with the outcomes that it would have had."""
    free = np.flatnonzero(log.arm != "C")
    base, found = (log.y - effect * (log.arm == "A")).to_numpy(), []
    for filled in itertools.product("AB", repeat=len(free)):
        arm = log.arm.to_numpy(dtype=str)
        arm[free] = filled
        y, chance = base + effect * (arm == "A"), 1.0
        for t in range(len(y)):
            means = {k: np.mean(y[:t][arm[:t] == k]) if k in arm[:t] else 0 for k in arms}
            top = [k for k in arms if means[k] == max(means.values())]
            chance *= 0.5 * (arm[t] in top) / len(top) + 0.5 / len(arms)
            if z_adapts:
                p = 0.8 if y[:t].sum() > 0.5 else 0.3
                chance *= p if log.z[t] else 1 - p
        difference = base[arm == "A"].mean() - base[arm == "B"].mean() if len(set(filled)) == 2 else 0
        found.append((difference, chance))
    values, chances = np.array(found).T
    observed = base[log.arm == "A"].mean() - base[log.arm == "B"].mean()
    slack = 1e-9 * (1 + abs(effect))
    return min(
        1,
        2
        * min(chances[values >= observed - slack].sum(), chances[values <= observed + slack].sum())
        / chances.sum(),
    )


@pytest.mark.slow
@pytest.mark.parametrize(("arms", "z_adapts"), [("AB", False), ("ABC", False), ("AB", True)])
def test_an_interval_inverts_the_brute_force_test(arms, z_adapts):
    text = f"y ~ Outcome()\narm ~ Categorical({list(arms)}, weights=epsilon_greedy(y, by=arm, epsilon=0.5))"
    design = art.parse(text + "\nz ~ Bernoulli(where(past.sum(y) > 0.5, 0.8, 0.3))" * z_adapts)
    log = pd.DataFrame(
        {
            "arm": list("ABAB" + arms[-1] + "AB"),
            "y": np.random.default_rng(0).normal(size=7),
            "z": [0, 1] * 3 + [1],
        }
    )
    options = {"level": "A", "reference": "B", "confidence": 0.8, "statistic": "mean_difference"}
    if z_adapts:
        with pytest.raises(art.AssumptionError, match="adapts to 'y'"):
            art.confidence_interval("y ~ arm", log, design, method="natural", **options)
    found = art.confidence_interval(
        "y ~ arm", log, design, method="weighted" if z_adapts else "natural", **options
    )
    assert found.exact
    for effect, pvalue in found.curve[["effect", "pvalue"]].to_numpy()[::3]:
        assert pvalue == pytest.approx(brute_force_pvalue(log, effect, arms, z_adapts))
    for effect, pvalue in found.curve[["effect", "pvalue"]].to_numpy():
        assert (pvalue > 0.2) == any(low < effect < high for low, high in found.pieces)


def test_an_interval_under_a_quota_is_near_the_t_interval():
    design = art.parse('y ~ Outcome()\narm ~ Quota(["A", "B"])')
    log = art.simulate(design, lambda r, g: g.normal(2.0 * (r.arm == "A")), 200, rng=0)
    found = art.confidence_interval("y ~ arm", log, design, level="B", reference="A", rng=0)
    groups = log.groupby("arm").y
    difference, error = groups.mean()["B"] - groups.mean()["A"], math.sqrt(groups.var().sum() / 100)
    # A 2.5% quantile of 1,999 draws has a standard error of 0.06, so this is 5 of them.
    assert [found.low, found.estimate, found.high] == pytest.approx(
        difference + error * np.array([-1.97, 0, 1.97]), abs=0.3 * error
    )
    assert found.plot().get_xlim()[0] < found.low
    assert (
        json.loads(json.dumps(found.to_dict()))["low"] == found.low
        and "95% confidence set" in found.summary()
    )


def test_an_unbounded_set_is_reported_as_such():
    design = art.parse('y ~ Outcome()\narm ~ Quota(["A", "B"])')
    found = art.confidence_interval(
        "y ~ arm", {"y": [1, 2, 4, 8], "arm": list("ABAB")}, design, level="A", reference="B"
    )
    assert (found.low, found.high) == (-np.inf, np.inf) and "unbounded" in found.summary()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("b ~ arm", {}, "right of ~"),
        ("won ~ arm", {}, "binary"),
        ("np.exp(y) ~ arm", {}, "plain column"),
        ("y ~ arm", {"confidence": 95}, "between 0 and 1"),
    ],
)
def test_intervals_that_make_no_sense_are_refused(factorial, formula, options, message):
    log, design = factorial
    with pytest.raises(art.ArtError, match=message):
        art.confidence_interval(
            formula, log.assign(won=log.y > 0), design, level="A", reference="B", **options
        )
