"""The built-in statistics against statsmodels and pandas, on the copies as well as on the observed data."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import artstat as art

DESIGN = art.parse("""
y ~ Outcome()
arm ~ Categorical(["b", "a", "c"], weights=0.3 + past.count(by=arm) ** 1.5)
size ~ Categorical([1, 2, 4])
flag ~ Bernoulli(0.4)
dose ~ Uniform(1, 3)
""")
SHIFT = 2.0


def squared(x):
    return x**2


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    covariates = {
        "age": rng.normal(40, 9, 60),
        "site": rng.choice(["n", "s", "w"], 60),
        "year": rng.integers(2015, 2025, 60),
    }
    log = art.simulate(
        DESIGN, lambda rows, rng: rng.normal(rows.age / 20 + rows.dose), 60, covariates=covariates, rng=3
    )
    log.loc[[4, 17], "y"] = np.nan
    return log.assign(arm=rng.choice(["a", "b", "c"], 60))


def both(formula, data, function, design=DESIGN, **options):
    """The same seed gives the same copies whatever the statistic."""
    options = {"statistic": "f", "method": "natural", "n_resamples": 15, "rng": 1, **options}
    ours = art.randomization_test(formula, data, design, **options)
    theirs = art.randomization_test(formula, data, design, **options | {"statistic": function})
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-7)
    assert ours.null_distribution == pytest.approx(theirs.null_distribution, rel=1e-7, abs=1e-9)


def ols_f(full, reduced):
    def partial_f(frame):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            large = smf.ols(full, frame).fit()
            small = smf.ols(reduced, frame).fit()
            return large.compare_f_test(small)[0] if large.df_resid < small.df_resid else 0

    return partial_f


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "full", "reduced"),
    [
        ("arm", "y ~ arm", "y ~ 1"),
        ("arm", "y ~ arm + age + site", "y ~ age + site"),
        ("arm", "y ~ arm * age", "y ~ age"),
        ("arm", "y ~ arm * site + flag", "y ~ site + flag"),
        ("arm", "y ~ arm * year", "y ~ year"),
        ("arm", "y ~ arm:age", "y ~ 1"),
        ("arm", "y ~ 0 + arm + site", "y ~ 0 + site"),
        ("arm", "y ~ 0 + arm:age + age:year", "y ~ 0 + age:year"),
        ("arm", "y ~ I(arm == 'b') * I(age ** 2)", "y ~ I(age ** 2)"),
        ("arm", "I(y ** 2) ~ C(arm) + Q('age')", "I(y ** 2) ~ age"),
        ("arm", "y ~ arm * bs(age, df=3)", "y ~ bs(age, df=3)"),
        ("size", "y ~ C(size, Sum) + cr(age, df=3)", "y ~ cr(age, df=3)"),
        ("size", "y ~ np.log(size) * age", "y ~ age"),
        ("size", "y ~ I(size * age) + site", "y ~ site"),
        ("size", "y ~ center(size):age", "y ~ 1"),
        ("flag", "y ~ flag * arm", "y ~ arm"),
        ("dose", "y ~ dose + I(dose ** 2) + age", "y ~ age"),
        ("dose", "y ~ bs(dose, df=5) + site", "y ~ site"),
        ("dose", "y ~ standardize(dose):site", "y ~ 1"),
        ("dose", "y ~ I(dose > 2) + C(np.floor(3 * dose))", "y ~ 1"),
        ("dose", "y ~ squared(dose - SHIFT)", "y ~ 1"),
        ("dose", "y ~ I(dose > dose.median())", "y ~ 1"),
        (["arm", "flag"], "y ~ arm * flag + age", "y ~ age"),
        (["arm", "dose"], "y ~ arm * dose", "y ~ 1"),
    ],
)
def test_f_is_the_partial_f_of_least_squares(data, target, full, reduced):
    stateful = any(name in full for name in ("bs(", "cr(", "center", "standardize", "median"))
    complete = data.fillna({"y": 0}) if stateful else data
    options = {"n_resamples": 15, "rng": 1, "target": target}
    ours = art.randomization_test(full, complete, DESIGN, statistic="f", **options)
    theirs = art.randomization_test(full, complete, DESIGN, statistic=ols_f(full, reduced), **options)
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-7)
    assert ours.null_distribution == pytest.approx(theirs.null_distribution, rel=1e-7, abs=1e-9)


def test_a_categorical_with_numeric_levels_is_categorical(data):
    both("y ~ size", data, ols_f("y ~ C(size)", "y ~ 1"))


def test_odd_column_names(data):
    odd = data.rename(columns={"age": "age.years", "site": "C", "year": "the year"})
    ours = art.randomization_test(
        "y ~ C(arm) + age.years + C(C) + `the year`", odd, DESIGN, statistic="f", n_resamples=5
    )
    assert ours.statistic == pytest.approx(
        ols_f("y ~ arm + age + site + year", "y ~ age + site + year")(data)
    )


def test_profiles_are_stacked_with_the_choice_flipped():
    design = art.parse('y ~ Outcome()\nSex ~ Paired(["f", "m"])\nParty ~ Paired([1, 2, 3])')
    log = art.simulate(
        design,
        lambda rows, rng: rng.random(len(rows)) < 0.4,
        80,
        covariates={"age": np.arange(80) % 7},
        rng=0,
    )

    def stacked_f(frame):
        left = frame.assign(Sex=frame.Sex_left, Party=frame.Party_left)
        right = frame.assign(Sex=frame.Sex_right, Party=frame.Party_right, y=1 - frame.y)
        return ols_f("y ~ Sex * C(Party) + Sex * age", "y ~ C(Party) + age")(pd.concat([left, right]))

    both("y ~ Sex * Party + Sex * age", log, stacked_f, design, target="Sex")
    both("y ~ Sex_left + Sex_right", log, ols_f("y ~ Sex_left + Sex_right", "y ~ 1"), design)
    with pytest.raises(art.DataError, match=r"must be 1 \(left chosen\) or 0"):
        art.randomization_test("y ~ Sex", log.assign(y=log.y + 1), design)


def z_against_the_rest(frame):
    groups = [(frame.y[frame.arm == k], frame.y[frame.arm != k]) for k in frame.arm.unique()]
    return max(
        [
            (a.mean() - b.mean()) / frame.y.std() / np.sqrt(1 / len(a) + 1 / len(b))
            for a, b in groups
            if len(b)
        ]
        or [0]
    )


@pytest.mark.parametrize(
    ("statistic", "function"),
    [
        ("max_mean", lambda d: d.groupby("arm").y.mean().max()),
        ("mean_difference", lambda d: np.nan_to_num(d.y[d.arm == "b"].mean() - d.y[d.arm == "a"].mean())),
        ("max_z", z_against_the_rest),
    ],
)
def test_statistics_of_means(data, statistic, function):
    both("y ~ arm", data, function, statistic=statistic, n_resamples=60)


def test_means_are_adjusted_for_the_other_terms(data):
    def adjusted(frame):
        residual = smf.ols("y ~ age", frame).fit().resid
        return np.nan_to_num(residual[frame.arm == "b"].mean() - residual[frame.arm == "a"].mean())

    both("y ~ arm + age", data, adjusted, statistic="mean_difference")


def test_degenerate_copies_have_a_defined_f():
    design = art.parse("arm ~ Categorical([0, 1])")
    result = art.randomization_test("y ~ arm", {"y": [0, 0, 1], "arm": [0, 0, 1]}, design, statistic="f")
    assert sorted(result.null_distribution) == pytest.approx(
        [0, 0, 1 / 3, 1 / 3, 1 / 3, 1 / 3, np.inf, np.inf]
    )
    assert result.pvalue == 0.25
    for statistic in ("f", "max_mean", "max_z", "mean_difference", "lasso"):
        assert (
            art.randomization_test(
                "y ~ arm", {"y": [0.1] * 3, "arm": [0, 0, 1]}, design, statistic=statistic
            ).pvalue
            == 1
        )
