"""Read a table's totals and successes, and refuse a row that can't hold counts of people."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from artstat.data.column import Column
from artstat.data.numeric import column_numbers
from artstat.data.spellings import MISSING, as_text, folded
from artstat.data.table import Table
from artstat.data.values import EXACT_IN_FLOAT
from artstat.errors import DataError

_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
"""Such as 1,234, which has two readings. With more marks, or other ones, a number has only one."""
_TOTALS_WORD = re.compile(r"((grand|overall|sub)[ -]?)?(totals?|sum|summe|gesamt)( *[:(].*)?")
_MAYBE_TOTALS = frozenset({"all", "overall", "(all)", "any", "*"}) | MISSING
"""An arm or a segment may be called so too, so the counts must bear it out."""
_FEWEST_SUMMED = 3  # of two other rows, one is too often the sum by chance


@dataclass(frozen=True)
class Counts:
    """Each array has an entry for each row of the table."""

    totals: np.ndarray
    successes: np.ndarray

    @classmethod
    def read(cls, table: Table, total: str, successes: str) -> "Counts":
        counts = cls(_whole_numbers(table, total), _whole_numbers(table, successes))
        is_over = counts.successes > counts.totals
        if is_over.any():
            row = int(is_over.argmax())
            fix = "Count the people who had any success, and not the successes."
            if (counts.successes >= counts.totals).all():
                fix = "Check that total and successes aren't swapped."
            raise table.row_error(
                row,
                f"Column {successes!r}, {table.where(row)}: {counts.successes[row]:,} is over its total of "
                f"{counts.totals[row]:,} in {total!r}. {fix}",
            )
        return counts

    def are_sums_of_the_rest(self, rows: np.ndarray) -> bool:
        """Whether the marked `rows` hold exactly as much as all the others."""
        return all(2 * counts[rows].sum() == counts.sum() for counts in (self.totals, self.successes))


def _whole_numbers(table: Table, header: str) -> np.ndarray:
    column = table.column(header)
    numbers = column_numbers(_without_thousands_marks(column), allow_missing=True, two_levels=False)
    column.refuse_missing(np.isnan(numbers), "Give its count, which may be 0.")
    faults = {
        "is negative. A count is 0 or more.": numbers < 0,
        "is fractional. Give a number of people, and not a rate or an estimate.": numbers % 1 != 0,
        "is too large to be a count.": numbers >= EXACT_IN_FLOAT,
    }
    for problem, is_faulty in faults.items():
        if is_faulty.any():
            raise column.error_in_row(int(is_faulty.argmax()), problem)
    return numbers.astype(np.int64)


def _without_thousands_marks(column: Column) -> Column:
    """A count is whole, so the mark in 1,234 groups thousands, unless it is the file's decimal mark."""
    if column.is_numeric:
        return column
    decimal_mark = "," if column.decimal_comma else "."
    texts = [text.strip() for text in column.texts]
    has_plain_numbers = any(text.isdecimal() for text in texts)
    for code, text in enumerate(texts):
        grouped = _IN_THOUSANDS.fullmatch(text)
        if grouped is None:
            continue
        mark = grouped[1]
        if mark != decimal_mark:
            texts[code] = text.replace(mark, "")
            column.note(f"read {mark!r} as a thousands separator")
        elif has_plain_numbers or not text.endswith("000"):
            raise column.error_for_code(
                code, "is fractional, or has a thousands separator. Save whole numbers with no separator."
            )
    cells = column.by_row(np.array(texts, dtype=object), None)
    return replace(column, series=pd.Series(cells, dtype=object))


def refuse_rows_of_totals(table: Table, counts: Counts, others: list[str]) -> None:
    """Refuse a row that sums other rows, whose people would count twice. `others` are the other headers."""
    for header in others:
        words = np.array([_word_in(cell) for cell in table.frame[header]], dtype=object)
        distinct = dict.fromkeys(words)
        if len(distinct) == 1:
            continue
        for word in filter(_may_mean_totals, distinct):
            rows = words == word
            if _marks_totals(word, distinct, counts.are_sums_of_the_rest(rows)):
                raise _row_of_totals(table, int(rows.argmax()), int(rows.sum()))

    if len(table) > _FEWEST_SUMMED and counts.successes.any():
        for edge in (0, len(table) - 1):
            is_sum = counts.are_sums_of_the_rest(np.arange(len(table)) == edge)
            if is_sum and _has_a_cell_of_its_own(table, edge, others):
                raise _row_of_totals(table, edge, 1)


def _may_mean_totals(word: str) -> bool:
    return bool(_TOTALS_WORD.fullmatch(word)) or word.endswith(" total") or word in _MAYBE_TOTALS


def _marks_totals(word: str, distinct: Collection[str], are_sums: bool) -> bool:
    """For a word that may. `distinct` has all its column's, and `are_sums` is what its rows' counts say."""
    if word in _MAYBE_TOTALS:
        return are_sums and len(distinct) > 2
    if _TOTALS_WORD.fullmatch(word):  # the totals of just one other label would be a copy of its counts
        return are_sums or len(distinct) > 2
    # A spreadsheet writes "A Total" under the rows of A, whereas "show total" may be an arm.
    return are_sums or word.removesuffix(" total") in distinct


def _has_a_cell_of_its_own(table: Table, row: int, headers: list[str]) -> bool:
    """A row whose day and arm both recur is an ordinary one, however large."""
    codes = [table.column(header).codes for header in headers]
    return any(np.count_nonzero(of_column == of_column[row]) == 1 for of_column in codes)


def _word_in(cell: object) -> str:
    return "" if pd.isna(cell) is True else folded(as_text(cell))


def _row_of_totals(table: Table, row: int, n_alike: int) -> DataError:
    others = f", and the {n_alike - 1:,} more like it" if n_alike > 1 else ""
    return DataError(
        f"In the data, {table.where(row)} looks like a row of totals, whose people would count twice. "
        f"Remove it{others}."
    )
