import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit

from tests.statistics.lasso.cases import Case, crossed, outcome, seeded_case


@st.composite
def cases(draw):
    """Small, wide, collinear, heavy-tailed and separated data, at any scale."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows = draw(st.integers(4, 80))
    columns = draw(st.integers(1, 20))
    x = draw(
        st.sampled_from(
            [
                rng.normal(size=(rows, columns)),
                rng.normal(size=(rows, columns)) + 10 * rng.normal(size=(rows, 1)),
                rng.standard_cauchy(size=(rows, columns)),
                rng.integers(2, size=(rows, columns)).astype(float),
                crossed(*rng.integers(4, size=(2, rows)), 4)[0],
                np.eye(columns)[rng.integers(columns, size=rows)],
            ]
        )
    )
    family = draw(st.sampled_from(["binomial", "gaussian"]))
    y = outcome(rng, draw(st.sampled_from([0, 1, 30])) * x @ rng.normal(size=x.shape[1]), family)
    y[:2] = 0, 1
    x = x * 10.0 ** draw(st.integers(-6, 6))
    return Case(x, y, np.arange(rows) % draw(st.integers(2, 20)), family)


def scores(case, coefficients):
    """Each standardised column's product with the residuals, at the best intercept."""
    centred = case.x - case.x.mean(axis=0)
    link = centred @ coefficients
    if case.family == "binomial":
        reach = np.abs(link).max() + 50
        fitted = expit(link + brentq(lambda a: np.mean(expit(link + a) - case.y), -reach, reach, xtol=1e-14))
    else:
        fitted = link + case.y.mean()
    deviations = np.where(np.ptp(case.x, axis=0) > 0, case.x.std(axis=0), np.inf)
    return (case.y - fitted) @ centred / len(link) / deviations


def assert_optimal(case, coefficients, penalty):
    found = scores(case, coefficients)
    active = coefficients != 0
    slack = 1e-4 * penalty + 1e-10 * case.y.std()
    assert np.abs(found).max() <= penalty + slack
    assert found[active] == pytest.approx(penalty * np.sign(coefficients[active]), abs=slack)


@settings(max_examples=150)
@given(cases(), st.floats(-5, 0))
def test_a_fixed_penalty_meets_the_kkt_conditions(case, exponent):
    penalty = case.y.std() * 10**exponent
    assert_optimal(case, case._replace(penalty=penalty).fit(), penalty)


@settings(max_examples=150)
@given(cases(), st.sampled_from(["min", "1se"]))
def test_the_chosen_fit_meets_the_kkt_conditions_at_some_penalty(case, rule):
    coefficients = case._replace(penalty=rule).fit()
    assert_optimal(case, coefficients, np.abs(scores(case, coefficients)).max())


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_many_dependent_columns_may_join_at_once(family):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(12, 36)) + 10 * rng.normal(size=(12, 1))
        case = Case(x, np.arange(12.0) % 2, np.arange(12) % 3, family, 1e-4)
        assert_optimal(case, case.fit(), case.penalty)


@pytest.mark.parametrize("seed", range(4))
def test_a_fixed_penalty_means_the_same_on_every_back_end(seed, backend):
    case = seeded_case(seed)._replace(penalty=0.02)
    assert np.abs(scores(case, case.fit(backend))).max() == pytest.approx(0.02, rel=0.02)
