"""Read dates and times, and refuse them where two ways to read them give two orders, or two days."""

import datetime
import itertools
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from artstat.data.column import Column
from artstat.data.date_spellings import (
    FIELD_ORDERS,
    YEAR_FIRST,
    DayAndTime,
    NumericDay,
    is_day,
    look_like_dates,
    named_day_ordinal,
    numeric_day,
    split_day_and_time,
    without_shared_words,
)
from artstat.data.spellings import MISSING, folded, shown

_FIX = "Write the dates year first, as in 2024-03-31 or 2024-03-31 14:05:00."
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_ISO_ZONE = r":.*[-+Z]"
_MINUTES_PER_DAY = 24 * 60
_ORDINAL_OF_1970 = datetime.date(1970, 1, 1).toordinal()

# How far a reading may spread the dates, in days or as a multiple of the shortest span of any reading.
_ABOUT_AS_SHORT = 2
_PLAUSIBLE_MULTIPLE = 10
_PLAUSIBLE_DAYS = 5 * 365


@dataclass
class _DateReading:
    """One way to read all the dates of a column. The arrays have a value for each distinct cell."""

    orders: tuple[str, ...]
    """The order of day, month and year under each separator whose dates leave it open."""
    ordinals: np.ndarray
    ranks: np.ndarray

    @property
    def span(self) -> int:
        return int(np.ptp(self.ordinals))

    @property
    def years_first(self) -> tuple[bool, ...]:
        return tuple(order == YEAR_FIRST for order in self.orders)


class _PossibleOrder(NamedTuple):
    """An order that makes real dates of all the days with one separator."""

    order: str
    ordinals: dict[int, int]
    """The number of each of those days, by its position among the distinct days."""


def is_time_of_day(text: str) -> bool:
    """Whether the cell is a time with no date."""
    if ":" not in text:
        return False
    (word,) = without_shared_words([folded(text)])
    return not re.search(r"\d", split_day_and_time(word).day)


def date_ranks(column: Column) -> np.ndarray | None:
    """The dense rank of each distinct cell, or None if the cells aren't dates or times."""
    instants = _iso_instants(column.texts)
    if instants is not None:
        return np.unique(instants.asi8, return_inverse=True)[1]

    words = without_shared_words([folded(text) for text in column.texts])
    cells = _DatedCells(column, [split_day_and_time(word) for word in words])
    if not cells.are_dates_or_times():
        return None
    cells.refuse_mixtures()
    readings = _plausible_readings(cells.readings(), column.codes)
    chosen = readings[0]
    for other in readings[1:]:
        _refuse_another_order(column, chosen, other)

    if len(readings) == 1 and chosen.orders:
        orders = " and ".join(dict.fromkeys(chosen.orders))
        column.note(f"read dates as {orders}")
    if chosen.ranks.max() + 1 < len(column.texts):
        column.note("took different spellings of one date or time as the same")
    return chosen.ranks


def date_instants(column: Column) -> pd.DatetimeIndex | None:
    """Each row's date and time, with NaT where it is missing. None if the column doesn't hold dates.

    Lengths of time rest on them, so all the ways to read them must agree on each day, and not only in order.
    """
    if column.series.dtype.kind == "M":
        return pd.DatetimeIndex(column.series)
    if column.series.dtype.kind in "biufm" or not look_like_dates(column.texts):
        return None
    is_missing = column.by_row(np.array([folded(text) in MISSING for text in column.texts]), True)
    given = replace(column, series=column.series.mask(is_missing))
    distinct = _distinct_instants(given)
    return distinct.take(given.codes, allow_fill=True, fill_value=pd.NaT)


def _distinct_instants(column: Column) -> pd.DatetimeIndex:
    instants = _iso_instants(column.texts)
    if instants is not None:
        return instants

    words = without_shared_words([folded(text) for text in column.texts])
    cells = _DatedCells(column, [split_day_and_time(word) for word in words])
    if not cells.has_days():
        raise column.error_for_code(0, f"has no date that can be read. {_FIX}")
    cells.refuse_mixtures()
    chosen, *others = _likeliest_readings(cells.readings())
    for other in others:
        _refuse_other_days(column, chosen, other)
    if chosen.orders:
        column.note(f"read dates as {' and '.join(dict.fromkeys(chosen.orders))}")
    return cells.instants(chosen)


def _likeliest_readings(readings: list[_DateReading]) -> list[_DateReading]:
    """Without those that take days for years, and so spread the dates over decades."""
    longest_span = max(_PLAUSIBLE_DAYS, _PLAUSIBLE_MULTIPLE * min(reading.span for reading in readings))
    return [reading for reading in readings if reading.span <= longest_span]


def _refuse_other_days(column: Column, chosen: _DateReading, other: _DateReading) -> None:
    differs = chosen.ordinals != other.ordinals
    if differs.any():
        first, second = next(
            pair for pair in zip(chosen.orders, other.orders, strict=True) if len(set(pair)) > 1
        )
        problem = f"is ambiguous: the dates could be {first} or {second}. {_FIX}"
        raise column.error_for_code(int(differs.argmax()), problem)


def _iso_instants(texts: np.ndarray) -> pd.DatetimeIndex | None:
    """The cells, if pandas can read them all as the usual machine-written timestamps."""
    # pandas would read "now" and "today" from the clock, and take a time that has no zone for UTC.
    if not all(map(_ISO_DAY.match, texts)):
        return None
    has_zone = pd.Series(texts, dtype=object).str.contains(_ISO_ZONE)
    if has_zone.any() and not has_zone.all():
        return None
    try:
        return pd.to_datetime(texts, format="ISO8601", utc=bool(has_zone.any()))
    except ValueError:
        return None


class _DatedCells:
    """A column's distinct cells as days and times. Many cells share a day, and each day is read once."""

    def __init__(self, column: Column, cells: list[DayAndTime]) -> None:
        self._column = column
        days = np.array([cell.day for cell in cells], dtype=object)
        self._day_of_cell, self._days = pd.factorize(days)
        self._has_day = np.array([is_day(day) for day in self._days])[self._day_of_cell]
        self._minutes = np.array([cell.minutes for cell in cells], dtype=np.int64)
        self._seconds = np.array([cell.seconds for cell in cells])
        self._has_zone = np.array([cell.has_zone for cell in cells])

    def are_dates_or_times(self) -> bool:
        are_bare_times = not any(self._days)
        return are_bare_times or self.has_days()

    def has_days(self) -> bool:
        return bool(self._has_day.any())

    def instants(self, reading: _DateReading) -> pd.DatetimeIndex:
        """The cells under one reading. If they have zones, they are given in UTC."""
        minutes = (reading.ordinals - _ORDINAL_OF_1970) * _MINUTES_PER_DAY + self._minutes
        whole_minutes = pd.to_datetime(minutes, unit="m", utc=bool(self._has_zone.any()))
        return whole_minutes + pd.to_timedelta(self._seconds, unit="s")

    def refuse_mixtures(self) -> None:
        """Refuse cells of which only some have a day, or only some a time zone."""
        column = self._column
        if self._has_day.any() and not self._has_day.all():
            example = shown(column.texts[np.argmax(self._has_day)])
            problem = f"is not a date, though {example} is. {_FIX}"
            raise column.error_for_code(int(np.argmin(self._has_day)), problem)
        if self._has_zone.any() and not self._has_zone.all():
            problem = "has no time zone, though other cells have one. Give every cell its zone, or none."
            raise column.error_for_code(int(np.argmin(self._has_zone)), problem)

    def readings(self) -> list[_DateReading]:
        """Every way to read all the days.

        Dates with one separator share an order, but 6/3/2019 says nothing of how 3.6.2019 was meant.
        """
        ordinals = np.zeros(len(self._days), dtype=np.int64)
        open_days: dict[str, dict[int, NumericDay]] = defaultdict(dict)
        for position, day in enumerate(self._days):
            numeric = numeric_day(day)
            if numeric is not None and not numeric.starts_with_year:
                open_days[numeric.separator][position] = numeric
            elif day:
                ordinals[position] = self._certain_ordinal(position, numeric)

        orders_by_separator = [self._possible_orders(days) for days in open_days.values()]
        readings = []
        for choices in itertools.product(*orders_by_separator):
            for choice in choices:
                ordinals[list(choice.ordinals)] = list(choice.ordinals.values())
            orders = tuple(choice.order for choice in choices)
            by_cell = ordinals[self._day_of_cell]
            readings.append(_DateReading(orders, by_cell, self._ranks(by_cell)))
        return readings

    def _certain_ordinal(self, position: int, numeric: NumericDay | None) -> int:
        """The number of a day that names its month, or starts with a whole year."""
        day = self._days[position]
        ordinal = named_day_ordinal(day) if numeric is None else numeric.ordinal(YEAR_FIRST)
        if not ordinal:
            raise self._column.error_for_code(self._first_cell(position), f"is not a real date. {_FIX}")
        return ordinal

    def _possible_orders(self, days: dict[int, NumericDay]) -> list[_PossibleOrder]:
        possible = []
        unreal_days = {}
        for order in FIELD_ORDERS:
            ordinals = {position: day.ordinal(order) for position, day in days.items()}
            unreal_days[order] = [position for position, ordinal in ordinals.items() if not ordinal]
            if not unreal_days[order]:
                possible.append(_PossibleOrder(order, ordinals))
        if not possible:
            nearest = min(unreal_days, key=lambda order: len(unreal_days[order]))
            problem = f"is not a real date as {nearest}, and no other order fits every row. {_FIX}"
            raise self._column.error_for_code(self._first_cell(unreal_days[nearest][0]), problem)
        return possible

    def _first_cell(self, day_position: int) -> int:
        return int(np.argmax(self._day_of_cell == day_position))

    def _ranks(self, ordinals: np.ndarray) -> np.ndarray:
        """The cells' dense ranks. One float couldn't hold both a date and its nanoseconds."""
        minutes = ordinals * _MINUTES_PER_DAY + self._minutes
        _, minute_ranks = np.unique(minutes, return_inverse=True)
        distinct_seconds, second_ranks = np.unique(self._seconds, return_inverse=True)
        _, ranks = np.unique(minute_ranks * len(distinct_seconds) + second_ranks, return_inverse=True)
        return ranks


def _plausible_readings(readings: list[_DateReading], codes: np.ndarray) -> list[_DateReading]:
    """The readings that must agree, when the year could come first or last. `codes` has each row's cell.

    Taking the days of 24/03/30 for years, or the reverse, spreads the dates over decades. Among readings that
    span about as little as any, one that keeps the rows in their order wins.
    """
    if all(np.array_equal(reading.ranks, readings[0].ranks) for reading in readings):
        return readings
    shortest_span = min(reading.span for reading in readings)
    short = [reading for reading in readings if reading.span <= _ABOUT_AS_SHORT * shortest_span]
    favoured = [reading for reading in short if (np.diff(reading.ranks[codes]) >= 0).all()]
    if not favoured:
        longest_span = max(_PLAUSIBLE_DAYS, _PLAUSIBLE_MULTIPLE * shortest_span)
        favoured = [reading for reading in readings if reading.span <= longest_span]
    # This settles only the year's place. Day and month may still swap.
    year_places = {reading.years_first for reading in favoured}
    return [reading for reading in readings if reading.years_first in year_places]


def _refuse_another_order(column: Column, chosen: _DateReading, other: _DateReading) -> None:
    if np.array_equal(chosen.ranks, other.ranks):
        return
    pairs = zip(chosen.orders, other.orders, strict=True)
    first, second = next(pair for pair in pairs if pair[0] != pair[1])
    swapped = "year" if YEAR_FIRST in (first, second) else "month"
    raise column.error_for_code(
        int(np.argmax(chosen.ordinals != other.ordinals)),
        f"is ambiguous: the dates could be {first} or {second}, "
        f"and swapping day and {swapped} changes the order of the rows. {_FIX}",
    )
