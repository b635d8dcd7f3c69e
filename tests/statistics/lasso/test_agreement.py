"""Every back end against cv.glmnet itself."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.statistics.lasso.cases import Case, cv_glmnet, outcome, seeded_case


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
    """By threshold: glmnet's default for its own back end, and a tight one for the others."""
    with ThreadPoolExecutor(2) as pool:
        runs = {limit: pool.submit(cv_glmnet, list(CASES.values()), limit) for limit in (1e-7, 1e-13)}
    return {limit: dict(zip(CASES, run.result(), strict=True)) for limit, run in runs.items()}


@pytest.mark.parametrize("name", CASES)
def test_coefficients_are_cv_glmnets(name, backend, references):
    threshold, tolerance = (1e-7, 1e-9) if backend == "glmnet" else (1e-13, 1e-3)
    assert np.any(references[threshold][name])
    assert CASES[name].fit(backend) == pytest.approx(references[threshold][name], abs=tolerance)
