"""How many columns a formula's terms make, counted before any is built, and how many are too many."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from artstat.errors import DataError

MOST_COLUMNS = 3000
"""The work of a fit grows as their cube, and with this many one decomposition takes seconds."""
_MOST_WITH_FEW_ROWS = 10_000
"""Few rows bound a fit's rank, but it may still hold a square matrix of the columns: 0.8 GB for these."""
_MOST_CROSSED = 12
"""Categories in one term. patsy compares every two subsets of them, which for more takes hours."""
FEWER_COLUMNS = (
    "Leave out ids, group rare values, or use fewer interactions. A test respects the design's strata and "
    "clusters without a term for them."
)
FEWER_TARGET_COLUMNS = 'Use fewer levels or interactions. A test can also take statistic="max_z".'


class Extent(NamedTuple):
    """Of one factor."""

    columns: int
    """For categories, one fewer than their levels."""
    is_categorical: bool


def column_count(terms: Collection[tuple[str, ...]], extents: Mapping[str, Extent]) -> int:
    """Beside the intercept. patsy codes each subset of a term's categories once, without their baselines."""
    blocks: set[frozenset[str]] = set()
    for term in terms:
        numeric = frozenset(code for code in term if not extents[code].is_categorical)
        categories = [code for code in term if extents[code].is_categorical]
        if len(categories) > _MOST_CROSSED:
            raise DataError(f"A term can cross at most {_MOST_CROSSED} sets of categories. {FEWER_COLUMNS}")
        blocks.update(numeric.union(subset) for subset in _subsets(categories))
    widths = [math.prod([extents[code].columns for code in block]) for block in blocks if block]
    return sum(widths)


def are_too_many(columns: int, rows: int) -> bool:
    return min(columns, rows) > MOST_COLUMNS or columns > _MOST_WITH_FEW_ROWS


def _subsets(items: list[str]) -> Iterable[tuple[str, ...]]:
    return itertools.chain.from_iterable(
        itertools.combinations(items, size) for size in range(len(items) + 1)
    )


def too_many_columns(what: str, columns: int, fix: str) -> DataError:
    return DataError(f"A fit can have at most {MOST_COLUMNS:,} columns. {what} would make {columns:,}. {fix}")
