"""What the loop hands to a summary's form: a row to add, or the tables to read."""

from typing import Any, NamedTuple

from artstat.native.program import Array
from artstat.native.values import Value


class Entry(NamedTuple):
    """One feed's values in one row."""

    values: list[Value]
    level: Value
    group: Value
    """An integer, which is 0 without `within=`."""
    row: Value
    feed: int
    """The feed's place among its summary's."""


class Portion(NamedTuple):
    """A table that holds some of a summary's rows, and the factor by which their weights have since faded."""

    table: Array
    factor: Any
