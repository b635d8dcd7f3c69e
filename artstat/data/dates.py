"""Put dates and times in order, whatever their spelling."""

import datetime
import itertools
import re
from functools import cache

import numpy as np
import pandas as pd

from artstat.data.column import Column
from artstat.data.spellings import MISSING, folded, shown

_FIX = "Write the dates year first, as in 2024-03-31 or 2024-03-31 14:05:00."
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_ISO_ZONE = r":.*[-+Z]"
_NUMERIC_DAY = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?", re.ASCII)
_TIME = re.compile(
    r"(?:^|,? at |,? |(?<=\d)t)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9})\d*)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt)? ?(?:([+-])(\d\d?):?(\d\d)?)?$",
    re.ASCII,
)
_MONTH = "(?:" + "|".join(f"{name[:3]}(?:{name[3:]})?" for name in _MONTHS.split()) + "|sept)"
_DATE_LIKE = re.compile(
    r"(?<!\d)(?:\d{4}([-/._]) ?\d\d?\1 ?\d\d?|\d\d?([-/._]) ?\d\d?\2 ?(?:\d\d){1,2}|\d\d?:\d\d)(?!\d)"
    rf"|\d(?:st|nd|rd|th)?[-/., ]*{_MONTH}(?![a-z])|(?<![a-z]){_MONTH}[-/., ]*\d"
    r"|^(?:19|20)\d\d[-/](?:0\d|1[012])$|^\d\d?/(?:19|20)\d\d$",
    re.ASCII,
)
_WORDS_BEFORE = re.compile(r"\D*[ _]")
_WORDS_AFTER = re.compile(r"\d(?>(?: ?[ap]\.?m\b\.?)?)([ _]\D+)$")
_ORDER_NAMES = {"mdy": "month/day/year", "dmy": "day/month/year", "ymd": "year/month/day"}


def date_ranks(column: Column) -> np.ndarray | None:
    """The dense rank of each distinct cell; None if the cells aren't dates or times."""
    iso = _iso_instants(column.texts)
    if iso is not None:
        return np.unique(iso, return_inverse=True)[1]

    days, clocks, zoned = zip(*map(_split_time, _without_shared_words(column.texts)), strict=True)
    day_slots, spellings = pd.factorize(np.array(days, dtype=object))
    dated = np.array([_is_day(day) for day in spellings])[day_slots]
    if not dated.any() and any(days):
        return None
    if dated.any() and not dated.all():
        example = shown(column.texts[np.argmax(dated)])
        raise column.error(int(np.argmin(dated)), f"is not a date, though {example} is. {_FIX}")
    if any(zoned) and not all(zoned):
        problem = "has no time zone, though other cells have one. Give every cell its zone, or none."
        raise column.error(zoned.index(False), problem)

    readings = _readings(column, list(spellings), day_slots)
    seconds, nanoseconds = np.divmod(np.array(clocks, dtype=np.int64), 10**9)
    ranked = [_ranks(ordinals[day_slots] * 86_400 + seconds, nanoseconds) for _, ordinals in readings]
    kept = _plausible(readings, ranked, column.slots)
    readings, ranked = [readings[at] for at in kept], [ranked[at] for at in kept]
    for (orders, _), ranks in zip(readings[1:], ranked[1:], strict=True):
        if not np.array_equal(ranks, ranked[0]):
            first, second = next((a, b) for a, b in zip(readings[0][0], orders, strict=True) if a != b)
            field = "year" if "ymd" in (first, second) else "month"
            swaps = readings[0][1] != next(days for other, days in readings if other == orders)
            raise column.error(
                int(np.argmax(swaps[day_slots])),
                f"is ambiguous: the dates could be {_ORDER_NAMES[first]} or {_ORDER_NAMES[second]}, "
                f"and swapping day and {field} changes the order of the rows. {_FIX}",
            )
    if len(readings) == 1 and readings[0][0]:
        column.note(f"read dates as {' and '.join(_ORDER_NAMES[o] for o in dict.fromkeys(readings[0][0]))}")
    if ranked[0].max() + 1 < len(column.texts):
        column.note("took different spellings of one date or time as the same")
    return ranked[0]


def look_like_dates(texts: np.ndarray) -> bool:
    """Whether most of these distinct cells have a date or a time of day in them, readable or not."""
    words = [word for word in map(folded, texts[:200]) if word not in MISSING]
    return 2 * sum(bool(_DATE_LIKE.search(word[:200])) for word in words) > len(words)


def is_time_of_day(text: str) -> bool:
    """Whether the cell is a time with no date."""
    return ":" in text and not re.search(r"\d", _split_time(_without_shared_words(np.array([text]))[0])[0])


def _without_shared_words(texts: np.ndarray) -> list[str]:
    """The cells without words that they all have around their dates, such as one time zone's name."""
    words = [folded(text) for text in texts]
    before, after = _WORDS_BEFORE.match(words[0]), _WORDS_AFTER.search(words[0][-200:])
    # Without a whole year, "run 1.2.10" is as likely a version.
    prefix = before[0] if before and re.search(r"\d{4}", words[0]) else ""
    suffix = after[1] if after else ""
    prefix = prefix if all(word.startswith(prefix) for word in words) else ""
    suffix = suffix if all(word.endswith(suffix) for word in words) else ""
    for start, end in [("", ""), ("", suffix), (prefix, ""), (prefix, suffix)]:
        day = _split_time(words[0].removeprefix(start).removesuffix(end))[0]
        if not day or _is_day(day):
            return [word.removeprefix(start).removesuffix(end) for word in words]
    return words


def _plausible(
    readings: list[tuple[tuple[str, ...], np.ndarray]], ranked: list[np.ndarray], slots: np.ndarray
) -> list[int]:
    """Which readings to weigh, when the year could come first or last.

    Taking the days of 24/03/30 for years, or the reverse, spreads the dates over decades. Among readings that
    are about as tight, one that keeps the rows in their order wins.
    """
    every = list(range(len(readings)))
    if all(np.array_equal(ranks, ranked[0]) for ranks in ranked):
        return every
    spans = [int(np.ptp(ordinals)) for _, ordinals in readings]
    years_first = [tuple(order == "ymd" for order in orders) for orders, _ in readings]
    tight = [at for at in every if spans[at] <= 2 * min(spans)]
    places = {years_first[at] for at in tight if (np.diff(ranked[at][slots]) >= 0).all()}
    places = places or {years_first[at] for at in every if spans[at] <= max(5 * 365, 10 * min(spans))}
    return [at for at in every if years_first[at] in places]


def _iso_instants(texts: np.ndarray) -> np.ndarray | None:
    """The quick way, for the usual machine-written timestamps."""
    # pandas would read "now" and "today" from the clock.
    if not all(map(_ISO_DAY.match, texts)):
        return None
    zoned = pd.Series(texts, dtype=object).str.contains(_ISO_ZONE)
    if zoned.any() and not zoned.all():
        return None
    try:
        return pd.to_datetime(texts, format="ISO8601", utc=True).asi8
    except ValueError:
        return None


def _ranks(seconds: np.ndarray, nanoseconds: np.ndarray) -> np.ndarray:
    coarse = np.unique(seconds, return_inverse=True)[1]
    return np.unique(coarse * 10**9 + nanoseconds, return_inverse=True)[1]


def _split_time(text: str) -> tuple[str, int, bool]:
    """The cell's day as spelt, its nanoseconds after midnight, and whether it has a time zone."""
    word = folded(text)
    time = _TIME.search(word) if ":" in word else None
    if time is None:
        return _WEEKDAY.sub("", word), 0, False
    hour, minute, second, fraction, half, zone, sign, zone_hours, zone_minutes = time.groups("")
    if int(hour) > (12 if half else 24) or int(minute) > 59 or int(second or 0) > 60:
        return word, 0, False
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = (int(zone_hours or 0) * 60 + int(zone_minutes or 0)) * (-1 if sign == "-" else 1)
    seconds = (hours * 60 + int(minute) - offset) * 60 + int(second or 0)
    day = _WEEKDAY.sub("", word[: time.start()])
    return day, seconds * 10**9 + int(fraction.ljust(9, "0")), bool(zone or sign)


def _is_day(day: str) -> bool:
    numeric = _NUMERIC_DAY.fullmatch(day)
    if numeric:
        return len(numeric[1]) == 4 or len(numeric[4]) > 1
    return _named_month_day(day) is not None


def _readings(
    column: Column, days: list[str], day_slots: np.ndarray
) -> list[tuple[tuple[str, ...], np.ndarray]]:
    """Every way to read all the days, as (an order of fields for each separator, day numbers).

    Dates with one separator share an order. 6/3/2019 says nothing of how 3.6.2019 was meant.
    """
    ordinals = np.zeros(len(days), dtype=np.int64)
    open_ended: dict[str, list[tuple[int, tuple[str, ...]]]] = {}
    for position, day in enumerate(days):
        numeric = _NUMERIC_DAY.fullmatch(day)
        if numeric and len(numeric[1]) < 4:
            open_ended.setdefault(numeric[2], []).append((position, numeric.group(1, 3, 4)))
        elif day:
            fields = numeric.group(1, 3, 4) if numeric else _named_month_day(day)
            ordinals[position] = _ordinal(fields or (), "ymd")
            if not ordinals[position]:
                raise column.error(int(np.argmax(day_slots == position)), f"is not a real date. {_FIX}")

    choices = []
    for members in open_ended.values():
        positions = [position for position, _ in members]
        tried = {order: [_ordinal(fields, order) for _, fields in members] for order in _ORDER_NAMES}
        possible = [(order, positions, found) for order, found in tried.items() if all(found)]
        if not possible:
            order = min(tried, key=lambda order: tried[order].count(0))
            slot = int(np.argmax(day_slots == positions[tried[order].index(0)]))
            problem = f"is not a real date as {_ORDER_NAMES[order]}, and no other order fits every row."
            raise column.error(slot, f"{problem} {_FIX}")
        choices.append(possible)

    readings = []
    for chosen in itertools.product(*choices):
        for _, positions, found in chosen:
            ordinals[positions] = found
        readings.append((tuple(order for order, _, _ in chosen), ordinals.copy()))
    return readings


def _ordinal(fields: tuple[str, ...], order: str) -> int:
    """The day's number, or 0 if there is no such day."""
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return 0
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return datetime.date(century + int(year), int(month), int(day)).toordinal()
    except ValueError:
        return 0


def _named_month_day(day: str) -> tuple[str, str, str] | None:
    """Year, month and day of "3 June 2019", "Jun 3rd, 2019", "03-jun-19", "03jun2019" or "June 2019"."""
    tokens = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| of\b", "", day), re.ASCII)
    names = [token for token in tokens if token.isalpha()]
    digits = [token for token in tokens if token.isdigit()]
    month = _month_numbers().get(names[0]) if len(names) == 1 else None
    if month is None or any(len(token) > 4 for token in digits):
        return None
    if len(digits) == 1 and len(digits[0]) == 4:
        return digits[0], month, "1"
    if len(digits) != 2:
        return None
    return (digits[0], month, digits[1]) if len(digits[0]) == 4 else (digits[1], month, digits[0])


@cache
def _month_numbers() -> dict[str, str]:
    months = enumerate(_MONTHS.split(), start=1)
    return {name[:length]: str(month) for month, name in months for length in (3, 4, 9)}
