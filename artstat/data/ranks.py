"""Rank a column in its natural order: of numbers, of dates, or of labels such as "wave 2"."""

import re
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.column import Column
from artstat.data.date_spellings import look_like_dates
from artstat.data.dates import date_ranks
from artstat.data.numeric import NotANumber, distinct_numbers
from artstat.data.spellings import MISSING, TRUE_FALSE, folded
from artstat.data.values import two_spellings_of_one_number

_SORTABLE_KINDS = "biufmM"  # NumPy's letters for logicals, numbers, durations and times
_USUAL_MISSING = MISSING | {"NA", "N/A", "NaN", "NaT", "NULL", " "}
"""The spellings that can be found without folding every cell of a long column of times."""
_FIX_FOR_MISSING = "Every row needs a value here, to be put in order."

# A number in a label is taken for a year between these. Ids often end in four digits, so the end of a longer
# number must be a recent year.
_FIRST_YEAR = 1900
_FIRST_RECENT_YEAR = 1990
_LAST_YEAR = 2100
# Eight digits that start with a day or a month, such as 29122023, lie between these.
_LEAST_PACKED_DATE = 1e6
_MOST_PACKED_DATE = 32e6

_LONGEST_LABEL = 200  # characters; longer text is no numbered label
_LARGEST_FIELD = 10**9  # a larger number is no part of a date, and might overflow an array

_WHOLE_NUMBER = re.compile(r"(\d+)", re.ASCII)
_DECIMAL_NUMBER = re.compile(r"(\d+(?:\.\d+)?)", re.ASCII)
_NUMBERS_WITH_NO_WORD_BETWEEN = re.compile(r"\d[\W_]+\d")
_DAY_AND_MONTH = re.compile(r"[0-3]\d[-._ ][0-3]\d\.?")
_AM_OR_PM = re.compile(r"\d ?[ap]\.?m\b")
_NEGATIVE_LABEL = re.compile(r"\D*(\w -|−)\d+")
_SPACING = re.compile(r"[ _]")


def column_ranks(column: Column) -> np.ndarray | None:
    """Each row's dense int64 rank from 0, or None for text that has no natural order."""
    series = column.series
    if series.dtype.kind in _SORTABLE_KINDS:
        # In a nullable or Arrow column, NaN is not null.
        is_nan = (series != series).to_numpy(bool, na_value=True)
        column.refuse_missing(series.isna().to_numpy() | is_nan)
        _refuse_packed_dates(column, series)
        return _dense_ranks(series)

    column.refuse_missing(column.codes < 0, _FIX_FOR_MISSING)
    if column.is_ordered_factor:
        return column.codes.astype(np.int64)
    ranks = _ranks_of_distinct_cells(column)
    if ranks is None:
        return None
    return ranks[column.codes]


def _dense_ranks(series: pd.Series) -> np.ndarray:
    if series.dtype == np.float16:
        series = series.astype(np.float32)
    if not series.is_monotonic_increasing:
        ranks, _ = series.factorize(sort=True)
        return ranks.astype(np.int64, copy=False)
    # Logs mostly come in order already, and hashing millions of distinct times is slow.
    cells = series.array
    steps = np.zeros(len(series), dtype=np.int64)
    steps[1:] = np.asarray(cells[1:] != cells[:-1], dtype=bool)
    return np.cumsum(steps, out=steps)


def _refuse_packed_dates(column: Column, numbers: pd.Series) -> None:
    """Refuse numbers that would sort otherwise as dates: 29122023 comes before 2012024, if they are days."""
    if numbers.dtype.kind not in "iuf" or numbers.empty:
        return
    if not _LEAST_PACKED_DATE < float(numbers.iloc[0]) < _MOST_PACKED_DATE:
        return
    rising = np.unique(numbers.to_numpy(dtype=float))
    if rising[0] < _LEAST_PACKED_DATE or rising[-1] > _MOST_PACKED_DATE or (rising % 1).any():
        return
    day_and_month, year = np.divmod(rising, 10_000)
    first, second = np.divmod(day_and_month, 100)
    if _are_unsorted_dates(year, month=second, day=first) or _are_unsorted_dates(
        year, month=first, day=second
    ):
        raise column.error_in_row(
            0, "looks like a date that ends in its year. Write it year first, as in 20240331."
        )


def _are_unsorted_dates(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> bool:
    is_year = (year >= _FIRST_RECENT_YEAR) & (year <= _LAST_YEAR)
    is_month = (month >= 1) & (month <= 12)
    is_day = (day >= 1) & (day <= 31)
    if not (is_year & is_month & is_day).all():
        return False
    year_first = year * 10_000 + month * 100 + day
    return bool((np.diff(year_first) < 0).any())


def _ranks_of_distinct_cells(column: Column) -> np.ndarray | None:
    if column.distinct.dtype.kind in _SORTABLE_KINDS or isinstance(column.distinct, pd.PeriodIndex):
        return _dense_ranks(column.distinct.to_series())
    try:
        numbers = distinct_numbers(column, TRUE_FALSE)
    except NotANumber:
        return _ranks_of_text(column)
    return _ranks_of_numeric_text(column, numbers)


def _ranks_of_numeric_text(column: Column, numbers: np.ndarray) -> np.ndarray | None:
    column.refuse_missing(np.isnan(numbers)[column.codes], _FIX_FOR_MISSING)
    if pd.Index(numbers).has_duplicates and two_spellings_of_one_number(column):
        return None  # 1.1 and 1.10 are labels
    _refuse_packed_dates(column, pd.Series(column.by_row(numbers, np.nan)))
    try:
        integers = column.texts.astype(np.int64)  # nanosecond clocks have more digits than a float keeps
    except (ValueError, OverflowError):
        return _dense_ranks(pd.Series(numbers))
    return _dense_ranks(pd.Series(integers))


def _ranks_of_text(column: Column) -> np.ndarray | None:
    is_missing = pd.Series(column.texts, dtype=object).isin(_USUAL_MISSING).to_numpy()
    column.refuse_missing(is_missing[column.codes], _FIX_FOR_MISSING)
    ranks = date_ranks(column)
    if ranks is None:
        return _ranks_of_labels(column)
    return ranks


def _ranks_of_labels(column: Column) -> np.ndarray | None:
    """The ranks of labels that differ only in their numbers, such as "wave 2" and "Wave 10"."""
    words = [folded(text) for text in column.texts]
    is_missing = np.array([word in MISSING for word in words])
    column.refuse_missing(is_missing[column.codes], _FIX_FOR_MISSING)
    ranks = _ranks_as_versions_or_decimals(words)
    if ranks is None or _may_be_unread_dates(column, words, ranks):
        return None
    if ranks.max() + 1 < len(words):
        column.note("took labels that differ only in case, spaces or leading zeros as the same")
    if all(_NEGATIVE_LABEL.fullmatch(word) for word in words):
        return ranks.max() - ranks
    return ranks


def _ranks_as_versions_or_decimals(words: list[str]) -> np.ndarray | None:
    """The ranks by either reading of a point. "v1.5" and "v1.25" sort both ways, and so have none."""
    as_versions = _ranks_by_numbers(words, _WHOLE_NUMBER)
    if not any("." in word for word in words):
        return as_versions
    as_decimals = _ranks_by_numbers(words, _DECIMAL_NUMBER)
    if as_versions is None:
        return as_decimals
    if as_decimals is None or np.array_equal(as_versions, as_decimals):
        return as_versions
    return None


def _ranks_by_numbers(words: list[str], number_pattern: re.Pattern[str]) -> np.ndarray | None:
    keys = _numbers_in_labels(words, number_pattern)
    if keys is None:
        return None
    # In "Q4 2019" and "Q1 2020" the year leads, wherever it is written.
    if all(_FIRST_YEAR <= key[-1] <= _LAST_YEAR for key in keys):
        keys = [(key[-1], *key[:-1]) for key in keys]
    rank_of_key = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return np.array([rank_of_key[key] for key in keys], dtype=np.int64)


def _numbers_in_labels(words: list[str], number_pattern: re.Pattern[str]) -> list[tuple[Any, ...]] | None:
    """The numbers in each label, if all the labels have some, with the same text around them."""
    template = None
    keys = []
    for word in words:
        if len(word) > _LONGEST_LABEL:
            return None
        parts = number_pattern.split(word)  # text and numbers in turn
        around = [_SPACING.sub("", part) for part in parts[::2]]
        numbers = tuple(float(part) if "." in part else int(part) for part in parts[1::2])
        if template is None:
            template = around
        if not numbers or around != template:
            return None
        keys.append(numbers)
    if template == ["", "/", ""]:
        return None  # a bare "6/3" may be a date without its year, in either order
    return keys


def _may_be_unread_dates(column: Column, words: list[str], ranks: np.ndarray) -> bool:
    """Whether it is a guess that the first number counts most, as in 29.12. 09:05, 29_12_2023 or Q4 19.

    Such labels have no order if they stand in that one already, and are refused if they don't.
    """
    rows_of_fields = [_whole_numbers_in(word) for word in words]
    if len({len(fields) for fields in rows_of_fields}) > 1:  # "wave 1" and "wave 1.5"
        return False
    fields = np.array(rows_of_fields)  # (labels, numbers in each)
    is_year = np.asarray(((fields >= _FIRST_YEAR) & (fields <= _LAST_YEAR)).all(axis=0))
    has_am_or_pm = bool(_AM_OR_PM.search(words[0]))
    if not has_am_or_pm and _leading_field_is_clear(fields, is_year):
        return False

    has_year_month_and_day = bool(is_year.any()) and len(is_year) > 2
    is_dated = has_am_or_pm or has_year_month_and_day or look_like_dates(column.texts)
    if not is_dated and not _NUMBERS_WITH_NO_WORD_BETWEEN.search(words[0]):
        return False  # each number has its own word, as in "day 2, slot 1"
    if (np.diff(ranks[column.codes]) < 0).any():
        raise column.error_in_row(
            0,
            "has several numbers, and it is unclear which counts most. Write dates year first, as in "
            "2024-03-31 14:05:00, or order by a column of numbers.",
        )
    return is_dated or all(_DAY_AND_MONTH.fullmatch(word) for word in words)


def _whole_numbers_in(word: str) -> list[int]:
    return [min(int(digits), _LARGEST_FIELD) for digits in _WHOLE_NUMBER.findall(word)]


def _leading_field_is_clear(fields: np.ndarray, is_year: np.ndarray) -> bool:
    """Whether at most one of the labels' numbers varies, or a year comes first, or is the second of two."""
    n_varying = np.count_nonzero(np.ptp(fields, axis=0))
    is_period_and_year = len(is_year) == 2 and is_year[1]
    return bool(n_varying < 2 or is_year[0] or is_period_and_year)
