import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats

from artstat.engine.quadrature import prob_best


def chances(kind, *parameters):
    with np.errstate(all="ignore"):
        return prob_best(
            kind, [np.array(p, float)[:, None, None] for p in parameters], len(parameters[0])
        ).ravel()


def by_scipy(laws):
    """Over each level's own quantiles, where the integrand is bounded."""
    quantiles = np.array([1e-9, 1e-5, 0.01, 0.2, 0.5, 0.8, 0.99, 1 - 1e-5, 1 - 1e-9])
    nodes, weights = np.polynomial.legendre.leggauss(60)
    found = []
    for law in laws:
        others = [other for other in laws if other is not law]
        cuts = np.unique([0, 1, *quantiles, *np.concatenate([law.cdf(o.ppf(quantiles)) for o in others])])
        u = cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2
        found.append(
            np.prod([other.cdf(law.ppf(u)) for other in others], axis=0) @ weights @ np.diff(cuts) / 2
        )
    return found


@pytest.mark.parametrize("seed", range(25))
def test_beta_arms_of_very_different_sizes(seed):
    rng = np.random.default_rng(seed)
    rows = np.floor(10 ** rng.uniform(-1, rng.integers(1, 8), rng.integers(2, 7)))
    wins, prior = rng.binomial(rows.astype(int), rng.uniform(0.02, 0.98)), rng.choice([0.5, 1])
    a, b = prior + wins, prior + rows - wins
    assert chances("Beta", a, b) == pytest.approx(by_scipy(list(map(stats.beta, a, b))), abs=1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_normal_arms_of_very_different_widths(seed):
    rng = np.random.default_rng(seed)
    sigma = 10 ** rng.uniform(-3, 1, rng.integers(2, 7))
    mu = rng.normal(0, sigma)
    assert chances("Normal", 1e6 + mu, sigma) == pytest.approx(
        by_scipy(list(map(stats.norm, mu, sigma))), abs=1e-6
    )


def test_closed_forms():
    assert chances("Beta", [2, 1], [1, 1]) == pytest.approx([2 / 3, 1 / 3], abs=1e-9)
    assert chances("Beta", [0.05, 0.1], [1, 1]) == pytest.approx([1 / 3, 2 / 3], abs=1e-7)
    assert chances("Beta", [1] * 200, [1] * 200) == pytest.approx([1 / 200] * 200)
    assert chances("Normal", [1, 0], [3, 4])[0] == pytest.approx(special.ndtr(1 / 5), abs=1e-9)


def test_uniform_and_bernoulli():
    low, high = np.array([0, 0.5, -2, 0.2]), np.array([2, 1, 0.3, 1.5])
    laws = list(map(stats.uniform, low, high - low))
    expected = [
        integrate.quad(
            lambda x, k=k: laws[k].pdf(x) * np.prod([o.cdf(x) for o in laws if o is not laws[k]]),
            0,
            2,
            points=[0.2, 0.3, 0.5, 1, 1.5],
        )[0]
        for k in range(4)
    ]
    assert chances("Uniform", low, high) == pytest.approx(expected)
    p = np.array([0.2, 0.5, 1e-3])
    draws = np.array(list(itertools.product([0, 1], repeat=3)))
    top = draws == draws.max(axis=1, keepdims=True)
    assert chances("Bernoulli", p) == pytest.approx(
        np.where(draws, p, 1 - p).prod(axis=1) @ (top / top.sum(axis=1)[:, None])
    )


def test_a_hopeless_level_stays_possible_and_bad_parameters_are_undefined():
    assert 0 < chances("Beta", [1, 9000], [9000, 1])[0] < 1e-11
    assert np.isnan(chances("Beta", [0, 1], [1, 1])).all()
