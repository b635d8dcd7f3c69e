"""Where a log's batches start and end, by the data's labels or by the sizes that the design declares."""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd

from artstat.errors import DataError
from artstat.language.variables import Variable

_ROUNDING = 1e-9  # 0.29 × 100 is 28.999... in floating point, and means 29 rows


def labelled_batch_starts(batches: np.ndarray, column: str | None, where: Callable[[int], str]) -> np.ndarray:
    """The first row of each batch, given a number for each row's. `where` names a row for a message."""
    later_starts = np.flatnonzero(batches[1:] != batches[:-1]) + 1
    starts = np.concatenate([[0], later_starts])
    is_repeated = pd.Index(batches[starts]).duplicated()
    if is_repeated.any():
        row = starts[is_repeated.argmax()]
        raise DataError(
            f"The batches of {column!r} are interleaved: {where(row)} returns to a batch that had ended. "
            "Number the batches, or order the rows with order_by."
        )
    return starts


def declared_batch_starts(batch: Variable, n_rows: int, planned_n: int) -> np.ndarray:
    """Where a Batch's own arguments make the batches of `n_rows` rows start."""
    settings = batch.settings
    if "size" in settings:
        return np.arange(0, n_rows, settings["size"])
    if "sizes" in settings:
        ends = list(itertools.accumulate(settings["sizes"]))
    else:
        ends = _ends_of_fractions(settings["fractions"][:-1], planned_n)
        ends.append(planned_n)
    if ends[-1] < n_rows:
        raise DataError(
            f"The batches of {batch.name!r} hold {ends[-1]:,} rows, but there are {n_rows:,}. "
            f"Correct the design's sizes, or give the data a column {batch.name!r}."
        )
    later_starts = [end for end in ends if end < n_rows]
    return np.unique([0, *later_starts])


def declared_batch_bounds(batch: Variable, planned_n: int | None, count: int) -> np.ndarray:
    """0, and then the end of each declared batch. With `size=` they never end, so `count` are given."""
    settings = batch.settings
    if "size" in settings:
        return np.arange(count + 1) * float(settings["size"])
    if "sizes" in settings:
        return np.cumsum([0, *settings["sizes"]], dtype=float)
    return np.unique([0, *_ends_of_fractions(settings["fractions"], planned_n or 0)])


def _ends_of_fractions(fractions: list[float], planned_n: int) -> list[int]:
    return [int(share * planned_n + _ROUNDING) for share in itertools.accumulate(fractions)]


def batch_of_each_row(starts: np.ndarray | None, n_rows: int, first_number: int) -> np.ndarray:
    """The number of each row's batch. With no batches, all rows have the first number."""
    bounds = [0] if starts is None else starts
    numbers = first_number + np.arange(len(bounds))
    return np.repeat(numbers, np.diff(bounds, append=n_rows))


def batch_end_of_each_row(starts: np.ndarray | None, n_rows: int) -> np.ndarray:
    """The row after each row's batch. With no batches, each row is its own."""
    if starts is None:
        return np.arange(1, n_rows + 1)
    bounds = np.append(starts, n_rows)
    return np.repeat(bounds[1:], np.diff(bounds))


def rows_left_in_batch(batch: Variable | None, starts: np.ndarray | None, n_rows: int, planned_n: int) -> int:
    """How many rows the last batch still lacks. With no Batch, the whole log is one."""
    if planned_n <= n_rows:
        return 0
    if batch is None or starts is None:
        return planned_n - n_rows
    if not batch.is_sized:
        return 0
    if "sizes" in batch.settings:
        planned_n = min(planned_n, sum(batch.settings["sizes"]))

    planned_starts = declared_batch_starts(batch, planned_n, planned_n)
    has_begun = planned_starts < n_rows
    if not np.array_equal(planned_starts[has_begun], starts):
        return 0  # the data's own batches count, and their planned sizes are unknown
    next_start = int(planned_starts[~has_begun].min(initial=planned_n))
    return max(0, next_start - n_rows)
