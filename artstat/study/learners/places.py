"""Whether a row's place in its batch matters to what a learner's objects choose for it.

A cell is the rows of one batch that have the same `current=` values. If places don't matter, every order of a
cell's levels is as likely. Each measure here is a sum over the cells, with its mean and variance under that.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.engine.learners.calls import Transcript, are_same_answers
from artstat.study.learners.trials import Trials

_MOST_OBJECTS = 64  # a measure that is still unclear then strays by under one standard deviation in one log
_SUSPICIOUS_SDS = 2.5  # more objects are run beyond so many, which one measure is by chance once in 80 times
# A measure is clearly off beyond so many standard deviations, and so many rows more. By Bernstein's
# inequality, a sum of independent terms of one row each is that far out less than once in 10⁷ times.
_CLEAR_SDS = 6
_SLACK = 12
_LEAST_ROWS_PER_CELL = 2  # on average. Smaller cells leave most rows with none to be compared with


class _Departure(NamedTuple):
    excess: float
    """A measure less its mean."""
    variance: float

    def is_beyond(self, sds: float, rows: float) -> bool:
        return abs(self.excess) > sds * self.variance**0.5 + rows


class Cells:
    """Its methods take the levels' codes in several runs: (runs, rows)."""

    def __init__(self, cells: np.ndarray, first_rows: np.ndarray, n_levels: int) -> None:
        self._cells = cells
        self._first_rows = first_rows
        self._sizes = np.bincount(cells)
        self._n_levels = n_levels

    def share_their(self, probabilities: np.ndarray) -> bool:
        """Whether each cell's rows all have the same of these (levels, rows)."""
        return are_same_answers(probabilities, probabilities[:, self._first_rows[self._cells]])

    def seem_shuffled(self, codes: np.ndarray, trials: Trials) -> bool:
        """It begins with these runs, and doubles them for as long as it is unclear."""
        while True:
            departures = [self._between_runs(codes), self._of_neighbours(codes), *self._trends(codes)]
            if any(one.is_beyond(_CLEAR_SDS, _SLACK) for one in departures):
                return False
            is_suspicious = any(one.is_beyond(_SUSPICIOUS_SDS, rows=1) for one in departures)
            if not is_suspicious or len(codes) >= _MOST_OBJECTS:
                return True
            codes = np.vstack([codes, trials.free_run(len(codes)).codes])

    def _between_runs(self, codes: np.ndarray) -> _Departure:
        """The rows at which a run has the same level as the one before. Turns and a fixed seed add some."""
        shares = self._shares(codes)
        matches = (codes[1:] == codes[:-1]).sum()
        expected = (self._sizes * (shares[1:] * shares[:-1]).sum(axis=2)).sum()
        return _Departure(matches - expected, self._variance_of_matches(shares[1:], shares[:-1]))

    def _of_neighbours(self, codes: np.ndarray) -> _Departure:
        """The rows that have the same level as the one before. Blocks have too few."""
        in_order = self._cells.argsort(kind="stable")
        are_neighbours = np.diff(self._cells[in_order]) == 0
        repeats = (codes[:, in_order[1:]] == codes[:, in_order[:-1]]) & are_neighbours
        shares = self._shares(codes)
        expected = (self._sizes * (shares**2).sum(axis=2) - 1).sum()
        return _Departure(repeats.sum() - expected, self._variance_of_matches(shares, shares))

    def _trends(self, codes: np.ndarray) -> Iterator[_Departure]:
        """How late in their cells a level's rows come, as when exploring wanes from row to row.

        There is one for each level, and one for whichever level is the commonest in each cell.
        """
        places = pd.Series(self._cells).groupby(self._cells).cumcount().to_numpy()
        lateness = (2 * places + 1) / self._sizes[self._cells] - 1  # from -1 to 1, with a mean of 0
        spreads = np.bincount(self._cells, lateness**2) * self._sizes / np.maximum(self._sizes - 1, 1)
        shares = self._shares(codes)
        for level in range(self._n_levels):
            own = shares[..., level]
            yield _Departure((lateness * (codes == level)).sum(), (spreads * own * (1 - own)).sum())
        is_commonest = codes == shares.argmax(axis=2)[:, self._cells]
        largest = shares.max(axis=2)
        yield _Departure((lateness * is_commonest).sum(), (spreads * largest * (1 - largest)).sum())

    def _shares(self, codes: np.ndarray) -> np.ndarray:
        """(runs, cells, levels)"""
        shape = (len(self._sizes), self._n_levels)
        first_codes = self._cells.astype(np.intp) * self._n_levels
        counts = [np.bincount(first_codes + run, minlength=shape[0] * shape[1]) for run in codes]
        return np.reshape(counts, (len(codes), *shape)) / self._sizes[:, None]

    def _variance_of_matches(self, shares: np.ndarray, other_shares: np.ndarray) -> float:
        """When each cell of one run is put in a random order."""
        both = shares * other_shares
        chance = both.sum(axis=2)
        per_row = chance + chance**2 - (both * (shares + other_shares)).sum(axis=2)
        return float((per_row.clip(min=0) * self._sizes**2 / np.maximum(self._sizes - 1, 1)).sum())


def cells_to_compare(log: Log, transcript: Transcript) -> Cells | None:
    """None if there is no Batch, or if the `current=` values leave too few rows alike."""
    if log.batch_starts is None:
        return None
    asked = pd.concat([turn.asked for turn in transcript.turns])
    columns = [pd.factorize(asked[name])[0] for name in asked]
    cells, first_rows = row_classes([log.batch_numbers(), *columns], log.n_rows)
    if columns and log.n_rows < _LEAST_ROWS_PER_CELL * len(first_rows):
        return None
    return Cells(cells, first_rows, transcript.call.variable.size)
