"""Hazard ratios and mean survival. R's tests compare them with coxph and survfit too.

A simulated estimate must be within four of its standard errors of the truth, so each such check has a
false-alarm rate of 0.00006. benchmarks/studies/survival.py measures coverage.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import artstat as art
from artstat.estimation.record import intervals_at
from tests.estimation.trials import HORIZON, Rule, World, cut_at, trial
from tests.fixtures.unpickling import stored
from tests.statistics.test_scores import AML, SHUFFLED

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
HAZARD = "Surv(time, status) ~ arm"
MEAN = f"rmst(time, died, {HORIZON}) ~ arm"
PATIENTS = AML.assign(age=np.resize([61, 45, 70, 52, 58], 23), site=np.resize([0, 1, 1], 23))


def row_of(formula, log=PATIENTS, design=SHUFFLED, **options):
    return art.effects(formula, log, design, **options).tidy().iloc[-1]


def simulated(rule, world, date=30):
    return cut_at(trial(rule, world, np.random.default_rng(0)), date), art.parse(rule.design)


def efron_fit(log, columns, strata):
    """The first coefficient and its error, from the partial likelihood as Efron wrote it."""

    def loss(coefficients):
        risks = np.exp(columns @ coefficients)
        total = -np.log(risks)[log.status == 1].sum()
        for stratum, time in set(zip(strata[log.status == 1], log.time[log.status == 1], strict=True)):
            at_risk = (strata == stratum) & (times >= time)
            tied = at_risk & (times == time) & events
            total += np.log(
                risks[at_risk].sum() - np.arange(tied.sum()) / tied.sum() * risks[tied].sum()
            ).sum()
        return total

    times = log.time.to_numpy()
    events = log.status.to_numpy() == 1
    best = optimize.minimize(loss, np.zeros(columns.shape[1]), tol=1e-10).x
    steps = 1e-3 * np.eye(len(best))
    curvature = [
        [loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b) for a in steps]
        for b in steps
    ]
    return best[0], np.sqrt(np.linalg.inv(np.array(curvature) / 4e-6)[0, 0])


def area_and_error(log, horizon):
    """Kaplan and Meier's, with Greenwood's formula."""
    times = sorted(set(log.time[(log.status == 1) & (log.time < horizon)]))
    at_risk = np.array([(log.time >= time).sum() for time in times])
    deaths = np.array([log.status[log.time == time].sum() for time in times])
    strips = np.append(1, np.cumprod(1 - deaths / at_risk)) * np.diff([0, *times, horizon])
    later = strips[::-1].cumsum()[::-1][1:]
    return strips.sum(), np.sqrt(np.sum(later**2 * deaths / (at_risk * (at_risk - deaths))))


# Where the design doesn't adapt


def test_a_hazard_ratio_maximizes_efrons_likelihood():
    columns = np.column_stack([PATIENTS.arm == "B", (PATIENTS.age - 60) / 10])
    coefficient, error = efron_fit(PATIENTS, columns, PATIENTS.site.to_numpy())
    found = row_of(f"{HAZARD} + age + strata(site)")
    expected = np.exp(coefficient + stats.norm.ppf([0.5, 0.025, 0.975]) * error)
    assert [found.estimate, found.low, found.high] == pytest.approx(expected, rel=1e-4)
    assert found.pvalue == pytest.approx(2 * stats.norm.sf(abs(coefficient) / error), rel=1e-3)
    assert (found.scale, found.events, found.reference_events) == ("hazard_ratio", 11, 7)


def test_mean_survival_is_the_area_under_the_curve_with_greenwoods_error():
    expected = np.array([area_and_error(part, 40) for _, part in AML.groupby("arm")])
    means = art.means("rmst(time, status, 40) ~ arm", AML, SHUFFLED).tidy()
    assert means[["estimate", "std_error"]].to_numpy() == pytest.approx(expected)
    assert means.events.tolist() == [6, 9] and means.high.max() <= 40
    difference = row_of("rmst(time, status, horizon=40) ~ arm")
    assert difference.estimate == pytest.approx(expected[1, 0] - expected[0, 0])
    assert difference.std_error == pytest.approx(np.hypot(*expected[:, 1]))
    lift = row_of("rmst(time, status, 40) ~ arm", scale="lift")
    assert lift.estimate == pytest.approx(expected[1, 0] / expected[0, 0] - 1)


@pytest.mark.parametrize("formula", [HAZARD, "rmst(time, status, 20) ~ arm"])
def test_a_subgroup_or_a_subset_is_estimated_by_itself(formula):
    alone = row_of(formula, PATIENTS[PATIENTS.site == 1]).estimate
    assert row_of(formula, by="site").estimate == pytest.approx(alone)
    assert row_of(formula, subset="site == 1").estimate == pytest.approx(alone)


def test_a_survey_weight_counts_as_so_many_rows():
    weighted = PATIENTS.assign(weight=1 + PATIENTS.site)
    repeated = weighted.loc[weighted.index.repeat(weighted.weight)]
    formula = "rmst(time, status, 40) ~ arm"
    assert row_of(formula, weighted, weights="weight").estimate == pytest.approx(
        row_of(formula, repeated).estimate
    )


def test_copying_each_row_within_a_cluster_narrows_nothing():
    copied = PATIENTS.assign(patient=np.arange(23)).loc[PATIENTS.index.repeat(8)]
    once = row_of(HAZARD)
    found = row_of(HAZARD, copied, cluster="patient")
    assert found.high / found.low > once.high / once.low


def test_a_level_with_no_events_has_a_one_sided_interval():
    """All are at risk of each of A's events but those that have had theirs, so the chance is a product."""
    log = pd.DataFrame({"arm": ["A"] * 40 + ["B"] * 20, "time": 99.0, "status": 0})
    log.loc[:7, ["time", "status"]] = np.column_stack([np.arange(1, 9), np.ones(8, int)])
    at_risk = 40 - np.arange(8)
    highest = optimize.brentq(lambda ratio: np.prod(at_risk / (at_risk + 20 * ratio)) - 0.025, 0, 10)
    found = art.effects(HAZARD, log, SHUFFLED)
    row = found.tidy().iloc[0]
    assert (row.estimate, row.low) == (0, 0) and highest <= row.high < 1.005 * highest
    assert row.pvalue == pytest.approx(2 * np.prod(at_risk / (at_risk + 20)), rel=0.01)
    assert intervals_at(found.interval_record, 1 - row.pvalue).high[0] == pytest.approx(1)
    turned = row_of(HAZARD, log, reference="B")
    assert (turned.estimate, turned.low, turned.high) == pytest.approx((np.inf, 1 / row.high, np.inf))
    assert np.isnan(row_of(HAZARD, log.assign(status=0)).estimate)


def test_a_stored_result_gives_its_intervals_at_another_confidence():
    results, _ = stored("release12")
    again = intervals_at(results["effects"].interval_record, results["less_sure"].confidence)
    pd.testing.assert_frame_equal(again, results["less_sure"].table[again.columns])


def test_a_third_level_with_no_events_leaves_the_others_as_they_were():
    log = pd.concat([AML, pd.DataFrame({"time": [20, 30, 50], "status": 0, "arm": "C"})])
    found = art.effects(HAZARD, log, art.parse('arm ~ Quota(["A", "B", "C"], weights="observed")')).tidy()
    assert found.estimate.tolist() == pytest.approx([row_of(HAZARD).estimate, 0])


def test_longer_is_better_unless_the_event_is_good():
    log = pd.concat([AML] * 4)
    for formula in (HAZARD, "rmst(time, status, 40) ~ arm"):
        assert art.effects(formula, log, SHUFFLED).best == ["A"]
        assert art.effects(formula, log, SHUFFLED, better="shorter").best == ["B"]
    high = row_of(HAZARD, reference="B").high
    assert row_of(HAZARD, reference="B", margin=high - 0.99).non_inferior
    assert not row_of(
        HAZARD, reference="B", margin=high - 1.01, scale="hazard_ratio", better="lower"
    ).non_inferior


def test_higher_and_lower_are_said_of_a_hazard_ratio_that_is_named():
    log = pd.concat([AML] * 4)
    assert art.effects(HAZARD, log, SHUFFLED, scale="hazard_ratio", better="lower").best == ["A"]
    recovery = art.effects(HAZARD, log, SHUFFLED, scale="hazard_ratio", better="higher", margin=0.2)
    assert recovery.best == ["B"]
    assert recovery.outcomes.limit[0] == 0.8
    scale = {"Surv(time, status)": "hazard_ratio"}
    with pytest.raises(art.ArtError, match="of the time or of the hazard"):
        art.effects([HAZARD, "time ~ arm"], log, SHUFFLED, scale=scale, better="higher")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (HAZARD, {"scale": "difference"}, "write rmst"),
        (HAZARD, {"better": "higher"}, "of the time or of the hazard"),
        (HAZARD, {"better": "lower"}, "of the time or of the hazard"),
        (HAZARD, {"per": "age"}, "has its own times"),
        (HAZARD, {"policies": {"a": "A", "b": "B"}}, "A policy mixes levels"),
        (f"{HAZARD} * age", {}, "no single hazard ratio"),
        ("time ~ arm", {"scale": "hazard_ratio"}, r"needs Surv\(time, event\)"),
        ("rmst(time, status, 30) ~ arm", {"scale": "odds_ratio"}, "has no odds"),
        ("rmst(time, status, 200) ~ arm", {}, "No row with arm = 'A' was followed to the horizon.*161"),
    ],
)
def test_what_has_no_estimate_is_refused(formula, options, message):
    with pytest.raises(art.ArtError, match=message):
        row_of(formula, **options)


def test_survival_has_no_mean_without_a_horizon():
    with pytest.raises(art.DataError, match=r"write rmst\(time, event, horizon\)"):
        art.means(HAZARD, AML, SHUFFLED)


# Where it does


def test_an_arm_that_opens_late_meets_only_its_own_controls():
    log, design = simulated(Rule("late"), World("hazard"))
    found = art.effects("Surv(time, died) ~ arm", log, design).tidy().iloc[1]
    concurrent = log[(log.entered >= 10) & (log.arm != "B")].rename(columns={"died": "status"})
    plain = row_of(HAZARD, concurrent.replace({"arm": {"C": "B"}})[["arm", "time", "status"]])
    columns = ["estimate", "low", "high", "events", "reference_events"]
    assert found[columns].tolist() == pytest.approx(plain[columns].tolist())


def test_changing_shares_and_drift_make_no_effect():
    """C gets most of the late patients, who live longer, so the plain curves are far apart."""
    log, design = simulated(Rule("ramp", batch=500, n=6000), World(drift=8))
    found = art.effects(["Surv(time, died) ~ arm", MEAN], log, design)
    table = found.tidy()
    assert (abs(table.estimate - [1, 1, 0, 0]) < 4 * table.std_error).all()
    plain = art.parse('arm ~ Quota(["A", "B", "C"], weights="observed")')
    pooled = row_of(MEAN, log[["arm", "time", "died"]].sample(frac=1, random_state=0), plain)
    assert pooled.estimate > 8 * pooled.std_error
    # Those who entered after month 18 can't have been followed for 12 months.
    assert 0.7 < found.outcomes.rows[1] / 6000 < 0.85
    assert any("followed to the horizon" in note for note in found.notes)


def test_drift_within_a_long_batch_does_not_pull_a_hazard_ratio_toward_1():
    """With risk sets that span each batch, the estimate is about seven errors too high."""
    log, design = simulated(
        Rule("bandit", batch=10_000, floor=0.9, n=20_000), World("hazard", 1000, median=3)
    )
    found = row_of("Surv(time, died) ~ arm", log, design)
    assert abs(found.estimate - 0.6) < 4 * found.std_error


def test_a_long_batch_counts_only_as_far_as_it_reaches_the_horizon():
    """Those who entered after month 18 live longer, and the end of their curve would be the others'."""
    log = trial(Rule("ramp", batch=2000, n=4000), World(), np.random.default_rng(0))
    lives = np.random.default_rng(1).exponential(np.where(log.entered < 19, 4, 40))
    log = cut_at(log.assign(time=lives, died=1), 30)
    design = art.parse(Rule("ramp", batch=2000, n=4000).design)
    found = art.means(MEAN, log, design).tidy()
    assert (abs(found.estimate - 4 * (1 - np.exp(-HORIZON / 4))) < 4 * found.std_error).all()


def test_censoring_is_estimated_within_periods_of_entry():
    """The second period's patients die sooner, and most are cut short. Pooled, they would count for less."""
    rng = np.random.default_rng(0)
    wave = np.repeat([0, 1], 10_000)
    share = np.where(wave, 0.6, 0.4)
    life = rng.exponential(np.where(wave, 4, 40))
    followed = np.where(wave & (rng.random(20_000) < 0.7), 1, 99)
    log = pd.DataFrame({"wave": wave, "p": share, "arm": np.where(rng.random(20_000) < share, "B", "A")})
    log = log.assign(time=np.minimum(life, followed), died=life < followed)
    design = art.parse('wave ~ Batch(size=10000)\narm ~ Categorical(["A", "B"], [3 - wave, 2 + wave])')
    found = art.means(MEAN, log.drop(columns="p"), design).tidy()
    truth = np.mean([mean * (1 - np.exp(-HORIZON / mean)) for mean in (4, 40)])
    assert (abs(found.estimate - truth) < 4 * found.std_error).all()


@pytest.mark.parametrize("own_only", [False, True])
def test_shares_that_follow_a_covariate_confound_nothing(own_only):
    rule = Rule("bandit", batch=1 if own_only else 50, floor=0.6, by_frailty=True, own_only=own_only, n=4000)
    log, design = simulated(rule, World(frailty=4))
    table = art.effects(["Surv(time, died) ~ arm", MEAN], log, design).tidy()
    assert (abs(table.estimate - [1, 1, 0, 0]) < 4 * table.std_error).all()
    died = log.groupby("arm").died.mean()
    assert died["C"] > died["A"] + 0.08


def test_a_bandit_finds_the_true_effects():
    rule = Rule("bandit", batch=200, floor=0.3, n=6000)
    for formula, world in [("Surv(time, died) ~ arm", World("hazard")), (MEAN, World("gain"))]:
        truths = world.gains if formula == MEAN else world.hazard_ratios
        usual = art.effects(formula, *simulated(rule, world)).tidy()
        anytime = art.effects(formula, *simulated(rule, world), anytime=True).tidy()
        assert (abs(usual.estimate - truths[1:]) < 4 * usual.std_error).all()
        assert usual.pvalue[1] < anytime.pvalue[1] < 0.01


def test_rows_left_empty_while_they_are_followed_are_refused():
    log, design = simulated(Rule("even", batch=600), World())
    with pytest.raises(art.DataError, match="the time that it has been followed"):
        art.effects("Surv(time, died == 1) ~ arm", log.assign(time=log.time.where(log.died == 1)), design)


@pytest.mark.parametrize("lives", ["past.sum(time, by=arm)", "past.count(by=arm)"])
def test_a_replay_that_reads_deaths_beyond_the_horizon_is_no_test_of_mean_survival(lives):
    design = art.parse(f"""
    entered ~ Time(rate=2)
    time ~ Outcome(after="time")
    died ~ Outcome(after="time")
    arm ~ Categorical(["A", "B"], (12 + {lives}) / (1 + past.sum(died, by=arm)))
    """)
    log = art.simulate(design, art.responses.survival(12, dropout=0.02), 60, rng=0)
    assert art.randomization_test(MEAN, log, design, n_resamples=19).method == "stagewise"
    with pytest.raises(art.DesignError, match=r"'died'.* beyond the horizon"):
        art.sequential_test(MEAN, log, design, looks=[20, 40], clock="events")
