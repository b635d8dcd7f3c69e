"""Which column of a table of counts says when its people were assigned.

A reader is given no design, and a design need declare no Batch. So the column is known by its header and its
cells, and only where that leaves no doubt.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from artstat.data.date_spellings import look_like_dates
from artstat.data.dates import is_time_of_day
from artstat.data.spellings import as_text
from artstat.data.table import Table

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_PERIODS = frozenset({"date", "day", "dt", "ds", "week", "wk", "month", "period", "wave", "batch", "round"})
_NEUTRAL_WORDS = frozenset(
    {"number", "num", "no", "index", "id", "report", "event", "experiment", "test", "assignment", "exposure"}
)
_OF_ANOTHER_EVENT = re.compile(
    r"birth|born|dob$|sign|regist|join|install|cohort|since|first|last|expir|due$|export|updat|conver|purchas"
)
_CELLS_TO_JUDGE = 5  # of a column, for whether it holds dates


def words_of(header: str) -> list[str]:
    """In lower case. The header may be in camel case."""
    return [word.lower() for word in _WORD.findall(header)]


def _names_a_period(header: str) -> bool:
    words = set(words_of(header))
    return bool(words & _PERIODS) and words <= _PERIODS | _NEUTRAL_WORDS


def day_column(table: Table, headers: Collection[str] | None = None) -> str | None:
    """The one column of dates, or else the one that is named as a period is. None if that is in doubt.

    It is sought among `headers`, by default all.
    """
    dated = []
    named = []
    for header, cells in table.frame.items():
        if headers is not None and header not in headers:
            continue
        if any(_OF_ANOTHER_EVENT.match(word) for word in words_of(header)):
            continue
        if _holds_dates(cells):
            dated.append((header, cells))
        elif _names_a_period(header):
            named.append((header, cells))

    for candidates in (dated, named):
        # A column that never changes, such as the experiment's start, orders nothing.
        changing = [header for header, cells in candidates if _changes(cells)]
        if changing:
            return changing[0] if len(changing) == 1 else None
    return None


def _changes(cells: pd.Series) -> bool:
    later = cells.iloc[1:].reset_index(drop=True)
    return not later.equals(cells.iloc[:-1])


def _holds_dates(cells: pd.Series) -> bool:
    if cells.dtype.kind == "M":
        return True
    if cells.dtype.kind not in "OU":
        return False
    first_cells = cells.iloc[:_CELLS_TO_JUDGE].dropna()
    texts = np.array([as_text(cell) for cell in first_cells], dtype=object)
    return look_like_dates(texts) and not is_time_of_day(texts[0])
