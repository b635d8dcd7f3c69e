"""Each statistical check allows 4.5 standard errors: a false alarm once in 150,000."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import artstat as art
from artstat import responses

ARMS = art.parse('y ~ Outcome()\narm ~ Categorical(["C", "A", "B"])')
WITH_AGE = art.parse(
    "y ~ Outcome()\nage ~ Covariate()\nwave ~ Batch(size=7)\n"
    'arm ~ Categorical(["C", "A", "B"], weights=exp(past.mean(y, by=arm) / 9))'
)
PAIRS = art.parse("y ~ Outcome()\nX ~ Paired([1, 2, 3, 4])\nZ ~ Paired([1, 2, 3, 4])")
AGES = pd.DataFrame({"age": np.linspace(20, 60, 40)})


def assert_rates(y, expected):
    for rate, some in y.groupby(np.round(np.asarray(expected), 9)):
        assert abs(some.mean() - rate) <= 4.5 * np.sqrt(rate * (1 - rate) / len(some))


@pytest.mark.parametrize("means", [[5, 0, 2], {"C": 5, "B": 2}, pd.Series({"B": 2, "C": 5})])
def test_means_follow_the_declared_order_or_their_names(means):
    log = art.simulate(ARMS, responses.normal_means(means, sd=0), 50, rng=1)
    assert log.y.tolist() == log.arm.map({"C": 5, "A": 0, "B": 2}).tolist()


def test_text_keys_find_numeric_levels():
    log = art.simulate(
        art.parse("arm ~ Categorical([1, 2])"), responses.normal_means({"2": 3}, sd=0), 20, rng=1
    )
    assert log.y.tolist() == (3.0 * (log.arm == 2)).tolist()


def test_normal_noise_has_the_given_sd():
    y = art.simulate(ARMS, responses.normal_means(1, sd=3), 20_000, rng=2).y
    assert abs(y.std() - 3) < 4.5 * 3 / np.sqrt(2 * len(y))


def test_bernoulli_rates_drift():
    response = responses.drift(responses.bernoulli({"A": 0.5}, others=0.1), 0.4, steps=3)
    log = art.simulate(ARMS, response, 30_000, rng=3)
    assert_rates(log.y, np.where(log.arm == "A", 0.5, 0.1) + np.repeat([0, 0.2, 0.4], 10_000))


def test_smooth_drift_runs_from_the_first_row_to_the_last():
    log = art.simulate(ARMS, responses.drift(responses.normal_means(1, sd=0), -2), 5, rng=1)
    assert log.y.tolist() == [1, 0.5, 0, -0.5, -1]


@pytest.mark.parametrize("formula", ["arm * center(age)", "y ~ arm * center(age)", "~ arm * center(age)"])
def test_a_linear_model_learns_its_transforms_from_all_rows_not_from_each_batch(formula):
    coefficients = {"Intercept": 1, "arm[T.A]": 2, "arm[T.B]:center(age)": 0.5}
    log = art.simulate(WITH_AGE, responses.linear(formula, coefficients, sd=0), 40, covariates=AGES, rng=4)
    np.testing.assert_allclose(log.y, 1 + 2 * (log.arm == "A") + 0.5 * (log.arm == "B") * (log.age - 40))


def test_a_linear_model_takes_doses_time_odd_names_and_the_callers_functions():
    def twice(x):
        return 2 * x

    design = art.parse("`my dose` ~ Uniform(0, 1)\non ~ Bernoulli(0.5)")
    response = responses.linear("0 + twice(`my dose`) + on + t", [1, 10, 100], sd=0)
    log = art.simulate(design, response, 9, rng=5)
    np.testing.assert_allclose(log.y, 2 * log["my dose"] + 10 * log.on + 100 * np.arange(9))


@pytest.mark.parametrize(
    ("term", "meaning"),
    [
        ("I(income^3)", lambda rows: rows.income.astype(float) ** 3),
        ("I(income**3)", lambda rows: rows.income.astype(float) ** 3),
        ("I(a + b)", lambda rows: 1.0 * rows.a + rows.b),
        ("center(a + b)", lambda rows: 1.0 * rows.a + rows.b - 1),
    ],
)
def test_arithmetic_is_that_of_an_analysis_formula(term, meaning):
    people = pd.DataFrame({"income": [3, 4, 5, 6], "a": [0, 0, 1, 1], "b": [0, 1, 0, 1]})
    people = people.astype({"a": bool, "b": bool}).assign(income=people.income * 10**6)
    log = art.simulate(ARMS, responses.linear(term, {term: 1}, sd=0), 4, covariates=people, rng=1)
    np.testing.assert_allclose(log.y, meaning(people))


def test_a_product_of_conditions_may_be_named_as_a_category():
    response = responses.linear("I((t > 1) * (t < 3))", {"I((t > 1) * (t < 3))[T.True]": 5}, sd=0)
    assert art.simulate(ARMS, response, 4, rng=1).y.tolist() == [0, 0, 5, 0]


def test_labelled_covariates_are_read_as_the_design_means_them(tmp_path):
    people = pd.DataFrame({"site": [1, 2, 2, 1], "dose": [1, 1, 2, 2], "sex": [0, 1, 0, 1], "y": range(4)})
    labels = {"site": {1: "north", 2: "south"}, "dose": {1: "low", 2: "high"}, "sex": {0: "m", 1: "f"}}
    people.to_stata(path := tmp_path / "people.dta", write_index=False, value_labels=labels)
    design = art.parse(
        'site ~ Covariate()\ndose ~ Covariate()\nz ~ Bernoulli((site == "north") * (dose - 1))'
    )
    log = art.simulate(design, lambda rows, rng: rows.sex == "f", 4, covariates=path, rng=1)
    assert (log.z.tolist(), log.y.tolist()) == ([0, 0, 0, 1], [0, 1, 0, 1])
    matched = responses.Population(path, by=["site", "sex", "dose"])
    assert art.simulate(design, matched, 4, covariates=path, rng=1).y.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "response",
    [
        responses.conjoint(0.6, 0.9),
        responses.logistic(
            "I(1 * (X == 1)) + I(1 * (Z == 1)) + I((X == 1) * (Z == 2) * 1)", [7, 0.6, 0.6, 0.9]
        ),
    ],
)
def test_the_conjoint_model_is_the_left_profile_minus_the_right(response):
    log = art.simulate(PAIRS, response, 60_000, rng=6)

    def utility(x, z):
        return 0.6 * (x == 1) + 0.6 * (z == 1) + 0.9 * ((x == 1) & (z == 2))

    assert_rates(log.y, expit(utility(log.X_left, log.Z_left) - utility(log.X_right, log.Z_right)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: responses.normal_means([1, 2]), "2 values, but 'arm' has 3"),
        (lambda: responses.normal_means({"D": 1}), "'D'"),
        (lambda: responses.normal_means([1, 2, 3], by="arms"), "Did you mean 'arm'"),
        (lambda: responses.normal_means(0, sd=-1), "sd must be a number, at least 0"),
        (lambda: responses.bernoulli({"A": 0.5}), "no value for 'C', 'B'"),
        (lambda: responses.bernoulli([0.1, 0.2, 30]), "from 0 to 1"),
        (lambda: responses.bernoulli, "Call bernoulli with its arguments"),
        (lambda: responses.drift(responses.bernoulli(0.8), 0.4), "outside 0 to 1"),
        (lambda: responses.drift(lambda rows, rng: 0, 1), "function of your own"),
        (lambda: responses.conjoint(1), "no Paired variable"),
        (lambda: responses.linear("arm", {"arm[T.C]": 1}), r"'arm\[T.A\]', 'arm\[T.B\]'"),
        (lambda: responses.linear("arm", [1, 2]), "Give 3 coefficients"),
        (lambda: responses.linear("arm + aeg", {}), "Did you mean 'age'"),
        (lambda: responses.linear("I(age - age.mean())", [0, 1]), "depends on the other rows"),
        (lambda: responses.linear("center(1 * (arm == 'A'))", [0, 1]), "other rows' assignments"),
        (lambda: responses.linear("log(age - 30)", [0, 1]), "missing or infinite"),
        (lambda: responses.linear("arm | age", [0, 1]), r"Add the group as a term"),
        (lambda: responses.linear("nothing(age)", [0, 1]), "can't be computed"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_mistakes_are_named(make, message):
    with pytest.raises(art.ArtError, match=message):
        art.simulate(WITH_AGE, make(), 40, covariates=AGES, rng=1)
