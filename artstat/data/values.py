"""Give a column of unknown type its plainest type, whichever library or file it came from."""

import datetime
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from artstat.data.column import Column
from artstat.data.numeric import NotANumber, as_floats, distinct_numbers, read_only_view
from artstat.data.spellings import MISSING, TRUE_FALSE, folded, is_number, shown
from artstat.errors import DataError
from artstat.language.text import composed, is_composed

EXACT_IN_FLOAT = 2**53
"""float64 tells all whole numbers below this apart."""
ROUNDED_IDS = (
    "An id of that size has lost its last digits as a floating-point number, so two groups may have become "
    "one. Read the ids from their source as text."
)

_DIGITS_EXACT_IN_FLOAT = 15  # 10**15 < 2**53 < 10**16
_POINT_ZERO = re.compile(r"[.,]0*$")
_NEGATIVE_ZERO = re.compile(r"-0[.,]0+")  # what rounding leaves of a small negative number

# Text among numbers is taken for a slip if more than this share of the first distinct cells are numbers.
_NEARLY_ALL = 0.8
_CELLS_TO_SAMPLE = 200


def without_point_zero(text: str) -> str:
    """The text without a fraction of zero, since 7.0 is just how some programs write 7."""
    return _POINT_ZERO.sub("", text)


def may_be_rounded(cells: pd.Series) -> np.ndarray:
    """Which cells are floats so large that they no longer tell whole numbers apart."""
    if cells.dtype.kind != "f":
        return np.zeros(len(cells), dtype=bool)
    return _is_too_long(cells.to_numpy(dtype=float, na_value=np.nan))


def _is_too_long(numbers: np.ndarray) -> np.ndarray:
    return np.abs(numbers) >= EXACT_IN_FLOAT


def in_one_form(column: Column) -> Column:
    """The column with all its text in Unicode's composed form, so that each label has one spelling."""
    if column.is_categorical:
        series = _with_composed_categories(column.series)
    elif column.is_plain_text and not is_composed(column.texts):
        cells = np.array([composed(cell) for cell in column.distinct], dtype=object)
        series = pd.Series(column.by_row(cells, None), dtype=object)
    else:
        return column
    return column if series is column.series else replace(column, series=series)


def _with_composed_categories(series: pd.Series) -> pd.Series:
    cells = series.array
    if pd.api.types.infer_dtype(cells.categories) != "string" or is_composed(cells.categories):
        return series
    return pd.Series(_relabelled(cells, [composed(category) for category in cells.categories]))


def column_values(column: Column) -> pd.Series:
    """The column as int64, float64, bool, a categorical, datetimes, or else `str` and None."""
    cells = _plainest_cells(column)
    # An explicit dtype stops pandas 3 from turning objects into its own string type.
    return pd.Series(cells, dtype=cells.dtype, name=column.name, copy=False)


def column_texts(column: Column) -> pd.Series:
    """The column as stripped `str`, with None where it is empty."""
    return pd.Series(_stripped_text(column), dtype=object, name=column.name, copy=False)


def column_groups(column: Column) -> pd.Series:
    """The column as ids or categories: 007 and 7 are two, though they spell one number."""
    pair = two_spellings_of_one_number(column)
    if pair is None:
        return column_values(column)
    column.note(f"kept {pair[0]!r} and {pair[1]!r} apart, though they spell one number")
    return column_texts(column)


def two_spellings_of_one_number(column: Column) -> tuple[str, str] | None:
    """Two cells that only their spelling tells apart, if the column is numbers written as text."""
    if not column.is_plain_text:
        return None
    without_notes = replace(column, report=lambda sentence: None)
    try:
        numbers = distinct_numbers(without_notes, {})
    except (NotANumber, DataError):
        return None
    is_repeated = pd.Index(numbers).duplicated(keep=False) & ~np.isnan(numbers)
    first_spellings: dict[object, str] = {}
    for code in np.flatnonzero(is_repeated):
        text = column.texts[code].strip()
        if _NEGATIVE_ZERO.fullmatch(text):
            text = text.removeprefix("-")
        # Whole numbers too long for a float are read exactly, so only their digits can make them equal.
        is_long_id = text.isdigit() and len(text) > _DIGITS_EXACT_IN_FLOAT
        value = text.lstrip("0") if is_long_id else numbers[code]
        first_spelling = first_spellings.setdefault(value, text)
        if without_point_zero(first_spelling) != without_point_zero(text):
            return first_spelling, text
    return None


def stray_text(column: Column) -> int | None:
    """The code of the first cell that is not a number, in a column of text whose cells nearly all are."""
    if not column.is_plain_text:
        return None
    try:
        distinct_numbers(column, {})
    except NotANumber as cell:
        sample = column.texts[:_CELLS_TO_SAMPLE]
        n_numbers = sum(is_number(folded(text)) for text in sample)
        if n_numbers > _NEARLY_ALL * len(sample):
            return cell.code
    return None


def _plainest_cells(column: Column) -> np.ndarray | pd.api.extensions.ExtensionArray:
    if column.is_categorical:
        return _stripped_categories(column)
    if column.series.dtype.kind in "mM":
        return column.series.array.copy()
    if column.is_numeric:
        return _from_numbers(column)
    if len(column.distinct) and all(isinstance(cell, datetime.date) for cell in column.distinct):
        return _from_date_objects(column)
    if len(column.texts) and all(_is_true_false_or_missing(text) for text in column.texts):
        return _from_true_and_false(column)
    return _from_text(column)


def _from_numbers(column: Column) -> np.ndarray:
    """A numeric column in NumPy's types. Ids that neither int64 nor float64 would hold become text."""
    series = column.series
    kind = series.dtype.kind
    if kind == "f" or series.hasnans:
        numbers = as_floats(series)
        if kind in "iu" and _is_too_long(numbers).any():
            return _stripped_text(column)
        return numbers
    if kind == "u" and len(series) and series.max() > np.iinfo(np.int64).max:
        return _stripped_text(column)
    dtype = bool if kind == "b" else np.int64
    return read_only_view(series.to_numpy(dtype=dtype))


def _from_date_objects(column: Column) -> np.ndarray | pd.api.extensions.ExtensionArray:
    try:
        return pd.DatetimeIndex(column.distinct).array.take(column.codes, allow_fill=True)
    except (TypeError, ValueError):  # mixed time zones, or a year that pandas can't hold
        return _stripped_text(column)


def _is_true_false_or_missing(text: str) -> bool:
    word = folded(text)
    return word in TRUE_FALSE or word in MISSING


def _from_true_and_false(column: Column) -> np.ndarray:
    """The column as bool, or as 1, 0 and NaN if it has gaps."""
    numbers = np.array([TRUE_FALSE.get(folded(text), np.nan) for text in column.texts])
    values = column.by_row(numbers, np.nan)
    if np.isnan(values).any():
        return values
    return values.astype(bool)


def _from_text(column: Column) -> np.ndarray:
    try:
        numbers = distinct_numbers(column, {})
    except NotANumber:
        code = stray_text(column)
        if code is not None:
            column.note(f"read the numbers as text, because {shown(column.texts[code])} is not a number")
        return _stripped_text(column)
    return _from_numeric_text(column, numbers)


def _from_numeric_text(column: Column, numbers: np.ndarray) -> np.ndarray:
    """Text that spells these distinct numbers, as int64 or float64. Ids that floats would merge stay text."""
    is_present = ~np.isnan(numbers)
    try:
        integers = column.texts[is_present].astype(np.int64)
    except OverflowError:
        return _stripped_text(column)
    except ValueError:
        has_long_ids = any(text.strip().isdigit() for text in column.texts[_is_too_long(numbers)])
    else:
        if is_present.all() and not (column.codes < 0).any():
            return integers[column.codes]
        has_long_ids = bool(_is_too_long(numbers).any())
    if has_long_ids:
        return _stripped_text(column)
    return column.by_row(numbers, np.nan)


def _stripped_text(column: Column) -> np.ndarray:
    stripped = np.array([text.strip() for text in column.texts], dtype=object)
    if (stripped != column.texts).any():
        column.note("ignored spaces around values")
    stripped[stripped == ""] = None
    return column.by_row(stripped, None)


def _stripped_categories(column: Column) -> pd.Categorical:
    """A copy of the categorical, in which categories that differ only in their outer spaces are one."""
    cells = column.series.array
    if pd.api.types.infer_dtype(cells.categories) != "string":
        return cells.copy()
    stripped = [category.strip() or None for category in cells.categories]
    if stripped == list(cells.categories):
        return cells.copy()
    column.note("ignored spaces around values")
    return _relabelled(cells, stripped)


def _relabelled(cells: pd.Categorical, labels: list[str | None]) -> pd.Categorical:
    """The categorical with a new label for each category. Those that share one merge, and None is missing."""
    new_codes, categories = pd.factorize(np.array(labels, dtype=object))
    new_codes = np.append(new_codes, -1)  # a missing cell keeps its code
    return pd.Categorical.from_codes(new_codes[cells.codes], categories, ordered=cells.ordered)
