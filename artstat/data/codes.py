"""An assigned variable's codes, and the columns of the log that they stand for.

A level's code is its place in the variable's list. A pair's code is left × levels + right.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from artstat.data.spellings import folded
from artstat.data.table import Table
from artstat.errors import DataError
from artstat.language.variables import Variable


def code_type(size: int) -> np.dtype:
    """The smallest signed integer that holds a code for each of `size` choices."""
    return np.min_scalar_type(-size - 1)


def level_values(levels: Sequence[Any]) -> np.ndarray:
    """Levels as an array that codes can index. It is numeric where all the levels are numbers."""
    if all(isinstance(level, int | float) for level in levels):
        return np.array(levels)
    return np.fromiter(levels, dtype=object, count=len(levels))


def joined(variable: Variable, by_column: Sequence[np.ndarray]) -> np.ndarray:
    """The variable's codes, from those of each of its columns. This undoes `Variable.split`."""
    codes = by_column[0]
    for column_codes in by_column[1:]:
        codes = codes * len(variable.levels) + column_codes
    return codes


def decoded(variable: Variable, values: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of the log that hold these codes (or, for a continuous variable, these numbers)."""
    if not variable.levels:
        return {variable.name: values}
    levels = level_values(variable.levels)
    columns = {}
    for column, codes in zip(variable.columns, variable.split(values), strict=True):
        columns[column] = levels[codes]
    return columns


def read_assignments(table: Table, variable: Variable) -> np.ndarray:
    """An assigned variable's codes in the table's order, or its numbers if it is continuous."""
    first_column, *other_columns = variable.columns
    if other_columns and table.find(first_column) is None:
        _refuse_other_layout(table, variable)
    for column in variable.columns:
        table.require(column, "assigned by the design")
    if not variable.levels:
        return table.numbers(variable.name, allow_missing=False)

    # The first column's type must have room for the whole code.
    by_column = [table.codes(first_column, variable.levels).astype(code_type(variable.size))]
    for column in other_columns:
        by_column.append(table.codes(column, variable.levels))
    return joined(variable, by_column)


def _refuse_other_layout(table: Table, variable: Variable) -> None:
    """Say how to get a Paired variable's two columns, if the data has its profiles in another way."""
    left, right = variable.columns
    needs = f"{variable.name!r} is Paired, so it needs the columns {left} and {right}."
    found = _headers_like_profiles(table, variable.name)
    if len(found) == 2 and not set(found) <= {left, right}:
        raise DataError(
            f"{needs} If {found[0]!r} and {found[1]!r} hold a task's two profiles, rename the left one's "
            f"column to {left!r} and the other to {right!r}."
        )
    if table.find(variable.name):
        raise DataError(f"{needs} Turn one row per profile into one row per task with read_conjoint.")


def _headers_like_profiles(table: Table, name: str) -> list[str]:
    """The headers that are the name alone or with a side, such as job2, job_b and left.job."""
    stem = re.escape(folded(name))
    side_after = r"[ _.-]*(?:\d{1,2}|left|right)|[ _.-]+[a-z]"
    side_before = r"(?:left|right|[ab12])[ _.-]+"
    pattern = re.compile(f"{stem}(?:{side_after})?|{side_before}{stem}")
    return [header for header in table.frame.columns if pattern.fullmatch(folded(header))]
