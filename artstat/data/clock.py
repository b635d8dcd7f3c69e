"""Calendar time: when each row was assigned, and when each of its outcomes became known.

All times are numbers on the clock of the design's `Time`. If its column holds dates, they are counted from
the first row's, in the declared unit.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.dates import date_instants
from artstat.data.table import Table
from artstat.errors import ArtError, DataError
from artstat.language.variables import DAYS_IN_UNIT, Variable

_ROUNDING = 1e-13
"""Times that differ by this share are the same. 0.1 + 0.2 isn't 0.3 in floats, and R writes 15 digits."""
_PACKED_DATES = (19_000_101, 21_001_231)
"""The range of numbers such as 20240331, whose differences are no durations."""
_LONGEST_DAYS = 200 * 365
"""No experiment runs longer, and pandas can't count much further."""


def with_slack(times: Any) -> Any:
    """The latest times that count as no later than these."""
    return times + _ROUNDING * np.abs(times)


def as_moment(given: Any, role: str) -> float | str:
    """A user's time as a number, or a date as ISO text. `role` names it in a message."""
    if isinstance(given, int | float | np.integer | np.floating) and not isinstance(given, bool):
        if np.isfinite(given):
            return given.item() if isinstance(given, np.generic) else given
    elif isinstance(given, str | datetime.date | np.datetime64):
        try:
            return date_in_words(pd.Timestamp(datetime.datetime.fromisoformat(str(given).strip())))
        except ValueError:
            pass
    raise ArtError(f'{role} must be a number, or a date such as "2024-03-31"; got {given!r:.80}.')


def date_in_words(date: pd.Timestamp) -> str:
    """ISO text, without a time of day that says nothing."""
    is_plain_day = date.tz is None and date == date.normalize()
    return date.date().isoformat() if is_plain_day else date.isoformat(sep=" ")


def moment_in_words(moment: float | str) -> str:
    return moment if isinstance(moment, str) else f"time {moment:.12g}"


@dataclass(frozen=True, eq=False)
class Clock:
    """The times of a whole log, in the order of assignment."""

    variable: Variable
    entries: np.ndarray
    """When each row was assigned."""
    origin: pd.Timestamp | None
    """The date of time 0. None if the column holds numbers."""
    _table: Table
    _order: np.ndarray | slice
    _columns: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def read(cls, variable: Variable, table: Table, order: np.ndarray | None) -> Clock:
        """`order` has the table's position of each row, or is None if the rows stand in order."""
        name = variable.name
        table.require(name, "the Time, when each row was assigned")
        positions = slice(None) if order is None else order
        dates = date_instants(table.column(name))
        origin = None if dates is None else dates.min()
        clock = cls(variable, np.zeros(0), origin, table, positions)
        entries = clock.durations(name) if dates is None else clock.since_origin(dates, name)[positions]

        clock = cls(variable, entries, origin, table, positions)
        clock._refuse_unfit_entries()
        if origin is not None:
            table.note(
                f"Times are in {clock.unit}, counted from {date_in_words(origin)}, the first {name!r}."
            )
        return clock

    @property
    def unit(self) -> str:
        return self.variable.settings.get("unit", "days")

    def where(self, row: int) -> str:
        """A row as a message names it."""
        return self._table.where(row if isinstance(self._order, slice) else int(self._order[row]))

    # Columns

    def durations(self, name: str) -> np.ndarray:
        """A column of lengths of time, with NaN where it is missing."""
        if name not in self._columns:
            self._columns[name] = self._numbers(name)[self._order]
        return self._columns[name]

    def moments(self, name: str) -> np.ndarray | None:
        """A column of times, with NaN where it is missing. None if it has numbers and the clock has dates."""
        if name not in self._columns:
            dates = date_instants(self._table.column(name))
            if dates is not None:
                self._columns[name] = self.since_origin(dates, name)[self._order]
            elif self.origin is not None and not np.isnan(self._numbers(name)).all():
                return None
        return self.durations(name)

    def _numbers(self, name: str) -> np.ndarray:
        return self._table.numbers(name, allow_missing=True, two_levels=False)

    def first_to_see(self, known_at: np.ndarray, first_row: int = 0) -> np.ndarray:
        """For the rows from `first_row` on, the first later row that entered when each was known, or after.

        It is NaN if no row has yet.
        """
        next_rows = first_row + 1 + np.arange(len(known_at))
        rows = np.maximum(with_slack(self.entries).searchsorted(known_at), next_rows).astype(float)
        has_come = known_at <= with_slack(self.entries[-1])
        return np.where(has_come, rows, np.nan)

    # Dates

    @property
    def one_unit(self) -> pd.Timedelta:
        return pd.Timedelta(days=1) * DAYS_IN_UNIT[self.unit]

    def since_origin(self, dates: pd.DatetimeIndex, name: str) -> np.ndarray:
        """The dates of the column `name` as times on this clock."""
        own = self.variable.name
        if self.origin is None:
            raise DataError(f"{name!r} holds dates, but the Time {own!r} holds numbers. Write both alike.")
        if (dates.tz is None) != (self.origin.tz is None):
            raise DataError(
                f"Only one of {name!r} and {own!r} has a time zone. Give both theirs, or neither."
            )
        return np.asarray((dates - self.origin) / self.one_unit, dtype=float)

    def as_dates(self, times: np.ndarray) -> pd.DatetimeIndex:
        """They are rounded to the microsecond, since a float of days holds no more."""
        assert self.origin is not None
        return self.origin + pd.to_timedelta(times * self.one_unit.total_seconds(), unit="s").round("us")

    def time_of(self, moment: float | str) -> float:
        """What `as_moment` gave, as a time on this clock. A date with no zone is in that of the entries."""
        if not isinstance(moment, str):
            if self.origin is not None and _look_like_packed_dates(np.array([moment])):
                raise DataError(f"{moment:.0f} looks like a date. Write it with dashes, as in 2024-03-31.")
            if self.origin is not None and abs(moment) * DAYS_IN_UNIT[self.unit] > _LONGEST_DAYS:
                raise DataError(
                    f"Beside dates, a number counts {self.unit} from the first entry, and {moment:.12g} is "
                    "too many. Give a date, as in 2024-03-31."
                )
            return float(moment)
        if self.origin is None:
            raise DataError(
                f"{moment} is a date, but the Time {self.variable.name!r} holds numbers. Give a number."
            )
        date = pd.Timestamp(moment)
        if date.tz is None:
            # Where daylight saving repeats or skips it, it is when the clocks first reach it.
            date = date.tz_localize(self.origin.tz, ambiguous=True, nonexistent="shift_forward")
        return float(self.since_origin(pd.DatetimeIndex([date]), moment)[0])

    def moment_at(self, time: float) -> float | str:
        """A time as the user's own column would have it."""
        if self.origin is None:
            return float(time)
        return date_in_words(self.as_dates(np.array([time]))[0])

    # Refusals

    def _refuse_unfit_entries(self) -> None:
        name = self.variable.name
        entries = self.entries
        if np.isnan(entries).any():
            place = self.where(int(np.isnan(entries).argmax()))
            raise DataError(f"The Time {name!r} is missing in {place}. Every row needs its own.")
        if _look_like_packed_dates(entries):
            raise DataError(
                f"The Time {name!r} looks like dates written as numbers, as in {entries[0]:.0f}. Write them "
                "with dashes, as in 2024-03-31."
            )
        is_backwards = entries[1:] < entries[:-1]
        if is_backwards.any():
            row = int(is_backwards.argmax())
            raise DataError(
                f"By {name!r}, {self.where(row + 1)} was assigned before {self.where(row)}, but the order "
                "that was given puts it after. Correct the times, or leave out order_by."
            )


def _look_like_packed_dates(times: np.ndarray) -> bool:
    earliest, latest = _PACKED_DATES
    return bool(earliest <= times.min() and times.max() <= latest and not (times % 1).any())


def refuse_known_before_entry(
    known_at: np.ndarray, entries: np.ndarray, column: str, outcome: str, where: Callable[[int], str]
) -> None:
    """`column` is the one that says when the outcome was known."""
    is_too_early = with_slack(known_at) < entries
    if is_too_early.any():
        raise DataError(
            f"By the column {column!r}, {outcome!r} was known in {where(int(is_too_early.argmax()))} before "
            "that row was assigned. Correct it. If it is a code for a missing value, leave the cell empty."
        )
