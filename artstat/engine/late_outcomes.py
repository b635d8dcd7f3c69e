"""Arrivals in a simulation, where the response may say when each outcome comes.

They are turned into rows by the same code as a log's, so a replay sees just what the simulation saw.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from artstat.data.clock import refuse_known_before_entry
from artstat.data.log import Log
from artstat.data.visibility import ROW_SUFFIX, VISIBILITY_SUFFIX, refuse_impossible_arrivals
from artstat.engine.schedule import Arrivals, Schedule, first_seeing
from artstat.errors import DataError
from artstat.language.blueprint import Blueprint
from artstat.language.variables import Variable


@dataclass(frozen=True)
class Timing:
    """The column that says when one outcome comes."""

    outcome: Variable
    column: str
    is_wait: bool
    """Whether it holds the time since entry, and not a time or a row's number."""
    is_unforeseen: bool = False
    """Whether the response gives it though the design says otherwise, or declares no such outcome."""

    @classmethod
    def of(cls, outcome: Variable, blueprint: Blueprint) -> Timing:
        wait = blueprint.wait_for(outcome)
        if isinstance(wait, str):
            return cls(outcome, wait, is_wait=True)
        column = outcome.settings.get("visible_from", outcome.name + VISIBILITY_SUFFIX)
        return cls(outcome, column, is_wait=False)

    @property
    def is_declared(self) -> bool:
        """Whether a log must have the column."""
        return self.is_wait or self.is_unforeseen or "visible_from" in self.outcome.settings

    def at_once(self, log: Log) -> np.ndarray:
        """The column's values if each outcome is known as soon as it can be."""
        if self.is_wait:
            return np.zeros(log.n_rows)
        return np.arange(1, log.n_rows + 1) if log.clock is None else log.entry_times()

    def first_to_see(self, values: np.ndarray, rows: slice, log: Log) -> np.ndarray:
        """From the column's values in these rows of one experiment. It is the log's end if no row does."""
        if log.clock is None:
            refuse_impossible_arrivals(values, self.column, _simulated_row, rows.start)
            return np.fmin(values, log.n_rows).astype(np.int64)

        entries = log.entry_times()[rows]
        known_at = entries + values if self.is_wait else values
        refuse_known_before_entry(
            known_at, entries, self.column, self.outcome.name, lambda row: _simulated_row(rows.start + row)
        )
        return np.fmin(log.clock.first_to_see(known_at, rows.start), log.n_rows).astype(np.int64)


def unforeseen_timings(answer: Any, outcomes: list[str], timings: list[Timing], log: Log) -> list[Timing]:
    """The columns of arrivals in a response's answer that the `timings` lack. As in a log, they count."""
    expected = {timing.column for timing in timings}
    found = []
    for name in outcomes:
        column = name + VISIBILITY_SUFFIX
        if log.clock is not None and name + ROW_SUFFIX in answer:
            raise DataError(
                f"The response gave {name + ROW_SUFFIX!r}. With a Time, a simulation goes by the clock, so "
                f"give the time at which each {name!r} is known, in {column!r}."
            )
        outcome = log.blueprint.variables.get(name, Variable(name, "Outcome"))
        is_settled = column in expected or "visible_from" in outcome.settings
        if column in answer and not is_settled and log.table.find(column) is None:
            found.append(Timing(outcome, column, is_wait=False, is_unforeseen=True))
    return found


def _simulated_row(row: int) -> str:
    return f"simulated row {row + 1}"


@dataclass(frozen=True)
class _QueuedArrivals(Arrivals):
    """Arrivals that are entered as they are found. Each is given out once."""

    queue: list[tuple[int, int]] = field(default_factory=list)
    """A heap of the first row that sees each, and the row that arrives."""

    def between(self, after: int, row: int, chunk: int) -> Iterator[slice | np.ndarray]:
        arrived = []
        while self.queue and self.queue[0][0] <= row:
            arrived.append(heapq.heappop(self.queue)[1])
        for first in range(0, len(arrived), chunk):
            yield np.array(arrived[first : first + chunk])


@dataclass(frozen=True)
class GrowingSchedule(Schedule):
    """The schedule of one experiment, which learns of arrivals as its rows are answered."""

    batch_ends: np.ndarray
    earliest: dict[frozenset[str], np.ndarray]
    """For the arrivals that are queued, when each row would come if the response delayed none."""
    step_starts: list[int] = field(default_factory=list)
    """A heap of the rows that see a late outcome, each of which starts a step."""

    @classmethod
    def of(cls, schedule: Schedule, log: Log, late: set[str]) -> GrowingSchedule:
        """`schedule` has the outcomes that are `late` known at once."""
        arrivals = dict(schedule.arrivals)
        earliest = {}
        for outcomes, on_time in schedule.arrivals.items():
            if outcomes & late:
                earliest[outcomes] = on_time.by_row()
                arrivals[outcomes] = _QueuedArrivals(on_time.times, on_time.rows)
        return cls(schedule.steps, schedule.spans, arrivals, log.batch_ends(), earliest)

    def enter(self, rows: slice, visible_from: Mapping[str, np.ndarray]) -> None:
        """Take in the first row that sees each late outcome of these rows."""
        for first_rows in visible_from.values():
            for row in np.unique(first_seeing(self.batch_ends[rows], [first_rows])).tolist():
                heapq.heappush(self.step_starts, row)
        for outcomes, earliest in self.earliest.items():
            awaited = [visible_from[name] for name in outcomes if name in visible_from]
            arrivals = self.arrivals[outcomes]
            assert isinstance(arrivals, _QueuedArrivals)
            for row, seen_from in enumerate(first_seeing(earliest[rows], awaited).tolist(), rows.start):
                heapq.heappush(arrivals.queue, (seen_from, row))

    def end_of_step(self, start: int) -> int:
        while self.step_starts and self.step_starts[0] <= start:
            heapq.heappop(self.step_starts)
        return min([super().end_of_step(start), *self.step_starts[:1]])
