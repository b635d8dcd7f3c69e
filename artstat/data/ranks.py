"""Rank a column in its natural order."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.column import Column
from artstat.data.dates import date_ranks, look_like_dates
from artstat.data.numeric import TextCell, distinct_numbers
from artstat.data.spellings import MISSING, TRUE_FALSE, folded
from artstat.data.values import alike_as_numbers

_FIX_FOR_MISSING = "Every row needs a value here, to be put in order."
_WHOLE = re.compile(r"(\d+)", re.ASCII)
_DECIMAL = re.compile(r"(\d+(?:\.\d+)?)", re.ASCII)
_BARE_NUMBER = re.compile(r"\d[\W_]+\d")
_PADDED_PAIR = re.compile(r"[0-3]\d[-._ ][0-3]\d\.?")
_HALF_DAY = re.compile(r"\d ?[ap]\.?m\b")
_NEGATIVE = re.compile(r"\D*(\w -|−)\d+")
_SPACING = re.compile(r"[ _]")


def column_ranks(column: Column) -> np.ndarray | None:
    series = column.series
    if series.dtype.kind in "biufmM":
        column.refuse_missing(series.isna().to_numpy() | (series != series).to_numpy(bool, na_value=True))
        _refuse_packed_dates(column, series)
        return _dense_ranks(series)

    column.refuse_missing(column.slots < 0, _FIX_FOR_MISSING)
    if column.is_categorical and series.dtype.ordered:
        return column.slots.astype(np.int64)
    ranks = _distinct_ranks(column)
    return None if ranks is None else ranks[column.slots]


def _refuse_packed_dates(column: Column, numbers: pd.Series) -> None:
    """29122023 comes before 2012024, if they are days."""
    if numbers.dtype.kind not in "iuf" or not len(numbers) or not 1e6 < float(numbers.iloc[0]) < 32e6:
        return
    cells = np.unique(numbers.to_numpy(dtype=float))
    if cells[0] < 1e6 or cells[-1] > 32e6 or (cells % 1).any():
        return
    first, second, year = cells // 10**6, cells // 10**4 % 100, cells % 10**4
    for day, month in ((first, second), (second, first)):
        are_dates = (day >= 1) & (day <= 31) & (month >= 1) & (month <= 12) & (year >= 1990) & (year <= 2100)
        if are_dates.all() and (np.diff(year * 10**4 + month * 100 + day) < 0).any():
            raise column.error_at(
                0, "looks like a date that ends in its year. Write it year first, as in 20240331."
            )


def _dense_ranks(series: pd.Series) -> np.ndarray:
    if series.dtype == np.float16:
        series = series.astype(np.float32)
    if not series.is_monotonic_increasing:
        return series.factorize(sort=True)[0].astype(np.int64, copy=False)
    # Logs mostly come in order already, and hashing millions of distinct times is slow.
    cells = series.array
    ranks = np.zeros(len(series), dtype=np.int64)
    ranks[1:] = np.asarray(cells[1:] != cells[:-1], dtype=bool)
    return np.cumsum(ranks, out=ranks)


def _distinct_ranks(column: Column) -> np.ndarray | None:
    if column.distinct.dtype.kind in "biufmM" or isinstance(column.distinct, pd.PeriodIndex):
        return _dense_ranks(column.distinct.to_series())
    absent = pd.Series(column.texts, dtype=object).isin(MISSING | {"NA", "N/A", "NaN", "NaT", "NULL", " "})
    try:
        numbers = distinct_numbers(column, TRUE_FALSE)
    except TextCell:
        column.refuse_missing(absent.to_numpy()[column.slots], _FIX_FOR_MISSING)
        dates = date_ranks(column)
        return _label_ranks(column) if dates is None else dates
    column.refuse_missing(np.isnan(numbers)[column.slots], _FIX_FOR_MISSING)
    if pd.Index(numbers).has_duplicates and alike_as_numbers(column):
        return None
    _refuse_packed_dates(column, pd.Series(column.spread(numbers, np.nan)))
    try:
        # Nanosecond clocks have more digits than a float keeps.
        return _dense_ranks(pd.Series(column.texts.astype(np.int64)))
    except (ValueError, OverflowError):
        return _dense_ranks(pd.Series(numbers))


def _label_ranks(column: Column) -> np.ndarray | None:
    """Rank labels that differ only in their numbers, such as "wave 2" and "Wave 10"."""
    words = [folded(text) for text in column.texts]
    column.refuse_missing(np.array([word in MISSING for word in words])[column.slots], _FIX_FOR_MISSING)
    # "v1.5" and "v1.25" sort one way as versions and another as decimals: then neither is natural.
    patterns = [_WHOLE, _DECIMAL] if any("." in word for word in words) else [_WHOLE]
    orders = [ranks for pattern in patterns if (ranks := _ranks_by_numbers(words, pattern)) is not None]
    if not orders or not np.array_equal(orders[0], orders[-1]):
        return None
    if _may_be_unread_dates(column, words, orders[0]):
        return None
    if orders[0].max() + 1 < len(words):
        column.note("took labels that differ only in case, spaces or leading zeros as the same")
    return orders[0].max() - orders[0] if all(map(_NEGATIVE.fullmatch, words)) else orders[0]


def _may_be_unread_dates(column: Column, words: list[str], ranks: np.ndarray) -> bool:
    """Whether it is a guess that the first number counts most, as in 29.12. 09:05, 29_12_2023 or Q4 19.

    Such labels have no order if they stand in that one already, and are refused if they don't.
    """
    numbers = [[min(int(part), 10**9) for part in _WHOLE.findall(word)] for word in words]
    if len(set(map(len, numbers))) > 1:  # "wave 1" and "wave 1.5"
        return False
    fields = np.array(numbers)
    varies = np.ptp(fields, axis=0) > 0
    is_year = np.asarray(((fields >= 1900) & (fields <= 2100)).all(axis=0))
    has_clock = bool(_HALF_DAY.search(words[0]))
    if not has_clock and (varies.sum() < 2 or is_year[0] or (len(is_year) == 2 and is_year[1])):
        return False
    is_dated = has_clock or look_like_dates(column.texts) or (is_year.any() and len(is_year) > 2)
    if not is_dated and not _BARE_NUMBER.search(words[0]):
        return False  # each number has its own word, as in "day 2, slot 1"
    if (np.diff(ranks[column.slots]) < 0).any():
        raise column.error_at(
            0,
            "has several numbers, and it is unclear which counts most. Write dates year first, as in "
            "2024-03-31 14:05:00, or order by a column of numbers.",
        )
    return is_dated or all(_PADDED_PAIR.fullmatch(word) for word in words)


def _ranks_by_numbers(words: list[str], pattern: re.Pattern[str]) -> np.ndarray | None:
    template, keys = None, []
    for word in words:
        parts = pattern.split(word[:200])
        around = [_SPACING.sub("", part) for part in parts[::2]]
        template = template or around
        # A bare "6/3" may be a date without its year, in either order.
        if len(parts) == 1 or len(word) > 200 or around != template or around == ["", "/", ""]:
            return None
        keys.append([float(part) if "." in part else int(part) for part in parts[1::2]])
    # In "Q4 2019" and "Q1 2020" the year leads, wherever it is written.
    if len(keys[0]) > 1 and all(1900 <= key[-1] <= 2100 for key in keys):
        keys = [[key[-1], *key[:-1]] for key in keys]
    return _ranks_of([tuple(key) for key in keys])


def _ranks_of(keys: Sequence[Any]) -> np.ndarray:
    rank = {key: position for position, key in enumerate(sorted(set(keys)))}
    return np.array([rank[key] for key in keys], dtype=np.int64)
