"""Shuffled counts, against every shuffle of the rows."""

import collections
import itertools

import numpy as np
from scipy import stats

from artstat.engine import shuffled_cells
from artstat.engine.interchangeable import Shuffler
from artstat.engine.shuffled_cells import CellShuffler


def test_the_counts_have_the_law_of_a_shuffle(monkeypatch):
    """The chi-squared test has a false alarm 1 time in 10,000."""
    monkeypatch.setattr(shuffled_cells, "_FEWEST_ROWS", 0)
    monkeypatch.setattr(shuffled_cells, "_ROWS_PER_COUNT", 0)
    codes = np.array([0, 0, 1, 1, 2, 0, 1, 2, 2])
    y = np.array([0, 1, 1, 2, 0, 0, 1, 1, 0])
    sets = [np.arange(5), np.arange(5, 8)]  # the last row stays as it is
    sampler = CellShuffler.of(Shuffler({"arm": codes}, sets), 3, lambda: [y])
    cell_of_row = [0, 1, 1, 2, 0, 3, 4, 4, 5]

    exact = collections.Counter()
    for first, second in itertools.product(*(itertools.permutations(codes[rows]) for rows in sets)):
        counts = np.zeros((6, 3), dtype=int)
        np.add.at(counts, (cell_of_row, [*first, *second, codes[-1]]), 1)
        exact[tuple(counts.ravel())] += 1
    drawn = sampler.draw(20_000, np.random.default_rng(1)).counts
    found = collections.Counter(map(tuple, drawn.reshape(len(drawn), -1)))

    assert set(found) == set(exact)
    expected = np.array(list(exact.values())) / exact.total() * len(drawn)
    assert stats.chisquare([found[table] for table in exact], expected).pvalue > 1e-4
