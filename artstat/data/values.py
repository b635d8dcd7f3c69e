"""Give a column of unknown type its plainest type, whichever library or file it came from."""

import datetime
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from artstat.data.column import Column
from artstat.data.numeric import TextCell, as_floats, distinct_numbers
from artstat.data.spellings import MISSING, TRUE_FALSE, folded, number, shown
from artstat.errors import DataError

EXACT_IN_FLOAT = 2**53
ROUNDED_IDS = (
    "An id of that size has lost its last digits as a floating-point number, so two groups may have become "
    "one. Read the ids from their source as text."
)
_POINT_ZERO = re.compile(r"[.,]0*$")


def without_point_zero(text: str) -> str:
    """7.0 is just how some programs write 7."""
    return _POINT_ZERO.sub("", text)


def column_values(column: Column) -> pd.Series:
    cells = _cells(column)
    # An explicit dtype stops pandas 3 from turning objects into its own string type.
    return pd.Series(cells, dtype=cells.dtype, name=column.name, copy=False)


def column_groups(column: Column) -> pd.Series:
    """As `column_values`, for ids and categories: 007 and 7 are two, though they spell one number."""
    if (pair := alike_as_numbers(column)) is None:
        return column_values(column)
    column.note(f"kept {pair[0]!r} and {pair[1]!r} apart, though they spell one number")
    return pd.Series(stripped_text(column), dtype=object, name=column.name, copy=False)


def may_be_rounded(cells: pd.Series) -> np.ndarray:
    """Which cells are floats so large that they no longer tell whole numbers apart."""
    if cells.dtype.kind != "f":
        return np.zeros(len(cells), dtype=bool)
    return np.abs(cells.to_numpy(dtype=float, na_value=np.nan)) >= EXACT_IN_FLOAT


def alike_as_numbers(column: Column) -> tuple[str, str] | None:
    """Two cells of text that only their spelling tells apart."""
    if column.is_categorical or column.series.dtype.kind not in "OU":
        return None
    try:
        numbers = distinct_numbers(replace(column, report=lambda _: None), {})
    except (TextCell, DataError):
        return None
    first: dict[object, str] = {}
    for slot in np.flatnonzero(pd.Index(numbers).duplicated(keep=False) & ~np.isnan(numbers)):
        text = column.texts[slot].strip()
        # Whole numbers too long for a float are read exactly, so they aren't merged.
        other = first.setdefault(
            text.lstrip("0") if text.isdigit() and len(text) > 15 else numbers[slot], text
        )
        if without_point_zero(other) != without_point_zero(text):
            return other, text
    return None


def _cells(column: Column) -> np.ndarray | pd.api.extensions.ExtensionArray:
    series, kind = column.series, column.series.dtype.kind
    if column.is_categorical:
        return _tidy_categories(column)
    if kind in "mM":
        return series.array.copy()
    if kind in "biu" and not series.hasnans:
        if kind == "u" and len(series) and series.max() > np.iinfo(np.int64).max:
            return stripped_text(column)
        view = series.to_numpy(dtype=bool if kind == "b" else np.int64).view()
        view.flags.writeable = False
        return view
    if column.is_numeric:
        numbers = as_floats(series)
        are_long_ids = kind in "iu" and (np.abs(numbers) >= EXACT_IN_FLOAT).any()
        return stripped_text(column) if are_long_ids else numbers
    if len(column.distinct) and all(isinstance(cell, datetime.date) for cell in column.distinct):
        try:
            return pd.DatetimeIndex(column.distinct).array.take(column.slots, allow_fill=True)
        except (TypeError, ValueError):  # mixed time zones, or a year that pandas can't hold
            return stripped_text(column)
    return _from_text(column)


def _from_text(column: Column) -> np.ndarray:
    if len(column.texts) and all(folded(text) in TRUE_FALSE.keys() | MISSING for text in column.texts):
        truth = column.spread(np.array([TRUE_FALSE.get(folded(t), np.nan) for t in column.texts]), np.nan)
        return truth if np.isnan(truth).any() else truth.astype(bool)
    try:
        numbers = distinct_numbers(column, {})
    except TextCell:
        if (slot := stray_text(column)) is not None:
            column.note(f"read the numbers as text, because {shown(column.texts[slot])} is not a number")
        return stripped_text(column)
    present = ~np.isnan(numbers)
    try:
        integers = column.texts[present].astype(np.int64)
    except ValueError:
        has_long_ids = any(text.strip().isdigit() for text in column.texts[np.abs(numbers) >= EXACT_IN_FLOAT])
        return stripped_text(column) if has_long_ids else column.spread(numbers, np.nan)
    except OverflowError:  # long ids, which floats would merge
        return stripped_text(column)
    if present.all() and not (column.slots < 0).any():
        return integers[column.slots]
    if (np.abs(numbers) >= EXACT_IN_FLOAT).any():
        return stripped_text(column)
    return column.spread(numbers, np.nan)


def stray_text(column: Column) -> int | None:
    """The first distinct cell that is not a number, in a column of text that nearly all are."""
    if column.is_categorical or column.series.dtype.kind not in "OU":
        return None
    try:
        distinct_numbers(column, {})
    except TextCell as text:
        words = map(folded, column.texts[:200])
        sample = [number(word, ".") is not None or number(word, ",") is not None for word in words]
        return text.slot if sum(sample) > 0.8 * len(sample) else None
    return None


def stripped_text(column: Column) -> np.ndarray:
    stripped = np.array([text.strip() for text in column.texts], dtype=object)
    if (stripped != column.texts).any():
        column.note("ignored spaces around values")
    stripped[stripped == ""] = None
    return column.spread(stripped, None)


def _tidy_categories(column: Column) -> pd.Categorical:
    cells = column.series.array
    if pd.api.types.infer_dtype(cells.categories) != "string":
        return cells.copy()
    stripped = [category.strip() or None for category in cells.categories]
    if stripped == list(cells.categories):
        return cells.copy()
    column.note("ignored spaces around values")
    merged, categories = pd.factorize(np.array(stripped, dtype=object))
    return pd.Categorical.from_codes(np.append(merged, -1)[cells.codes], categories, ordered=cells.ordered)
