"""Put a log's rows in the order of assignment, and refuse where that order would be a guess."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.dates import is_time_of_day
from artstat.data.spellings import as_text
from artstat.data.table import Table
from artstat.errors import DataError, listing

_LONGEST_CYCLE = 366  # the days of a year
_COUNTDOWN = re.compile(r"(t|d|day|week|month|year)-\d\d?", re.IGNORECASE)


@dataclass
class Ordering:
    order: np.ndarray | None = None
    """The table's position of each row; None when the table is already in order."""
    columns: list[str] = field(default_factory=list)
    keys: list[np.ndarray] = field(default_factory=list)
    """The ranks that were sorted by, one for each of `columns`."""
    batches: np.ndarray | None = None
    """A number for each row's batch, in the table's order."""

    def tied(self) -> np.ndarray:
        """For each row in order, whether the keys fail to tell it from the row before."""
        keys = [key if self.order is None else key[self.order] for key in self.keys]
        return np.append(False, np.logical_and.reduce([key[1:] == key[:-1] for key in keys]))


def find_ordering(table: Table, order_by: Sequence[str], batch: str | None) -> Ordering:
    found = Ordering(columns=list(order_by), keys=[_ranks(table, column) for column in order_by])
    if batch is not None:
        found.batches = _batch_ranks(table, batch, alone=not order_by)
        if found.batches is None:
            found.batches = _batches_as_listed(table, batch, alone=not order_by)
        else:
            found.columns.append(batch)
            found.keys.append(found.batches)
    keys = found.keys
    if keys and not (len(keys) == 1 and (keys[0][1:] >= keys[0][:-1]).all()):
        order = np.lexsort(keys[::-1])
        if (order[1:] < order[:-1]).any():
            found.order = order
            table.note(f"The rows were put in the order of {found.columns[0]!r}.")
    return found


def _ranks(table: Table, column: str) -> np.ndarray:
    table.require(column, "order_by")
    ranks = table.ranks(column)
    if ranks is None and table.holds_dates(column):
        raise DataError(
            f"Can't order by {column!r}: it looks like dates or times, as in {_label(table, column, 0)!r}, "
            "but their order can't be read with certainty. Write them year first, as in 2024-03-31 14:05 or "
            "2024-03-31 14:05:00+01:00."
        )
    if ranks is None:
        raise DataError(
            f"Can't order by {column!r}: its text has no natural order. Use numbers, or dates with the "
            "year first."
        )
    if _wraps_around(ranks) and is_time_of_day(_label(table, column, 0)):
        raise DataError(
            f"Can't order by {column!r}: its times of day may run past midnight. Give them their dates, or "
            "leave out order_by if the rows stand as they ran."
        )
    return ranks


def _batch_ranks(table: Table, column: str, alone: bool) -> np.ndarray | None:
    try:
        ranks = table.ranks(column)
    except DataError:
        if alone:
            raise
        return None  # order_by settles the order, so the labels need only differ
    if alone and ranks is not None:
        _refuse_two_orders(table, column, ranks)
    return ranks


def _batches_as_listed(table: Table, column: str, alone: bool) -> np.ndarray:
    batches = pd.factorize(table.groups(column))[0]
    if batches.min() < 0:
        row = int(batches.argmin())
        raise table.row_error(
            row, f"Column {column!r} is missing in {table.where(row)}. Every row needs its batch."
        )
    if alone and batches.max():
        table.note(f"The labels of {column!r} give no order, so the batches were taken as they are listed.")
    return batches


def _refuse_two_orders(table: Table, column: str, ranks: np.ndarray) -> None:
    """Unbroken batches in no sorted order, such as weeks 51, 52, 1, 2, may well stand as they ran."""
    starts = np.flatnonzero(np.diff(ranks, prepend=-1))
    listed = ranks[starts]
    if len(starts) > ranks.max() + 1 or (np.diff(listed) > 0).all():
        return
    labels = table.values(column).take(starts).astype(str).tolist()
    if len(labels) == 2:
        is_clear = not _may_restart(*labels)
    else:
        is_clear = _is_sorted(listed) or (_is_sorted(labels) and not _wraps_around(listed))
    if not is_clear or _COUNTDOWN.fullmatch(labels[0]):
        raise DataError(
            f"The batches of {column!r} stand in the order {listing(labels)}, so it is unclear whether "
            f"they ran as listed or in the order of their labels. Give order_by={column!r} for the "
            "labels' order, or else order by a column of times or row numbers."
        )


def _may_restart(first: str, second: str) -> bool:
    """Whether two falling labels could be a count that began again, as weeks 52 and 1 are, unlike 2 and 1."""
    if is_time_of_day(first):
        return True
    high, low = (re.findall(r"\d+(?:\.\d+)?", label[:200]) for label in (first, second))
    if len(high) != 1 or len(low) != 1:
        return False
    return float(high[0]) <= _LONGEST_CYCLE and float(high[0]) - float(low[0]) != 1


def _wraps_around(ranks: np.ndarray) -> bool:
    return bool(ranks[-1] < ranks[0] and np.count_nonzero(ranks[1:] < ranks[:-1]) == 1)


def _is_sorted(values: Any) -> bool:
    index = pd.Index(values)
    return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _label(table: Table, column: str, row: int) -> str:
    return as_text(table.frame[table.require(column)].iloc[row])
