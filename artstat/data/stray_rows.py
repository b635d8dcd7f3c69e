"""Recognise a row that is no unit's record, so that a message can blame the row and not one of its cells.

These guesses only choose the words of an error that is raised in any case. No row is dropped by them.
"""

import re

import numpy as np
import pandas as pd

from artstat.data.spellings import MISSING, as_text, folded, is_number, number

_SUMMARY_WORD = re.compile(
    r"(?:(?:grand|overall|column|sub)[ -]?)?"
    r"(?:totals?|sums?|means?|averages?|avg|overall|all|count|summe|gesamt)"
    r"(?![a-z0-9]).{0,30}"
)
_ROWS_TO_COMPARE = 200
_COLUMNS_TO_COMPARE = 100
_FEWEST_ROWS_TO_COMPARE = 3
_ROWS_AT_EDGE = 3  # units stand among a table's first rows, and totals and footnotes among its last
_RARE_SHARE = 0.25  # of the rows; a word such as "all" that is commoner is a level
_SUM_TOLERANCE = 1e-3  # a total may be rounded


def stray_row(frame: pd.DataFrame, position: int) -> str | None:
    """What the row seems to be, if it seems not to be data."""
    if not frame.columns.size:
        return None
    row = _SuspectRow(frame.iloc[:, :_COLUMNS_TO_COMPARE], position)
    if row.repeats_header():
        return "a repeat of the header"
    if row.has_summary_word():
        return "a row of totals"
    if row.n_others < _FEWEST_ROWS_TO_COMPARE:
        return None
    if row.sums_rows_above():
        return "a row of totals"
    if row.gives_units():
        return "a row of units or descriptions"
    if row.is_footnote():
        return "a footnote"
    return None


class _SuspectRow:
    """One row's folded cells, beside those of the table's first rows."""

    def __init__(self, frame: pd.DataFrame, position: int) -> None:
        self._frame = frame
        self._position = position
        self._cells = _folded_cells(frame.iloc[position])
        self._filled = {column: cell for column, cell in enumerate(self._cells) if cell not in MISSING}
        self._has_gaps = len(self._filled) < len(self._cells)
        self._is_near_end = position >= len(frame) - _ROWS_AT_EDGE

        other_rows = [row for row in range(min(len(frame), _ROWS_TO_COMPARE)) if row != position]
        self.n_others = len(other_rows)
        self._others: dict[int, list[str]] = {}
        for column in self._filled:
            cells = _folded_cells(frame.iloc[other_rows, column])
            self._others[column] = [cell for cell in cells if cell not in MISSING]

    def repeats_header(self) -> bool:
        if len(self._filled) < 2:
            return False
        return all(cell == folded(self._frame.columns[column]) for column, cell in self._filled.items())

    def has_summary_word(self) -> bool:
        if not self._is_near_end and not self._has_gaps:
            return False
        for column, cell in self._filled.items():
            is_rare = self._others[column].count(cell) < _RARE_SHARE * self.n_others
            if is_rare and _SUMMARY_WORD.fullmatch(cell):
                return True
        return False

    def sums_rows_above(self) -> bool:
        if not (self._filled and self._has_gaps and self._is_near_end):
            return False
        down_to_row = self._frame.iloc[: self._position + 1]
        return all(_ends_in_sum(down_to_row.iloc[:, column]) for column in self._filled)

    def gives_units(self) -> bool:
        if not self._filled:
            return self._position == 0 and "-" in self._cells
        if self._position >= _ROWS_AT_EDGE or not self._has_only_new_words():
            return False
        return any(_are_mostly_numbers(cells) for cells in self._others.values())

    def is_footnote(self) -> bool:
        is_one_sentence = list(self._filled) == [0] and self._has_gaps and " " in self._cells[0]
        return is_one_sentence and self._is_near_end and self._has_only_new_words()

    def _has_only_new_words(self) -> bool:
        """Whether the row has no number, and no word that another row has in the same column."""
        for column, cell in self._filled.items():
            if is_number(cell) or cell in self._others[column]:
                return False
        return True


def _folded_cells(cells: pd.Series) -> list[str]:
    return ["" if cell is None else folded(as_text(cell)) for cell in cells.tolist()]


def _are_mostly_numbers(words: list[str]) -> bool:
    return sum(is_number(word) for word in words) > len(words) / 2


def _ends_in_sum(cells: pd.Series) -> bool:
    """Whether the last cell is the sum of those above it, of which at least two are not zero."""
    numbers = [number(word.replace(",", "."), ".") or 0.0 for word in _folded_cells(cells)]
    *above, last = numbers
    return bool(np.count_nonzero(above) > 1 and np.isclose(sum(above), last, rtol=_SUM_TOLERANCE))
