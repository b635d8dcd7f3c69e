"""A log as it stood at a look: its first rows, without the outcomes that were still to come."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.data.log import VISIBILITY_SUFFIX, Log
from artstat.data.spellings import folded
from artstat.language.variables import Variable

AFTER_LOOK_SUFFIX = "_after_look"
"""Of a column with 1 where an outcome came before the next row, but after the look that preceded that row."""


@dataclass(frozen=True)
class Lateness:
    """When one column's values arrived."""

    header: str
    due: np.ndarray
    """For each row, the fewest rows at which a look sees its value; NaN if the log doesn't say."""
    telling: tuple[str, ...]
    """The columns that say so, which a look mustn't read ahead in either."""


def late_columns(log: Log) -> list[Lateness]:
    """The design's late outcomes, and any other column that has one of arrivals beside it."""
    table, outcomes = log.table, {folded(v.name): v for v in log.blueprint.outcomes}
    for header in table.frame.columns:
        if (name := folded(header)).endswith(VISIBILITY_SUFFIX):
            name = header.strip()[: -len(VISIBILITY_SUFFIX)]
            outcomes.setdefault(folded(name), Variable(name, "Outcome"))
    found = []
    for outcome in outcomes.values():
        if (header := table.find(outcome.name)) is None or (due := log.arrivals(outcome)) is None:
            continue
        telling = [log.visibility_column(outcome), after := table.find(outcome.name + AFTER_LOOK_SUFFIX)]
        if after is not None:
            due = due + (log.in_order(table.numbers(after, allow_missing=True)) == 1)
        found.append(Lateness(header, due, tuple(map(table.require, filter(None, telling)))))
    return found


def as_seen_at(log: Log, rows: int, late: list[Lateness]) -> Log:
    part, hidden = log.first(rows), dict[str, np.ndarray]()
    for column in late:
        if (unseen := ~(column.due[:rows] <= rows)).any():
            hidden |= dict.fromkeys([column.header, *column.telling], unseen)
    return part.with_blanks(hidden) if hidden else part
