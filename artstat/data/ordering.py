"""Putting a log's rows in the order of assignment, and refusing where that order would be a guess."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.dates import is_time_of_day
from artstat.data.days import day_column
from artstat.data.origin import ROW_COLUMN
from artstat.data.spellings import as_text
from artstat.data.table import Table
from artstat.errors import DataError, listing

_LONGEST_CYCLE = 366  # the days of a year
_LONGEST_LABEL = 200  # characters; it bounds the search for a label's number
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_COUNTDOWN = re.compile(r"(t|d|day|week|month|year)-\d\d?", re.IGNORECASE)
"""In a label such as T-4, the dash may be a minus or a hyphen, and the two give opposite orders."""


@dataclass(frozen=True)
class Ordering:
    """How a table's rows were put in order."""

    order: np.ndarray | None
    """The table's position of each row; None when the table is already in order."""
    columns: list[str]
    """Those that were sorted by."""
    keys: list[np.ndarray]
    """The ranks that were sorted by, one array for each of `columns`."""
    batches: np.ndarray | None
    """A number for each row's batch, in the table's order. None if no column gives the batches."""

    def tie_starts(self, n_rows: int) -> np.ndarray | None:
        """The first row, in order, of each run of rows that have the same keys. None if no two do."""
        begins_run = np.zeros(n_rows, dtype=bool)
        begins_run[0] = True
        for key in self.keys:
            in_order = key if self.order is None else key[self.order]
            begins_run[1:] |= in_order[1:] != in_order[:-1]
        return None if begins_run.all() else np.flatnonzero(begins_run)


def has_row_numbers(table: Table) -> bool:
    """Whether every row has the number that an Experiment gave it. A check says what an empty cell means."""
    if table.find(ROW_COLUMN) is None:
        return False
    return not np.isnan(table.numbers(ROW_COLUMN, allow_missing=True)).any()


def find_ordering(
    table: Table, order_by: Sequence[str], batch: str | None, has_own_order: bool = True
) -> Ordering:
    """Sort by the columns of `order_by`, and then by the `batch` column if its labels have an order.

    Unless the table `has_own_order`, nothing is taken from how it is listed. Rows that were made from counts
    then go by their day, if nothing else orders them.
    """
    columns = list(order_by)
    keys = [_narrowed(_ranks(table, column)) for column in order_by]
    batches = None
    if batch is not None:
        goes_by_listing = has_own_order and not order_by
        batches = _batch_ranks(table, batch, is_only_key=goes_by_listing)
        if batches is None:
            batches = _batches_as_listed(table, batch, is_only_key=goes_by_listing)
        else:
            batches = _narrowed(batches)
            columns.append(batch)
            keys.append(batches)

    if not has_own_order and not keys and table.is_from_counts:
        day = day_column(table)
        days = None if day is None else table.ranks(day)
        if day is not None and days is not None:
            columns.append(day)
            keys.append(_narrowed(days))

    gathers_batches = not has_own_order and batches is not None and batch not in columns
    order = _sorting_order([*keys, batches] if gathers_batches and batches is not None else keys)
    if order is not None and columns:
        table.note(f"The rows were put in the order of {columns[0]!r}.")
    return Ordering(order, columns, keys, batches)


def _narrowed(ranks: np.ndarray) -> np.ndarray:
    """In the smallest signed type that holds them, since a log keeps its keys."""
    return ranks.astype(np.min_scalar_type(-int(ranks.max()) - 2), copy=False)


def _sorting_order(keys: list[np.ndarray]) -> np.ndarray | None:
    """The stable order by these keys, of which the first counts most. None if it moves no row."""
    if not keys:
        return None
    if len(keys) == 1 and _never_falls(keys[0]):  # the usual case, which needs no sort
        return None
    order = np.lexsort(keys[::-1])
    return None if _never_falls(order) else order


def _never_falls(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def _ranks(table: Table, column: str) -> np.ndarray:
    """Each row's rank in a column of `order_by`."""
    table.require(column, "order_by")
    ranks = table.ranks(column)
    if ranks is None and table.holds_dates(column):
        raise DataError(
            f"Can't order by {column!r}: it looks like dates or times, as in "
            f"{_first_label(table, column)!r}, but their order can't be read with certainty. Write them "
            "year first, as in 2024-03-31 14:05 or 2024-03-31 14:05:00+01:00."
        )
    if ranks is None:
        raise DataError(
            f"Can't order by {column!r}: its text has no natural order. Use numbers, or dates with the "
            "year first."
        )
    if _wraps_around(ranks) and is_time_of_day(_first_label(table, column)):
        raise DataError(
            f"Can't order by {column!r}: its times of day may run past midnight. Give them their dates, or "
            "leave out order_by if the rows stand as they ran."
        )
    return ranks


def _batch_ranks(table: Table, column: str, is_only_key: bool) -> np.ndarray | None:
    """The rank of each row's batch, or None if the labels have no order."""
    try:
        ranks = table.ranks(column)
    except DataError:
        if is_only_key:
            raise
        return None  # order_by settles the order, so the labels need only differ
    if is_only_key and ranks is not None:
        _refuse_two_orders(table, column, ranks)
    return ranks


def _batches_as_listed(table: Table, column: str, is_only_key: bool) -> np.ndarray:
    """Each row's batch, numbered in order of first appearance."""
    batches, _ = pd.factorize(table.groups(column))
    if batches.min() < 0:
        row = int(batches.argmin())
        message = f"Column {column!r} is missing in {table.where(row)}. Every row needs its batch."
        raise table.row_error(row, message)
    if is_only_key and batches.max() > 0:
        table.note(f"The labels of {column!r} give no order, so the batches were taken as they are listed.")
    return batches


def _refuse_two_orders(table: Table, column: str, ranks: np.ndarray) -> None:
    """Unbroken batches in no sorted order, such as weeks 51, 52, 1, 2, may well stand as they ran."""
    starts = np.flatnonzero(np.diff(ranks, prepend=-1))
    listed = ranks[starts]
    are_broken_up = len(starts) > ranks.max() + 1
    if are_broken_up or (np.diff(listed) > 0).all():
        return
    labels = table.values(column).take(starts).astype(str).tolist()
    if not _were_sorted_by_user(listed, labels) or _COUNTDOWN.fullmatch(labels[0]):
        raise DataError(
            f"The batches of {column!r} stand in the order {listing(labels)}, so it is unclear whether "
            f"they ran as listed or in the order of their labels. Give order_by={column!r} for the "
            "labels' order, or else order by a column of times or row numbers."
        )


def _were_sorted_by_user(ranks: np.ndarray, labels: list[str]) -> bool:
    """Whether batches are plainly out of order only because they are newest first, or sorted as text."""
    if len(labels) == 2:
        return not _may_restart(*labels)
    if _is_monotonic(ranks):
        return True
    return _is_monotonic(labels) and not _wraps_around(ranks)


def _may_restart(first: str, second: str) -> bool:
    """Whether two falling labels could be a count that began again, as weeks 52 and 1 are, unlike 2 and 1."""
    if is_time_of_day(first):
        return True
    in_first = _NUMBER.findall(first[:_LONGEST_LABEL])
    in_second = _NUMBER.findall(second[:_LONGEST_LABEL])
    if len(in_first) != 1 or len(in_second) != 1:
        return False
    high = float(in_first[0])
    low = float(in_second[0])
    return high <= _LONGEST_CYCLE and high - low != 1


def _wraps_around(ranks: np.ndarray) -> bool:
    """Whether the ranks fall just once and end below where they began, as hours do that pass midnight."""
    return bool(ranks[-1] < ranks[0] and np.count_nonzero(ranks[1:] < ranks[:-1]) == 1)


def _is_monotonic(values: Any) -> bool:
    index = pd.Index(values)
    return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _first_label(table: Table, column: str) -> str:
    return as_text(table.frame[table.require(column)].iloc[0])
