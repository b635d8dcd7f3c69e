"""A log as it stood at a look: its first rows, without the outcomes that were still to come."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.data.clock import with_slack
from artstat.data.log import Log
from artstat.data.spellings import folded
from artstat.data.visibility import ROW_SUFFIX, VISIBILITY_SUFFIX
from artstat.language.variables import Variable

AFTER_LOOK_SUFFIX = "_after_look"
"""After an outcome's name, it names a column with 1 where the outcome came before the row that its arrival
gives, but after the look that preceded that row."""


@dataclass(frozen=True)
class Cut:
    """The moment at which a look sees the log."""

    rows: int
    """How many had been assigned."""
    time: float | None = None
    """On the log's clock. Without a time, the look sees what the next row would."""
    waits: bool = False
    """Whether it waits for the outcomes of those rows, and so sees all that the log has of them."""


@dataclass(frozen=True)
class Lateness:
    """When one column's values arrived."""

    header: str
    due: np.ndarray
    """For each row, the fewest rows at which a look sees its value; NaN if the log doesn't say."""
    telling: tuple[str, ...]
    """The columns that say so, which a look mustn't read ahead in either."""
    known_at: np.ndarray | None = None
    """For each row, the time at which its value was known, or NaN. None if arrivals are counted in rows."""
    missed_look: np.ndarray | None = None
    """Whether each value is marked as in `AFTER_LOOK_SUFFIX`."""

    def has_arrived(self, cut: Cut) -> np.ndarray:
        """For each of the cut's rows. It is false where the log doesn't say."""
        due = self.due[: cut.rows]
        if cut.waits:
            if self.missed_look is None:
                return np.ones(cut.rows, dtype=bool)
            return ~(self.missed_look[: cut.rows] & (due > cut.rows))
        if self.known_at is None or cut.time is None:
            return due <= cut.rows
        was_seen_by_a_row = due < cut.rows
        return (self.known_at[: cut.rows] <= with_slack(cut.time)) | was_seen_by_a_row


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
        for suffix in (VISIBILITY_SUFFIX, ROW_SUFFIX):
            if folded(header).endswith(suffix):
                name = header.strip()[: -len(suffix)]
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

    telling = [table.require(column) for column in log.arrival_columns(outcome)]
    missed_look = None
    after_look_column = table.find(outcome.name + AFTER_LOOK_SUFFIX)
    if after_look_column is not None:
        missed_look = log.in_order(table.numbers(after_look_column, allow_missing=True)) == 1
        due = due + missed_look
        telling.append(after_look_column)
    return Lateness(header, due, tuple(telling), log.arrival_times(outcome), missed_look)


def as_seen_at(log: Log, cut: Cut, late: list[Lateness]) -> Log:
    """The cut's rows, with blanks for the values that hadn't arrived by then. It may be the log itself."""
    hidden = {}
    for column in late:
        has_arrived = column.has_arrived(cut)
        if not has_arrived.all():
            for header in (column.header, *column.telling):
                hidden[header] = ~has_arrived
    if cut.rows == log.n_rows and not hidden:
        return log
    part = log.first(cut.rows)
    return part.with_blanks(hidden) if hidden else part
