"""Inputs that could be taken in two ways. Each is taken as meant, refused or warned of."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.linear_model import Ridge

import artstat as art
from artstat.engine.quadrature import prob_best

GREEDY = art.parse(
    'y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=epsilon_greedy(y, arm, epsilon=0.5))'
)


def run(formula, data, design=GREEDY, **options):
    return art.randomization_test(formula, data, design, **{"n_resamples": 99, "rng": 1, **options})


def interval(formula, data, design=GREEDY, **options):
    options = {"level": "A", "reference": "B", "n_resamples": 99, "rng": 1, **options}
    return art.confidence_interval(formula, data, design, **options)


@pytest.fixture(scope="module")
def log():
    return art.simulate(GREEDY, lambda rows, rng: rng.normal(1.0 * (rows.arm == "A")), 20, rng=0)


@pytest.mark.parametrize("formula", ["Y ~ Arm", "y ~ arm + C(Arm)", "`Y` ~ Q('ARM')"])
def test_a_formula_may_spell_the_designs_columns_as_the_data_does(log, formula):
    renamed = log.rename(columns={"arm": "Arm", "y": "Y"})
    expected = run("y ~ arm", log, statistic="f").null_distribution
    assert run(formula, renamed, statistic="f").null_distribution == pytest.approx(expected)


def test_an_interval_shifts_the_outcome_under_any_spelling(log):
    renamed = log.rename(columns={"y": "Y"})
    assert interval("Y ~ arm", renamed).pieces == interval("y ~ arm", log).pieces


def test_a_column_of_its_own_is_not_taken_for_the_designs(log):
    other = np.arange(20) % 3
    expected = run("y ~ arm + site", log.assign(site=other)).null_distribution
    assert run("y ~ arm + Arm", log.assign(Arm=other)).null_distribution == pytest.approx(expected)

    design = art.parse('Sex ~ Paired(["F", "M"])')
    tasks = art.simulate(design, lambda rows, rng: rng.random(len(rows)) < 0.5, 20, rng=0)
    assert run("y ~ sex", tasks, design).pvalue == run("y ~ Sex", tasks, design).pvalue
    expected = run("y ~ Sex * age", tasks.assign(age=other), design).statistic
    assert run("y ~ Sex * sex", tasks.assign(sex=other), design).statistic == expected


def test_batches_that_may_stand_as_they_ran_are_not_reordered():
    design = art.parse(f"week ~ Batch()\n{GREEDY}")
    data = pd.DataFrame({"y": np.sin(range(8)), "arm": list("ABBABAAB"), "row": range(8)})
    new_year = data.assign(week=np.repeat([51, 52, 1, 2], 2))
    with pytest.raises(art.DataError, match=r"'51', '52', '1', '2'.*order_by"):
        run("y ~ arm", new_year, design)
    counted = data.assign(week=np.repeat(["w1", "w2", "w9", "w10"], 2))
    expected = run("y ~ arm", counted, design, n_resamples=256).pvalue
    assert run("y ~ arm", new_year, design, order_by="row", n_resamples=256).pvalue == expected
    for sorted_otherwise in (counted[::-1], counted.sort_values("week"), counted.sort_values("arm")):
        assert run("y ~ arm", sorted_otherwise, design, n_resamples=256).pvalue == pytest.approx(expected)


@pytest.mark.parametrize("copies", [3, 999])
@pytest.mark.parametrize(
    "weights",
    [
        "softmax(1000 * lead)",
        "exp(1000 * (lead - 1))",
        "best(Uniform(lead, lead + 0.5))",
        "best(Normal(lead, 0))",
        "prob_best(Normal(lead, 0 * t), draws=10)",
    ],
)
def test_a_log_is_impossible_under_smooth_looking_weights_too(weights, copies):
    text = f"lead = past.mean(y, by=arm)\narm ~ Categorical(['A', 'B'], weights=where(t < 1, 1, {weights}))"
    with pytest.raises(art.DataError, match="impossible under the design: row 3"):
        run(
            "y ~ arm",
            {"y": [1, 1, 0], "arm": list("AAB")},
            art.parse(f"y ~ Outcome()\n{text}"),
            n_resamples=copies,
        )


def test_a_normal_of_no_width_competes_as_its_mean():
    mu, sigma = np.array([[0.5, 0.5, 0.2, 0], [0, 0, 0, 2]]).reshape(2, 4, 1, 1)
    below = stats.norm.cdf(0.5, 0, 2)
    expected = [below / 2, below / 2, 0, 1 - below]
    assert prob_best("Normal", [mu, sigma], 4).ravel() == pytest.approx(expected, abs=1e-6)
    assert prob_best("Normal", [mu, 0 * sigma], 4).ravel() == pytest.approx([0.5, 0.5, 0, 0], abs=1e-6)


@pytest.mark.parametrize("statistic", ["mean_difference", "max_mean", "max_z"])
def test_statistics_of_means_refuse_a_term_that_they_would_ignore(log, statistic):
    with pytest.raises(art.DataError, match="ignore the term I\\(arm == 'B'\\)"):
        run("y ~ I(arm == 'B')", log, statistic=statistic)
    assert (
        run("y ~ C(arm)", log, statistic=statistic).pvalue == run("y ~ arm", log, statistic=statistic).pvalue
    )


def test_the_difference_for_an_indicator_is_treated_minus_untreated():
    data, design = {"y": [5, 1, 3], "x": [1, 0, 0]}, art.parse("x ~ Bernoulli(0.5)")
    assert run("y ~ x", data, design, statistic="mean_difference").statistic == 3


@pytest.mark.slow
def test_an_interval_from_a_statistic_without_a_sign_has_no_hole():
    design = art.parse('arm ~ Quota(["A", "B"])')
    data = art.simulate(design, lambda rows, rng: rng.normal(2.0 * (rows.arm == "A")), 60, rng=0)
    by_f, signed = (
        interval("y ~ arm", data, design, statistic=s, n_resamples=1999) for s in ("f", "mean_difference")
    )
    assert len(by_f.pieces) == 1
    assert [by_f.low, by_f.estimate, by_f.high] == pytest.approx(
        [signed.low, signed.estimate, signed.high], abs=0.1
    )


def test_effects_under_which_the_design_has_no_rule_are_not_rejected():
    design = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=past.mean(y, by=arm, empty=50))')
    found = interval("y ~ arm", art.simulate(design, lambda r, g: g.normal(50, 1, len(r)), 20, rng=0), design)
    assert found.curve.pvalue.isna().any() and "can't be tested" in found.summary()
    assert len(found.pieces) == 3 and (found.low, found.high) == (-np.inf, np.inf)


def test_each_reads_only_a_choice(tmp_path):
    design = art.parse('y ~ Outcome()\nX ~ Paired(["a", "b"], each=exp(past.mean(y, by=X)))')
    data = {"X_left": list("ab"), "X_right": list("ba"), "y": [1, 2]}
    with pytest.raises(art.DataError, match=r"must be 1 .left chosen.*row 2 has 2"):
        run("y ~ X_left", data, design)
    trial = art.Experiment(tmp_path / "trial.db", design)
    trial.assign("u")
    with pytest.raises(art.DataError, match="unit 'u' has 2"):
        trial.record("u", y=2)
    assert trial.data().y.isna().all()


def test_a_copy_with_one_dose_has_a_statistic():
    data, design = {"y": [1, 2, 4, 8], "x": [0, 0, 1, 1]}, art.parse("x ~ Bernoulli(0.5)")
    expected = run("y ~ x", data, design, statistic="f").null_distribution
    assert run("y ~ standardize(x)", data, design, statistic="f").null_distribution == pytest.approx(expected)


def test_levels_that_are_not_compared_need_no_value():
    design = art.parse("dose ~ Categorical([0, 1, 2])")
    data = {"y": [1, 2, 4, 8, 3, 7], "dose": [0, 1, 2, 2, 1, 2]}
    expected = run("y ~ dose", data, design, levels=[1, 2]).pvalue
    assert run("y ~ np.log(dose)", data, design, levels=[1, 2]).pvalue == expected


class NeedsBalance(Ridge):
    def fit(self, matrix, y):
        if not 0.4 < matrix[:, 0].mean() < 0.6:
            raise ValueError("unbalanced")
        return super().fit(matrix, y)


def test_an_estimator_may_fail_on_a_copy_but_not_everywhere():
    design = art.parse("x ~ Bernoulli(0.5)")
    data = {"x": [0, 1] * 10, "y": np.tile([0, 1], 10) + np.sin(range(20)) / 9}
    result = run("y ~ x", data, design, statistic=NeedsBalance(), n_resamples=19)
    assert result.pvalue == 0.05 and np.isfinite(result.null_distribution).all()
    with pytest.raises(art.ArtError, match=r"can't be fitted.*reg_param"):
        run("I(y > 0.5) ~ x", data, design, statistic=QuadraticDiscriminantAnalysis(reg_param=-1))


@pytest.mark.parametrize("coin", ["Uniform(0, 1) < 0.1", "Bernoulli(0.1)"])
def test_a_coin_per_level_that_looks_like_a_coin_per_row_warns(coin):
    text = f"y ~ Outcome()\narm ~ Categorical([1, 2], weights=where({coin}, 1, best(past.mean(y, by=arm))))"
    with pytest.warns(art.ArtWarning, match="separate coin for each level"):
        art.parse(text)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        art.parse(text.replace("0.1", "[0.1, 0.1]"))


def test_a_quota_without_batches_cannot_read_the_row_number():
    with pytest.raises(art.DesignError, match="reads t"):
        art.parse("arm ~ Quota([1, 2], weights=[1, 1 + t])")


def test_an_experiment_under_another_design_warns_and_is_refused_if_its_probabilities_differ(tmp_path):
    trial = art.Experiment(tmp_path / "trial.db", GREEDY)
    for unit in range(4):
        trial.assign(unit)
        trial.record(unit, y=unit)
    assert not any("another design" in note for note in run("y ~ arm", tmp_path / "trial.db").notes)
    for data in (trial.data(), tmp_path / "trial.db"):
        with pytest.warns(art.ArtWarning), pytest.raises(art.DataError, match="with probability"):
            run("y ~ arm", data, art.parse('arm ~ Categorical(["A", "B"])'))
        with pytest.warns(art.ArtWarning, match="ran another design"):
            run("y ~ arm", data, art.parse(f"site ~ Covariate()\n{GREEDY}"))


@pytest.mark.parametrize("formula", ["y ~ arm * age", "y ~ age + I(np.cumsum(arm == 'A') * age)"])
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_covariates_units_change_nothing(log, formula, unit):
    age = np.sin(np.arange(len(log)))
    expected, found = (run(formula, log.assign(age=age * scale)) for scale in (1, unit))
    assert found.null_distribution == pytest.approx(expected.null_distribution)


@pytest.mark.parametrize("statistic", ["f", "max_z", "mean_difference"])
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_an_outcome_that_cannot_be_squared_is_refused(log, statistic, unit):
    with pytest.raises(art.DataError, match="Change its units"):
        run("y ~ arm", log.assign(y=log.y * unit), statistic=statistic)


def test_a_word_among_numbers_does_not_turn_them_into_categories(log):
    ages = [f"{20 + row // 2},5" for row in range(len(log))]
    spoilt = log.assign(age=[*ages[:6], "#VALUE!", *ages[7:]])
    with pytest.raises(art.DataError, match=r"'age', row 7: '#VALUE!' is not a number.*C\(age\)"):
        run("y ~ arm + age", spoilt)
    as_categories = run("y ~ arm + age", spoilt.astype({"age": "category"}))
    assert run("y ~ arm + C(age)", spoilt).statistic == pytest.approx(as_categories.statistic)


def test_a_category_that_the_design_uses_as_a_number_is_named():
    design = art.parse(
        "y ~ Outcome()\nsite ~ Covariate()\n"
        'arm ~ Categorical(["A", "B"], weights=linear_thompson("y ~ arm * site", by=arm))'
    )
    with pytest.raises(art.DataError, match=r"'north' is not a number.*C\(site, levels="):
        art.simulate(design, art.responses.bernoulli(0.5), 2, covariates={"site": ["north", "south"]})


@pytest.mark.parametrize("statistic", ["f", "max_z", "lasso"])
def test_a_target_with_one_level_is_refused(log, statistic):
    with pytest.raises(art.DataError, match="one level"):
        run("y ~ arm", log.assign(arm="A"), art.parse('arm ~ Categorical(["A"])'), statistic=statistic)
