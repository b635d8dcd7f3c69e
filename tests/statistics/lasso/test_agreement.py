"""Every back end against cv.glmnet itself."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import logit

from artstat import ArtWarning
from tests.statistics.lasso.cases import Case, crossed, cv_glmnet, outcome, seeded_case

pytestmark = pytest.mark.slow


def test_native_agrees_with_cv_glmnet_and_the_rest_is_glmnets_loose_convergence(with_glmnet):
    cases = [seeded_case(seed) for seed in range(100)]
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(cv_glmnet, [cases[:50], cases[50:]])
    apart = [
        case
        for case, theirs in zip(cases, first + second, strict=True)
        if case.statistic(case.fit()) != pytest.approx(case.statistic(theirs), rel=0.01, abs=0.01)
    ]
    assert len(apart) <= 5
    for case, converged in zip(apart, cv_glmnet(apart, threshold=1e-13), strict=True):
        assert case.fit() == pytest.approx(converged, abs=1e-4)


def continuous(rows, columns, folds, family, penalty):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns))
    return Case(x, outcome(rng, 2 * x[:, 0] - x[:, 1], family), np.arange(rows) % folds, family, penalty)


CASES = {
    "categorical, logistic": seeded_case(0),
    "categorical, Gaussian, 1se": seeded_case(9),
    "more folds than lanes": continuous(70, 3, 17, "gaussian", "1se"),
    "under three rows a fold, Gaussian": continuous(20, 3, 10, "gaussian", "1se"),
    "under three rows a fold, logistic": continuous(29, 2, 10, "binomial", "1se"),
    "more columns than rows": continuous(24, 30, 4, "gaussian", "min"),
}


@pytest.fixture(scope="module")
def references(with_glmnet):
    return dict(zip(CASES, cv_glmnet(list(CASES.values()), threshold=1e-13), strict=True))


@pytest.mark.parametrize("name", CASES)
def test_coefficients_are_cv_glmnets(name, backend, references):
    tolerance = 1e-9 if backend == "glmnet" else 1e-3
    assert np.any(references[name])
    assert CASES[name].fit(backend) == pytest.approx(references[name], abs=tolerance)


@pytest.mark.parametrize(("rows", "treated"), [(30, 3), (30, 15), (200, 10)])
def test_one_success_gives_the_closed_form(rows, treated, backend):
    """At the optimum, the untreated rows expect as many successes as the penalty holds back."""
    x = 1.0 * (np.arange(rows) < treated)
    y = 1.0 * (np.arange(rows) == 0)
    penalty = 1e-4
    held_back = rows * penalty * x.std()
    slope = logit((1 - held_back) / treated) - logit(held_back / (rows - treated))
    case = Case(x[:, None], y, np.arange(rows) % 10, "binomial", penalty)
    assert case.fit(backend) == pytest.approx([slope], rel=1e-4)


def hard_case(kind):
    rng = np.random.default_rng(0)
    arm, other = rng.integers(3, size=(2, 30))
    x = np.column_stack([arm == 0, rng.normal(size=(30, 2))])
    age = rng.integers(20, 70, size=30)
    x, y = {
        "one success": (x, np.arange(30) == x[:, 1].argmin()),
        "two failures": (x, x[:, 1] < np.sort(x[:, 1])[-2]),
        "separated": (x, x[:, 0] + x[:, 1] > 0.5),
        "an arm that always succeeds": (crossed(arm, other, 3)[0], (arm == 1) | (rng.random(30) < 0.1)),
        "age and its square": (np.column_stack([arm == 0, age, age**2]), abs(age - 45) < 12),
    }[kind]
    return Case(1.0 * x, 1.0 * y, np.arange(30) % 5, "binomial")


@pytest.mark.filterwarnings("ignore:glmnet ran out of iterations")
@pytest.mark.parametrize("other", ["glmnet", "sklearn"])
@pytest.mark.parametrize(
    "kind", ["one success", "two failures", "separated", "an arm that always succeeds", "age and its square"]
)
def test_the_back_ends_agree_on_hard_data(kind, other, with_glmnet):
    case = hard_case(kind)
    assert np.any(case.fit())
    assert case.statistic(case.fit(other)) == pytest.approx(case.statistic(case.fit()), rel=1e-3)


def test_a_year_and_its_square_are_solved_or_warned_of(with_glmnet):
    rng = np.random.default_rng(0)
    arm = rng.integers(2, size=40)
    year = 2000.0 + rng.integers(20, size=40)
    y = arm + 0.1 * (year - 2010) ** 2 + rng.normal(size=40)
    case = Case(np.column_stack([arm, year, year**2]), y, np.arange(40) % 2, "gaussian", 1e-4)
    assert case.fit("sklearn") == pytest.approx(case.fit(), rel=1e-3)
    with pytest.warns(ArtWarning, match="ran out of iterations"):
        case.fit("glmnet")
