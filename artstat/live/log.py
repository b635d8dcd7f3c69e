"""The whole log as it stood at one moment: its entries and records, its table, and counts of its progress.

A commit waits for every reader, so the log is read in many short transactions. They add up to one
moment because nothing is ever changed, only added, and what was added since can be told apart.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.origin import ROW_COLUMN, record_origin
from artstat.data.values import EXACT_IN_FLOAT
from artstat.live import store
from artstat.live.design import ASSIGNED_AT, UNIT, LiveDesign
from artstat.live.experiment_file import ExperimentFile
from artstat.live.live_clock import LiveClock, clock_from
from artstat.live.stored_plan import StoredPlan, read_plan
from artstat.live.tables import Entry, QuotaShortfall, RawRows, Record, entries_of

ROWS_PER_TRANSACTION = 500
"""A writer may have to wait while this many rows are fetched."""

LatestRecords = dict[str, dict[int, Record]]
"""By outcome, and then by row."""


@dataclass(frozen=True)
class WholeLog:
    """All that the file held at one moment."""

    file: ExperimentFile
    entries: list[Entry]
    """Without their outcomes, which `records` has."""
    records: list[Record]
    """By row, and then in the order in which they were made."""
    n_records: int
    """The number of the last that was made."""
    stored_plan: StoredPlan | None
    quota_shortfall: QuotaShortfall
    is_stamped: bool
    """Whether the last entry has the computer's own time."""

    @property
    def clock(self) -> LiveClock | None:
        design = self.file.design
        if design.time is None or not self.entries:
            return None
        return clock_from(design, self.entries[0].given[design.time.name])

    def earlier(self, n_rows: int, n_records: int) -> WholeLog:
        """Return the log as it stood when it had this many of each."""
        records = [record for record in self.records if record.number <= n_records and record.row < n_rows]
        return replace(self, entries=self.entries[:n_rows], records=records, n_records=n_records)

    def latest(self, seen_by: int | None = None) -> LatestRecords:
        """Return the last record of each value. With `seen_by`, an extension counts if that row had it."""
        latest: LatestRecords = {name: {} for name in self.file.design.outcomes}
        for record in self.records:
            by_row = latest[record.name]
            if seen_by is None or record.earliest_row <= seen_by or record.row not in by_row:
                by_row[record.row] = record
        return latest

    def frame(self, seen_by: int | None = None) -> pd.DataFrame:
        """Return a table that knows its design, and which outcomes each recorded look missed."""
        frame = self._plain_frame(self.latest(seen_by))
        record_origin(frame, fingerprint=self.file.header.fingerprint)
        if self.stored_plan is not None:
            record_origin(frame, last_look=self.stored_plan.plan.schedule.last_rows)
            self.stored_plan.mark_missed_outcomes(frame)
        return frame

    def _plain_frame(self, latest: LatestRecords) -> pd.DataFrame:
        """Return a table of all the log's columns. A number that an entry lacks is NaN."""
        design = self.file.design
        entries = self.entries
        columns: dict[str, Any] = {}
        for name, column in design.propensity_columns.items():
            columns[column] = np.array([entry.propensities.get(name) for entry in entries], dtype=float)
        for name in design.outcomes:
            columns[name] = self._by_row({row: record.value for row, record in latest[name].items()})
        for name, column in design.known_at_columns.items():
            times = self._by_row({row: record.known_at for row, record in latest[name].items()})
            columns[column] = self._as_shown(times)
        for name, column in design.visibility_columns.items():
            first_rows = {row: self._first_to_see(record) for row, record in latest[name].items()}
            columns[column] = self._by_row(first_rows)
        columns[ASSIGNED_AT] = _series([entry.assigned_at for entry in entries])
        columns[ROW_COLUMN] = np.array([entry.row for entry in entries], dtype=np.int64)
        return pd.concat([assignments_frame(design, entries), pd.DataFrame(columns)], axis=1)

    def _by_row(self, numbers: dict[int, Any]) -> np.ndarray:
        column = np.full(len(self.entries), np.nan)
        column[list(numbers)] = np.array(list(numbers.values()), dtype=float)
        return column

    def _as_shown(self, times: np.ndarray) -> Any:
        clock = self.clock
        return times if clock is None else clock.column(times)

    def _first_to_see(self, record: Record) -> int | None:
        """None for a value that arrives by the clock, until a row has seen it. No row sees an open one."""
        if record.known_at is None:
            return record.earliest_row
        if record.is_open or record.visible_from is None or record.visible_from >= len(self.entries):
            return None
        return record.visible_from

    def records_frame(self) -> pd.DataFrame:
        """Return a table of every record, in the order in which they were made."""
        records = sorted(self.records, key=lambda record: (record.number, record.recorded_at))
        columns = {
            UNIT: _series([self.entries[record.row].unit for record in records]),
            "outcome": _series([record.name for record in records]),
            "value": np.array([record.value for record in records], dtype=float),
            "final": np.array([not record.is_open for record in records], dtype=bool),
        }
        if self.file.design.time is not None:
            columns["known_at"] = self._as_shown(np.array([each.known_at for each in records], dtype=float))
        columns["recorded_at"] = _series([record.recorded_at for record in records])
        return pd.DataFrame(columns)

    def progress_counts(self) -> dict[str, Any]:
        """Return the part of `Experiment.status` that describes the log."""
        design = self.file.design
        current_batch = None
        if self.entries and design.batch is not None:
            current_batch = self.entries[-1].given[design.batch.name]
        return {
            "assigned": len(self.entries),
            "planned": design.n,
            "batch": current_batch,
            "recorded": {name: len(by_row) for name, by_row in self.latest().items()},
            "followed": len({record.row for record in self.open_records()}),
            "levels": _level_counts(design, self.entries),
        }

    def open_records(self) -> list[Record]:
        """Return the latest records of the follow-up that may yet be extended."""
        return [record for by_row in self.latest().values() for record in by_row.values() if record.is_open]


def read_whole_log(file: ExperimentFile) -> WholeLog:
    """Return the log as it stood at the first of this function's transactions."""
    design = file.design
    with file.transaction(write=False) as tables:
        n_rows = tables.n_rows()
        shortfall = QuotaShortfall()
        if design.plain_quotas:  # they all fill the same batches, so one speaks for all
            shortfall = tables.quota_shortfall(design.plain_quotas[0])
        last_entry = None if design.time is None else tables.last_entry()
        stored_plan = read_plan(file, tables)
        has_records = tables.has_records
        n_records = tables.n_records() if has_records else 0
        # An old file doesn't number its records. One that is made from here on is visible to none of these
        # rows. Some that are made already look the same, so they are listed.
        unseen = {} if has_records else {name: tables.rows_unseen(name, n_rows) for name in design.outcomes}

    entries, records = _read_rows(file, n_rows, has_records)
    if has_records:
        records = [record for record in records if record.number <= n_records]
        if len(records) < n_records:
            raise store.damaged(file.path, "some of its records are missing")
    else:
        listed = {(name, row) for name, rows in unseen.items() for row in rows}
        records = [each for each in records if each.earliest_row < n_rows or (each.name, each.row) in listed]
    if any(record.name not in design.outcomes for record in records):
        raise store.damaged(file.path, "it has a record of an outcome that its design lacks")
    is_stamped = last_entry is not None and last_entry.is_stamped
    return WholeLog(file, entries, records, n_records, stored_plan, shortfall, is_stamped)


def _read_rows(file: ExperimentFile, n_rows: int, has_records: bool) -> tuple[list[Entry], list[Record]]:
    """Return the first `n_rows` entries and their records, of which some may be made during the reading."""
    raw_rows: RawRows = []
    records: list[Record] = []
    for start in range(0, n_rows, ROWS_PER_TRANSACTION):
        stop = min(start + ROWS_PER_TRANSACTION, n_rows)
        with file.transaction(write=False) as tables:
            raw_rows += tables.raw_between(start, stop, with_outcomes=False)
            read_records = tables.records_between if has_records else tables.outcomes_as_records
            records += read_records(start, stop)
    # They are parsed with no lock held, since so many new objects set off long garbage collections.
    with file.reporting_damage():
        return entries_of(raw_rows), records


def assignments_frame(design: LiveDesign, entries: Sequence[Entry]) -> pd.DataFrame:
    """Return a table of each entry's id, covariates and assigned values."""
    names_in_entries = [name for entry in entries for name in entry.given]
    given_columns = dict.fromkeys([*design.given_columns, *names_in_entries])
    columns = {UNIT: _series([entry.unit for entry in entries])}
    for name in given_columns:
        columns[name] = _series([entry.given.get(name) for entry in entries])
    if design.time is not None and entries and isinstance(entries[0].given[design.time.name], str):
        columns[design.time.name] = pd.to_datetime(columns[design.time.name], format="ISO8601")
    for name in design.assigned_columns:
        columns[name] = _series([entry.assigned[name] for entry in entries])
    return pd.DataFrame(columns)


def _series(cells: list[Any]) -> pd.Series:
    # Left to itself, pandas would round long whole numbers that stand beside a gap or a fraction.
    has_long_number = any(isinstance(cell, int) and abs(cell) > EXACT_IN_FLOAT for cell in cells)
    return pd.Series(cells, dtype=object if has_long_number else None)


def _level_counts(design: LiveDesign, entries: Sequence[Entry]) -> dict[str, dict[str, int]]:
    """Return, for each assigned column that has levels, how many entries got each."""
    by_column = {}
    for variable in design.assigned:
        if not variable.levels:
            continue
        for column in variable.columns:
            counts = Counter(entry.assigned[column] for entry in entries)
            by_column[column] = {str(level): counts[level] for level in variable.levels}
    return by_column
