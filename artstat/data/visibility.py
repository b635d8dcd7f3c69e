"""When each row's outcome became visible: after a declared delay, or at the row that a column gives."""

from collections.abc import Callable

import numpy as np

from artstat.data.table import Table
from artstat.errors import KEEP_ALL_ROWS, DataError
from artstat.language.variables import Variable

VISIBILITY_SUFFIX = "_visible_from"
"""After an outcome's name, it names a column of arrivals that needn't be declared."""


def arrival_column(table: Table, outcome: Variable) -> str | None:
    """The column that says when the outcome became visible, if there is one."""
    declared = outcome.settings.get("visible_from")
    if declared:
        return declared
    usual = outcome.name + VISIBILITY_SUFFIX
    return None if table.find(usual) is None else usual


def delayed_arrivals(outcome: Variable, n_rows: int) -> np.ndarray | None:
    """The first row to see each row's outcome under `delay=`. None if there is no delay."""
    if "delay" not in outcome.settings:
        return None
    return np.arange(n_rows) + 1 + outcome.settings["delay"]


def read_arrivals(table: Table, outcome: Variable, column: str) -> np.ndarray:
    """The column's numbers in the table's order, with NaN where a cell is empty."""
    if "visible_from" not in outcome.settings:
        table.note(f"The column {column!r} says when each {outcome.name!r} became visible.")
    table.require(column, f"when {outcome.name!r} became visible")
    return table.numbers(column, allow_missing=True)


def refuse_impossible_arrivals(arrivals: np.ndarray, column: str, where: Callable[[int], str]) -> None:
    """`arrivals` are in the order of assignment, and `where` names a row for a message."""
    is_too_early = arrivals <= np.arange(len(arrivals))
    is_wrong = is_too_early | (arrivals % 1 > 0)
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise DataError(
            f"Column {column!r} is {arrivals[row]:g} in {where(row)}, which was assigned as number "
            f"{row}. It must be the whole number, counting from 0, of a later row, which may be one "
            f"that is still to come. Check that no rows were removed or reordered. {KEEP_ALL_ROWS}"
        )
