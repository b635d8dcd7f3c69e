"""A column's values for a reader to hand on, in a type that loses nothing that a design might mean."""

import re

import pandas as pd

from artstat.data.table import Table
from artstat.errors import DataError

_PADDED = re.compile(r"0\d+")
"""A number with a leading zero, such as 007."""


def lossless_values(table: Table, header: str) -> pd.Series:
    """The column's values, left as text where a number could be a level or an id.

    That is so for "None" among 1 and 2, for 32,000, for 007, and for 1.10 beside 1.1.
    """
    n_earlier_notes = len(table.notes)
    try:
        values = table.groups(header)
    except DataError:
        return table.texts(header)
    cells = table.frame[header]
    if _lost_leading_zeros(cells, values) or _lost_words(cells, values):
        del table.notes[n_earlier_notes:]  # they tell of a reading that isn't used
        return table.texts(header)
    return values


def _lost_leading_zeros(cells: pd.Series, values: pd.Series) -> bool:
    was_text = values.dtype.kind in "if" and cells.dtype.kind in "OU"
    return was_text and any(_PADDED.fullmatch(str(cell).strip()) for cell in cells.unique())


def _lost_words(cells: pd.Series, values: pd.Series) -> bool:
    """Whether a word other than NA was taken for a missing number."""
    if values.dtype.kind != "f" or not values.hasnans:
        return False
    taken_as_missing = cells[values.isna()].dropna().unique()
    return any(str(cell).strip() not in ("", "NA") for cell in taken_as_missing)
