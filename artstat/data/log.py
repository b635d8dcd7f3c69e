"""`Log`: a table matched to a design, whose columns come out in the order of assignment.

`ordering.py` finds that order, `batches.py` the batches, `codes.py` the assignments' codes, `clock.py` the
times of entry, and `visibility.py` when each outcome arrived.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from artstat.data.batches import (
    batch_end_of_each_row,
    batch_of_each_row,
    declared_batch_starts,
    labelled_batch_starts,
    rows_left_in_batch,
)
from artstat.data.classes import row_classes
from artstat.data.clock import Clock
from artstat.data.codes import read_assignments
from artstat.data.durations import TimeUnit
from artstat.data.ordering import find_ordering, has_row_numbers
from artstat.data.origin import ROW_COLUMN
from artstat.data.runs import InRuns
from artstat.data.table import Table
from artstat.data.visibility import (
    arrival_column,
    arrival_times,
    column_of_rows,
    delayed_arrivals,
    read_arrivals,
    refuse_impossible_arrivals,
)
from artstat.errors import DataError
from artstat.language.blueprint import Blueprint
from artstat.language.variables import Variable

PROPENSITY_SUFFIX = "_propensity"
"""After a variable's name, it names the column with the probability of each row's own level."""


def as_columns(order_by: str | Sequence[str] | None) -> list[str]:
    """One column's name, several or none, as a list."""
    if isinstance(order_by, str):
        return [order_by]
    return list(order_by or ())


def _own_row_numbers(table: Table) -> list[str]:
    """An experiment's column of row numbers, if the rows no longer stand in its order."""
    if table.find(ROW_COLUMN) is None:
        return []
    steps = np.diff(table.numbers(ROW_COLUMN, allow_missing=True))
    was_reordered = (steps < 0).any() and not np.isnan(steps).any()
    return [ROW_COLUMN] if was_reordered else []


class Log:
    """An experiment's rows, numbered from 0 in the order of assignment. The user's table is never changed."""

    first_row = 0
    """Where a `part` begins in the whole log."""
    _first_batch = 0
    """The number that the whole log gives to a `part`'s first batch."""
    _batch_ends: np.ndarray | None = None
    """What `batch_ends` gives, once it has been asked for."""
    tie_starts: np.ndarray | None = None
    """The first row of each run of the whole log whose rows share one time. None if no two rows do."""
    followed_for: np.ndarray | None = None
    """In the log that a look saw, how long each row had been followed if that hadn't ended, or else NaN."""

    def __init__(
        self,
        table: Table,
        blueprint: Blueprint,
        order_by: str | Sequence[str] | None = None,
        has_own_order: bool = True,
    ) -> None:
        if not len(table):
            raise DataError("The data has no rows.")
        table = table.with_time_unit(TimeUnit.of(blueprint))
        self.table = table
        self.blueprint = blueprint
        self.n_rows = len(table)
        self.has_own_order = has_own_order
        """Whether tied rows may be taken as they are listed. Those of counts, or of some folders, can't."""
        self._assigned: dict[str, np.ndarray] = {}
        self.probabilities: dict[str, np.ndarray | InRuns] = {}
        """Those of the variables whose weights are `Logged`, once they have been read."""

        self._batch_column: str | None = None
        batch = blueprint.batch
        if batch is not None and table.find(batch.name) is not None:
            self._batch_column = batch.name

        columns = as_columns(order_by) or _own_row_numbers(table)
        self.has_order_by = bool(columns)
        self.is_as_assigned = not columns and has_row_numbers(table)
        """Whether artstat's own numbers give the rows' order, whatever the design reads of it."""
        if self.is_as_assigned:
            columns = [ROW_COLUMN]
        time = blueprint.time
        self.is_ordered_by_time = time is not None and not columns
        """Whether the design's Time gives the order. Rows that share a time then stand as they are listed."""
        if time is not None and not columns:
            table.require(time.name, "the Time, when each row was assigned")
            columns = [time.name]
            self.has_order_by = True
        self.ordering = find_ordering(table, columns, self._batch_column, has_own_order)
        self.order = self.ordering.order
        """The table's position of each row; None when the table is already in order."""
        self.clock = None if time is None else Clock.read(time, table, self.order)
        """The times of the whole log, if the design has a Time."""
        self.batch_starts = self._find_batch_starts()
        """The first row of each batch; None when every row sees all earlier rows."""
        if columns or self.order is not None or not has_own_order:
            self.tie_starts = self.ordering.tie_starts(self.n_rows)

    def _find_batch_starts(self) -> np.ndarray | None:
        batch = self.blueprint.batch
        if batch is None:
            return None
        if self.ordering.batches is not None:
            return labelled_batch_starts(self.in_order(self.ordering.batches), batch.name, self.where)
        if not batch.is_sized:
            self.table.require(batch.name, "the Batch, which declares no size=, sizes= or fractions=")
        return declared_batch_starts(batch, self.n_rows, self.planned_n)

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
        if self.ran_under:
            return True
        written = {"unit", "assigned_at"}
        for variable in self.blueprint.assigned:
            written.add(variable.name + PROPENSITY_SUFFIX)
        return written <= set(self.table.frame.columns)

    # The rows' order

    def position(self, row: int) -> int:
        """Where a row stands in the user's table, counted from 0."""
        return row if self.order is None else int(self.order[row])

    def where(self, row: int) -> str:
        """A row as a message names it."""
        return self.table.where(self.position(row))

    def in_order(self, column: np.ndarray) -> np.ndarray:
        """A column of the table, put in the order of assignment."""
        return column if self.order is None else column[self.order]

    @property
    def has_given_order(self) -> bool:
        """Whether the user or an Experiment says that its order is that of time."""
        return self.has_order_by or self.is_as_assigned

    @property
    def has_ties(self) -> bool:
        """Whether the rows were ordered by columns that fail to tell some of them apart."""
        return self.tie_starts is not None

    @property
    def has_ordered_batches(self) -> bool:
        """Whether a column gives the batches and their order, so that the file's own order says nothing."""
        return self._batch_column in self.ordering.columns

    def times(self) -> np.ndarray:
        """Each row's number in the whole log. Tied rows share that of the first among them."""
        rows = self._among_all_rows
        if self.tie_starts is None:
            return np.arange(rows.start, rows.stop)
        first_run = self.tie_starts.searchsorted(rows.start, side="right") - 1
        starts = self.tie_starts[first_run : self.tie_starts.searchsorted(rows.stop)]
        return starts.repeat(np.diff(starts.clip(min=rows.start), append=rows.stop))

    def is_untied(self, rows: np.ndarray) -> np.ndarray:
        """Whether each of these rows is known to have come after the one before it."""
        if self.tie_starts is None:
            return np.ones(len(rows), dtype=bool)
        return np.isin(self.first_row + rows, self.tie_starts)

    @property
    def _among_all_rows(self) -> slice:
        return slice(self.first_row, self.first_row + self.n_rows)

    def entry_times(self) -> np.ndarray:
        """When each row was assigned, on the clock of the design's Time."""
        assert self.clock is not None
        return self.clock.entries[self._among_all_rows]

    # Logs made from this one

    def for_parts(self) -> Log:
        """The same log, with a table that is quick to read again and again."""
        return self.with_columns({})

    def planned_for(self, n: int | None) -> Log:
        """The same log, had the design declared this size."""
        other = copy.copy(self)
        other.blueprint = replace(self.blueprint, n=n)
        return other

    def as_assigned(self) -> Log:
        """The same log, known to stand in the order of assignment, as a simulated one does."""
        other = copy.copy(self)
        other.is_as_assigned = True
        return other

    def of_another_run(self, table: Table, codes: dict[str, np.ndarray]) -> Log:
        """The log of a table that differs only in its assignments and outcomes, as simulated ones do.

        `codes` has each assigned variable's, in the table's order, so they needn't be read from labels.
        """
        other = copy.copy(self)
        other.table = table.with_time_unit(TimeUnit.of(self.blueprint)).with_columns({})
        if self.clock is not None:  # it reads the arrivals from its table
            other.clock = Clock.read(self.clock.variable, other.table, self.order)
        other._assigned = {name: self.in_order(values) for name, values in codes.items()}
        other.probabilities = {}
        return other

    def reordered(self, rows: np.ndarray) -> Log:
        """The whole log, had its rows stood in this order. Batches and ties keep their places."""
        other = copy.copy(self)
        other.order = rows if self.order is None else self.order[rows]
        other._assigned = {name: values[rows] for name, values in self._assigned.items()}
        other.probabilities = {}
        return other

    def part(self, start: int, stop: int) -> Log:
        """These rows, for a formula to read. Their cells mean what they do in the whole log."""
        part = copy.copy(self)
        part.first_row = start
        part.n_rows = stop - start
        part._batch_ends = None
        part.order = np.arange(start, stop) if self.order is None else self.order[start:stop]
        if self.followed_for is not None:
            part.followed_for = self.followed_for[start:stop]
        part._assigned = {}
        for variable in self.blueprint.assigned:
            part._assigned[variable.name] = self.assigned(variable.name)[start:stop]

        starts = self.batch_starts
        if starts is not None:
            part._first_batch = int(starts.searchsorted(start, side="right")) - 1
            own_starts = starts[part._first_batch : starts.searchsorted(stop)]
            part.batch_starts = (own_starts - start).clip(min=0)
        return part

    def first(self, rows: int) -> Log:
        """The log as it was at this length. No later cell has a say in what kind a column is."""
        part = self.part(0, rows)
        if self.order is None:
            table = self.table.only(slice(rows))
            part.order = None
        else:
            kept = np.sort(self.order[:rows])
            table = self.table.only(kept)
            part.order = kept.searchsorted(self.order[:rows])
        part.table = table.with_columns({})
        return part

    def with_columns(self, columns: dict[str, np.ndarray]) -> Log:
        """The same log with other numbers under these headers, given in the order of assignment."""
        other = copy.copy(self)
        other.table = self.table.with_columns(self._in_table_order(columns, elsewhere=1.0))
        return other

    def with_blanks(self, hidden: dict[str, np.ndarray]) -> Log:
        """The same log with these rows missing under these headers."""
        other = copy.copy(self)
        other.table = self.table.with_blanks(self._in_table_order(hidden, elsewhere=False))
        return other

    def censored_at(self, followed_for: np.ndarray) -> Log:
        """The same log, in which a formula's survival times are censored as in `followed_for`."""
        other = copy.copy(self)
        other.followed_for = followed_for
        return other

    def _in_table_order(self, columns: dict[str, np.ndarray], elsewhere: float) -> dict[str, np.ndarray]:
        """A `part` has only some of its table's rows. The others are filled with `elsewhere`."""
        positions = slice(None) if self.order is None else self.order
        placed = {}
        for header, values in columns.items():
            placed[header] = np.full(len(self.table), elsewhere)
            placed[header][positions] = values
        return placed

    # Columns

    def assigned(self, name: str) -> np.ndarray:
        """An assigned variable's codes, or its numbers if it is continuous."""
        if name not in self._assigned:
            values = read_assignments(self.table, self.blueprint.variables[name])
            self._assigned[name] = self.in_order(values)
        return self._assigned[name]

    def numbers(self, name: str) -> np.ndarray:
        """A column as numbers. Of the design's variables, only an outcome may be missing."""
        if self._is_generated(name):
            return self.batch_numbers().astype(float)
        variable = self.blueprint.variables.get(name)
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
        for name in names:
            if not self._is_generated(name):
                self.table.require(name, "read by the design")
                self.table.refuse_rounded_ids(name)
        return row_classes(map(self.groups, names), self.n_rows)

    def as_compared(self, name: str, written: Collection[str], needed: np.ndarray | None = None) -> pd.Series:
        """As `groups`, for comparing with the `written` text, which may mean a column's value labels."""
        return self._present(name, lambda name: self.table.as_compared(name, written), needed)

    def for_user_code(self, name: str) -> pd.Series:
        """As `values`, but with labels where the format's usual reader would give them."""
        if not self._is_generated(name) and self.table.shows_labels(name):
            return self.as_compared(name, ())
        return self.values(name)

    def _present(self, name: str, read: Callable[[str], pd.Series], needed: np.ndarray | None) -> pd.Series:
        """The column that `read` gives, in order. It is refused if a `needed` row is missing."""
        if self._is_generated(name):
            return pd.Series(self.batch_numbers())
        values = read(name)
        if self.order is not None:
            values = values.take(self.order).reset_index(drop=True)

        is_missing = values.isna().to_numpy()
        if needed is not None:
            is_missing = is_missing & needed
        if is_missing.any():
            row = int(is_missing.argmax())
            raise self.table.row_error(
                self.position(row),
                f"Column {name!r} is missing in {self.where(row)}. Only an outcome may be "
                "missing, and no row is dropped: fill it in, or give missing values a level of their own.",
            )
        return values

    def _is_generated(self, name: str) -> bool:
        """Whether this is the Batch, and its numbers come from its declared sizes and not from a column."""
        batch = self.blueprint.batch
        return batch is not None and name == batch.name and self._batch_column is None

    # Batches

    def batch_numbers(self) -> np.ndarray:
        """The number of each row's batch, counted from 0 in the whole log."""
        return batch_of_each_row(self.batch_starts, self.n_rows, self._first_batch)

    def batch_ends(self) -> np.ndarray:
        """The row after each row's batch. With no batches, each row is its own."""
        if self._batch_ends is None:  # every schedule of a long log would otherwise hold its own
            self._batch_ends = batch_end_of_each_row(self.batch_starts, self.n_rows)
        return self._batch_ends

    def rows_lacking(self) -> int:
        """How many rows of its last batch are still to come, if the log stops short of the planned size."""
        return rows_left_in_batch(self.blueprint.batch, self.batch_starts, self.n_rows, self.planned_n)

    # Arrivals

    def arrival_columns(self, outcome: Variable) -> list[str]:
        """The columns that say when the outcome became visible: by its time, by a row's number, or both."""
        columns = [arrival_column(self.table, outcome), column_of_rows(self.table, outcome, self.clock)]
        return [column for column in dict.fromkeys(columns) if column is not None]

    def arrival_times(self, outcome: Variable) -> np.ndarray | None:
        """When each row's outcome was known, or NaN if the log doesn't say. None if nothing gives times."""
        if self.clock is None:
            return None
        known_at = arrival_times(self.table, outcome, self.blueprint.wait_for(outcome), self.clock)
        return None if known_at is None else known_at[self._among_all_rows]

    def arrivals(self, outcome: Variable) -> np.ndarray | None:
        """The first row that could see each row's outcome; None if that is always the next row.

        It may lie beyond the log's end, and is NaN where the log doesn't say.
        """
        column = column_of_rows(self.table, outcome, self.clock)
        if column is None:
            known_at = self.arrival_times(outcome)
            if self.clock is None or known_at is None:
                return delayed_arrivals(outcome, self.n_rows)
            return self.clock.first_to_see(known_at, self.first_row)
        arrivals = self.in_order(read_arrivals(self.table, outcome, column))
        refuse_impossible_arrivals(arrivals, column, self.where)
        return arrivals

    def visible_from(self, outcome: Variable) -> np.ndarray | None:
        """`arrivals` as integers. Where a column's are unknown or beyond the log, they are its end."""
        arrivals = self.arrivals(outcome)
        if arrivals is None or arrivals.dtype.kind == "i":
            return arrivals
        return np.fmin(arrivals, self.n_rows).astype(np.int64)
