"""A log as it stood at a look: its first rows, without the outcomes that were still to come."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.data.log import Log
from artstat.data.spellings import folded
from artstat.data.visibility import VISIBILITY_SUFFIX
from artstat.language.variables import Variable

AFTER_LOOK_SUFFIX = "_after_look"
"""After an outcome's name, it names a column with 1 where the outcome came before the row that its arrival
gives, but after the look that preceded that row."""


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
    found = []
    for outcome in _possibly_late(log):
        lateness = _lateness_of(log, outcome)
        if lateness is not None:
            found.append(lateness)
    return found


def _possibly_late(log: Log) -> list[Variable]:
    """The declared outcomes, and then an outcome for each other column of arrivals."""
    outcomes = {folded(outcome.name): outcome for outcome in log.blueprint.outcomes}
    for header in log.table.frame.columns:
        if folded(header).endswith(VISIBILITY_SUFFIX):
            name = header.strip()[: -len(VISIBILITY_SUFFIX)]
            outcomes.setdefault(folded(name), Variable(name, "Outcome"))
    return list(outcomes.values())


def _lateness_of(log: Log, outcome: Variable) -> Lateness | None:
    """None if the log lacks this outcome, or if each of its values was visible at once."""
    table = log.table
    header = table.find(outcome.name)
    if header is None:
        return None
    due = log.arrivals(outcome)
    if due is None:
        return None

    telling = []
    arrival_column = log.visibility_column(outcome)
    if arrival_column is not None:
        telling.append(table.require(arrival_column))
    after_look_column = table.find(outcome.name + AFTER_LOOK_SUFFIX)
    if after_look_column is not None:
        missed_look = log.in_order(table.numbers(after_look_column, allow_missing=True)) == 1
        due = due + missed_look
        telling.append(after_look_column)
    return Lateness(header, due, tuple(telling))


def as_seen_at(log: Log, rows: int, late: list[Lateness]) -> Log:
    """The log's first `rows`, with blanks for the values that hadn't arrived by then."""
    part = log.first(rows)
    hidden = {}
    for column in late:
        has_arrived = column.due[:rows] <= rows  # false where the log doesn't say
        if not has_arrived.all():
            for header in (column.header, *column.telling):
                hidden[header] = ~has_arrived
    return part.with_blanks(hidden) if hidden else part
