"""A table matched to a design: its rows in the order of assignment, and its batches."""

from __future__ import annotations

import copy
import itertools
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.classes import row_classes
from artstat.data.ordering import find_ordering
from artstat.data.spellings import folded
from artstat.data.table import Table
from artstat.errors import KEEP_ALL_ROWS, DataError
from artstat.language.blueprint import Blueprint
from artstat.language.variables import Variable

PROPENSITY_SUFFIX, VISIBILITY_SUFFIX = "_propensity", "_visible_from"


def code_type(size: int) -> np.dtype:
    """The smallest signed integer that holds a code for each of `size` choices."""
    return np.min_scalar_type(-size - 1)


def level_values(levels: Sequence[Any]) -> np.ndarray:
    """Levels as an array that codes can index: numeric where all are numbers."""
    if all(isinstance(level, int | float) for level in levels):
        return np.array(levels)
    return np.fromiter(levels, dtype=object, count=len(levels))


def decoded(variable: Variable, values: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of the log that hold these codes (or, for a continuous variable, these numbers)."""
    if not variable.levels:
        return {variable.name: values}
    levels = level_values(variable.levels)
    return dict(zip(variable.columns, (levels[codes] for codes in variable.split(values)), strict=True))


class Log:
    """Every column comes out in the order of assignment. The user's table is never changed."""

    first_row = _first_batch = 0
    """Of a `part`, in the whole log."""

    def __init__(
        self, table: Table, blueprint: Blueprint, order_by: str | Sequence[str] | None = None
    ) -> None:
        self.table, self.blueprint = table, blueprint
        self.n_rows = len(table)
        self._assigned: dict[str, np.ndarray] = {}
        self.probabilities: dict[str, np.ndarray] = {}
        """Of the variables whose weights are `Logged`, once they have been read."""
        if not self.n_rows:
            raise DataError("The data has no rows.")
        batch = blueprint.batch
        self._batch_column = batch.name if batch and table.find(batch.name) is not None else None
        columns = as_columns(order_by)
        self.has_order_by = bool(columns)
        self.ordering = find_ordering(table, columns, self._batch_column)
        self.order = self.ordering.order
        """The table's position of each row; None when the table is already in order."""
        batches = self.ordering.batches
        self.batch_starts = (
            self._declared_starts() if batches is None else self._starts_of(self.in_order(batches))
        )
        """The first row of each batch; None when every row sees all earlier rows."""
        if columns and batches is None:
            self._refuse_ties(columns)

    @property
    def notes(self) -> list[str]:
        return self.table.notes

    @property
    def planned_n(self) -> int:
        return self.blueprint.n or self.n_rows

    @property
    def ran_under(self) -> str | None:
        """The fingerprint of the experiment that gave this very frame."""
        return self.table.origin.fingerprint

    @property
    def is_from_experiment(self) -> bool:
        """Whether an Experiment wrote these rows, though they may have been through a file since."""
        own = {"unit", "assigned_at", *(v.name + PROPENSITY_SUFFIX for v in self.blueprint.assigned)}
        return bool(self.ran_under) or own <= set(self.table.frame.columns)

    def for_parts(self) -> Log:
        """The same log, with a table that is quick to read again and again."""
        other = copy.copy(self)
        other.table = self.table.with_columns({})
        return other

    def planned_for(self, n: int | None) -> Log:
        other = copy.copy(self)
        other.blueprint = replace(self.blueprint, n=n)
        return other

    def part(self, start: int, stop: int) -> Log:
        """These rows, for a formula to read. Their cells mean what they do in the whole log."""
        part = copy.copy(self)
        part.first_row, part.n_rows = start, stop - start
        part.order = np.arange(start, stop) if self.order is None else self.order[start:stop]
        part._assigned = {v.name: self.assigned(v.name)[start:stop] for v in self.blueprint.assigned}
        if (starts := self.batch_starts) is not None:
            part._first_batch = int(starts.searchsorted(start, side="right")) - 1
            part.batch_starts = (starts[part._first_batch : starts.searchsorted(stop)] - start).clip(min=0)
        return part

    def first(self, rows: int) -> Log:
        """The log as it was at this length. No later cell has a say in what kind a column is."""
        part = self.part(0, rows)
        kept = slice(rows) if self.order is None else np.sort(self.order[:rows])
        part.table = self.table.only(kept).with_columns({})
        part.order = None if isinstance(kept, slice) else kept.searchsorted(self.order[:rows])  # type: ignore[index]
        return part

    def with_columns(self, columns: dict[str, np.ndarray]) -> Log:
        """The same log with other numbers under these headers, given in the order of assignment."""
        other, placed = copy.copy(self), {header: np.ones(len(self.table)) for header in columns}
        for header, values in columns.items():
            placed[header][slice(None) if self.order is None else self.order] = values
        other.table = self.table.with_columns(placed)
        return other

    def with_blanks(self, hidden: dict[str, np.ndarray]) -> Log:
        """The same log with these rows missing under these headers."""
        other, placed = copy.copy(self), {header: np.zeros(len(self.table), bool) for header in hidden}
        for header, rows in hidden.items():
            placed[header][slice(None) if self.order is None else self.order] = rows
        other.table = self.table.with_blanks(placed)
        return other

    def where(self, row: int) -> str:
        return self.table.where(row if self.order is None else int(self.order[row]))

    def in_order(self, column: np.ndarray) -> np.ndarray:
        return column if self.order is None else column[self.order]

    def assigned(self, name: str) -> np.ndarray:
        """An assigned variable's codes, or its numbers if it is continuous."""
        if name not in self._assigned:
            variable = self.blueprint.variables[name]
            if variable.paired and self.table.find(variable.columns[0]) is None:
                _refuse_other_layout(self.table, variable)
            for column in variable.columns:
                self.table.require(column, "assigned by the design")
            if variable.levels:
                values = self.table.codes(variable.columns[0], variable.levels).astype(
                    code_type(variable.size)
                )
                if variable.paired:
                    values = values * len(variable.levels) + self.table.codes(
                        variable.columns[1], variable.levels
                    )
            else:
                values = self.table.numbers(name, allow_missing=False)
            self._assigned[name] = self.in_order(values)
        return self._assigned[name]

    def numbers(self, name: str) -> np.ndarray:
        """A column as numbers. Only an outcome may be missing."""
        variable = self.blueprint.variables.get(name)
        if self._is_generated(name):
            return self.batch_numbers().astype(float)
        may_be_missing = variable is None or variable.kind == "Outcome"
        return self.in_order(self.table.numbers(name, allow_missing=may_be_missing))

    def values(self, name: str, needed: np.ndarray | None = None) -> pd.Series:
        """A column of any type, which must be present in the `needed` rows (default: all)."""
        return self._present(name, self.table.values, needed)

    def groups(self, name: str, needed: np.ndarray | None = None) -> pd.Series:
        """As `values`, for ids and categories: 007 and 7 stay apart."""
        return self._present(name, self.table.groups, needed)

    def classes(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each row's combination of these columns, numbered as they come, and each one's first row."""
        for name in (name for name in names if not self._is_generated(name)):
            self.table.require(name, "read by the design")
            self.table.refuse_rounded_ids(name)
        return row_classes(map(self.groups, names), self.n_rows)

    def as_compared(self, name: str, written: Collection[str], needed: np.ndarray | None = None) -> pd.Series:
        """As `groups`, for comparing with the `written` text, which may mean a column's value labels."""
        return self._present(name, lambda name: self.table.as_compared(name, written), needed)

    def for_user_code(self, name: str) -> pd.Series:
        """As `values`, but with labels where the format's usual reader would give them."""
        labelled = not self._is_generated(name) and self.table.shows_labels(name)
        return self.as_compared(name, ()) if labelled else self.values(name)

    def _present(self, name: str, read: Callable[[str], pd.Series], needed: np.ndarray | None) -> pd.Series:
        if self._is_generated(name):
            return pd.Series(self.batch_numbers())
        values = read(name)
        values = values if self.order is None else values.take(self.order).reset_index(drop=True)
        missing = values.isna().to_numpy()
        if (missing := missing if needed is None else missing & needed).any():
            row = int(missing.argmax())
            raise self.table.row_error(
                row if self.order is None else int(self.order[row]),
                f"Column {name!r} is missing in {self.where(row)}. Only an outcome may be "
                "missing, and no row is dropped: fill it in, or give missing values a level of their own.",
            )
        return values

    def batch_numbers(self) -> np.ndarray:
        starts = [0] if self.batch_starts is None else self.batch_starts
        return np.repeat(self._first_batch + np.arange(len(starts)), np.diff(starts, append=self.n_rows))

    def batch_ends(self) -> np.ndarray:
        """The row after each row's batch. With no batches, each row is its own."""
        if self.batch_starts is None:
            return np.arange(1, self.n_rows + 1)
        bounds = np.append(self.batch_starts, self.n_rows)
        return np.repeat(bounds[1:], np.diff(bounds))

    def rows_lacking(self) -> int:
        """How many rows of its last batch are still to come, if the log stops short of the planned size."""
        batch, planned = self.blueprint.batch, self.planned_n
        if planned <= self.n_rows or (batch is not None and not batch.is_sized):
            return 0
        if batch is None:
            return planned - self.n_rows
        planned = min(planned, sum(batch.settings.get("sizes", [planned])))
        starts = declared_batch_starts(batch, planned, planned)
        if not np.array_equal(starts[starts < self.n_rows], self.batch_starts):  # type: ignore[arg-type]
            return 0  # the data's own batches count, and their planned sizes are unknown
        return max(0, int(starts[starts >= self.n_rows].min(initial=planned)) - self.n_rows)

    def visibility_column(self, outcome: Variable) -> str | None:
        usual = outcome.name + VISIBILITY_SUFFIX
        return outcome.settings.get("visible_from") or (None if self.table.find(usual) is None else usual)

    def visible_from(self, outcome: Variable) -> np.ndarray | None:
        """The first row that could see each row's outcome; None if that is always the next row."""
        first = self.arrivals(outcome)
        if first is None or first.dtype.kind == "i":
            return first
        return np.fmin(first, self.n_rows).astype(np.int64)

    def arrivals(self, outcome: Variable) -> np.ndarray | None:
        """The same, though it be beyond the log's end. NaN where the log doesn't say."""
        column = self.visibility_column(outcome)
        if column is not None and "visible_from" not in outcome.settings:
            self.table.note(f"The column {column!r} says when each {outcome.name!r} became visible.")
        if column is None and "delay" not in outcome.settings:
            return None
        rows = np.arange(self.n_rows)
        if column is None:
            return rows + 1 + outcome.settings["delay"]
        self.table.require(column, f"when {outcome.name!r} became visible")
        first = self.in_order(self.table.numbers(column, allow_missing=True))
        if (wrong := (first <= rows) | (first % 1 > 0)).any():
            row = int(wrong.argmax())
            raise DataError(
                f"Column {column!r} is {first[row]:g} in {self.where(row)}, which was assigned as number "
                f"{row}. It must be the whole number, counting from 0, of a later row, which may be one "
                f"that is still to come. Check that no rows were removed or reordered. {KEEP_ALL_ROWS}"
            )
        return first

    def _is_generated(self, name: str) -> bool:
        batch = self.blueprint.batch
        return batch is not None and name == batch.name and self._batch_column is None

    def _refuse_ties(self, columns: list[str]) -> None:
        tied = np.flatnonzero(self.ordering.tied())
        tied = tied if self.batch_starts is None else np.intersect1d(tied, self.batch_starts)
        if len(tied):
            raise DataError(
                f"{self.where(tied[0] - 1)} and {self.where(tied[0])} are tied on order_by={columns}, so it "
                "is unknown which could see the other. Add a column that breaks ties, or declare the Batch."
            )

    def is_order_unknown_at(self, row: int) -> bool:
        """Whether nothing says if this row came after the one before it."""
        is_sorted = self.order is not None or self.has_order_by
        return is_sorted and row < self.n_rows and bool(self.ordering.tied()[row])

    def _starts_of(self, batches: np.ndarray) -> np.ndarray:
        starts = np.concatenate([[0], np.flatnonzero(batches[1:] != batches[:-1]) + 1])
        if (repeated := pd.Index(batches[starts]).duplicated()).any():
            raise DataError(
                f"The batches of {self._batch_column!r} are interleaved: "
                f"{self.where(starts[repeated.argmax()])} "
                "returns to a batch that had ended. Number the batches, or order the rows with order_by."
            )
        return starts

    def _declared_starts(self) -> np.ndarray | None:
        batch = self.blueprint.batch
        if batch is None:
            return None
        if not batch.is_sized:
            self.table.require(batch.name, "the Batch, which declares no size=, sizes= or fractions=")
        return declared_batch_starts(batch, self.n_rows, self.planned_n)


def _refuse_other_layout(table: Table, variable: Variable) -> None:
    """Say how to get a Paired variable's two columns, if the data has its profiles in another way."""
    name, needs = variable.name, " and ".join(variable.columns)
    stem = re.escape(folded(name))
    pattern = re.compile(
        rf"{stem}(?:[ _.-]*(?:\d{{1,2}}|left|right)|[ _.-]+[a-z])?|(?:left|right|[ab12])[ _.-]+{stem}"
    )
    found = [header for header in table.frame.columns if pattern.fullmatch(folded(header))]
    if len(found) == 2 and not set(found) <= set(variable.columns):
        raise DataError(
            f"{name!r} is Paired, so it needs the columns {needs}. If {found[0]!r} and {found[1]!r} hold a "
            f"task's two profiles, rename the left one's column to {variable.columns[0]!r} and the other "
            f"to {variable.columns[1]!r}."
        )
    if table.find(name):
        raise DataError(
            f"{name!r} is Paired, so it needs the columns {needs}. "
            "Turn one row per profile into one row per task with read_conjoint."
        )


def as_columns(order_by: str | Sequence[str] | None) -> list[str]:
    return [order_by] if isinstance(order_by, str) else list(order_by or ())


def declared_batch_starts(batch: Variable, n_rows: int, planned_n: int) -> np.ndarray:
    """Where a Batch's own arguments make the batches of `n_rows` rows start."""
    settings = batch.settings
    if "size" in settings:
        return np.arange(0, n_rows, settings["size"])
    if "sizes" in settings:
        ends = list(itertools.accumulate(settings["sizes"]))
    else:
        shares = itertools.accumulate(settings["fractions"][:-1])
        ends = [*(int(share * planned_n + 1e-9) for share in shares), planned_n]
    if ends[-1] < n_rows:
        raise DataError(
            f"The batches of {batch.name!r} hold {ends[-1]:,} rows, but there are {n_rows:,}. "
            f"Correct the design's sizes, or give the data a column {batch.name!r}."
        )
    return np.unique([0, *(end for end in ends if end < n_rows)])
