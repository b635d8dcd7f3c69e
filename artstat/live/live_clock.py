"""The times of a running experiment: when each unit entered, and the moments that a caller names.

They are numbers on the clock that an analysis of the log will have, which the first entry sets.
"""

from __future__ import annotations

import contextlib
import datetime
import functools
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.clock import Clock, as_moment, date_in_words, moment_in_words
from artstat.data.table import read_table
from artstat.errors import ArtError, DataError
from artstat.live.design import LiveDesign
from artstat.live.tables import ExperimentTables

Moment = float | str
"""A number, or a date as ISO text."""

_LATEST_ZONE = pd.Timedelta(hours=14)
"""No place is further ahead of UTC, and a date without a zone may be from anywhere."""


def present() -> pd.Timestamp:
    """Return the computer's time, in UTC."""
    return pd.Timestamp(datetime.datetime.now(datetime.UTC))


def read_moment(cell: Any, name: str) -> Moment:
    """Return a number or a date, either of which may be given as text. A date with a zone is put in UTC."""
    if isinstance(cell, str):
        with contextlib.suppress(ValueError):
            cell = float(cell)
    try:
        moment = as_moment(cell, repr(name))
    except ArtError as error:
        raise DataError(str(error)) from None
    if not isinstance(moment, str):
        return int(moment) if moment % 1 == 0 else moment
    date = pd.Timestamp(moment)
    return moment if date.tz is None else date_in_words(date.tz_convert("UTC"))


class LiveClock:
    """Turns moments into times, and back."""

    def __init__(self, design: LiveDesign, first_entry: Moment) -> None:
        assert design.time is not None
        self._name = design.time.name
        self._first_entry = first_entry
        self.of_log = Clock.read(design.time, read_table({self._name: [first_entry]}), None)
        self._origin = self.of_log.origin
        self._one_unit = self.of_log.one_unit

    @property
    def has_dates(self) -> bool:
        return self._origin is not None

    def time_of(self, moment: Moment, name: str) -> float:
        """Return the time of a moment, which must be written as the first entry was. `name` is its column."""
        origin = self._origin
        if isinstance(moment, str):
            date = pd.Timestamp(moment)
            if origin is not None and (date.tz is None) == (origin.tz is None):
                return float((date - origin) / self._one_unit)
        elif origin is None:
            return float(moment)

        kind = "numbers"
        if origin is not None:
            kind = "dates without a time zone" if origin.tz is None else "dates with a time zone"
        raise DataError(
            f"{name!r} is {moment}, but this experiment's times are {kind}: its first {self._name!r} is "
            f"{self._first_entry}. Write them all alike."
        )

    def in_words(self, time: float) -> str:
        return moment_in_words(self.of_log.moment_at(time))

    def column(self, times: np.ndarray) -> Any:
        """Return times as the log shows them, with a gap for each NaN."""
        return self.of_log.as_dates(times) if self.has_dates else times

    def now(self) -> float:
        """Return the present time, on a clock of dates. Those without a zone are taken to be local."""
        assert self._origin is not None
        date = present()
        if self._origin.tz is None:
            date = pd.Timestamp(date.to_pydatetime().astimezone().replace(tzinfo=None))
        return float((date - self._origin) / self._one_unit)

    def is_in_future(self, time: float) -> bool:
        """Return whether this time is certainly still to come. That can't be told of numbers."""
        if self._origin is None:
            return False
        latest = present()
        if self._origin.tz is None:
            latest = latest.tz_localize(None) + _LATEST_ZONE
        return bool(time > (latest - self._origin) / self._one_unit)


@functools.lru_cache(maxsize=16)  # each call needs it, and a process runs few experiments
def clock_from(design: LiveDesign, first_entry: Moment) -> LiveClock:
    return LiveClock(design, first_entry)


def clock_of(design: LiveDesign, tables: ExperimentTables) -> LiveClock | None:
    """Return the experiment's clock. It has none without a Time, or before its first entry."""
    if design.time is None or not tables.n_rows():
        return None
    (first,) = tables.between(0, 1)
    return clock_from(design, first.given[design.time.name])
