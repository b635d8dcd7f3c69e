"""The compiled draws against NumPy's generator and SciPy's laws. tests/laws.py has the false-alarm rate."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

from artstat.native import draws
from artstat.native.program import LANES, Program
from tests.laws import FALSE_ALARM
from tests.native.running import compiled

BETA, NORMAL, UNIFORM = (compiled(getattr(draws.Generators, law), 2) for law in ("Beta", "Normal", "Uniform"))
SHAPES = st.floats(-1, 8).map(lambda exponent: 10**exponent)
SEEDS = st.integers(0, 2**64 - 1)
SHARES = np.array([1e-4, 1e-3, 0.01, *np.arange(0.05, 1, 0.1), 0.99, 0.999, 0.9999])


def assert_has_quantiles(sample, shares, cuts):
    counts, n = np.sort(sample).searchsorted(cuts), len(sample)
    tails = np.minimum(stats.binom.cdf(counts, n, shares), stats.binom.sf(counts - 1, n, shares))
    assert tails.min() > FALSE_ALARM / (2 * len(cuts))


def test_each_lane_has_numpys_sfc64():
    program = Program()
    state, found = program.array("state"), program.array("found", np.int64)
    with program.loop(0, 100) as row:
        found.store(row, draws.random_bits(state))
    state = draws.seeded(1, draws.WORDS, np.random.default_rng(0))
    first, found = state.view(np.uint64)[0].copy(), np.empty((100, LANES), dtype=np.int64)
    program.kernel()(state=state, found=found)
    for lane in range(LANES):
        numpys = np.random.SFC64()
        numpys.state = numpys.state | {"state": {"state": first[:, lane].copy()}}
        assert found[:, lane].view(np.uint64).tolist() == numpys.random_raw(100).tolist()


@settings(max_examples=60)
@given(SHAPES, SHAPES, SHAPES, SHAPES, SEEDS)
@example(0.1, 0.1, 1e8, 1e8, 0)
@example(1e8, 0.1, 0.1, 1e8, 0)
@example(1.0, 1.0, 0.999, 1.001, 0)
def test_beta_draws_at_any_shapes_whatever_the_next_lane_has(a, b, c, d, seed):
    samples = BETA(np.tile([a, c], (100_000, 1)), [b, d], seed=seed)
    for sample, shapes in zip(samples.T, [(a, b), (c, d)], strict=True):
        cuts = np.minimum(special.betaincinv(*shapes, SHARES), 1 - 1e-12)  # nearer to 1, draws round
        assert_has_quantiles(sample, special.betainc(*shapes, cuts), cuts)


@settings(max_examples=20)
@given(st.sampled_from([0, 2020, 1e6, 1.7e9]), SHAPES, SEEDS)
def test_normal_draws_at_any_scale(mu, sigma, seed):
    sample = NORMAL(np.full(20_000, mu), sigma, seed=seed)
    assert_has_quantiles(sample, SHARES, mu + sigma * special.ndtri(SHARES))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "parameters", "law"),
    [
        (NORMAL, (1, 2), stats.norm(1, 2)),
        (UNIFORM, (1, 3), stats.uniform(1, 2)),
        *[
            (BETA, x, stats.beta(*x))
            for x in [(1, 1), (0.2, 0.7), (1.5, 9), (1, 1e6), (3000, 40), (3e7, 1e8)]
        ],
    ],
)
def test_millions_of_draws_into_the_far_tails(draw, parameters, law):
    sample, tails = draw(np.full(4_000_000, parameters[0]), parameters[1]), np.array([1e-5, 1e-4, 1e-3])
    chances = np.concatenate([[0], tails, np.arange(1, 200) / 200, 1 - tails[::-1], [1]])
    counts = np.bincount(np.searchsorted(law.ppf(chances[1:-1]), sample))
    assert stats.chisquare(counts, len(sample) * np.diff(chances)).pvalue > FALSE_ALARM


@pytest.mark.parametrize(("draw", "law"), [(NORMAL, stats.norm(1, 1)), (BETA, stats.beta(1, 1))])
def test_draws_are_independent_in_a_lane_and_between_lanes(draw, law):
    """Normals are made in pairs, and one lane's rejection moves all the generators on."""
    eighths = (8 * law.cdf(draw(np.ones((100_000, LANES)), 1))).astype(int)
    for first, second in [
        (eighths[::2], eighths[1::2]),
        (eighths[1:-1:2], eighths[2::2]),
        np.hsplit(eighths, 2),
    ]:
        assert stats.chisquare(np.bincount((8 * first + second).ravel())).pvalue > FALSE_ALARM


def test_the_squeeze_accepts_nothing_that_the_full_test_rejects():
    d = np.geomspace(2 / 3, 1e5, 400)[:, None]
    x = np.linspace(-1, 1, 2001)[1:-1] * (d / draws.SQUEEZE) ** 0.25
    away = x / np.sqrt(9 * d)
    log_chance = x**2 / 2 + d * (3 * np.log1p(away) - 3 * away - 3 * away**2 - away**3)
    assert (np.log1p(-draws.SQUEEZE * x**4 / d) <= log_chance + 1e-13).all()


def test_invalid_parameters_give_nan_in_their_own_lane():
    bad = [0, -0.5, -3, np.nan, np.inf, -np.inf]
    for found in (BETA([*bad, 2, 1e-3, 1e300], 3), BETA(0.5, [*bad, 2, 1e-3, 1e300])):
        assert np.isnan(found[:-3]).all() and ((found[-3:] >= 0) & (found[-3:] <= 1)).all()
    np.testing.assert_equal(NORMAL(5, [-1, np.nan, 0]), [np.nan, np.nan, 5])
    np.testing.assert_equal(UNIFORM(5, [4, np.nan, 5]), [np.nan, np.nan, 5])
    np.testing.assert_equal(compiled(draws.Generators.Bernoulli, 1)([-1, 2, 0, 1]), [np.nan, np.nan, 0, 1])
