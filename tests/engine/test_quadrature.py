import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special

from artstat.engine.quadrature import beta, prob_best
from tests.engine import exact_chances


def chances(kind, *parameters):
    with np.errstate(all="ignore"):
        return prob_best(
            kind, [np.array(p, float)[:, None, None] for p in parameters], len(parameters[0])
        ).ravel()


@pytest.fixture(autouse=True, scope="module", params=["NumPy", "compiled"])
def form(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "artstat.engine.quadrature._WORTH_COMPILING",
            0 if request.param == "compiled" else np.inf,
        )
        yield


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


SHAPES = powers_of_ten(-1, 8)


@st.composite
def rival_betas(draw):
    """Arms of any sizes, each within a few of its own standard deviations of one point."""
    centre, arms = draw(st.floats(-12, 12)), []
    for size, offset in draw(st.lists(st.tuples(SHAPES, st.floats(-7, 7)), min_size=2, max_size=6)):
        z = centre + offset * min(2, 2 * np.cosh(centre / 2) / np.sqrt(size))
        arms.append(np.clip(size * special.expit([z, -z]), 0.1, 1e8))
    return arms


@pytest.mark.slow
@settings(max_examples=250)
@given(st.lists(st.tuples(SHAPES, SHAPES), min_size=2, max_size=6) | rival_betas())
@example([(11, 99991), (2, 10)])
@example([(1e8, 1e8), (0.1, 0.1), (1e8, 0.1), (1e8 - 1e4, 1e8)])
def test_beta_arms_over_the_whole_range(arms):
    a, b = np.transpose(arms)
    assert chances("Beta", a, b) == pytest.approx(exact_chances.of_beta(a, b), abs=1e-7)


@given(st.integers(1, 300), *[powers_of_ten(-1, 6)] * 3)  # beyond that, betaln rounds too coarsely
@example(11, 99991, 2, 10)
def test_two_beta_arms_against_the_finite_sum(a, b, c, d):
    """P(X > x) is a negative binomial's first `a` terms, and each has a closed mean under the other arm."""
    i = np.arange(a - 1)
    ratios = (b + i) / (i + 1) * (c + i) / (c + d + b + i)
    first = special.betaln(c, d + b) - special.betaln(c, d)
    expected = np.exp(first + np.append(0, np.log(ratios).cumsum())).sum()
    assert chances("Beta", [a, c], [b, d])[0] == pytest.approx(expected, abs=1e-7)


@given(st.lists(SHAPES, min_size=2, max_size=300))
def test_many_beta_arms_that_are_powers_of_a_uniform(a):
    assert chances("Beta", a, np.ones(len(a))) == pytest.approx(np.divide(a, sum(a)), abs=1e-7)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.floats(-7, 7), powers_of_ten(-12, 12)), min_size=2, max_size=6),
    st.sampled_from([0, 1, -1e9]),
)
def test_normal_arms_of_any_widths(arms, offset):
    distances, sigma = np.transpose(arms)
    mu = offset + distances * sigma
    found = chances("Normal", mu, sigma)
    assert found == pytest.approx(exact_chances.of_normal(mu, sigma), abs=1e-7)
    if len(arms) == 2:
        assert found[0] == pytest.approx(special.ndtr((mu[0] - mu[1]) / np.hypot(*sigma)), abs=1e-7)


@given(st.floats(-5, 5), powers_of_ten(-9, 9), st.integers(1, 20), st.sampled_from([0, 1e9]))
def test_a_normal_against_tied_points(distance, sigma, points, offset):
    mu = offset + distance * sigma
    wins = special.ndtr((mu - offset) / sigma)
    assert chances("Normal", [mu, *[offset] * points], [sigma, *[0] * points]) == pytest.approx(
        [wins, *[(1 - wins) / points] * points], abs=1e-7
    )


@given(
    st.lists(st.tuples(st.floats(0, 1), powers_of_ten(-6, 9)), min_size=2, max_size=5),
    st.sampled_from([0, 1e9]),
)
def test_uniform_arms_against_exact_fractions(arms, offset):
    low, high = np.array([(offset - u * width, offset + (1 - u) * width) for u, width in arms]).T
    assert chances("Uniform", low, high) == pytest.approx(exact_chances.of_uniform(low, high), abs=1e-7)


@given(st.lists(st.floats(0, 1), min_size=2, max_size=8))
def test_bernoulli_arms_against_every_draw(p):
    draws = np.array(list(itertools.product([0, 1], repeat=len(p))))
    top = draws == draws.max(axis=1, keepdims=True)
    expected = np.where(draws, p, 1 - np.array(p)).prod(axis=1) @ (top / top.sum(axis=1)[:, None])
    assert chances("Bernoulli", p) == pytest.approx(expected, abs=1e-12)


def test_a_case_does_not_depend_on_those_beside_it():
    a, b = 10 ** np.random.default_rng(0).uniform(-1, 8, (2, 3, 1, 700))
    together = prob_best("Beta", [a, b], 3)[:, 0]
    alone = [chances("Beta", a[:, 0, case], b[:, 0, case]) for case in range(700)]
    assert pytest.approx(np.array(alone), abs=1e-12) == together.T


@pytest.mark.parametrize("kind", ["Beta", "Normal"])
def test_the_two_forms_agree_to_rounding(kind, monkeypatch):
    parameters = list(10 ** np.random.default_rng(0).uniform(-1, 5, (2, 4, 1, 700)))
    found = prob_best(kind, parameters, 4)
    monkeypatch.setattr("artstat.engine.quadrature._WORTH_COMPILING", np.inf)
    assert found == pytest.approx(prob_best(kind, parameters, 4), abs=1e-11)


def test_what_log_gamma_has_beyond_stirlings_formula():
    x = np.geomspace(1e-8, 100, 1000)
    expected = special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
    assert beta._stirling_error(x) == pytest.approx(expected, abs=3e-13)


def test_closed_forms():
    assert chances("Beta", [2, 1], [1, 1]) == pytest.approx([2 / 3, 1 / 3], abs=1e-9)
    assert chances("Beta", [0.05, 0.1], [1, 1]) == pytest.approx([1 / 3, 2 / 3], abs=1e-7)
    assert chances("Beta", [1] * 200, [1] * 200) == pytest.approx([1 / 200] * 200)
    assert chances("Normal", [1, 0], [3, 4])[0] == pytest.approx(special.ndtr(1 / 5), abs=1e-9)


def test_a_hopeless_level_stays_possible_and_bad_parameters_are_undefined():
    assert 0 < chances("Beta", [1, 9000], [9000, 1])[0] < 1e-11
    assert np.isnan(chances("Beta", [0, 1], [1, 1])).all()
