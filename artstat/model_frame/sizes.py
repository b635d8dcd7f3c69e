"""How many columns a formula's terms make, counted before any is built, and how many are too many."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from artstat.errors import DataError

MOST_COLUMNS = 3000
"""The work of a fit grows as their cube, and with this many one decomposition takes seconds."""
_MOST_COLUMNS_WITH_FEW_ROWS = 10_000
"""Few rows bound a fit's rank, but it may still hold a square matrix of the columns: 0.8 GB for these."""
_MOST_CROSSED = 12
"""Categorical factors in one term. patsy compares every two subsets of them, which for more takes hours."""

FEWER_COLUMNS = (
    "Leave out ids, group rare values, or use fewer interactions. A test respects the design's strata and "
    "clusters without a term for them."
)
FEWER_TARGET_COLUMNS = 'Use fewer levels or interactions. A test can also take statistic="max_z".'


class Extent(NamedTuple):
    """The size of one factor."""

    columns: int
    """A categorical factor has one fewer than its levels."""
    is_categorical: bool


def column_count(terms: Collection[tuple[str, ...]], extents: Mapping[str, Extent]) -> int:
    """Return how many columns the terms make, beside the intercept.

    A term spans its numeric factors times each subset of its categorical ones, without their baseline
    levels. patsy codes each such product once, however many terms span it.
    """
    products: set[frozenset[str]] = set()
    for term in terms:
        numeric = frozenset(code for code in term if not extents[code].is_categorical)
        categorical = [code for code in term if extents[code].is_categorical]
        if len(categorical) > _MOST_CROSSED:
            raise DataError(f"A term can cross at most {_MOST_CROSSED} sets of categories. {FEWER_COLUMNS}")
        for subset in _subsets(categorical):
            products.add(numeric.union(subset))
    products.discard(frozenset())  # the intercept

    total = 0
    for product in products:
        total += math.prod(extents[code].columns for code in product)
    return total


def are_too_many(columns: int, rows: int) -> bool:
    """Return whether a matrix of this size is too large to fit."""
    highest_rank = min(columns, rows)
    return highest_rank > MOST_COLUMNS or columns > _MOST_COLUMNS_WITH_FEW_ROWS


def too_many_columns(what: str, columns: int, fix: str) -> DataError:
    """Return the error which says that `what` would make so many columns."""
    return DataError(f"A fit can have at most {MOST_COLUMNS:,} columns. {what} would make {columns:,}. {fix}")


def _subsets(items: list[str]) -> Iterator[tuple[str, ...]]:
    for size in range(len(items) + 1):
        yield from itertools.combinations(items, size)
