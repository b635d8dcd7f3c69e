"""Does a column of times belie the file's order?

A table may also have dates of birth, of signing up or of outcomes, which an honest log doesn't follow. So the
less plainly a column's name says that it dates the assignments, the more it must show.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np
import pandas as pd

from artstat.data.date_spellings import look_like_dates
from artstat.data.dates import is_time_of_day
from artstat.data.log import Log
from artstat.data.spellings import MISSING
from artstat.data.table import Table
from artstat.errors import DataError
from artstat.study.order.uses import OrderUse

_SAMPLED_PLACES = 200
"""Evenly spaced. The row at each and the one after it are read, and every two of those are compared."""
_CELLS_TO_JUDGE = 5  # of a column, for whether it holds times at all
_FIRST_EPOCH_SECOND = 1e9  # in 2001; a smaller number is no reading of a clock, but may be a duration

# A share of pairs of rows whose times run against the file's order.
_BEYOND_JITTER = 0.05  # several servers' clocks disagree on rows that are close, and those are few pairs
_BEYOND_JITTER_OF_NEIGHBOURS = 0.2  # a shuffle gives a half
_BEYOND_DELAYS = 0.25  # the times may be those of outcomes, which come late by varying amounts
_BACKWARDS = 0.95
# So many unrelated dates, which make so many pairs, run that far backwards in under one log in a million.
_FEWEST_TIMES = 12
_FEWEST_PAIRS = 66

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_OF_ASSIGNMENT = re.compile(r"assign|randomi[sz]|rand$|alloc")
_OF_ANOTHER_EVENT = re.compile(r"birth|born|dob$|sign|regist|join|hire|since|last|expir|due$")
_CLOCK_WORDS = frozenset({"time", "timestamp", "stamp", "datetime", "ts"})
_CALENDAR_WORDS = frozenset({"date", "day", "dt", "at", "on", "when"})
_WORDS_OF_ANY_ROW = frozenset({"created", "logged", "event", "utc", "local", "unix", "epoch", "ms"})


class _Name(Enum):
    """What a header says that its times are."""

    ASSIGNMENT = "such as assigned_at"
    CLOCK = "such as timestamp"
    CALENDAR = "such as date, or created_at"
    OTHER = "such as converted_at"


@dataclass(frozen=True)
class Dating:
    """How one column's times agree with the order that something reads."""

    header: str
    name: _Name
    n_times: int
    n_pairs: int
    against: float
    """The share of the pairs with different times in which the later row has the earlier time."""
    against_in_neighbours: float
    """The same among all pairs of neighbours."""

    @property
    def runs_backwards(self) -> bool:
        return self.against >= _BACKWARDS

    @property
    def agrees(self) -> bool:
        return self.against <= _BEYOND_JITTER and self.against_in_neighbours <= _BEYOND_JITTER_OF_NEIGHBOURS

    @property
    def contradicts(self) -> bool:
        if self.name is _Name.ASSIGNMENT:
            return not self.agrees
        if self.name is _Name.CLOCK:
            return self.against > _BEYOND_DELAYS
        is_beyond_chance = self.n_times >= _FEWEST_TIMES and self.n_pairs >= _FEWEST_PAIRS
        return self.runs_backwards and (self.name is _Name.CALENDAR or is_beyond_chance)


def plainest_dating(log: Log, use: OrderUse) -> Dating | None:
    """The most plainly named column that agrees with the order or contradicts it. None if none does."""
    datings = list(_datings(log, use))
    for name in _Name:
        named = [dating for dating in datings if dating.name is name]
        # Times of some other event may rise by chance, and vouch for nothing.
        agreeing = [dating for dating in named if dating.agrees and name is not _Name.OTHER]
        telling = agreeing + [dating for dating in named if dating.contradicts]
        if telling:
            return telling[0]
    return None


def order_of_times(log: Log, header: str) -> np.ndarray:
    """The rows in the order of this column, or backwards if some of its cells can't be read."""
    try:
        ranks = log.table.with_columns({}).ranks(header)
    except DataError:
        ranks = None
    if ranks is None:
        return np.arange(log.n_rows)[::-1]
    return log.in_order(ranks).argsort(kind="stable")


def _datings(log: Log, use: OrderUse) -> Iterator[Dating]:
    names = _possible_times(log)
    if not names:
        return
    places = np.linspace(0, log.n_rows - 1, _SAMPLED_PLACES).astype(np.intp)
    places = np.union1d(places, places[places + 1 < log.n_rows] + 1)
    rows = places if use.strata is None else use.by_stratum()[places]
    sample = log.table.only(rows if log.order is None else log.order[rows])
    times_by_header = {header: _ranks_of_times(sample, header, name) for header, name in names.items()}
    if all(times is None for times in times_by_header.values()):
        return

    # Tables are (sampled rows, sampled rows), with a pair's earlier row first.
    is_read = (use.steps[rows, None] < use.steps[rows]) & use.tells_apart(rows[:, None], rows)
    are_neighbours = is_read & (places[:, None] + 1 == places)
    for header, times in times_by_header.items():
        if times is None:
            continue
        is_against = is_read & (times[:, None] > times)
        is_along = is_read & (times[:, None] < times)
        n_pairs = int(is_against.sum() + is_along.sum())
        if n_pairs:
            yield Dating(
                header=header,
                name=names[header],
                n_times=int(np.nanmax(times)) + 1,
                n_pairs=n_pairs,
                against=is_against.sum() / n_pairs,
                against_in_neighbours=(is_against & are_neighbours).sum() / max(are_neighbours.sum(), 1),
            )


def _possible_times(log: Log) -> dict[str, _Name]:
    """The columns whose names and types allow that they date the rows."""
    frame = log.table.frame
    not_times = {name for name, variable in log.blueprint.variables.items() if variable.kind != "Covariate"}
    is_repeated = frame.columns.duplicated(keep=False)
    names = {}
    for header, dtype in frame.dtypes[~is_repeated].items():
        name = _name_of(header)
        if name is None or header in not_times or dtype.kind in "bm":
            continue
        if dtype.kind not in "iuf" or _may_name_a_clock(header, name):
            names[header] = name
    return names


def _words_in(header: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(header)]


def _name_of(header: str) -> _Name | None:
    """None if it names an event that people are listed by, such as their birth."""
    words = _words_in(header)
    if any(map(_OF_ANOTHER_EVENT.match, words)):
        return None
    if any(map(_OF_ASSIGNMENT.match, words)):
        return _Name.ASSIGNMENT
    if not set(words) <= _CLOCK_WORDS | _CALENDAR_WORDS | _WORDS_OF_ANY_ROW:
        return _Name.OTHER
    if _CLOCK_WORDS.intersection(words) and not {"created", "event"}.intersection(words):
        return _Name.CLOCK
    return _Name.CALENDAR if words else _Name.OTHER


def _may_name_a_clock(header: str, name: _Name) -> bool:
    """Whether a number under this header may be a time, and not an id or an amount."""
    return name is not _Name.OTHER and not (_CLOCK_WORDS | _CALENDAR_WORDS).isdisjoint(_words_in(header))


def _ranks_of_times(sample: Table, header: str, name: _Name) -> np.ndarray | None:
    """NaN where a cell is empty. None if they aren't times, or can't be read with certainty."""
    cells = sample.frame[header]
    is_filled = cells.notna().to_numpy()
    if cells.dtype.kind != "M":
        values = cells.to_numpy(dtype=object, na_value="")
        is_filled = np.array([not isinstance(value, str) or value.lower() not in MISSING for value in values])
        if not _look_like_times(values[is_filled][:_CELLS_TO_JUDGE], _may_name_a_clock(header, name)):
            return None
    if not is_filled.any():
        return None

    filled = sample if is_filled.all() else sample.only(np.flatnonzero(is_filled))
    try:
        filled_ranks = filled.ranks(header)
    except DataError:
        return None
    if filled_ranks is None:
        return None
    ranks = np.full(len(cells), np.nan)
    ranks[is_filled] = filled_ranks
    return ranks


def _look_like_times(values: np.ndarray, may_be_numbers: bool) -> bool:
    """Whether they are dates, or a clock's numbers. Times of day start again each day, and don't count."""
    texts = np.array([str(value) for value in values], dtype=object)
    if look_like_dates(texts):
        return not is_time_of_day(texts[0])
    if not may_be_numbers or not len(texts):
        return False
    return bool(pd.to_numeric(texts, errors="coerce").min() > _FIRST_EPOCH_SECOND)
