"""rank(y), Surv(), rmst() and strata(). R's tests compare them with coin and survival too."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from tests.inference import urns

SHUFFLED = art.parse('arm ~ Quota(["A", "B"], weights="observed")')
THREE = art.parse('arm ~ Quota(["A", "B", "C"], weights="observed")')
GRADES = ["none", "mild", "severe", "fatal"]
# Embury and others' leukaemia trial (1977), as in R's survival::aml.
AML = pd.DataFrame(
    {
        "time": [9, 13, 13, 18, 23, 28, 31, 34, 45, 48, 161, 5, 5, 8, 8, 12, 16, 23, 27, 30, 33, 43, 45],
        "status": [1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 0, 1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1],
        "arm": ["A"] * 11 + ["B"] * 12,
    }
)


def scores(formula, log, design=SHUFFLED, **options):
    seen = []
    art.randomization_test(
        formula, log, design, statistic=lambda x: seen.append(x.response_) or 0, n_resamples=1, **options
    )
    return seen[0].to_numpy()


@pytest.mark.slow
def test_the_leukaemia_trial_has_coins_exact_pvalue():
    result = art.randomization_test(
        "Surv(time, status) ~ arm", AML, SHUFFLED, statistic="f", n_resamples=1_400_000
    )
    assert result.exact and result.pvalue == pytest.approx(0.0646930, abs=5e-8)


def test_logrank_scores_add_up_to_expected_less_observed_events():
    expected = sum(
        (AML.status[AML.time == time].sum()) * (AML.arm[AML.time >= time] == "A").mean()
        for time in AML.time.unique()
    )
    assert scores("Surv(time, status) ~ arm", AML)[:11].sum() == pytest.approx(expected - 7)


@pytest.mark.parametrize(
    ("left", "changes"),
    [
        ("Surv(time, status)", {"status": AML.status + 1}),
        ("Surv(time, status)", {"status": AML.status == 1}),
        ("Surv(time, status)", {"status": AML.status.map({1: "TRUE", 0: "FALSE"})}),
        ("Surv(time, status)", {"time": pd.to_timedelta(AML.time, "D")}),
        ("Surv(event=status == 'dead', time=time / 7)", {"status": AML.status.map({1: "dead", 0: "alive"})}),
        (
            "Surv(end - start, status)",
            {
                "start": pd.Timestamp(2020, 1, 1),
                "end": pd.Timestamp(2020, 1, 1) + pd.to_timedelta(AML.time, "D"),
            },
        ),
    ],
)
def test_every_coding_gives_the_same_scores(left, changes):
    found = scores(f"{left} ~ arm", AML.assign(**changes))
    assert found == pytest.approx(scores("Surv(time, status) ~ arm", AML))


def test_dates_in_a_text_file_need_as_date(tmp_path):
    end = pd.Timestamp(2020, 1, 1) + pd.to_timedelta(AML.time, "D")
    path = tmp_path / "log.csv"
    AML.assign(start="2020-01-01", end=end).to_csv(path, index=False)
    found = scores("Surv(as.Date(end) - as.Date(start), status) ~ arm", path)
    assert found == pytest.approx(scores("Surv(time, status) ~ arm", AML))
    for left in ("Surv(end - start, status)", "rank(end)"):
        with pytest.raises(art.DataError, match=r"as\.Date\(end\)"):
            scores(f"{left} ~ arm", path)


def test_the_whole_log_shows_the_coding():
    censored = AML.status == 0
    assert not scores(
        "Surv(time, status) ~ arm", AML.assign(status=AML.status + 1), subset=censored.to_numpy()
    ).any()


SITES = AML.assign(site=np.resize(["north", "south", "south"], 23), old=np.resize([0, 0, 1, 1], 23))


@pytest.mark.parametrize("left", ["Surv(time, status)", "rmst(time, status, 30)"])
@pytest.mark.parametrize("strata", ["strata(site, old)", "strata(site) + strata(old > 0)"])
def test_each_stratum_is_scored_by_itself(left, strata):
    found = scores(f"{left} ~ arm + {strata}", SITES)
    for _, part in SITES.groupby(["site", "old"]):
        alone = scores(f"{left} ~ arm", part.assign(status=part.status == 1))
        assert found[part.index] == pytest.approx(alone - alone.mean())


def test_a_stratified_test_has_the_pvalue_of_all_assignments_within_strata():
    times = np.array([4, 5, 6, 1, 2, 3, 30, 40, 50, 10, 20, 60])
    log = {"arm": list("AAABBB" * 2), "site": np.repeat([0, 1], 6), "time": times, "died": [1] * 12}
    design = art.parse('site ~ Covariate()\narm ~ Quota(["A", "B"], within=site)')

    def excess_deaths(site, in_a):
        return sum(
            (row in in_a) - np.mean(site[list(in_a)] >= site[row]) * 3 / np.sum(site >= site[row])
            for row in range(6)
        )

    choices = list(itertools.combinations(range(6), 3))
    by_site = [[excess_deaths(site, in_a) for in_a in choices] for site in times.reshape(2, 6)]
    totals = np.abs(np.add.outer(*by_site))
    found = art.randomization_test("Surv(time, died) ~ arm + strata(site)", log, design, statistic="f")
    assert found.pvalue == pytest.approx(np.mean(totals >= totals[0, 0] - 1e-9))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time ~ arm + strata(site)", r"needs Surv\(\) or rmst\(\).*\+ C\(site\)"),
        ("Surv(time, status) ~ arm * strata(site)", "a term of its own"),
        ("Surv(time, status) ~ arm + C(strata(site))", "a term of its own"),
        ("Surv(time, status) ~ arm + strata(site, arm)", "reads the target"),
        ("Surv(time, status) ~ arm + strata(group)", "is a recoding of 'arm'"),
        ("Surv(time, status) ~ arm + strata('site')", "without quotes"),
        ("Surv(time, status) ~ arm + strata(gap)", "row 3"),
        ("rmst(time, status) ~ arm", r"rmst\(time, event, horizon\)"),
        ("rmst(time, status, horizon=0) ~ arm", "one positive number"),
        ("rmst(time, status, time.max()) ~ arm", "not from the data"),
    ],
)
def test_strata_and_horizons_that_make_no_sense_are_refused(formula, message):
    log = SITES.assign(group=SITES.arm.str.lower(), gap=SITES.site.mask(SITES.index == 2))
    with pytest.raises(art.DataError, match=message):
        scores(formula, log)


def test_with_no_censoring_the_score_of_rmst_is_the_time_up_to_the_horizon():
    found = scores("rmst(time, status > -1, horizon=25) ~ arm", AML)
    assert found == pytest.approx(np.minimum(AML.time, 25))


def test_a_row_without_a_time_or_an_event_is_left_out():
    holes = AML.assign(time=AML.time.mask(AML.index == 2), status=AML.status.mask(AML.index == 15))
    formula = "Surv(time, status) ~ arm"
    assert scores(formula, holes) == pytest.approx(scores(formula, holes.dropna()))


def test_ranks_give_wilcoxon_and_kruskal_wallis():
    y = np.random.default_rng(0).standard_cauchy(13)
    two = pd.DataFrame({"arm": ["A"] * 5 + ["B"] * 8, "y": y})
    wilcoxon = stats.mannwhitneyu(y[:5], y[5:], method="exact").pvalue
    assert art.randomization_test("rank(y) ~ arm", two, SHUFFLED, statistic="f").pvalue == pytest.approx(
        wilcoxon
    )
    tied = pd.DataFrame({"arm": list("AABBCCC"), "y": y[:7].round()})
    groups = [part.to_numpy() for _, part in tied.groupby("arm").y]
    kruskal = stats.permutation_test(groups, lambda *x: stats.kruskal(*x)[0], alternative="greater").pvalue
    assert art.randomization_test("rank(y) ~ arm", tied, THREE, statistic="f").pvalue == pytest.approx(
        kruskal
    )


def test_the_design_reads_the_outcome_and_the_statistic_its_ranks():
    expected = urns.pvalue(lambda arms: urns.f(arms, stats.rankdata(urns.LOG.y)))
    assert art.randomization_test("rank(y) ~ arm", urns.LOG, urns.URN, statistic="f").pvalue == pytest.approx(
        expected
    )


def test_only_the_compared_rows_are_ranked():
    log = pd.DataFrame({"arm": list("ABCABCABCAB"), "y": [1, 20, 3, 2, 21, 4, 22, 23, 5, 0, 30.0]})
    pair = log[log.arm != "C"]
    wilcoxon = stats.mannwhitneyu(pair.y[pair.arm == "A"], pair.y[pair.arm == "B"], method="exact").pvalue
    assert art.randomization_test(
        "rank(y) ~ arm", log, THREE, statistic="f", levels=["A", "B"]
    ).pvalue == pytest.approx(wilcoxon)
    assert scores("rank(y) ~ arm", log, THREE, subset="t > 4") == pytest.approx(stats.rankdata(log.y[5:]))


def test_words_rank_by_the_order_that_they_are_given(tmp_path):
    codes = np.array([0, 3, 1, 1, -1, 2, 0, 2])
    grade = pd.Categorical.from_codes(codes, GRADES, ordered=True)
    log = pd.DataFrame({"arm": list("AB") * 4, "grade": grade})
    path = tmp_path / "log.csv"
    log.to_csv(path, index=False)
    expected = stats.rankdata(codes[codes >= 0])
    assert scores("rank(grade) ~ arm", log) == pytest.approx(expected)
    assert scores(f"rank(factor(grade, levels={GRADES})) ~ arm", path) == pytest.approx(expected)
    backwards = log.assign(grade=pd.Categorical.from_codes(codes, [4, 3, 2, 1], ordered=True))
    assert scores("rank(grade) ~ arm", backwards) == pytest.approx(expected)
    for formula, data in [("rank(grade)", path), ("rank(grade)", log.assign(grade=grade.as_unordered()))]:
        with pytest.raises(art.DataError, match=r"no order.*levels=\[\.\.\.\]"):
            scores(f"{formula} ~ arm", data)


def test_a_callers_own_rank_comes_first():
    def rank(x):
        return -x

    result = art.randomization_test(
        "rank(time) ~ arm", AML, SHUFFLED, statistic="mean_difference", n_resamples=9
    )
    assert result.statistic == pytest.approx(rank(AML.time[:11].mean() - AML.time[11:].mean()))


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("Surv(time, status + (time > 30))", r"must be 0/1, 1/2 or true/false.*== 2"),
        ("Surv(status, time)", "The event time must be"),
        ("Surv(time, time, status)", "censored on the right"),
        ("I(2 * Surv(time, status))", "whole left side"),
        ("rank(time, ties='min')", "mean rank"),
        ("Surv(time, 1)", "needs a column"),
        ("Surv(time, arm)", "belongs on the right"),
    ],
)
def test_other_forms_are_refused(left, message):
    with pytest.raises(art.DataError, match=message):
        scores(f"{left} ~ arm", AML)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("cluster(status)", "give cluster= to effects"),
        ("cluster(cluster)", "give cluster= to effects"),
        ("ns(status, 3)", r"no function ns\(\).*bs\(\)"),
    ],
)
def test_a_term_that_only_r_has_is_refused_with_what_to_use(term, message):
    with pytest.raises(art.DataError, match=message):
        art.effects(f"time ~ arm + {term}", AML.assign(cluster=AML.status), SHUFFLED)


def test_ranks_have_no_effects_to_estimate():
    with pytest.raises(art.DataError, match="no estimates"):
        art.effects("rank(time) ~ arm", AML, SHUFFLED)


@pytest.mark.slow
def test_the_power_of_a_survival_trial_is_schoenfelds():
    """Within 3.5 standard errors, so the false-alarm rate is 0.0005 beside the formula's own small error."""
    design = art.parse("time ~ Outcome()\nevent ~ Outcome()\narm ~ Bernoulli(0.5)")

    def response(rows, rng):
        time = rng.exponential(1 + 0.5 * rows.arm)
        return {"time": np.minimum(time, 2), "event": time < 2}

    events = 100 * (2 - np.exp(-2) - np.exp(-2 / 1.5))
    expected = stats.norm.cdf(np.sqrt(events / 4) * np.log(1.5) - 1.96)
    found = art.power("Surv(time, event) ~ arm", design, response, 200, n_experiments=300, rng=1)
    assert abs(found.power - expected) < 3.5 * found.se
