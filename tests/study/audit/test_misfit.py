"""The check of fit that every analysis runs. `benchmarks/studies/fit_check.py` measures its rates closely."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.study.checks import fit
from artstat.study.reading import read_question
from artstat.study.verdicts import trusting_the_log
from tests.study.audit import fitting_logs as made
from tests.study.audit.fitting_logs import HONEST, WRONG, in_any_order, verdict

COIN = made.design(*made.COIN)
QUICK = {"n_resamples": 39, "statistic": "f", "rng": 1}
HARD_TO_SEE = ["equal arms, floor 0.1 declared as none", "equal arms, floor 0.2 declared as 0.1"]


def one(name, cases=WRONG):
    design, logs = cases[name]
    (log,) = logs(1, np.random.default_rng(0))
    return design, log


def objections(design, log, formula="y ~ arm", clusters=None, **options):
    """Those of the check of fit alone."""
    question = read_question(formula, log, design, accept="order", **options)
    question = replace(question, study=question.study.with_errors_clustered(clusters))
    return list(fit.check(question, question.model(question.targets(None))))


def is_refused(*given, **options):
    return any(objection.refuses for objection in objections(*given, **options))


@pytest.mark.slow
def test_honest_logs_pass_in_any_order_and_with_any_unused_columns():
    """If 1% warn and 1 in 10,000 is refused, this fails with probability under 0.01."""
    warned = []
    for name, (design, logs) in HONEST.items():
        rng = np.random.default_rng(0)
        for log in logs(2, rng):
            log, order = in_any_order(log, design, rng)
            target = made.first_column(design).removesuffix("_left")
            found = objections(design, log, f"y ~ {target}")
            assert not any(objection.refuses for objection in found), (name, order, found)
            warned += found
    assert len(warned) <= stats.binom.isf(0.001, 2 * len(HONEST), 0.01), warned


@pytest.mark.slow
def test_wrong_logs_mostly_draw_an_objection():
    """Each but the two hardest does so in over 85%, so that all of 5 pass with probability under 0.0001."""
    for name, (design, logs) in WRONG.items():
        if name not in HARD_TO_SEE:
            verdicts = (verdict(design, log)[0] for log in logs(5, np.random.default_rng(0)))
            assert any(found != "passed" for found in verdicts), name


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("Thompson by row, floor 0.1 declared as none", "more often.*exploration floor"),
        ("Thompson by row under drift, newest first", "newest first.*order_by"),
        ("Thompson in batches with no column, newest first", "newest first.*order_by"),
        ("users keep their arm", "share a value of 'user'.*cluster=user"),
        ("the same, under the header x", "share a value of 'x'.*cluster=x"),
        ("clusters of 50, in a quota", "cluster=school"),
        ("48,000 of 100,000", "48% of the rows.*sample ratio mismatch"),
        ("blocks of 4 declared as a coin", "more even than chance.*block="),
        ("a ramp declared as its average", "changed over time"),
        ("a restriction", "0 with school 0 never occurs.*restrictions="),
        ("restrictions that leave the shares even", "never occurs.*restrictions="),
        ("profiles that always differ", "same level in 0%.*same=0"),
        ("a repeated task with its sides swapped", "leave the repeats out"),
    ],
)
def test_a_clear_misfit_is_refused_with_its_cause_and_fails_the_audit(name, advice):
    design, log = one(name)
    (found,) = objections(design, log, f"y ~ {made.first_column(design).removesuffix('_left')}")
    assert found.refuses and re.search(advice, found.message), found.message
    if len(log) < 10_000:
        audit = art.audit(log, design, n_resamples=99, rng=1)
        assert not audit.ok and re.search(advice, " ".join(audit.notes))


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (art.randomization_test, QUICK),
        (art.multiple_tests, QUICK),
        (art.pairwise_tests, QUICK),
        (art.sequential_test, QUICK | {"looks": [100, 200]}),
        (art.confidence_interval, {"n_resamples": 39, "level": "T", "reference": "C"}),
        (art.effects, {}),
        (art.means, {}),
    ],
)
def test_every_analysis_refuses_a_clear_misfit_and_warns_once_of_a_weaker_one(function, options):
    rng = np.random.default_rng(0)
    y = {"y": rng.normal(size=200)}
    with pytest.raises(art.DataError, match=r'sample ratio mismatch.*accept="fit"'):
        function("y ~ arm", made.counted(rng, 150, 200) | y, COIN, **options)
    with pytest.warns(art.ArtWarning) as caught:
        function("y ~ arm", made.counted(rng, 130, 200) | y, COIN, **options)
    assert sum("doesn't seem to fit" in str(warning.message) for warning in caught) == 1


def test_a_restriction_is_refused_by_a_conjoints_estimates_and_checks_unless_accepted():
    design, tasks = one("restrictions that leave the shares even")
    roles = {"respondent": "respondent", "task": "task", "checks": "profile_order", "n_resamples": 19}
    tasks["task"] = np.arange(len(tasks)) % 5
    for target in ("job", "school"):
        with pytest.raises(art.DataError, match="restrictions="):
            art.effects(f"y ~ {target}", tasks, design)
    with pytest.raises(art.DataError, match="restrictions="):
        art.conjoint_checks("y ~ job", tasks, design, **roles)
    with pytest.warns(art.ArtWarning, match="may be wrong"):
        accepted = art.conjoint_checks("y ~ job", tasks, design, **roles, accept="fit")
    assert accepted.notes[0] == accepted.overruled[0]


def test_another_variables_wrong_shares_are_no_fault_of_this_one():
    rng = np.random.default_rng(0)
    log = made.counted(rng, 500, 1000) | {"other": 1 * (rng.random(1000) < 0.9)}
    design = made.design(*made.COIN, "other ~ Bernoulli(0.5)")
    assert objections(design, log) == [] and is_refused(design, log, "y ~ other")


def test_a_coin_is_refused_just_where_the_exact_binomial_test_says():
    """The shares have a fifth of the false refusals."""
    rng = np.random.default_rng(0)
    for rows in (30, 100_000):
        most = int(stats.binom.isf(1e-7, rows, 0.5))
        assert not is_refused(COIN, made.counted(rng, most, rows))
        assert is_refused(COIN, made.counted(rng, most + 1, rows))


@pytest.mark.parametrize(
    "lines",
    [
        ["x ~ Covariate()", "arm ~ Bernoulli(0.3 + 0.4 * x)"],
        ["x ~ Covariate()", "wave ~ Batch(size=50000)", "arm ~ Bernoulli(0.5 + 0 * past.count())"],
    ],
)
def test_totals_use_every_row_where_the_chances_vary(lines):
    """A share that is off by 0.01 is 9 standard errors in all the rows, and 2 in a sample of 10,000."""
    rng = np.random.default_rng(0)
    x = rng.random(200_000)
    chances = 0.3 + 0.4 * x if len(lines) == 2 else 0.5
    for error in (0, 0.01):
        log = {"x": x, "arm": 1 * (rng.random(len(x)) < chances + error), "y": x}
        assert is_refused(made.design(*lines), log) == (error > 0)


def test_a_few_repeat_visitors_are_found_in_a_long_log():
    rng = np.random.default_rng(0)
    user = rng.permutation(np.append(np.arange(180_000), np.arange(20_000)))
    log = {"id": user, "arm": np.array(["C", "T"])[rng.integers(2, size=180_000)[user]]}
    assert is_refused(COIN, log | {"y": rng.normal(size=180_000)[user] + rng.normal(size=len(user))})


def test_a_cluster_is_refused_only_if_its_outcomes_are_alike():
    rng = np.random.default_rng(0)
    (named,) = objections(COIN, made.visitors(rng, spread=0))
    assert not named.refuses and "cluster=user" in named.message
    assert objections(COIN, made.visitors(rng, "x", spread=0)) == []


def test_a_clusters_own_covariates_and_outcome_do_not_excuse_it():
    rng = np.random.default_rng(0)
    log = pd.DataFrame(made.visitors(rng, "x"))
    traits = {name: rng.integers(count, size=700)[log.x] for name, count in [("a", 2), ("b", 30), ("c", 60)]}
    assert is_refused(COIN, log.assign(**traits).sort_values("y"))
    assert is_refused(COIN, log.assign(y=rng.integers(2, size=700)[log.x]))


def test_clustered_errors_allow_for_the_clusters_inside_them():
    rng = np.random.default_rng(0)
    log = made.visitors(rng, users=30, visits=200)
    user = log["user"]
    assert objections(COIN, log, clusters=user) == objections(COIN, log, clusters=user // 2) == []
    assert is_refused(COIN, log, clusters=np.arange(len(user)) % 30)
    bandit = made.design('arm ~ Categorical(["C", "T"], 9 + past.mean(y, by=arm) ** 2)')
    assert is_refused(bandit, made.visitors(rng, users=200), clusters=np.zeros(600, dtype=int))


def test_columns_that_follow_the_level_are_no_clusters_though_their_outcomes_are_alike():
    rng = np.random.default_rng(0)
    n = 3000
    treated, site, sex, age = (rng.integers(count, size=n) for count in (2, 12, 2, 60))
    time = np.arange(n)
    log = pd.DataFrame(
        {"arm": np.array(["C", "T"])[treated], "site": site, "sex": sex, "age": age, "when": time}
    )
    log["y"] = rng.normal(treated + site / 3 + sex + age / 20 + time / 1000)
    labels = rng.permutation(200)
    made_later = {
        "arm × site × sex": 2 * site + sex,
        "arm × a band of ages": age // 10,
        "lots within sites": 3 * site + rng.integers(3, size=n),
        "lots in turn": time // 300,
        "arm × a band of the outcome": log["y"].rank().astype(int) // 400,
    }
    for name, within_arm in made_later.items():
        with_column = log.assign(x=labels[100 * treated + within_arm]).sample(frac=1, random_state=0)
        assert objections(COIN, with_column) == [], name


def test_doses_that_differ_by_arm_and_have_an_effect_are_not_refused():
    rng = np.random.default_rng(0)
    treated = rng.integers(2, size=1000)
    dose = 10 * treated + rng.integers(10, size=1000)
    log = {"arm": np.array(["C", "T"])[treated], "dose": dose, "y": rng.normal(dose / 2)}
    assert not is_refused(COIN, log) and art.audit(log, COIN, n_resamples=199, rng=0).ok
    assert objections(COIN, log | {"dose": dose * treated}) == []


def test_runs_are_refused_only_in_an_order_that_is_vouched_for():
    design, log = one("clusters of 2, with no column")
    (found,) = objections(design, log)
    assert not found.refuses and "cluster=" in found.message
    assert is_refused(design, log.assign(when=range(len(log))), order_by="when")


def test_a_coins_log_may_be_dealt_out_by_arm():
    log = pd.DataFrame(made.counted(np.random.default_rng(0), 210, 400))
    dealt = log.iloc[log.groupby("arm").cumcount().argsort(kind="stable")]
    assert objections(COIN, dealt) == [] and art.audit(dealt, COIN, n_resamples=199, rng=0).ok


@pytest.mark.parametrize(
    "keys", [["arm"], ["y"], ["site", "arm"], ["day", "arm"], ["visits"], ["dose", "site"]]
)
def test_the_audit_takes_no_sorted_order_for_time(keys):
    """Each has a false-alarm rate of 0.01."""
    log = made.trial(np.random.default_rng(0)).assign(day=np.arange(made.ROWS) // 100)
    audit = art.audit(log.sort_values(keys), COIN, n_resamples=199, rng=0)
    assert audit.ok and "seem to be sorted" in audit.notes[0]


@pytest.mark.parametrize("lines", [[], ["wave ~ Batch(size=20)"]])
def test_the_audit_says_that_blocks_are_more_even_than_chance(lines):
    log = made.in_blocks(np.random.default_rng(0), size=4, rows=200)
    summary = " ".join(art.audit(log, made.design(*lines, *made.COIN), rng=0).summary().split())
    assert "FAILED" in summary and "more even than chance" in summary and "block=" in summary


def test_an_outcome_that_is_counted_as_successes_must_be_coded_so():
    design = made.design('arm ~ Categorical(["C", "T"], thompson(y, by=arm))')
    log = {"arm": ["C", "T", "C", "T"], "y": [0, 0, 1, 2]}
    assert verdict(design, log)[0] == "refused" and "must be 0 or 1" in verdict(design, log)[1]


def test_a_warning_changes_no_number():
    log = made.counted(np.random.default_rng(0), 130, 200)
    with pytest.warns(art.ArtWarning, match="Run audit"):
        warned = art.randomization_test("y ~ arm", log, COIN, **QUICK)
    with warnings.catch_warnings(), trusting_the_log():
        warnings.simplefilter("error")
        quiet = art.randomization_test("y ~ arm", log, COIN, **QUICK)
    assert (quiet.pvalue, *quiet.null_distribution) == (warned.pvalue, *warned.null_distribution)


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ('u ~ Quota([1, 2])\narm ~ Quota(["A", "B"])', ["u", "arm"]),
        ('arm ~ Categorical(["A", "B"])', ["sex", "site", "arm"]),
        ("arm ~ Beta(0.1, 0.05)", []),
    ],
)
def test_sorting_by_several_columns_and_draws_that_round_are_no_misfit(text, order):
    """At a rate of 1%, more than 2 of 10 has probability 0.0001."""
    design, given = art.parse(text), {"sex": np.arange(400) % 2, "site": np.arange(400) % 3}
    logs = (
        art.simulate(design, lambda r, g: g.random(len(r)), 400, covariates=given, rng=i) for i in range(10)
    )
    assert sum(bool(objections(design, log.sort_values(order))) for log in logs) <= 2


@pytest.mark.slow
def test_short_logs_with_many_noisy_levels_seldom_warn():
    """At a rate of 1%, this fails with probability under 0.001."""
    design = art.example("adaptive_conjoint")
    logs = (art.simulate(design, art.responses.conjoint(1), 60, rng=seed) for seed in range(60))
    assert sum(bool(objections(design, log, "y ~ X")) for log in logs) <= stats.binom.isf(0.001, 60, 0.01)


def test_matched_clusters_draw_a_warning_where_they_cannot_be_told_from_arm_by_pair():
    rng = np.random.default_rng(0)
    cluster = np.arange(40).repeat(20)
    treated = rng.permuted(np.tile([0, 1], (20, 1)), axis=1).ravel()[cluster]
    y = rng.normal(size=40)[cluster] + rng.normal(size=800)
    log = pd.DataFrame({"x": cluster, "pair": cluster // 2, "arm": np.array(["C", "T"])[treated], "y": y})
    (found,) = objections(COIN, log)
    assert not found.refuses and "cluster=x" in found.message
    assert is_refused(COIN, log.rename(columns={"x": "village"}))
    assert objections(COIN, log.assign(x=2 * log.pair + treated)) == []


def test_an_estimate_that_clusters_its_errors_by_the_visitor_is_answered():
    log = made.visitors(np.random.default_rng(0))
    with pytest.raises(art.DataError, match="cluster=user"):
        art.effects("y ~ arm", log, COIN)
    assert not any(
        "fit the design" in note for note in art.effects("y ~ arm", log, COIN, cluster="user").notes
    )


def test_the_audit_takes_a_log_whose_times_run_backwards_and_says_so():
    design, log = one("Thompson by row under drift, newest first")
    log["assigned_at"] = pd.date_range("2026-01-01", periods=len(log), freq="min")[::-1]
    audit = art.audit(log, design, n_resamples=99)
    assert not audit.ok and "newest first" in audit.notes[0] and "run backwards" in audit.notes[1]
    assert audit.seed == art.audit(log, design, n_resamples=99).seed


def test_a_log_that_fits_in_neither_order_is_not_called_reversed():
    design = art.parse("x ~ Bernoulli(0.5)\narm ~ Bernoulli(0.05 + 0.9 * past.last(x, empty=0.5))")
    x = np.random.default_rng(0).integers(2, size=300)
    (found,) = objections(design, {"x": x, "arm": 1 - np.roll(x, 1), "y": x})
    assert found.refuses and "newest first" not in found.message
