"""The columns of a log that the design doesn't assign, and what their headers and cells say of them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.date_spellings import look_like_dates
from artstat.data.days import words_of
from artstat.data.log import Log
from artstat.data.origin import COUNT_COLUMN
from artstat.data.spellings import folded, number
from artstat.statistics.row_times import has_true_batches

_FIRST_CELLS = 20  # a measurement shows a fraction at once, and a column of dates a date

_AMOUNT = re.compile(r"\W*\d[\d.,' ]*\W*")  # such as 1,234, $5.20 or 3.1%
_UNIT = re.compile(
    r"(user|visitor|customer|client|member|account|cookie|browser|person|participant|subject|patient"
    r"|respondent|worker|student|pupil|household|hh|family|cluster|school|classroom|village|community"
    r"|clinic|hospital|site|store|firm)(id|no|num|number|code|name|key)?|(resp|response|device|anon|anonymous|u|p)?id"
    r"|.*(user|visitor|customer|cookie|participant|patient|respondent|household)(id|uuid|hash)"
)
_CLOCK = re.compile(
    r"t|ts|at|time|timestamp|datetime|date|hour|day|week|month|period|wave|batch|round|step"
    r"|row|index|order|seq|sequence|unit|id|unnamed"
)


@dataclass(frozen=True)
class OtherColumn:
    header: str
    values: Any
    """An array of NumPy's or of pandas'."""
    positions: np.ndarray | None
    """Where each of the log's rows is in it. None if they are in order."""

    def cells(self, rows: np.ndarray | None = None) -> Any:
        """Those of these rows of the log, or else of all."""
        if rows is None:
            return self.values if self.positions is None else self.values.take(self.positions)
        return self.values.take(rows if self.positions is None else self.positions[rows])

    def groups(self, rows: np.ndarray | None = None) -> np.ndarray:
        """Each row's group, numbered in order of first appearance, and −1 where its cell is empty."""
        cells = self.cells(rows)
        try:
            groups, distinct = pd.factorize(cells)
        except (TypeError, ValueError, NotImplementedError):  # lists and the like
            return np.full(len(cells), -1)
        if cells.dtype.kind == "O":
            for blank in np.flatnonzero(np.asarray(distinct, dtype=object) == ""):
                groups[groups == blank] = -1
        return groups

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        """NaN where a cell is no number. A text file holds its numbers as text."""
        cells = pd.Series(self.cells(rows))
        if cells.dtype.kind == "c":
            return np.full(len(rows), np.nan)
        try:
            if isinstance(cells.dtype, pd.CategoricalDtype):
                cells = cells.astype(object)
            return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError, NotImplementedError):
            return np.full(len(rows), np.nan)

    def ranks(self, rows: np.ndarray) -> np.ndarray:
        """Among these rows. Text has an order only if it may hold times. Cells that have none are tied."""
        values = pd.Series(self.numbers(rows))
        if values.isna().all() and self.may_be_clock:
            values = pd.Series([str(cell) for cell in self.cells(rows)])
        return values.rank(na_option="bottom").to_numpy()

    @property
    def may_be_ids(self) -> bool:
        """Fractions, such as logged means, are no ids, and nor are truth values."""
        first_cells = self.values[:_FIRST_CELLS]
        kind = self.values.dtype.kind
        if kind == "f":
            return not (pd.Series(first_cells).dropna().astype(float) % 1 > 0).any()
        if kind == "O":
            return not any(_spells_fraction(str(cell)) for cell in first_cells)
        return bool(kind != "b")

    @property
    def is_named_as_unit(self) -> bool:
        """Whether the header names what exists before any assignment, such as a user or a school."""
        return _UNIT.fullmatch("".join(self._words)) is not None

    @property
    def may_be_clock(self) -> bool:
        """Whether it holds dates, or is named as times and row numbers are."""
        if self.values.dtype.kind == "M" or any(_CLOCK.fullmatch(word) for word in self._words):
            return True
        if self.values.dtype.kind != "O":
            return False
        return look_like_dates(np.array([str(cell) for cell in self.values[:_FIRST_CELLS]], dtype=object))

    @property
    def may_be_total(self) -> bool:
        """In rows made from counts: whether it may be a figure of each row of counts, such as its revenue.

        Its groups would then share their level, and be no clusters.
        """
        if self.header == COUNT_COLUMN:
            return True
        if self.is_named_as_unit or self.may_be_clock:
            return False
        places = np.linspace(0, len(self.values) - 1, _FIRST_CELLS).astype(np.intp)
        texts = {str(cell) for cell in self.values.take(places)}
        return not texts <= {"0", "1"} and any(_AMOUNT.fullmatch(text) for text in texts)

    @property
    def _words(self) -> list[str]:
        return words_of(self.header)


def other_columns(log: Log) -> list[OtherColumn]:
    """They include the batch's number, if that comes from declared sizes."""
    assigned: set[str] = set()
    for variable in log.blueprint.assigned:
        assigned.update(folded(column) for column in variable.columns)

    columns = []
    for header, column in log.table.frame.items():
        if folded(header) not in assigned:
            values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
            columns.append(OtherColumn(header, values, log.order))
    if log.table.is_from_counts:
        declared = {folded(name) for name in log.blueprint.variables}
        columns = [one for one in columns if folded(one.header) in declared or not one.may_be_total]
    batch = log.blueprint.batch
    if batch is not None and log.table.find(batch.name) is None and has_true_batches(log):
        columns.append(OtherColumn(batch.name, log.batch_numbers(), None))
    return columns


def _spells_fraction(text: str) -> bool:
    value = number(text, ".") if "." in text else None
    return value is not None and value % 1 != 0
