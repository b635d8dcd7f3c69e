"""A large log's redraws are counted, or drawn in machine code, and its laws are found without a walk."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import artstat as art
from artstat.engine.laws import continuous, redraws
from artstat.engine.trace import Trace
from artstat.native.machine import can_compile
from artstat.study.audit import redrawing, residuals, summing
from artstat.study.audit.joint_draws import draw_and_sum
from tests.laws import assert_follows, assert_same_law

needs_compiler = pytest.mark.skipif(not can_compile(), reason="machine code can't run here")
ARMS = '["A", "B", "C"]'


def response(rows, rng):
    return 1 * (rng.random(len(rows)) < 0.3)


def simulated(text, n):
    design = art.parse(f"y ~ Outcome()\n{text}")
    covariates = {"site": np.random.default_rng(0).integers(n // 3, size=n), "u": np.arange(n) % 2}
    return art.simulate(design, response, n, covariates=covariates, rng=0), design


@needs_compiler
@pytest.mark.parametrize(("n_levels", "n_rows"), [(1, 3), (2, 9), (3, 6), (5, 4), (20, 2)])
def test_rows_that_are_drawn_together_are_independent_and_follow_their_chances(n_levels, n_rows):
    """The residual spells out every row's level, as a digit. The last group of rows is short."""
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.ones(n_levels), n_rows)
    chances[0] = np.eye(n_levels)[-1] / 2 + np.eye(n_levels)[0] / 2  # the other levels can't be drawn
    places = n_levels ** np.arange(n_rows)
    digits = np.outer(places, np.arange(n_levels)).astype(float)
    scales = rng.random(chances.shape)
    by_level, (spelled,) = draw_and_sum(chances, scales, [digits], 100_001, rng)

    law = {}
    for levels in itertools.product(range(n_levels), repeat=n_rows):
        law[int(places @ levels)] = math.prod(chances[np.arange(n_rows), levels])
    assert_follows(spelled.astype(int).tolist(), law)
    codes = spelled.astype(int) // places[:, None] % n_levels
    by_hand = [(scales[:, [level]] * (codes == level)).sum(axis=0) for level in range(n_levels)]
    np.testing.assert_allclose(by_level, by_hand, atol=1e-12)


@needs_compiler
@pytest.mark.parametrize(("n_levels", "n_residuals"), [(3, 0), (3, 4), (200, 5)])
def test_compiled_sums_are_those_of_numpy(n_levels, n_residuals):
    rng = np.random.default_rng(0)
    codes = rng.integers(n_levels, size=(21, 300), dtype=np.int16).T
    scales, *tables = rng.normal(size=(1 + n_residuals, n_levels, 300)).swapaxes(1, 2)
    compiled = summing.sum_compiled(codes, scales, tables)
    for found, expected in zip(compiled, summing.sum_in_numpy(codes, scales, tables), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def sums_of_audit(log, design, monkeypatch):
    """Every sum behind the checks, with the observed log's first; and how the blocks were redrawn."""
    seen = []
    add = residuals.ResidualSums.add

    def watched(sums, block):
        seen.append((sums, type(block.redrawn)))
        add(sums, block)

    with monkeypatch.context() as patch:
        patch.setattr(residuals.ResidualSums, "add", watched)
        result = art.audit(log, design, n_resamples=1999, rng=0)
    sums = seen[0][0]
    by_level = sums._by_level
    table = np.vstack([by_level[0], by_level.sum(axis=0), *sums._by_score.values()])
    return table, result._shares["x"], {kind for _, kind in seen}


LEFT_TO_AUDIT = type(None)
BATCH = "w ~ Batch(size=200)\n"
THOMPSON = f"x ~ Categorical({ARMS}, thompson(y, by=x))"
WAYS = {
    "even": (f"x ~ Categorical({ARMS})", LEFT_TO_AUDIT),
    "Thompson": (THOMPSON, LEFT_TO_AUDIT),
    "clusters": (f"site ~ Covariate()\nx ~ Categorical({ARMS}, [1, 2, 3], cluster=site)", LEFT_TO_AUDIT),
    "a covariate": (f"{BATCH}u ~ Covariate()\nx ~ Bernoulli(0.1 + u / 2)", LEFT_TO_AUDIT),
    "batches": (f"{BATCH}x ~ Categorical({ARMS}, 1 + past.sum(y, by=x))", redraws.CountedCells),
    "noise": (f"{BATCH}x ~ Categorical({ARMS}, thompson(y, by=x, draws=5))", redraws.CountedCells),
    "Quota": (f"x ~ Quota({ARMS}, [1, 2, 4])", redraws.CountedCells),
    "Quota in batches": (f"{BATCH}x ~ Quota({ARMS}, [1, 2, 4])", redraws.CountedCells),
    "blocks": (f"x ~ Quota({ARMS}, block=6)", np.ndarray),
}


@needs_compiler
@pytest.mark.parametrize("name", WAYS)
def test_a_large_audit_has_the_observed_sums_and_the_law_of_a_small_one(name, monkeypatch):
    text, way = WAYS[name]
    log, design = simulated(text, 600)
    plain, plain_shares, plain_ways = sums_of_audit(log, design, monkeypatch)
    monkeypatch.setattr(redrawing, "_LARGE_AUDIT", 0)
    monkeypatch.setattr(redraws, "_ROWS_PER_COUNT", 2)
    monkeypatch.setattr("artstat.engine.trace._ROWS_IN_A_LONG_STEP", 100)
    large, shares, ways = sums_of_audit(log, design, monkeypatch)

    assert plain_ways == {np.ndarray} and way in ways
    np.testing.assert_array_equal(shares.observed, plain_shares.observed)
    if name != "noise":  # whose chances are means over each audit's own draws of it
        np.testing.assert_allclose(large[:, 0], plain[:, 0], atol=1e-8)
        np.testing.assert_allclose(shares.expected, plain_shares.expected)
    for first, second in zip(large[:, 1:], plain[:, 1:], strict=True):
        assert_same_law(first, second)


@pytest.mark.parametrize(
    "text",
    [
        THOMPSON,
        f"w ~ Batch(size=7)\nx ~ Categorical({ARMS}, epsilon_greedy(y, by=x))",
        f"site ~ Covariate()\nx ~ Categorical({ARMS}, 1 + past.sum(y, by=x), cluster=site)",
    ],
)
def test_laws_that_are_found_without_a_walk_give_the_same_audit(text, monkeypatch):
    log, design = simulated(text, 150)
    monkeypatch.setattr("artstat.engine.trace._NUMBERS_WITHOUT_WALK", 200)
    direct = art.audit(log, design, rng=0)
    monkeypatch.setattr(Trace, "needs_no_walk", False)
    walked = art.audit(log, design, rng=0)
    assert direct.checks == walked.checks
    np.testing.assert_allclose(direct._shares["x"].expected, walked._shares["x"].expected, atol=1e-7)


def test_the_walk_takes_over_to_name_a_row_whose_parameters_are_invalid(monkeypatch):
    monkeypatch.setattr("artstat.engine.trace._NUMBERS_WITHOUT_WALK", 10)
    design = art.parse("y ~ Outcome()\nx ~ Normal(0, 40 - past.sum(y))")
    with pytest.raises(art.DesignError, match="row 41"):
        art.audit({"x": np.linspace(-1, 1, 60), "y": np.ones(60)}, design, rng=0)


@pytest.mark.parametrize("n_values", [4, 25])
def test_a_continuous_value_has_the_bin_of_its_rank(n_values):
    rng = np.random.default_rng(0)
    bin_of_rank = (np.arange(n_values) * 10 // n_values).astype(np.int8)
    values = rng.normal(size=(3000, n_values))
    ranks = stats.rankdata(values, axis=1).astype(int) - 1
    np.testing.assert_array_equal(continuous._bins_by_rank(values, bin_of_rank, rng), bin_of_rank[ranks])

    tied = continuous._bins_by_rank(values.round(), bin_of_rank, rng)
    law = {code: count / n_values for code, count in Counter(bin_of_rank.tolist()).items()}
    assert_follows(tied[:, 0].tolist(), law)
