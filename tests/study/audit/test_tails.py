"""The bounds on which a refusal rests, against exact tails."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from artstat.study.quick_fit.combinations import _log_mixture
from artstat.study.quick_fit.likeness import log_ratio_of_likeness
from artstat.study.quick_fit.misfit import SHARE_OF_ALARMS
from artstat.study.quick_fit.rows import CheckedRows, RowChances
from artstat.study.quick_fit.tails import Tail

TAIL = Tail("floor", 1)
IS_SECOND = np.array([[False], [True]])


def unadjusted(pvalue):
    return pvalue * SHARE_OF_ALARMS["floor"]


def rows_of(codes, chances, shares_noise=False):
    """`chances` of the second of two levels, as (rows, draws of the noise)."""
    steps = np.zeros(len(codes), dtype=int)
    by_level = RowChances.of(np.stack([1 - chances, chances]), steps, shares_noise)
    return CheckedRows(
        None, SimpleNamespace(joint=False), np.arange(len(codes)), steps, codes, codes, by_level
    )


@pytest.mark.parametrize(
    "chances",
    [np.full(30, 0.5), np.full(1000, 1e-4), np.linspace(0, 1, 60) ** 4, np.repeat([0.001, 0.999], 100)],
    ids=["fair", "rare", "uneven", "nearly certain"],
)
def test_a_counts_bounds_are_above_its_exact_tail_and_not_far_above(chances):
    masses = np.ones(1)
    for chance in chances:
        masses = np.convolve(masses, [1 - chance, chance])
    tails = masses[::-1].cumsum()[::-1]
    counts = np.flatnonzero((tails < 1e-5) & (tails > 1e-12))
    assert len(counts)
    for count in counts:
        codes = 1 * (np.arange(len(chances)) >= len(chances) - count)
        by_row = TAIL.of_event(IS_SECOND, rows_of(codes, chances[:, None]))
        variance = chances @ (1 - chances)
        by_totals = TAIL.of_count(count, len(chances), chances.sum(), variance, is_binomial=False)
        assert tails[count] <= unadjusted(by_row.bound) <= 1000 * tails[count]
        assert tails[count] <= unadjusted(by_totals.bound)


def test_the_bound_holds_for_an_urn_that_feeds_on_its_own_draws():
    """All 2¹⁰ paths, with their probabilities, at every level that some path reaches."""
    found = []
    for path in itertools.product([0, 1], repeat=10):
        codes = np.array(path)
        chances = (0.02 + 0.2 * (codes.cumsum() - codes)) / (1 + 0.3 * np.arange(10))
        bound = TAIL.of_event(IS_SECOND, rows_of(codes, chances[:, None])).bound
        found.append((unadjusted(bound), np.where(codes, chances, 1 - chances).prod()))
    bounds, masses = np.array(sorted(found)).T
    is_small = bounds < 0.1
    assert is_small.any() and (masses.cumsum()[is_small] <= bounds[is_small]).all()


def test_noise_that_no_draw_showed_is_no_clear_misfit():
    """A batch's noise may, one time in a hundred, send all its rows to a level that 40 draws spurned."""
    rows = rows_of(np.ones(500, dtype=int), np.full((500, 40), 0.01), shares_noise=True)
    assert TAIL.of_event(IS_SECOND, rows).bound == 1


@pytest.mark.parametrize("chances", [[0.25, 0.25, 0.25, 0.25], [0.9, 0.08, 0.019, 0.001]])
def test_a_tables_ratio_has_mean_at_most_one(chances):
    n = 16
    tables = [counts for counts in itertools.product(range(n + 1), repeat=4) if sum(counts) == n]
    ratios = [math.exp(_log_mixture(np.array(counts), n * np.array(chances))) for counts in tables]
    assert 0.1 < stats.multinomial(n, chances).pmf(tables) @ ratios <= 1


@pytest.mark.parametrize("n_events", [2, 6])
def test_the_ratio_of_likeness_has_mean_at_most_one_over_all_orders_of_the_outcomes(n_events):
    groups = np.arange(12) // 3
    ratios = []
    for events in itertools.combinations(range(12), n_events):
        outcomes = np.isin(np.arange(12), events).astype(float)
        ratios.append(math.exp(log_ratio_of_likeness(outcomes, groups, np.zeros(12, dtype=int))))
    assert np.mean(ratios) <= 1 < max(ratios)
