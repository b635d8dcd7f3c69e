"""How large a formula's columns and constants would be, found before any is built, and what is too large."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from artstat.errors import DataError

MOST_COLUMNS = 3000
"""The work of a fit grows as their cube, and with this many one decomposition takes seconds."""
_MOST_WITH_FEW_ROWS = 10_000
"""Few rows bound a fit's rank, but it may still hold a square matrix of the columns: 0.8 GB for these."""
_MOST_CROSSED = 12
"""Categories in one term. patsy compares every two subsets of them, which for more takes hours."""
_MOST_BITS = 1024
"""No float is larger, and every term ends as floats."""
_LONGEST_CONSTANT = 10**6
"""Far more than any list of knots or levels."""
_WIDE_FIELD = re.compile(r"\d{7}|\*")
"""In a template for %, a width that may be beyond that."""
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


def refuse_wide_basis(function: object, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> None:
    """Before a formula calls one of the functions that make as many columns as they are asked for."""
    name = getattr(function, "__name__", "").lower()  # patsy's are named after their classes, in capitals
    if name in ("poly", "bs", "cr", "cc"):
        asked = [*arguments[1:2], keywords.get("df"), keywords.get("degree")]
        asked += [np.size(knots) for knots in (*arguments[2:3], keywords.get("knots", ()))]
        columns = max((number for number in asked if isinstance(number, int | float)), default=0)
    elif name == "te":
        columns = math.prod(np.shape(basis)[1] for basis in arguments if np.ndim(basis) == 2)
    else:
        return
    if columns > MOST_COLUMNS:
        raise ValueError(f"it would make {columns:,} columns, and a fit can have at most {MOST_COLUMNS:,}")


def refuse_huge_result(operation: str, operands: Sequence[Any]) -> None:
    """Python's whole numbers, texts and lists have no bound, so a few characters could fill the memory."""
    match operation, operands:
        case "pow" | "power", (int(base), int(exponent)):
            is_huge = exponent * math.log2(abs(base) or 1) > _MOST_BITS
        case "lshift" | "left_shift", (int(), int(places)):
            is_huge = places > _MOST_BITS
        case "mul" | "multiply" | "mod" | "remainder", _ if any(map(_is_column_of_text, operands)):
            raise ValueError("it does arithmetic on a column of text")
        case "mod", (str() | bytes() as template, _):
            is_huge = bool(_WIDE_FIELD.search(str(template)))
        case "mul", (Sequence() as items, int(times)) | (int(times), Sequence() as items):
            is_huge = _length(items) * times > _LONGEST_CONSTANT
        case "power" | "left_shift", _ if any(isinstance(operand, Sequence) for operand in operands):
            is_huge = any(np.asarray(operand).dtype == object for operand in operands)
        case _:
            is_huge = False
    if is_huge:
        raise ValueError("a constant in it is too large")


def _length(items: Any) -> int:
    """With that of all the lists inside it."""
    if isinstance(items, list | tuple):
        return sum(map(_length, items))
    return len(items) if isinstance(items, Sequence) else 1


def _is_column_of_text(operand: Any) -> bool:
    holds_objects = getattr(getattr(operand, "dtype", None), "kind", None) == "O"
    return holds_objects and any(isinstance(cell, str) for cell in np.ravel(operand))


def too_many_columns(what: str, columns: int, fix: str) -> DataError:
    return DataError(f"A fit can have at most {MOST_COLUMNS:,} columns. {what} would make {columns:,}. {fix}")
