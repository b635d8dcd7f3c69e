"""When each row's outcome became visible: by a count of rows, or by the clock.

Either may be declared in the design, or be given row by row in a column, which then counts.
"""

from collections.abc import Callable

import numpy as np

from artstat.data.clock import Clock, refuse_known_before_entry
from artstat.data.table import Table
from artstat.errors import KEEP_ALL_ROWS, DataError
from artstat.language.variables import Variable

VISIBILITY_SUFFIX = "_visible_from"
"""After an outcome's name, it names a column of arrivals that needn't be declared."""
ROW_SUFFIX = "_visible_from_row"
"""The same for a column of row numbers in a design with a Time, where the other holds times."""
_FEWEST_TO_SUSPECT = 10
"""Fewer times may all look like row numbers by chance."""


def arrival_column(table: Table, outcome: Variable) -> str | None:
    """The column that says when the outcome became visible, if there is one."""
    declared = outcome.settings.get("visible_from")
    if declared:
        return declared
    usual = outcome.name + VISIBILITY_SUFFIX
    return None if table.find(usual) is None else usual


def column_of_rows(table: Table, outcome: Variable, clock: Clock | None) -> str | None:
    """The column with the first row to see each value, if there is one."""
    if clock is None:
        return arrival_column(table, outcome)
    if table.find(outcome.name + ROW_SUFFIX) is not None:
        return outcome.name + ROW_SUFFIX
    column = _required_column(table, outcome)
    holds_rows = column is not None and clock.moments(column) is None
    return column if holds_rows else None


def _required_column(table: Table, outcome: Variable) -> str | None:
    column = arrival_column(table, outcome)
    if column is not None:
        _require(table, outcome, column)
    return column


def _require(table: Table, outcome: Variable, column: str) -> None:
    if column != outcome.settings.get("visible_from"):
        table.note(f"The column {column!r} says when each {outcome.name!r} became visible.")
    table.require(column, f"when {outcome.name!r} became visible")


# By the clock


def arrival_times(
    table: Table, outcome: Variable, wait: float | str | None, clock: Clock
) -> np.ndarray | None:
    """When each value was known, in the order of assignment. None if nothing gives times.

    `wait` is as in `Blueprint.wait_for`. A time is NaN where a cell is empty.
    """
    column = _required_column(table, outcome)
    if column is None:
        if not isinstance(wait, str):
            return None if wait is None else clock.entries + wait
        table.require(wait, f"how long after entry {outcome.name!r} is known")
    known_at = logged_arrival_times(table, outcome, wait, clock)
    may_be_rows = clock.origin is None and table.find(outcome.name + ROW_SUFFIX) is None
    if column is not None and known_at is not None and may_be_rows:
        _refuse_row_numbers_for_times(known_at, clock, column, outcome)
    return known_at


def logged_arrival_times(
    table: Table, outcome: Variable, wait: float | str | None, clock: Clock
) -> np.ndarray | None:
    """Those from a column of times or of waits, if the table has one. It refuses any before its entry."""
    column = arrival_column(table, outcome)
    if column is not None:
        known_at = None if table.find(column) is None else clock.moments(column)
    elif isinstance(wait, str) and table.find(wait) is not None:
        column = wait
        known_at = clock.entries + clock.durations(wait)
    else:
        return None
    if known_at is not None:
        refuse_known_before_entry(known_at, clock.entries, column, outcome.name, clock.where)
    return known_at


def _refuse_row_numbers_for_times(known_at: np.ndarray, clock: Clock, column: str, outcome: Variable) -> None:
    """Times that could all be later rows' numbers are suspect, unless the entries are whole too."""
    is_given = ~np.isnan(known_at)
    could_be_rows = (known_at % 1 == 0) & (known_at > np.arange(len(known_at)))
    has_fractional_entries = (clock.entries % 1).any()
    is_suspect = is_given.sum() >= _FEWEST_TO_SUSPECT and could_be_rows[is_given].all()
    if is_suspect and has_fractional_entries:
        raise DataError(
            f"In a design with a Time, {column!r} is read as times, but it looks like row numbers. If it is, "
            f"name it {outcome.name + ROW_SUFFIX!r}, and leave visible_from= out of the design. If not, give "
            'each wait in a column, as in Outcome(after="wait").'
        )


# By rows


def delayed_arrivals(outcome: Variable, n_rows: int) -> np.ndarray | None:
    """The first row to see each row's outcome under `delay=`. None if there is no delay."""
    if "delay" not in outcome.settings:
        return None
    return np.arange(n_rows) + 1 + outcome.settings["delay"]


def read_arrivals(table: Table, outcome: Variable, column: str) -> np.ndarray:
    """The column's numbers in the table's order, with NaN where a cell is empty."""
    _require(table, outcome, column)
    return table.numbers(column, allow_missing=True)


def refuse_impossible_arrivals(
    arrivals: np.ndarray, column: str, where: Callable[[int], str], first_row: int = 0
) -> None:
    """`arrivals` are in the order of assignment from `first_row` on, and `where` names a row."""
    is_too_early = arrivals <= first_row + np.arange(len(arrivals))
    is_wrong = is_too_early | (arrivals % 1 > 0)
    if is_wrong.any():
        place = int(is_wrong.argmax())
        row = first_row + place
        raise DataError(
            f"Column {column!r} is {arrivals[place]:g} in {where(row)}, which was assigned as number "
            f"{row}. It must be the whole number, counting from 0, of a later row, which may be one "
            f"that is still to come. Check that no rows were removed or reordered. {KEEP_ALL_ROWS} "
            "For times in place of rows, declare a Time."
        )
