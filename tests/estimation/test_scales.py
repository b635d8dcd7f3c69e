"""Ratios, lifts, odds ratios and ratio metrics, against closed forms and statsmodels."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep
from statsmodels.stats.rates import confint_poisson_2indep

import artstat as art
from artstat.estimation.record import intervals_at
from artstat.estimation.result import Estimates
from tests.fixtures.unpickling import stored

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
FIXED = art.parse('arm ~ Quota(["A", "B"], "observed")')
COIN = art.parse('arm ~ Categorical(["A", "B"])')


def two_by_two(events, rows, reference_events, reference_rows):
    y = np.append(np.arange(rows) < events, np.arange(reference_rows) < reference_events)
    log = pd.DataFrame({"arm": ["B"] * rows + ["A"] * reference_rows, "y": 1 * y})
    return log.sample(frac=1, random_state=0)


def only_row(log, formula="y ~ arm", design=FIXED, function=art.effects, **options):
    return function(formula, log, design, **options).table.iloc[-1]


def users(n=3000, seed=0):
    """The level changes how often people come, and how often they click when they do."""
    rng = np.random.default_rng(seed)
    is_b = rng.random(n) < 0.5
    sessions = rng.poisson(rng.gamma(2, 2, n) * (1 + 0.3 * is_b))
    clicks = rng.binomial(sessions, rng.beta(2, 6, n) * (1 + 0.1 * is_b) / 1.1)
    revenue = clicks * rng.gamma(4, 5, n)
    arm = np.where(is_b, "B", "A")
    return pd.DataFrame({"arm": arm, "sessions": sessions, "clicks": clicks, "revenue": revenue})


def by_delta_method(log, y, per):
    """Each level's ratio, and its variance."""
    found = []
    for _, rows in log.groupby("arm"):
        ratio = rows[y].sum() / rows[per].sum()
        found.append((ratio, (rows[y] - ratio * rows[per]).var() / len(rows) / rows[per].mean() ** 2))
    return found


def test_a_published_trial_gets_its_score_intervals():
    trial = two_by_two(27, 295, 52, 307)  # Elmunzer et al. (2012)
    ratio = only_row(trial, scale="ratio")
    assert [ratio.estimate, ratio.low, ratio.high] == pytest.approx([0.540, 0.349, 0.832], abs=0.002)
    odds = only_row(trial, scale="odds_ratio")
    assert [odds.low, odds.high] == pytest.approx([0.302, 0.808], abs=0.002)


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
@pytest.mark.parametrize(
    "counts", [(2, 200, 20, 200), (20, 200, 3, 200), (300, 1000, 100, 500), (40, 90, 25, 100)]
)
def test_a_plain_table_gets_about_the_score_interval(counts, scale):
    row = only_row(two_by_two(*counts), scale=scale)
    expected = confint_proportions_2indep(*counts, method="score", compare=scale.replace("_", "-"))
    assert [row.low, row.high] == pytest.approx(expected, rel=0.03)


def test_the_errors_are_the_delta_methods():
    log = two_by_two(300, 1000, 100, 500)
    assert only_row(log, scale="ratio").std_error == pytest.approx(
        1.5 * np.sqrt(0.7 / 300 + 0.8 / 100), 0.002
    )
    odds = only_row(log, scale="odds_ratio")
    woolf = np.sqrt(1 / 300 + 1 / 700 + 1 / 100 + 1 / 400)
    assert odds.std_error == pytest.approx(odds.estimate * woolf, rel=0.002)


def test_a_normal_outcome_gets_fiellers_interval():
    rng = np.random.default_rng(1)
    a = rng.normal(10, 2, 300)
    b = rng.normal(14, 3, 300)
    log = pd.DataFrame({"arm": ["A", "B"] * 300, "y": np.column_stack([a, b]).ravel()})
    squared = stats.t.ppf(0.975, 520) ** 2
    terms = [a.mean() ** 2 - squared * stats.sem(a) ** 2, -2 * a.mean() * b.mean()]
    ends = np.sort(np.roots([*terms, b.mean() ** 2 - squared * stats.sem(b) ** 2]))
    row = only_row(log, scale="ratio")
    assert [row.low, row.high] == pytest.approx(ends, rel=2e-4)


@pytest.mark.parametrize("formula", ["clicks ~ arm", "revenue ~ arm", "I(clicks > 3) ~ arm"])
def test_scales_agree_with_each_other_and_with_their_pvalue(formula):
    log = users(400)
    difference, ratio, lift = (only_row(log, formula, scale=x) for x in ("difference", "ratio", "lift"))
    assert difference.pvalue == ratio.pvalue == lift.pvalue
    ends = ["estimate", "low", "high"]
    assert list(lift[ends]) == pytest.approx(list(ratio[ends] - 1))
    turned = only_row(log, formula, scale="ratio", reference="B")
    assert [1 / turned.high, 1 / turned.low] == pytest.approx([ratio.low, ratio.high])
    at_the_edge = only_row(log, formula, scale="ratio", confidence=1 - ratio.pvalue)
    assert min(abs(at_the_edge.low - 1), abs(at_the_edge.high - 1)) < 1e-6


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_a_ratio_has_no_units(unit):
    log = users(400)
    for options in ({}, {"per": "sessions"}):
        usual = only_row(log, "revenue ~ arm", scale="ratio", **options)
        scaled = only_row(log.assign(revenue=log.revenue * unit), "revenue ~ arm", scale="ratio", **options)
        assert [scaled.low, scaled.high] == pytest.approx([usual.low, usual.high])


def test_no_events_give_an_unbounded_ratio_or_none():
    with pytest.warns(art.ArtWarning, match="unbounded"):
        row = only_row(two_by_two(5, 100, 0, 100), scale="ratio")
    assert [row.estimate, row.low, row.high] == pytest.approx([math.inf, 1.324, math.inf], rel=0.01)
    with pytest.warns(art.ArtWarning, match="no ratio"):
        row = only_row(two_by_two(0, 50, 0, 50), scale="lift")
    assert math.isnan(row.estimate) and [row.low, row.high, row.pvalue] == [-1, math.inf, 1]


@pytest.mark.parametrize(
    ("y", "per"), [("clicks", "sessions"), ("revenue", "clicks"), ("sessions", "clicks")]
)
def test_a_ratio_metric_follows_the_delta_method(y, per):
    log = users()
    (a, a_variance), (b, b_variance) = by_delta_method(log, y, per)
    mean = only_row(log, f"{y} ~ arm", COIN, art.means, per=per)
    assert mean.estimate == pytest.approx(b) and mean.std_error == pytest.approx(b_variance**0.5, rel=0.01)

    found = art.effects(f"{y} ~ arm", log, COIN, per=per)
    row = found.table.iloc[0]
    error = np.sqrt(a_variance + b_variance)
    assert row.estimate == pytest.approx(b - a) and row.std_error == pytest.approx(error, rel=0.01)
    assert row.high - row.low == pytest.approx(2 * 1.96 * error, rel=0.03)
    assert list(found.compared_means.iloc[0]) == pytest.approx([b, a])
    assert found.outcomes.is_rate[0] == (y == "clicks")

    lift = only_row(log, f"{y} ~ arm", COIN, per=per, scale="lift")
    error = b / a * np.sqrt(a_variance / a**2 + b_variance / b**2)
    assert lift.estimate == pytest.approx(b / a - 1) and lift.std_error == pytest.approx(error, rel=0.01)


def test_one_row_for_each_user_gives_what_their_sessions_do_when_clustered():
    log = users(600).query("sessions > 0").reset_index(names="user")
    sessions = log.loc[log.index.repeat(log.sessions)]
    sessions = sessions.assign(clicked=1 * (sessions.groupby("user").cumcount() < sessions.clicks))
    clustered = art.parse('user ~ Covariate()\narm ~ Categorical(["A", "B"], cluster=user)')
    by_session = only_row(sessions, "clicked ~ arm", clustered, scale="odds_ratio")
    by_user = only_row(log, "clicks ~ arm", COIN, per="sessions", scale="odds_ratio")
    assert by_user.estimate == pytest.approx(by_session.estimate)
    assert by_user.std_error == pytest.approx(by_session.std_error, rel=0.005)


@pytest.mark.parametrize("rate", [0.01, 0.2])
def test_a_rate_per_exposure_gets_about_the_poisson_interval(rate):
    rng = np.random.default_rng(2)
    log = pd.DataFrame({"arm": ["A", "B"] * 1500, "years": rng.uniform(0.2, 3, 3000)})
    log["y"] = rng.poisson(rate * log.years * np.where(log.arm == "B", 0.6, 1))
    totals = log.groupby("arm").sum()
    expected = confint_poisson_2indep(*totals.loc["B", ["y", "years"]], *totals.loc["A", ["y", "years"]])
    row = only_row(log, per="years", scale="ratio")
    assert [row.low, row.high] == pytest.approx(expected, rel=0.08)


def test_subgroups_ratios_are_compared_by_their_ratio():
    parts = [
        two_by_two(300, 1000, 100, 500).assign(site="n"),
        two_by_two(200, 800, 200, 700).assign(site="s"),
    ]
    design = art.parse('site ~ Covariate()\narm ~ Quota(["A", "B"], "observed", within=site)')
    found = art.effects("y ~ arm", pd.concat(parts), design, by="site", scale="ratio")
    log_ratio = np.log((200 / 800) / (200 / 700) / 1.5)
    error = np.sqrt(0.7 / 300 + 0.8 / 100 + 0.75 / 200 + (5 / 7) / 200)
    row = found.differences.iloc[0]
    assert row.estimate == pytest.approx(np.exp(log_ratio))
    assert [row.low, row.high] == pytest.approx(np.exp(log_ratio + np.array([-1.96, 1.96]) * error), rel=0.02)
    assert stats.norm.ppf(found.differences_pvalue / 2) == pytest.approx(log_ratio / error, rel=0.05)


def test_a_few_refunds_are_no_bar_to_a_lift_but_a_mean_near_zero_is():
    log = users()
    log.loc[7, "revenue"] = -30
    means = log.groupby("arm").revenue.mean()
    assert only_row(log, "revenue ~ arm", scale="ratio").estimate == pytest.approx(means["B"] / means["A"])
    for shift in (means["A"] - 1, 100):
        with pytest.raises(art.DataError, match=r"'profit' may be negative.*row \d"):
            only_row(log.assign(profit=log.revenue - shift), "profit ~ arm", scale="lift")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda log: log.sessions * (log.arm == "A"), {}, "'clicks' per 'n' has a denominator of zero.*'B'"),
        (lambda log: log.sessions * 0, {}, "denominator of zero"),
        (lambda log: log.sessions.mask(log.index == 4, -1), {}, r"'n', in per=, is negative \(-1\) in row 5"),
        (lambda log: log.sessions.mask(log.index == 4), {}, "missing in row 5"),
        (lambda log: log.sessions + 0.5, {"scale": "odds_ratio"}, "'clicks' has no odds"),
        (lambda log: log.sessions, {"per": "visits"}, "no column 'visits'"),
        (lambda log: log.sessions, {"scale": "lifts"}, "Did you mean 'lift'"),
        (lambda log: log.sessions, {"margin": 2}, "Write 0.02 for 2 points"),
        (lambda log: log.sessions, {"margin": -0.1}, "not negative"),
        (lambda log: log.sessions, {"margin": 1.3, "scale": "ratio", "better": "lower"}, "write 0.3"),
        (lambda log: log.sessions, {"better": "less"}, "'higher', 'lower'"),
    ],
)
def test_bad_input_is_named(change, options, message):
    log = users(200)
    with pytest.raises(art.ArtError, match=message):
        art.effects("clicks ~ arm", log.assign(n=change(log)), COIN, **{"per": "n"} | options)


@pytest.mark.parametrize("anytime", [False, True])
def test_the_record_gives_the_intervals_of_a_call_at_another_confidence(anytime):
    options = {"scale": {"clicks": "odds_ratio", "revenue": "lift"}, "per": {"clicks": "sessions"}}
    study = (["clicks ~ arm", "revenue ~ arm", "sessions ~ arm"], users(500), COIN)
    options |= {"margin": {"revenue": 0.1}, "anytime": anytime}
    again = intervals_at(art.effects(*study, **options).interval_record, 0.8)
    pd.testing.assert_frame_equal(again, art.effects(*study, **options, confidence=0.8).table[again.columns])
    assert "non_inferior" in again


def test_a_stored_record_still_gives_its_intervals():
    results, _ = stored("release10")
    again = intervals_at(results["effects"].interval_record, results["less_sure"].confidence)
    pd.testing.assert_frame_equal(again, results["less_sure"].table[again.columns])


@pytest.mark.parametrize("release", ["release7", "release9"])
def test_results_from_before_there_were_scales_still_plot_as_differences(release):
    old = [x for x in stored(release)[0].values() if isinstance(x, Estimates) and x.quantity == "effects"]
    assert old and all(x.plot().get_xlabel().startswith("effect on y") for x in old)
    assert all(x.to_dict()["outcomes"][0]["scale"] == "difference" for x in old)


def test_a_mean_with_no_events_is_zero_whatever_the_rounding():
    for events in range(20, 50):
        found = art.effects("y ~ arm", two_by_two(events, 197, 0, 203), FIXED, scale="ratio")
        assert found.table.estimate[0] == math.inf and found.compared_means.reference_mean[0] == 0


def test_a_subgroup_whose_ratio_is_zero_is_not_dropped_from_the_joint_test():
    parts = [two_by_two(events, 400, 80, 400).assign(site=events) for events in (60, 70, 0)]
    design = art.parse('site ~ Covariate()\narm ~ Quota(["A", "B"], within=site)')
    with pytest.warns(art.ArtWarning, match="no joint test.*'0, B' is 0 or infinite"):
        found = art.effects("y ~ arm", pd.concat(parts), design, by="site", scale="ratio")
    assert math.isnan(found.differences_pvalue) and "are alike has p" not in found.summary()
