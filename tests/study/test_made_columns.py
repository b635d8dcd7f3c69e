"""A column that was made from the target is refused, and an honest one isn't."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.study.checks import columns
from artstat.study.made_columns.balance import chance_of_imbalance, chance_of_recoding
from artstat.study.made_columns.draws import TargetDraws, draws_of
from artstat.study.reading import read_question, read_study
from tests.study.made_logs import CASES, HONEST, WEIGHTED, log_of, refusals

COIN = art.parse('arm ~ Categorical(["A", "B"])')
SHUFFLE = art.parse('arm ~ Quota(["A", "B"])')
QUICK = {"statistic": "f", "n_resamples": 19, "rng": 1}


def run(formula, data, design=COIN, **options):
    return art.randomization_test(formula, data, design, **QUICK | options)


def coin_log(n=200, seed=0):
    rng = np.random.default_rng(seed)
    treated = rng.random(n) < 0.5
    log = pd.DataFrame({"arm": np.where(treated, "B", "A"), "is_treated": 1 * treated})
    log["y"] = rng.normal(1 * treated)
    log["age"] = rng.integers(20, 80, n)
    log["site"] = rng.integers(4, size=n)
    log["clicks"] = rng.poisson(1 + 3 * treated)
    return log


# The bounds, against every assignment that there is


def test_the_chance_of_a_recoding_is_the_exact_one():
    values = np.repeat([0.0, 1.0], 8)
    log = {"arm": list("A" * 8 + "B" * 8), "y": values}
    for design, expected in [(COIN, 2 / 2**16), (SHUFFLE, 2 / math.comb(16, 8))]:
        (draws,) = draws_of(read_study(log, design), "arm", ["arm"], [])
        assert chance_of_recoding(values, draws, None) == pytest.approx(expected)


def urn_draws(codes):
    """Pólya's urn, whose chances swing with its first draws."""
    rows = np.arange(len(codes))
    of_second = (1 + codes.cumsum() - codes) / (2 + rows)
    return TargetDraws(rows, codes, np.stack([1 - of_second, of_second]))


def rare_draws(codes):
    return TargetDraws(np.arange(len(codes)), codes, np.tile([[0.95], [0.05]], len(codes)))


@pytest.mark.slow
@pytest.mark.parametrize("law", [urn_draws, rare_draws])
def test_a_bound_is_reached_no_more_often_than_it_says(law):
    values = np.array([0, 0, 1e9, 0, 3, 0, 0, 2, 0, 0])
    outcomes = []
    for assignment in itertools.product([0, 1], repeat=len(values)):
        draws = law(np.array(assignment))
        probability = draws.chances[draws.codes, draws.rows].prod()
        bounds = [chance_of_imbalance(values, True, draws), chance_of_recoding(values, draws, None)]
        outcomes.append([probability, *bounds])
    probabilities, *by_test = np.array(outcomes).T
    for bounds in by_test:
        assert bounds.min() < 1
        for bound in np.unique(bounds):
            assert probabilities[bounds <= bound].sum() <= bound * (1 + 1e-9)


def test_pairs_whose_members_always_differ_raise_no_alarm():
    """Their sum has twice the variance of independent draws'. Its chance is a binomial tail."""
    design = art.parse('arm ~ Quota(["A", "B"], block=2)')
    values = np.tile([0.0, 1.0], 200)
    for n_like in (120, 130, 140):
        arms = list("AB" * n_like + "BA" * (200 - n_like))
        (draws,) = draws_of(read_study({"arm": arms}, design), "arm", ["arm"], [])
        exact = 2 * sum(math.comb(200, count) for count in range(n_like, 201)) / 2**200
        assert chance_of_imbalance(values, True, draws) >= exact
    assert chance_of_imbalance(values, True, draws) < 1e-4


# Across designs


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@pytest.mark.parametrize("name", CASES)
def test_honest_columns_pass_and_a_recoding_does_not(name):
    """Each design's honest columns raise a false alarm with a chance under 0.0005."""
    log = log_of(CASES[name], 0)
    assert refusals(f"y ~ arm + {' + '.join(HONEST)}", log, CASES[name]) == []
    assert refusals("y ~ arm + is_treated", log, CASES[name]) == ["is_treated"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
@pytest.mark.parametrize("name", ["Thompson", "Thompson in waves", "minimization"])
def test_what_an_adaptive_rule_wrote_is_refused(name):
    log = log_of(CASES[name], 0)
    for column in ("y_times_treated", "arm_by_site", "own", "weight", "level_b"):
        assert refusals(f"y ~ arm + {column}", log, CASES[name]) == [column]
    for column in WEIGHTED:
        assert refusals(f"{column} ~ arm", log, CASES[name]) == [column]
    assert refusals("I(y * weight) ~ arm", log, CASES[name]) == ["weight"]
    assert refusals("spend ~ arm", log, CASES[name]) == []


# What is held fixed


@pytest.mark.parametrize(
    ("made", "finding"),
    [
        (lambda log: log.is_treated == 1, "is a recoding"),
        (lambda log: log.arm.map({"A": "old", "B": "new"}), "is a recoding"),
        (lambda log: log.age * log.is_treated, "is a recoding"),
        (lambda log: log.y * (2 * log.is_treated - 1), "is the outcome times a recoding"),
        (lambda log: log.arm + log.site.astype(str), "differs between the levels"),
        (lambda log: log.clicks, "differs between the levels"),
    ],
)
@pytest.mark.parametrize("analysis", [run, lambda *given: art.effects(*given, COIN)], ids=["test", "effects"])
def test_a_covariate_is_refused(analysis, made, finding):
    with pytest.raises(art.DataError, match=f"'made' {finding}.*accept=\"columns\""):
        analysis("y ~ arm + age + made", coin_log().assign(made=made))


@pytest.mark.parametrize("declaration", ["clicks ~ Outcome()", "clicks ~ Covariate()"])
def test_declaring_an_affected_column_does_not_fix_it(declaration):
    with pytest.raises(art.DataError, match="'clicks' differs between the levels"):
        run("y ~ arm + clicks", coin_log(), art.parse(f"{declaration}\n{COIN}"))


def test_it_can_be_accepted():
    with pytest.warns(art.ArtWarning, match='computed with accept="columns"'):
        assert run("y ~ arm + clicks", coin_log(), accept="columns").statistic > 0


def test_a_recoding_in_a_short_log_is_refused_as_soon_as_chance_is_ruled_out():
    def recoded(n):
        return {"arm": list("AB") * (n // 2), "is_b": [0, 1] * (n // 2), "y": np.sqrt(np.arange(n))}

    for design, n in [(COIN, 14), (SHUFFLE, 16)]:
        with pytest.raises(art.DataError, match="is a recoding"):
            run("y ~ arm + is_b", recoded(n), design)
        with pytest.warns(art.ArtWarning, match="unless by chance"):
            run("y ~ arm + is_b", recoded(n - 2), design)


def test_the_outcome_may_follow_the_level_in_any_way():
    log = coin_log().assign(day=lambda log: log.age)
    for formula in ("is_treated ~ arm", "I(clicks - site) ~ arm + site", "Surv(day, is_treated) ~ arm"):
        assert run(formula, log).pvalue == 0.05
    assert run("y ~ arm", log, subset="y > 0").null_covers == "every row"
    for mask in (log.y > 0, log.y.abs() > 1, log.y.notna()):
        assert run("y ~ arm", log, subset=mask).null_covers == "every row"
    with pytest.raises(art.DataError, match="mask in subset= differs"):
        run("y ~ arm", log, subset=(log.y > -1) & (log.arm == "B").to_numpy())
    with pytest.raises(art.DataError, match="'is_treated' is a recoding"):
        run("I(y * is_treated) ~ arm", log)


def test_an_outcome_that_was_weighted_by_fixed_shares_is_refused(tmp_path):
    design = art.parse('arm ~ Quota(["A", "B"], [3, 1])')
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.permutation(list("AAAB") * 25), "y": rng.lognormal(size=100)})
    log["weighted"] = log.y / log.arm.map({"A": 0.75, "B": 0.25})
    log.to_csv(tmp_path / "log.csv")
    for data in (log, tmp_path / "log.csv"):
        with pytest.raises(art.DataError, match="'weighted' was divided"):
            run("weighted ~ arm", data, design)
        assert run("y ~ arm", data, design).statistic > 0


def test_subgroups_and_subsets_are_checked():
    log = coin_log().assign(engaged=lambda log: log.clicks > 1)
    with pytest.raises(art.DataError, match="'engaged', in by=, differs"):
        art.effects("y ~ arm", log, COIN, by="engaged")
    with pytest.raises(art.DataError, match="'clicks', in subset=, differs"):
        art.effects("y ~ arm", log, COIN, subset="clicks > 1")
    assert len(art.effects("y ~ arm", log, COIN, by="site", subset="age > 30").tidy()) == 4


def test_clusters_may_form_within_a_level_but_not_be_it():
    log = coin_log().assign(group=lambda log: log.is_treated * 100 + log.age // 3)
    assert art.effects("y ~ arm", log, COIN, cluster="group").cluster == "group"
    for name in ("arm", "is_treated"):
        with pytest.raises(art.DataError, match="in cluster=, is a recoding"):
            art.effects("y ~ arm", log, COIN, cluster=name)


def test_a_function_gets_other_outcomes_and_no_made_column():
    log = coin_log().assign(bought=lambda log: 1 * (log.y > 0), both=lambda log: log.bought * log.is_treated)
    shown = set()
    run("bought ~ arm", log, statistic=lambda frame: shown.update(frame) or 0)
    assert set(log) - shown == {"is_treated", "both"}
    assert run("y ~ arm", log, statistic=lambda d: d.clicks[d.arm == "B"].mean()).pvalue == 0.05

    def stale(frame):
        return frame.y[frame["is_treated"] == 1].mean()

    with pytest.raises(art.DataError, match="can't read 'is_treated'"):
        run("y ~ arm", log, statistic=stale)
    with pytest.warns(art.ArtWarning, match='accept="columns"'):
        assert run("y ~ arm", log, statistic=stale, accept="columns").pvalue == 1


def test_a_rare_column_is_found_in_a_long_log():
    log = coin_log(100_000)
    log["refunded"] = log.is_treated * (np.arange(len(log)) % 1000 == 0)
    with pytest.raises(art.DataError, match="'refunded' differs"):
        art.effects("y ~ arm + refunded", log, COIN)


def test_a_column_may_be_made_from_a_variable_that_reads_the_target():
    design = art.parse("x ~ Bernoulli(0.5)\nz ~ Bernoulli(0.1 + 0.8 * x)")
    log = art.simulate(design, lambda rows, rng: rng.normal(size=len(rows)), 300, rng=0)
    log = log.assign(from_z=2 * log.z, from_x=2 * log.x)
    assert run("y ~ x + from_z", log, design, target="x").statistic > 0
    with pytest.raises(art.DataError, match="'from_x' is a recoding"):
        run("y ~ x + from_x", log, design, target="x")


def test_a_conjoints_pair_of_columns_is_checked():
    design = art.parse('party ~ Paired(["left", "centre", "right"])')
    tasks = art.simulate(design, lambda rows, rng: rng.integers(2, size=len(rows)), 100, rng=0)
    for side in ("left", "right"):
        tasks[f"moderate_{side}"] = tasks[f"party_{side}"] == "centre"
    tasks["same"] = tasks.party_left == tasks.party_right
    for name in ("moderate", "same"):
        with pytest.raises(art.DataError, match=f"'{name}(_left)?' is a recoding"):
            run(f"y ~ party + {name}", tasks, design)


def test_clusters_that_only_the_errors_know_of_count_as_draws():
    rng = np.random.default_rng(0)
    school = np.repeat(np.arange(30), 100)
    log = pd.DataFrame({"arm": rng.choice(["A", "B"], 30)[school], "size": rng.normal(size=30)[school]})
    log = log.assign(y=rng.normal(size=3000), is_treated=log.arm == "B")
    question = read_question("y ~ arm + size + is_treated", log, COIN)
    question = replace(question, study=question.study.with_errors_clustered(school))
    (objection,) = columns.check(question, question.model(["arm"]))
    assert "'is_treated' is a recoding" in objection.message


def test_unused_columns_of_any_type_do_no_harm():
    log = coin_log(40)
    odd = {
        "lists": [[1, 2]] * 40,
        "complex": np.arange(40) * 1j,
        "huge": [10**30] * 40,
        "when": pd.date_range("2026-01-01", periods=40, tz="UTC"),
        "nothing": None,
        "mixed": ["a", 1, None, 2.5] * 10,
    }
    design = art.parse('arm ~ Categorical(["A", "B"], [2, 3])')
    for statistic in ("f", lambda frame: frame.y[frame.arm == "B"].sum()):
        expected = run("y ~ arm", log, design, statistic=statistic).pvalue
        assert run("y ~ arm", log.assign(**odd), design, statistic=statistic).pvalue == expected


def test_subgroups_of_clusters_that_only_the_errors_know_of_pass():
    rng = np.random.default_rng(0)
    school = np.repeat(np.arange(40), 100)
    log = pd.DataFrame({"school": school, "arm": rng.choice(["A", "B"], 40)[school], "town": school % 2})
    found = art.effects("y ~ arm", log.assign(y=rng.normal(size=4000)), COIN, by="town", cluster="school")
    assert len(found.tidy()) == 2


def test_a_patients_number_is_no_propensity_though_the_urns_odds_equal_it():
    log = art.example_data("ecmo").assign(number=range(1, 13))
    design = art.example("ecmo")
    by_number = art.randomization_test("survived ~ arm + number", log, design)
    assert by_number.pvalue == art.randomization_test("survived ~ arm + t", log, design).pvalue
