"""Long columns that stay the same through runs of rows, as those of a log that was made from counts do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_LONG_COLUMN = 2**15  # rows; a shorter one costs little however it is read
_SHORTEST_RUNS = 32  # rows on average, below which keeping the runs saves little


def run_starts(column: np.ndarray) -> np.ndarray | None:
    """The first row of each run of equal numbers. None unless the column and its runs are long."""
    if len(column) < _LONG_COLUMN or column.dtype.kind not in "biuf":
        return None
    for rows in (column[:_LONG_COLUMN], column):  # the first rows alone rule out most columns
        changes = rows[1:] != rows[:-1]
        if np.count_nonzero(changes) * _SHORTEST_RUNS > len(rows):
            return None
    return np.append(0, np.flatnonzero(changes) + 1)


def shared_run_starts(*columns: np.ndarray) -> np.ndarray | None:
    """As `run_starts`, for the runs in which none of these columns changes."""
    starts = np.zeros(1, dtype=np.intp)
    for column in columns:
        of_column = run_starts(column)
        if of_column is None:
            return None
        starts = np.union1d(starts, of_column)
    return starts


def once_in_each_run(column: np.ndarray) -> np.ndarray:
    """The column with the same distinct values, and no long runs of them."""
    starts = run_starts(column)
    return column if starts is None else column[starts]


def class_sizes(classes: np.ndarray) -> np.ndarray:
    """As `np.bincount`, for the same reason as `sums_by_class`."""
    starts = run_starts(classes)
    if starts is None:
        return np.bincount(classes)
    return np.bincount(classes[starts], np.diff(starts, append=len(classes))).astype(np.intp)


def sums_by_class(classes: np.ndarray, values: np.ndarray, n_classes: int = 0) -> np.ndarray:
    """As `np.bincount`, which is slow where each row adds to the same sum as the one before."""
    starts = run_starts(classes)
    if starts is None:
        return np.bincount(classes, values, n_classes)
    return np.bincount(classes[starts], np.add.reduceat(values, starts, dtype=float), n_classes)


@dataclass(frozen=True)
class InRuns:
    """An array whose first axis is the log's rows, kept as one entry for each run of them."""

    starts: np.ndarray
    values: np.ndarray
    n_rows: int

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts, append=self.n_rows)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        """The entries of a stretch of rows, or of the rows with these numbers."""
        if not isinstance(rows, slice):
            return self.values[self.starts.searchsorted(rows, side="right") - 1]
        start, stop, _ = rows.indices(self.n_rows)
        bounds = np.append(self.starts, self.n_rows).clip(start, stop)
        return self.values.repeat(np.diff(bounds), axis=0)
