"""The whole log as it stood at one moment: its entries, its table, and counts of its progress.

A commit waits for every reader, so the log is read in many short transactions. They add up to one
moment because nothing is ever changed, only added, and what was added since can be told apart.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.data.origin import ROW_COLUMN, record_origin
from artstat.data.values import EXACT_IN_FLOAT
from artstat.live.design import ASSIGNED_AT, UNIT, LiveDesign
from artstat.live.experiment_file import ExperimentFile
from artstat.live.stored_plan import StoredPlan, read_plan
from artstat.live.tables import Entry, QuotaShortfall, RawRows, entries_of

ROWS_PER_TRANSACTION = 500
"""A writer may have to wait while this many rows are fetched."""


class WholeLog(NamedTuple):
    entries: list[Entry]
    quota_shortfall: QuotaShortfall


class LogAndPlan(NamedTuple):
    """The log as a table that is ready for analysis, and the plan whose looks are marked in it."""

    frame: pd.DataFrame
    stored_plan: StoredPlan | None


def read_whole_log(file: ExperimentFile) -> WholeLog:
    """Return the log as it stood at the first of this function's transactions."""
    design = file.design
    with file.transaction(write=False) as tables:
        n_rows = tables.n_rows()
        shortfall = QuotaShortfall()
        if design.plain_quotas:  # they all fill the same batches, so one speaks for all
            shortfall = tables.quota_shortfall(design.plain_quotas[0])
        # An outcome that is recorded from here on is visible to none of these rows. Some that are
        # recorded already look the same, so they are listed.
        unseen = {name: tables.rows_unseen(name, n_rows) for name in design.outcomes}
    already_recorded = {name: set(rows) for name, rows in unseen.items()}

    entries = _read_entries(file, n_rows)
    for name, rows in already_recorded.items():
        _drop_later_outcomes(entries, name, rows)
    return WholeLog(entries, shortfall)


def _read_entries(file: ExperimentFile, n_rows: int) -> list[Entry]:
    """Return the first `n_rows` entries, which may have outcomes that were recorded during the reading."""
    raw_rows: RawRows = []
    for start in range(0, n_rows, ROWS_PER_TRANSACTION):
        stop = min(start + ROWS_PER_TRANSACTION, n_rows)
        with file.transaction(write=False) as tables:
            raw_rows += tables.raw_between(start, stop)
    # They are parsed with no lock held, since so many new objects set off long garbage collections.
    with file.reporting_damage():
        return entries_of(raw_rows)


def _drop_later_outcomes(entries: list[Entry], name: str, already_recorded: set[int]) -> None:
    """Remove each value of this outcome that none of the entries sees, unless it was recorded already."""
    n_rows = len(entries)
    for entry in entries:
        is_unseen = entry.visible_from.get(name, -1) >= n_rows
        if is_unseen and entry.row not in already_recorded:
            del entry.outcomes[name]
            del entry.visible_from[name]


def frame_for_analysis(file: ExperimentFile, entries: list[Entry]) -> LogAndPlan:
    """Return the entries as a table that knows its design, and which outcomes each recorded look missed.

    The looks are read after the entries, so none is missed that an outcome came after.
    """
    frame = _log_frame(file.design, entries)
    record_origin(frame, fingerprint=file.header.fingerprint)
    with file.transaction(write=False) as tables:
        stored_plan = read_plan(file, tables)
    if stored_plan is not None:
        record_origin(frame, last_look=stored_plan.plan.looks[-1])
        stored_plan.mark_missed_outcomes(frame)
    return LogAndPlan(frame, stored_plan)


def assignments_frame(design: LiveDesign, entries: Sequence[Entry]) -> pd.DataFrame:
    """Return a table of each entry's id, covariates and assigned values."""
    names_in_entries = [name for entry in entries for name in entry.given]
    given_columns = dict.fromkeys([*design.given_columns, *names_in_entries])
    columns = {UNIT: _series([entry.unit for entry in entries])}
    for name in given_columns:
        columns[name] = _series([entry.given.get(name) for entry in entries])
    for name in design.assigned_columns:
        columns[name] = _series([entry.assigned[name] for entry in entries])
    return pd.DataFrame(columns)


def _log_frame(design: LiveDesign, entries: Sequence[Entry]) -> pd.DataFrame:
    """Return a table of all the log's columns. A number that an entry lacks is NaN."""
    columns: dict[str, Any] = {}
    for name, column in design.propensity_columns.items():
        columns[column] = np.array([entry.propensities.get(name) for entry in entries], dtype=float)
    for name in design.outcomes:
        columns[name] = np.array([entry.outcomes.get(name) for entry in entries], dtype=float)
    for name, column in design.visibility_columns.items():
        columns[column] = np.array([entry.visible_from.get(name) for entry in entries], dtype=float)
    columns[ASSIGNED_AT] = _series([entry.assigned_at for entry in entries])
    columns[ROW_COLUMN] = np.array([entry.row for entry in entries], dtype=np.int64)
    return pd.concat([assignments_frame(design, entries), pd.DataFrame(columns)], axis=1)


def _series(cells: list[Any]) -> pd.Series:
    # Left to itself, pandas would round long whole numbers that stand beside a gap or a fraction.
    has_long_number = any(isinstance(cell, int) and abs(cell) > EXACT_IN_FLOAT for cell in cells)
    return pd.Series(cells, dtype=object if has_long_number else None)


def progress_counts(design: LiveDesign, entries: Sequence[Entry]) -> dict[str, Any]:
    """Return the part of `Experiment.status` that describes the log."""
    current_batch = None
    if entries and design.batch is not None:
        current_batch = entries[-1].given[design.batch.name]
    recorded = {}
    for name in design.outcomes:
        recorded[name] = sum(name in entry.outcomes for entry in entries)
    return {
        "assigned": len(entries),
        "planned": design.n,
        "batch": current_batch,
        "recorded": recorded,
        "levels": _level_counts(design, entries),
    }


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
