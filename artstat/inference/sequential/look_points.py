"""A user's `looks=` and `clock=`: the rows, the events or the time at each look."""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.clock import as_moment
from artstat.errors import ArtError, joined, one_of, whole_number

LookPoint = int | float | str
LookRows = Any
"""What `looks=` takes: a count of looks, or a list of counts, shares, times or dates."""

ROWS = "rows"
TIME = "time"
EVENTS = "events"
CLOCKS = (ROWS, TIME, EVENTS)

USE_ANYTIME = "use effects with anytime=True"
"""The advice for whatever can't be tested at planned looks."""

_MOST_COUNTED_LOOKS = 50
"""A larger number for `looks=` is more likely to be meant as the rows at one look."""
_MOST_MISTAKEN_LOOKS = 10
"""Up to this, one number for `looks=` may be meant as a count of looks, whatever the clock."""
_MOST_LOOKS = 1000
"""Each look scores all the copies again."""
_MOST_IN_WORDS = 8
_NOT_BY_ARM = (
    "Events are counted over all arms together. A count in one arm would read the assignment, and the test "
    'would not be exact. Give clock="events", and a list such as looks=[100, 200].'
)


def checked_points(looks: Any, clock: Any, planned: int | None) -> tuple[str, tuple[LookPoint, ...]]:
    """The clock and the looks on it. By default it counts rows, unless the looks are dates."""
    if isinstance(looks, Mapping) and clock == EVENTS:
        raise ArtError(_NOT_BY_ARM)
    if clock is None:
        clock = TIME if _are_dates(looks) else ROWS
    elif EVENTS in str(clock).lower() and str(clock).lower() != EVENTS:
        raise ArtError(f"clock can't be {clock!r:.80}. {_NOT_BY_ARM}")
    clock = one_of(clock, "clock", CLOCKS)
    if clock == ROWS:
        return clock, _look_rows(looks, planned)
    if isinstance(looks, numbers.Real) and looks in range(1, _MOST_MISTAKEN_LOOKS + 1):
        raise ArtError(
            f'A count of looks needs clock="rows". List the {clock} at each look. For one look at '
            f"{at_in_words([float(looks)], clock)}, give it in a list."
        )
    if clock == TIME:
        return clock, _look_times(_as_list(looks))
    return clock, _look_events(looks)


def at_in_words(points: Sequence[LookPoint], clock: str) -> str:
    """Looks as they stand in a sentence after "at", with their unit."""
    if clock != TIME:
        return f"{in_words(points)} {clock}"
    if isinstance(points[0], str):
        return in_words(points)
    return f"{'time' if len(points) == 1 else 'times'} {in_words(points)}"


def in_words(points: Sequence[LookPoint]) -> str:
    """A list in a sentence. A long one loses those before its last."""
    texts = [point if isinstance(point, str) else f"{point:,.12g}" for point in points]
    if len(texts) > _MOST_IN_WORDS:
        texts = [*texts[: _MOST_IN_WORDS - 2], "…", texts[-1]]
    return joined(texts)


def _as_list(given: Any) -> list[Any]:
    if not _is_sequence(given):
        return [given]
    listed = list(itertools.islice(given, _MOST_LOOKS + 1))  # a range may be of any length
    _refuse_too_many(listed)
    return listed


def _are_dates(looks: Any) -> bool:
    first = next(iter(looks), None) if _is_sequence(looks) and hasattr(looks, "__len__") else looks
    try:
        return isinstance(as_moment(first, "looks"), str)
    except ArtError:
        return False


def _look_times(given: list[Any]) -> tuple[LookPoint, ...]:
    moments = [as_moment(look, "Each look's time") for look in given]
    dates = [pd.Timestamp(moment) for moment in moments if isinstance(moment, str)]
    are_alike = len(dates) in (0, len(moments)) and len({date.tz is None for date in dates}) < 2
    if not moments or not are_alike:
        raise ArtError("Give the looks' times all alike: as numbers, as dates, or as dates with time zones.")
    _refuse_unless_rising(dates or moments, shown=moments)
    return tuple(moments)


def _look_events(looks: Any) -> tuple[int, ...]:
    counts = [whole_number(count, "Each look's number of events") for count in _as_list(looks)]
    if not counts:
        raise ArtError("looks is empty. Give the events at each look, such as [100, 200].")
    _refuse_unless_rising(counts, shown=counts, advice=" Each counts all events so far.")
    return tuple(counts)


def _refuse_too_many(listed: list[Any]) -> None:
    if len(listed) > _MOST_LOOKS:
        raise ArtError(f"There can be at most {_MOST_LOOKS:,} looks. For more, {USE_ANYTIME}.")


def _refuse_unless_rising(looks: Sequence[Any], shown: Sequence[Any], advice: str = "") -> None:
    for number in range(1, len(looks)):
        if looks[number] <= looks[number - 1]:
            raise ArtError(
                f"looks must be increasing, but {shown[number]} follows {shown[number - 1]}: look "
                f"{number + 1} isn't later than the one before.{advice}"
            )


def as_shares(looks: Any) -> list[float]:
    """A user's `looks=`, as shares of the last look's rows."""
    listed, _ = _listed_looks(looks)
    return [look / listed[-1] for look in listed]


def _look_rows(looks: Any, planned: int | None) -> tuple[int, ...]:
    """A user's `looks=`, as the number of rows at each."""
    listed, are_shares = _listed_looks(looks)
    if not are_shares:
        return tuple(listed)
    if planned is None:
        raise ArtError(
            "A count of looks, or shares, need the planned size. Declare n in the design, or give the rows "
            "at each look, such as [100, 200, 300]."
        )
    rows = [math.floor(share * planned + 0.5) for share in listed]  # halves round up
    if rows[0] == 0 or len(set(rows)) < len(rows):
        raise ArtError(f"{planned:,} rows are too few for {len(rows)} such looks. Take fewer, or more rows.")
    return tuple(rows)


def _listed_looks(looks: Any) -> tuple[list[Any], bool]:
    """A user's `looks=` as a rising list, and whether that holds shares of n in place of rows."""
    if isinstance(looks, numbers.Real):
        return _even_shares(looks), True

    forms = (
        "Give the rows at each look, such as [100, 200, 300]; their shares of n; or a count of even looks."
    )
    listed = checked_numbers(looks, "looks", forms)
    _refuse_too_many(listed)
    _refuse_unless_rising(
        listed, shown=listed, advice=" Each counts all rows so far, such as [100, 200, 300]."
    )
    if listed[0] > 0 and listed[-1] <= 1:
        return listed, True
    return [whole_number(row, "Each look's number of rows") for row in listed], False


def _even_shares(given_count: Any) -> list[float]:
    count = whole_number(given_count, "A count of looks")
    if count > _MOST_COUNTED_LOOKS:
        raise ArtError(
            f"looks={count} would be a count of looks, which can be at most {_MOST_COUNTED_LOOKS}. For one "
            f"look at {count:,} rows, give it in a list."
        )
    return [number / count for number in range(1, count + 1)]


def checked_numbers(given: Any, name: str, advice: str) -> list[float]:
    """The option `name` as a list of Python numbers. One that is too long is cut just past the limit."""
    values = []
    if _is_sequence(given):
        values = list(itertools.islice(given, _MOST_LOOKS + 1))  # a range may be of any length
    if not values or not all(_is_finite_number(value) for value in values):
        raise ArtError(f"{name} can't be {given!r:.80}. {advice}")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _is_sequence(given: Any) -> bool:
    if isinstance(given, str | bytes | dict | set):
        return False
    is_scalar_array = getattr(given, "shape", None) == ()
    return hasattr(given, "__iter__") and not is_scalar_array


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
