"""Shuffling counts in place of rows.

A shuffle keeps each level's count in each set. Among the cells of rows that a statistic can't tell apart, the
counts are then a contingency table with fixed margins, whose law is hypergeometric.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.data.classes import crossed, members, row_classes
from artstat.engine.interchangeable import Shuffler
from artstat.engine.samplers.cells import Tallies
from artstat.engine.samplers.choice import StatisticReads

_FEWEST_ROWS = 2000  # shuffling fewer takes under a fifth of a second for the usual number of copies
_ROWS_PER_COUNT = 25  # drawing one count takes about as long as shuffling and summing so many rows
_COUNTS_IN_A_BLOCK = 2**20  # copies × cells × levels


@dataclass(frozen=True)
class CellShuffler:
    """It draws the counts that a `Shuffler`'s copies would have."""

    observed: Tallies
    sets: list[np.ndarray]
    """The cells of each set. Any other cell keeps its counts."""

    @classmethod
    def of(cls, shuffler: Shuffler, n_levels: int, statistic_reads: StatisticReads) -> CellShuffler | None:
        """For a shuffler of one variable. None unless it is quicker."""
        ((name, codes),) = shuffler.observed.items()
        columns = statistic_reads() if n_levels and len(codes) >= _FEWEST_ROWS else None
        if columns is None:
            return None
        set_of_row = np.zeros(len(codes), dtype=np.intp)  # 0 stands for none
        for number, rows in enumerate(shuffler.sets, start=1):
            set_of_row[rows] = number
        cell_of_row, firsts = row_classes([set_of_row, *columns], len(codes))
        if len(firsts) * n_levels * _ROWS_PER_COUNT > len(codes):
            return None

        counts = crossed(cell_of_row, codes, (len(firsts), n_levels))
        set_of_cell = set_of_row[firsts]
        sets = [cells for cells in members(set_of_cell) if set_of_cell[cells[0]]]
        return cls(Tallies(name, counts[None], firsts), sets)

    @property
    def block(self) -> int:
        """How many copies are drawn from one random stream."""
        return max(_COUNTS_IN_A_BLOCK // self.observed.counts.size, 1)

    def draw(self, copies: int, rng: np.random.Generator) -> Tallies:
        observed = self.observed.counts[0]
        counts = np.tile(observed, (copies, 1, 1))
        for cells in self.sets:
            left = np.tile(observed[cells].sum(axis=0), (copies, 1))
            for cell in cells[:-1]:
                counts[:, cell] = _drawn_without_replacement(left, int(observed[cell].sum()), rng)
                left -= counts[:, cell]
            counts[:, cells[-1]] = left
        return Tallies(self.observed.name, counts, self.observed.rows)


def _drawn_without_replacement(urns: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """How many of `size` draws from each urn have each level. `urns` has their counts: (copies, levels)."""
    drawn = np.empty_like(urns)
    to_draw = np.full(len(urns), size)
    at_later_levels = urns.sum(axis=1)
    for level in range(urns.shape[1] - 1):
        at_later_levels -= urns[:, level]
        drawn[:, level] = rng.hypergeometric(urns[:, level], at_later_levels, to_draw)
        to_draw -= drawn[:, level]
    drawn[:, -1] = to_draw
    return drawn
