"""How people spell dates and times, one cell at a time.

The patterns here only say which part of a cell is which. dateutil and `strptime` say what the parts mean.
Neither pandas nor dateutil is given a date of three numbers without its format, since both swap day and month
in silence, cell by cell, where the order that they were asked for doesn't fit.
"""

import datetime
import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import dateutil.parser
import numpy as np

from artstat.data.spellings import MISSING, folded

FIELD_ORDERS = {
    "month/day/year": ("%m/%d/%Y", "%m/%d/%y"),
    "day/month/year": ("%d/%m/%Y", "%d/%m/%y"),
    "year/month/day": ("%Y/%m/%d", "%y/%m/%d"),
}
"""The orders in which a date's three numbers may stand, each with its formats for `strptime`."""
YEAR_FIRST = "year/month/day"

_MONTH_NAMES = [name.lower() for names in dateutil.parser.parserinfo.MONTHS for name in names]
_MONTH = "(?:" + "|".join(_MONTH_NAMES) + ")"
_DAY_OF_MONTH = r"(?:0?[1-9]|[12]\d|3[01])"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC_DAY = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?", re.ASCII)
_ORDINAL_ENDING = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b| of\b")
_WORD_OR_NUMBER = re.compile(r"[a-z]+|\d+", re.ASCII)
_NAMED_DAY = re.compile(
    rf"(?:{_DAY_OF_MONTH} {_MONTH}|{_MONTH} {_DAY_OF_MONTH}) (?:\d\d|\d{{4}})"  # 3 jun 19, or jun 3 2019
    rf"|\d{{4}} {_MONTH}(?: {_DAY_OF_MONTH})?"  # 2019 jun 3
    rf"|{_MONTH} \d{{4}}"  # jun 2019
)
"""The spellings with a month's name that leave no doubt which number is the year."""
_TIME = re.compile(
    r"(?:^|,? at |,? |(?<=\d)t)"
    r"(?P<clock>\d\d?:\d\d)(?::(?P<seconds>(?:[0-5]\d|60)(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)? ?(?P<offset>[+-]\d\d?:?(?:\d\d)?)?$",
    re.ASCII,
)
_DATE_LIKE = re.compile(
    r"(?<!\d)\d{4}([-/._]) ?\d\d?\1 ?\d\d?(?!\d)"  # 2019-06-03
    r"|(?<!\d)\d\d?([-/._]) ?\d\d?\2 ?(?:\d\d){1,2}(?!\d)"  # 3.6.19
    r"|(?<!\d)\d\d?:\d\d(?!\d)"  # 9:05
    rf"|\d(?:st|nd|rd|th)?[-/., ]*{_MONTH}(?![a-z])"  # 3rd june
    rf"|(?<![a-z]){_MONTH}[-/., ]*\d"  # june 3
    r"|^(?:19|20)\d\d[-/](?:0\d|1[012])$"  # 2019-06
    r"|^\d\d?/(?:19|20)\d\d$",  # 6/2019
    re.ASCII,
)
_WORDS_BEFORE = re.compile(r"\D*[ _]")
_WORDS_AFTER = re.compile(r"\d(?>(?: ?[ap]\.?m\b\.?)?)([ _]\D+)$")

_CELLS_TO_SAMPLE = 200
_CHARACTERS_TO_SEARCH = 200  # so that a very long cell can't make a search slow
_CLOCKS_TO_REMEMBER = 2**13  # every minute of the day, in a few time zones
_DEFAULT_DAY = datetime.datetime(2000, 1, 1)
"""It supplies what a cell leaves out, which dateutil would take from today's date."""


class DayAndTime(NamedTuple):
    day: str
    """As spelt, without a weekday. It is empty for a bare time, and the whole of a cell with none."""
    minutes: int = 0
    """After the day's midnight, which is that of UTC if the cell has a time zone."""
    seconds: float = 0.0
    has_zone: bool = False


class NumericDay(NamedTuple):
    """A date of three numbers, whose order is still to be decided."""

    fields: tuple[str, ...]
    separator: str

    @property
    def starts_with_year(self) -> bool:
        return len(self.fields[0]) == 4

    def ordinal(self, order: str) -> int:
        """The day's number when it is read in one of `FIELD_ORDERS`, or 0 if there is no such day."""
        for date_format in FIELD_ORDERS[order]:
            with suppress(ValueError):
                return datetime.datetime.strptime("/".join(self.fields), date_format).toordinal()
        return 0


class _FixedCenturies(dateutil.parser.parserinfo):
    """Reads two-digit years as `strptime` does, from 1969 to 2068. dateutil's own go by today's date."""

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        if century_specified or year >= 100:
            return year
        return datetime.datetime.strptime(f"{year:02}", "%y").year


_PARSER = dateutil.parser.parser(_FixedCenturies())


def split_day_and_time(word: str) -> DayAndTime:
    """The parts of a folded cell."""
    time = _TIME.search(word) if ":" in word else None
    if time is None:
        return DayAndTime(_WEEKDAY.sub("", word))
    minutes = _minutes_after_midnight(time["clock"], time["half"], time["offset"])
    if minutes is None:
        return DayAndTime(word)
    day = _WEEKDAY.sub("", word[: time.start()])
    seconds = (time["seconds"] or "0").replace(",", ".")
    has_zone = bool(time["utc"] or time["offset"])
    return DayAndTime(day, minutes, float(seconds), has_zone)


@lru_cache(maxsize=_CLOCKS_TO_REMEMBER)
def _minutes_after_midnight(clock: str, half: str | None, offset: str | None) -> int | None:
    """None if there is no such time.

    dateutil isn't given the seconds, so that it reads each minute once and drops no nanoseconds. Nor is it
    given the zone's name, since it takes GMT+1 for an hour behind UTC.
    """
    if half:
        clock += f" {half}m"
    if offset:
        clock += f" {offset}"
    try:
        moment = _PARSER.parse(clock, default=_DEFAULT_DAY)
        ahead_of_utc = moment.utcoffset() or datetime.timedelta(0)
    except ValueError:
        return None
    after_midnight = moment.replace(tzinfo=None) - ahead_of_utc - _DEFAULT_DAY
    return after_midnight // datetime.timedelta(minutes=1)


def numeric_day(day: str) -> NumericDay | None:
    """The numbers of a day such as 6/3/19, if one at either end is long enough for a year."""
    match = _NUMERIC_DAY.fullmatch(day)
    if match is None:
        return None
    first, separator, second, third = match.groups()
    if len(first) < 4 and len(third) < 2:
        return None
    return NumericDay((first, second, third), separator)


def _named_day(day: str) -> str | None:
    """A day such as "Jun 3rd, 2019" or "03jun2019", with only spaces between its parts."""
    parts = _WORD_OR_NUMBER.findall(_ORDINAL_ENDING.sub("", day))
    spaced = " ".join(parts)
    return spaced if _NAMED_DAY.fullmatch(spaced) else None


def named_day_ordinal(day: str) -> int:
    """The number of a day whose month is named, or 0 if there is no such day."""
    try:
        return _PARSER.parse(_named_day(day) or "", default=_DEFAULT_DAY).toordinal()
    except ValueError:
        return 0


def is_day(day: str) -> bool:
    """Whether the text is spelt as a day, be it a real one or not."""
    return numeric_day(day) is not None or _named_day(day) is not None


def look_like_dates(texts: np.ndarray) -> bool:
    """Whether most of these distinct cells have a date or a time of day in them, readable or not."""
    sample = [folded(text) for text in texts[:_CELLS_TO_SAMPLE]]
    words = [word for word in sample if word not in MISSING]
    n_dated = sum(1 for word in words if _DATE_LIKE.search(word[:_CHARACTERS_TO_SEARCH]))
    return n_dated > len(words) / 2


def without_shared_words(words: list[str]) -> list[str]:
    """Folded cells without the words that all have around their dates, such as one time zone's name."""
    prefix = _shared_prefix(words)
    suffix = _shared_suffix(words)
    # As little is removed as will leave a date or a time.
    for before, after in [("", ""), ("", suffix), (prefix, ""), (prefix, suffix)]:
        first = words[0].removeprefix(before).removesuffix(after)
        day = split_day_and_time(first.strip()).day
        if not day or is_day(day):
            return [word.removeprefix(before).removesuffix(after).strip() for word in words]
    return words


def _shared_prefix(words: list[str]) -> str:
    match = _WORDS_BEFORE.match(words[0])
    # Without a whole year, "run 1.2.10" is as likely a version.
    if match is None or not re.search(r"\d{4}", words[0]):
        return ""
    prefix = match[0]
    return prefix if all(word.startswith(prefix) for word in words) else ""


def _shared_suffix(words: list[str]) -> str:
    match = _WORDS_AFTER.search(words[0][-_CHARACTERS_TO_SEARCH:])
    if match is None:
        return ""
    suffix = match[1]
    return suffix if all(word.endswith(suffix) for word in words) else ""
