"""Families of tests with a formula for each outcome."""

import dataclasses
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import artstat as art
from tests.inference.bandits import Bandit

QUICK = {"n_resamples": 99}
FACTORIAL = 'arm ~ Categorical(["A", "B", "C"])\nemail ~ Bernoulli(0.5)'
FORMULAS = ["y ~ arm + email", "cost ~ arm + age", "I(y >= 1) ~ email"]
BANDIT = Bandit(means=(0, 0, 1.5), spreads=(1, 1, 1), n=120, batch=30, floor=0.2)
GUARDED = ["y ~ arm", "latency ~ arm"]


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(1)
    log = pd.DataFrame({"arm": rng.choice(list("ABC"), 60), "email": rng.integers(2, size=60)})
    log["age"] = rng.integers(20, 60, size=60)
    log["y"] = rng.normal(size=60) + 0.5 * log.email
    log["cost"] = rng.exponential(size=60)
    return log, art.parse(FACTORIAL)


def guarded_log(seed):
    """The bandit follows y, which C raises. Latency is y's own noise, so no arm changes it."""
    log = BANDIT.log(seed)
    return log.assign(latency=log.y - 1.5 * (log.arm == "C"))


@pytest.mark.parametrize("rng", [None, 7, np.random.default_rng(7)])
def test_a_row_is_the_single_test_with_the_familys_seed(study, rng):
    family = art.multiple_tests(FORMULAS, *study, rng=rng, **QUICK)
    table = family.tidy()
    assert list(table.columns[:2]) == ["outcome", "target"]
    assert list(table.outcome) == ["y", "y", "cost", "I(y >= 1)"]

    tested = [(FORMULAS[0], "arm"), (FORMULAS[0], "email"), (FORMULAS[1], "arm"), (FORMULAS[2], "email")]
    singles = [
        art.randomization_test(formula, *study, target=target, rng=family.seed, **QUICK).pvalue
        for formula, target in tested
    ]
    assert list(table.pvalue) == singles
    assert list(table.adjusted_pvalue) == pytest.approx(multipletests(singles, method="holm")[1])
    assert art.multiple_tests(FORMULAS, *study, rng=family.seed, **QUICK).to_dict() == family.to_dict()


def test_the_default_seed_is_the_single_tests_for_one_outcome_and_ignores_the_order_of_several(study):
    single = art.randomization_test("cost ~ arm", *study, **QUICK)
    for formula in ("cost ~ arm", ["cost ~ arm"]):
        family = art.multiple_tests(formula, *study, **QUICK)
        assert family.seed == single.seed
        assert family.tidy()[["outcome", "pvalue"]].to_numpy().tolist() == [["cost", single.pvalue]]

    forwards = art.multiple_tests(GUARDED, guarded_log(1), BANDIT.design(), **QUICK).tidy()
    backwards = art.multiple_tests(GUARDED[::-1], guarded_log(1), BANDIT.design(), **QUICK).tidy()
    assert list(forwards.pvalue) == list(backwards.pvalue[::-1])


def test_pairs_of_several_outcomes(study):
    formulas = ["y ~ arm", "cost ~ arm"]
    family = art.pairwise_tests(formulas, *study, control="A", **QUICK)
    singles = [
        art.randomization_test(formula, *study, levels=[level, "A"], rng=family.seed, **QUICK).pvalue
        for formula, level in itertools.product(formulas, "BC")
    ]
    assert list(family.tidy().pvalue) == singles
    assert list(family.tidy().adjusted_pvalue) == pytest.approx(multipletests(singles, method="holm")[1])
    assert labels(family) == ["y, B vs A", "y, C vs A", "cost, B vs A", "cost, C vs A"]
    assert "for y ~ arm; cost ~ arm, on 60 rows" in family.summary()
    assert pickle.loads(pickle.dumps(family)).summary() == family.summary()


def labels(family):
    return [label.get_text() for label in family.plot().get_yticklabels()]


def test_a_table_with_no_outcome_column_still_prints_and_plots(study):
    family = art.pairwise_tests("y ~ arm", *study, control="A", **QUICK)
    stored = dataclasses.replace(family, tests=family.tests.drop(columns="outcome"))
    assert "for y ~ arm, on 60 rows" in stored.summary()
    assert labels(stored) == ["B vs A", "C vs A"]


def test_a_note_names_its_outcome(study):
    log, design = study
    log = log.assign(cost=log.cost.mask(log.index < 3)).rename(columns={"age": "AGE"})
    notes = art.multiple_tests(["y ~ arm + email", "cost ~ arm + email + age"], log, design, **QUICK).notes
    (on_missing,) = [note for note in notes if "no outcome" in note]
    assert on_missing.startswith("cost: 3 of the rows")
    assert "Read the column 'AGE' as 'age'." in notes


# One outcome as another's covariate


@pytest.mark.parametrize("function", [art.multiple_tests, art.pairwise_tests])
@pytest.mark.parametrize(
    ("second", "subset"),
    [
        ("y ~ arm + cost", None),
        ("y ~ arm * np.log(COST)", None),
        ("y ~ arm", "cost > 0.1"),
        ("y ~ arm", lambda log: log.cost > 0.1),
    ],
)
def test_an_outcome_is_not_held_fixed_for_another(study, function, second, subset):
    log, design = study
    options = {"subset": subset(log) if callable(subset) else subset, **QUICK}
    with pytest.raises(art.DataError, match=r"'cost' is one of the outcomes.*'y'.*Covariate"):
        function(["cost ~ arm", second], log, design, **options)


def test_a_declared_covariate_and_a_part_of_a_left_side_may_be_held_fixed(study):
    log, design = study
    declared = art.parse(f"age ~ Covariate()\n{FACTORIAL}")
    balance = art.multiple_tests(["age ~ arm", "y ~ arm + age"], log, declared, **QUICK)
    assert list(balance.tidy().outcome) == ["age", "y"]
    change = art.multiple_tests(["y - age ~ arm", "cost ~ arm + age"], log, design, **QUICK)
    assert list(change.tidy().outcome) == ["y - age", "cost"]


def test_a_mistake_in_the_last_formula_comes_before_any_test(study, monkeypatch):
    monkeypatch.setattr(
        "artstat.inference.randomization.Test.run", lambda _: pytest.fail("A test was begun.")
    )
    with pytest.raises(art.DataError, match="csot"):
        art.multiple_tests(["y ~ arm", "csot ~ arm"], *study)


@pytest.mark.parametrize("function", [art.multiple_tests, art.pairwise_tests])
def test_a_function_that_names_one_outcome_is_not_reported_for_another(study, function):
    def mean_of_a(frame):
        return frame.y[frame.arm == "A"].mean()

    for statistic in (mean_of_a, ["f", mean_of_a]):
        with pytest.raises(art.ArtError, match="one outcome at a time"):
            function(["y ~ arm", "cost ~ arm"], *study, statistic=statistic)


# A design that adapts to another outcome


def test_each_outcome_gets_the_method_for_its_own_null():
    family = art.multiple_tests(GUARDED, guarded_log(1), BANDIT.design(), **QUICK)
    assert list(family.tidy().method) == ["natural", "stagewise"]
    assert "other_outcomes" not in family.tidy()
    assert any(note.startswith("latency: The test is stagewise") for note in family.notes)


def test_a_whole_replay_says_whose_null_covers_more():
    family = art.multiple_tests(GUARDED, guarded_log(1), BANDIT.design(), method="natural", **QUICK)
    assert list(family.tidy().other_outcomes) == ["", "y"]
    assert "doesn't show an effect on the row's own outcome" in " ".join(family.summary().split())
    assert labels(family) == ["y, arm", "latency or y, arm"]


@pytest.mark.slow
@pytest.mark.usefixtures("unchecked_logs")
def test_a_guardrail_is_rejected_at_the_level_while_the_bandit_follows_an_effect():
    """A valid test fails this with a chance of 0.002 at each of the two levels."""
    runs = 100
    design = BANDIT.design()
    pvalues = np.array(
        [art.multiple_tests(GUARDED, guarded_log(seed), design, **QUICK).tests.pvalue for seed in range(runs)]
    )
    assert np.mean(pvalues[:, 0] <= 0.05) > 0.5
    for level in (0.05, 0.5):
        low, high = stats.binom.interval(0.998, runs, level)
        assert low <= np.sum(pvalues[:, 1] <= level) <= high
