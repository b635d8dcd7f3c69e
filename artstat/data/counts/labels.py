"""What tells the rows of a table of counts apart, and an order for them that owes nothing to the table's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.data.classes import row_classes
from artstat.data.days import day_column
from artstat.data.spellings import as_text, folded, number
from artstat.data.table import Table
from artstat.errors import DataError, listing

_LONGEST_CYCLE = 366  # the days of a year
_TOO_MANY_FOR_CHANCE = 8  # so many shuffled labels stand in a cycle's order in 1 table of 2,900


@dataclass(frozen=True)
class RowLabels:
    """The columns other than the counts."""

    table: Table
    day: str | None
    """The header of the days, if they are known."""
    ranks: dict[str, np.ndarray]
    """By header, a number for each row that sorts as its cell does. The day comes first."""

    @classmethod
    def read(cls, table: Table, headers: list[str]) -> "RowLabels":
        ranks = {}
        day = day_column(table, headers)
        days = None if day is None else table.ranks(day)
        if day is None or days is None:
            day = None
        else:
            ranks[day] = days
        for header in sorted(headers, key=folded):
            if header != day:
                ranks[header] = _ranks_in_any_order(table, header)
        return cls(table, day, ranks)

    def sorted_rows(self) -> np.ndarray:
        if not self.ranks:
            return np.arange(len(self.table))
        return np.lexsort(list(self.ranks.values())[::-1])

    def series(self) -> np.ndarray:
        """A number for each row, which the rows of one arm and segment share from day to day."""
        return self._classes([header for header in self._naming_columns() if header != self.day])

    def refuse_repeats(self) -> None:
        """Two exports that overlap would count their people twice."""
        headers = self._naming_columns()
        if not self._name_most_rows(headers):
            headers = list(self.ranks)
        classes = self._classes(headers)
        is_repeat = pd.Index(classes).duplicated()
        if not is_repeat.any():
            return
        row = int(is_repeat.argmax())
        first = int(np.argmax(classes == classes[row]))
        what = f"the same {listing(headers)}" if headers else "no other column to tell them apart"
        raise DataError(
            f"In the data, {self.table.where(first)} and {self.table.where(row)} have {what}. If one "
            "repeats the other, as where two exports overlap, remove it. If they count different people, "
            "add them up, or keep the column that tells them apart."
        )

    def refuse_restart(self) -> None:
        """Weeks 51, 52, 1, 2 would be sorted wrongly, and the table's order is all that shows it."""
        if self.day is None:
            return
        series = self.series()
        of_longest_series = self.table.frame[self.day][series == np.bincount(series).argmax()]
        labels = [as_text(cell) for cell in of_longest_series]
        numbers = np.array([number(folded(label), ".") for label in labels], dtype=float)
        if (numbers <= _LONGEST_CYCLE).all() and (_begin_again(numbers) or _begin_again(numbers[::-1])):
            raise DataError(
                f"The values of {self.day!r} stand in the order {listing(labels)}, as if their count began "
                "again. Write them as dates, or number them from the first to the last."
            )

    def _naming_columns(self) -> list[str]:
        """The day, and each column that tells more rows apart. A measure's values seldom recur."""
        n_values = {header: int(ranks.max()) + 1 for header, ranks in self.ranks.items()}
        recurring = [header for header in self.ranks if 2 * n_values[header] <= len(self.table)]
        chosen = [] if self.day is None else [self.day]
        n_classes = self._classes(chosen).max() + 1
        # Words come before numbers, since a logged share may tell two arms apart as well as their names do.
        for header in sorted(recurring, key=lambda header: (self._has_numbers(header), n_values[header])):
            with_it = self._classes([*chosen, header]).max() + 1
            if with_it > n_classes:
                chosen.append(header)
                n_classes = with_it
        return chosen

    def _name_most_rows(self, headers: list[str]) -> bool:
        sizes = np.bincount(self._classes(headers))
        return bool(2 * np.count_nonzero(sizes == 1) > len(self.table))

    def _has_numbers(self, header: str) -> bool:
        return number(folded(as_text(self.table.frame[header].iloc[0])), ".") is not None

    def _classes(self, headers: list[str]) -> np.ndarray:
        return row_classes([self.ranks[header] for header in headers], len(self.table))[0]


def _ranks_in_any_order(table: Table, header: str) -> np.ndarray:
    """By the alphabet, so that cells which are spelt differently stay apart. Missing cells come first."""
    column = table.column(header)
    places = np.unique([text.strip() for text in column.texts], return_inverse=True)[1]
    by_row = column.by_row(places + 1, 0)
    return np.unique(by_row, return_inverse=True)[1]


def _begin_again(numbers: np.ndarray) -> bool:
    """Whether they count up, fall once, and end below where they began, as a shuffle seldom does."""
    steps = np.diff(numbers)
    counts_up = np.count_nonzero(steps == 1) >= max(len(numbers) / 2, 1)
    if not counts_up or np.count_nonzero(steps < 0) != 1:
        return False
    gap = numbers[0] - numbers[-1]
    return bool(gap > 1 or (gap > 0 and len(numbers) >= _TOO_MANY_FOR_CHANCE))
