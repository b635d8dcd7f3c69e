"""Recognise a row that is no unit's record, so that a message can blame the row and not one of its cells."""

import re

import numpy as np
import pandas as pd

from artstat.data.spellings import MISSING, as_text, folded, number

_SUMMARY = re.compile(
    r"(?:(?:grand|overall|column|sub)[ -]?)?"
    r"(?:totals?|sums?|means?|averages?|avg|overall|all|count|summe|gesamt)"
    r"(?![a-z0-9]).{0,30}"
)
_ROWS_TO_COMPARE, _COLUMNS_TO_COMPARE = 200, 100


def stray_row(frame: pd.DataFrame, position: int) -> str | None:
    """What the row seems to be, if it seems not to be data."""
    if not frame.columns.size:
        return None
    frame = frame.iloc[:, :_COLUMNS_TO_COMPARE]
    cells = _words(frame.iloc[position])
    filled = [at for at, cell in enumerate(cells) if cell not in MISSING]
    if len(filled) > 1 and all(cells[at] == folded(frame.columns[at]) for at in filled):
        return "a repeat of the header"
    nearby = [row for row in range(min(len(frame), _ROWS_TO_COMPARE)) if row != position]
    others = [[word for word in _words(frame.iloc[nearby, at]) if word not in MISSING] for at in filled]
    is_last = position >= len(frame) - 3
    for at, words in zip(filled, others, strict=True):
        is_rare = 4 * words.count(cells[at]) < len(nearby)
        if _SUMMARY.fullmatch(cells[at]) and is_rare and (is_last or len(filled) < len(cells)):
            return "a row of totals"
    if len(nearby) < 3:
        return None
    if not filled:
        return "a row of units or descriptions" if position == 0 and "-" in cells else None
    if is_last and len(filled) < len(cells) and all(_is_sum(frame.iloc[: position + 1, at]) for at in filled):
        return "a row of totals"
    # Only words that no other row has, and at least one of them in a column of numbers.
    is_foreign = all(
        not _is_number(cells[at]) and cells[at] not in words for at, words in zip(filled, others, strict=True)
    )
    if is_foreign and position < 3 and any(2 * sum(map(_is_number, words)) > len(words) for words in others):
        return "a row of units or descriptions"
    if is_foreign and is_last and filled == [0] and len(cells) > 1 and " " in cells[0]:
        return "a footnote"
    return None


def _words(cells: pd.Series) -> list[str]:
    return ["" if cell is None else folded(as_text(cell)) for cell in cells.tolist()]


def _is_number(word: str) -> bool:
    return number(word, ".") is not None or number(word, ",") is not None


def _is_sum(cells: pd.Series) -> bool:
    """Whether the last cell is the sum of those above it, and not by being as small as they are."""
    *above, last = (number(word.replace(",", "."), ".") or 0.0 for word in _words(cells))
    return bool(np.count_nonzero(above) > 1 and np.isclose(sum(above), last, rtol=1e-3))
