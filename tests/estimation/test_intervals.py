"""Intervals and what holds for a whole table, against closed forms and enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats import proportion

import artstat as art
from tests.estimation import experiments
from tests.estimation.experiments import World

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
COIN = art.parse('arm ~ Categorical(["A", "B"])')
FOUR = art.parse('arm ~ Categorical(["A", "B", "C", "D"])')


def two_by_two(events_a, rows_a, events_b, rows_b):
    y = np.append(np.arange(rows_a) < events_a, np.arange(rows_b) < events_b)
    return {"arm": ["A"] * rows_a + ["B"] * rows_b, "y": y}


def effect(log, design=COIN, **options):
    return art.effects("y ~ arm", log, design, **options).tidy().iloc[0]


@pytest.mark.parametrize(("rows", "sd"), [(15, 1), (20, 4), (200, 2)])
def test_normal_outcomes_and_even_shares_give_welchs_interval(rows, sd):
    a, b = np.random.default_rng(rows).normal(0, [[1], [sd]], (2, rows))
    found = effect({"arm": ["A"] * rows + ["B"] * rows, "y": np.append(a, b)})
    welch = stats.ttest_ind(b, a, equal_var=False)
    assert [found.low, found.high, found.pvalue] == pytest.approx(
        [*welch.confidence_interval(), welch.pvalue]
    )


@pytest.mark.parametrize("table", [(52, 307, 27, 295), (19, 380, 0, 20), (8, 8, 8, 8), (0, 1500, 0, 1500)])
def test_a_two_by_two_table_gives_about_the_score_interval(table):
    """The first is Elmunzer et al. (2012)."""
    found = effect(two_by_two(*table), accept="fit")
    low, high = proportion.confint_proportions_2indep(*table[2:], *table[:2], method="newcomb")
    assert [found.low, found.high] == pytest.approx([low, high], abs=0.03 * (high - low))
    assert found.std_error == pytest.approx((high - low) / 3.92, rel=0.2)


def test_a_rate_gets_wilsons_upper_end_and_stays_between_0_and_1():
    table = art.means("y ~ arm", two_by_two(0, 3000, 7, 8), COIN, accept="fit").tidy()
    assert table.high[0] == pytest.approx(proportion.proportion_confint(0, 3000, method="wilson")[1])
    assert (table.low[0], table.high[1]) == (0, 1)
    among_plenty = art.means("y ~ arm", two_by_two(0, 100, 50, 100), COIN).tidy()
    assert among_plenty.high[0] == pytest.approx(proportion.proportion_confint(0, 100, method="wilson")[1])


def test_four_events_against_none_prove_nothing():
    """Fisher's p is 0.11, and its mid-p 0.056."""
    assert 0.05 < effect(two_by_two(0, 30, 4, 30)).pvalue < 0.12


@pytest.mark.slow
def test_small_tables_cover_by_enumeration():
    counts = list(itertools.product(range(21), range(7)))
    ends = np.array([effect(two_by_two(a, 20, b, 6))[["low", "high"]] for a, b in counts], dtype=float)
    events = np.transpose(counts)
    for rate_a, rate_b in itertools.product([0.02, 0.1, 0.3, 0.5, 0.9], repeat=2):
        chances = stats.binom.pmf(events[0], 20, rate_a) * stats.binom.pmf(events[1], 6, rate_b)
        assert chances @ ((ends[:, 0] <= rate_b - rate_a) & (rate_b - rate_a <= ends[:, 1])) > 0.93


def test_a_small_arm_that_misses_the_large_sales_shows_no_harm():
    """Welch's interval finds harm in a fifth of these logs. A false alarm: under 1e-3."""
    design = art.parse('arm ~ Categorical(["A", "B"], [19, 1])')
    harms = 0
    for rng in np.random.default_rng(0).spawn(60):
        revenue = (rng.random(10_000) < 0.03) * rng.lognormal(3, 1.5, 10_000)
        harms += effect({"arm": np.where(rng.random(10_000) < 0.05, "B", "A"), "y": revenue}, design).high < 0
    assert harms <= stats.binom.isf(1e-3, 60, 0.025)


@pytest.mark.parametrize("outcome", ["normal", "binary", "revenue"])
def test_the_pvalue_is_where_the_interval_reaches_0_and_neither_minds_the_scale(outcome):
    log = experiments.even_shares(World(outcome), np.random.default_rng(3)).log
    found = effect(log)
    at_p = effect(log, confidence=1 - found.pvalue)
    assert min(abs(at_p.low), abs(at_p.high)) < 1e-7
    for factor in (-3, 1e150, 1e-150):
        moved = effect(log.assign(y=(log.y + 5) * factor))
        assert sorted([moved.low / factor, moved.high / factor]) == pytest.approx([found.low, found.high])


def test_a_constant_outcome_that_is_no_rate_says_nothing_of_its_scale():
    found = effect({"arm": list("AB" * 20), "y": [2.5] * 40})
    assert [found.estimate, found.low, found.high, found.pvalue] == [0, -np.inf, np.inf, 1]


def test_a_subgroup_with_no_sales_borrows_their_size():
    rng = np.random.default_rng(0)
    sales = (rng.random(2000) < 0.05) * rng.lognormal(3, 1, 2000)
    log = {"arm": list("AB" * 1020), "y": np.append(sales, [0] * 40), "is_new": np.arange(2040) >= 2000}
    found = art.effects("y ~ arm", log, COIN, by="is_new").tidy().iloc[1]
    assert found.estimate == 0 and found.high == pytest.approx(-found.low) and found.high > sales.mean()


def test_a_mean_is_bounded_though_some_clusters_are_fitted_exactly():
    rng = np.random.default_rng(0)
    site = np.arange(400) // 4
    log = pd.DataFrame(
        {"site": site, "arm": rng.choice(["A", "B"], 400), "y": rng.normal(rng.normal(size=100)[site])}
    )
    found = art.means("y ~ arm + C(site)", log, COIN, cluster="site").tidy()
    assert found.std_error.tolist() == pytest.approx([log.groupby("site").y.mean().sem()] * 2, rel=0.35)


def test_pooled_rows_give_what_single_rows_do():
    """A covariate that varies and explains nothing keeps the rows apart."""
    log = experiments.uneven_shares(World("revenue"), np.random.default_rng(0)).log
    apart = pd.concat([log.assign(x=sign * (1 + log.index)) for sign in (-1, 1)], ignore_index=True)
    pooled, single = (
        art.effects(formula, apart, COIN, accept="fit").tidy() for formula in ("y ~ arm", "y ~ arm + x")
    )
    pd.testing.assert_frame_equal(pooled, single, rtol=1e-3)


def test_arms_without_outcomes_count_in_no_adjustment():
    y = np.where(np.arange(40) % 4 < 2, np.random.default_rng(0).normal(size=40) + np.arange(40) % 4, np.nan)
    found = art.effects("y ~ arm", {"arm": list("ABCD") * 10, "y": y}, FOUR)
    row = found.tidy().iloc[0]
    assert [row.adjusted_pvalue, row.adjusted_low, found.pvalue] == [row.pvalue, row.low, row.pvalue]
    assert np.isnan(found.covariance.to_numpy()).sum() == 8


def test_adjusted_intervals_and_the_best_levels_follow_bonferroni():
    rng = np.random.default_rng(0)
    sizes = set()
    for step in np.linspace(0, 0.5, 12):
        values = rng.normal(step * np.arange(4)[:, None], 1, (4, 40))
        log = {"arm": np.repeat(list("ABCD"), 40), "y": values.ravel()}
        found = art.effects("y ~ arm", log, FOUR)
        welch = stats.ttest_ind(values[1], values[0], equal_var=False).confidence_interval(1 - 0.05 / 3)
        assert found.tidy().loc[0, ["adjusted_low", "adjusted_high"]].tolist() == pytest.approx(list(welch))
        leads = stats.ttest_ind(values[None], values[:, None], axis=2, equal_var=False, alternative="greater")
        unbeaten = [level for level, p in zip("ABCD", leads.pvalue, strict=True) if p.min() > 0.025 / 6]
        assert found.best == art.means("y ~ arm", log, FOUR).best == unbeaten
        sizes.add(len(unbeaten))
    assert len(sizes) > 2


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.4, 0.01])
def test_the_joint_test_holds_its_level(rate):
    """With common events it is Wald's, and with rare ones Bonferroni's. A false alarm: 1e-3 each."""
    rng = np.random.default_rng(0)
    logs = ({"arm": rng.choice(list("ABCD"), 600), "y": rng.random(600) < rate} for _ in range(100))
    rejections = sum(art.effects("y ~ arm", log, FOUR).pvalue <= 0.2 for log in logs)
    assert rejections <= stats.binom.isf(1e-3, 100, 0.2)


def test_among_very_many_levels_the_clearly_worse_are_still_ruled_out():
    arm = np.arange(4000) % 200
    log = {"arm": arm, "y": np.random.default_rng(0).normal(5.0 * (arm % 50 == 7))}
    assert art.means("y ~ arm", log, art.parse(f"arm ~ Categorical({list(range(200))})")).best == [
        7,
        57,
        107,
        157,
    ]


def test_targets_with_different_clusters_have_no_known_covariance():
    design = art.parse("site ~ Covariate()\nwhole ~ Bernoulli(0.5, cluster=site)\neach ~ Bernoulli(0.5)")
    sites = {"site": np.arange(400) // 10}
    log = art.simulate(design, lambda rows, rng: rng.normal(size=len(rows)), 400, covariates=sites, rng=0)
    found = art.effects("y ~ whole + each", log, design)
    assert np.isnan(found.covariance.to_numpy()).tolist() == [[False, True], [True, False]]
    assert found.pvalue == found.tidy().adjusted_pvalue.min()
