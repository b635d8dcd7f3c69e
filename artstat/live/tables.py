"""The queries on an experiment's tables, all inside one transaction."""

import datetime
import json
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from artstat.live import store

Value = str | int | float | bool | None
"""A cell as JSON can hold it. None is a missing one."""
RawRows = list[tuple[Any, ...]]
"""Rows as SQLite gives them: once for each of their outcomes, with their JSON still unread."""

_SELECT_ROWS = """SELECT row, unit, given, assigned, propensities, assigned_at, {time}, {outcome}
    FROM assignments {join} WHERE {condition} ORDER BY row"""
_TIME_OF_ROW = "(SELECT time FROM entries WHERE entries.row = assignments.row)"
_RECORD_CELLS = "row, name, records.value, known_at, earliest_row, is_open, records.recorded_at, number"


@dataclass
class Entry:
    """One row of the log."""

    row: int
    """Its number, from 0."""
    unit: str
    given: dict[str, Value]
    """The covariates, and the batch's label."""
    assigned: dict[str, Value] = field(default_factory=dict)
    """By column, so a paired variable has two."""
    propensities: dict[str, float] = field(default_factory=dict)
    """By variable, where it is known."""
    assigned_at: str = ""
    time: float | None = None
    """When it entered, on the clock of the design's Time."""
    outcomes: dict[str, float] = field(default_factory=dict)
    """Those that the design may see."""
    visible_from: dict[str, int] = field(default_factory=dict)
    """For each of those, the first row that may see it."""


class LastEntry(NamedTuple):
    time: float
    is_stamped: bool
    """Whether it is the computer's own time of day, since the caller gave none."""


class Record(NamedTuple):
    """One value of one outcome, as it was handed in. Follow-up has a record for each time that it grew."""

    row: int
    name: str
    value: float
    known_at: float | None
    """On the clock of the design's Time. None if its arrival is counted in rows."""
    earliest_row: int
    """The next row when it was recorded, or a later one under `delay=`. No row before that can see it."""
    is_open: bool | None
    """Whether it is follow-up that may yet be extended. None if it is from before format version 4, when a
    time was recorded only once it had ended. Nothing waits for such a time, but it may be extended."""
    recorded_at: str = ""
    number: int = 0
    """Its place among all the file's records, from 1. A file from before version 4 has only 0s."""
    visible_from: int | None = None
    """The first row to see it, once that is settled. Only `records_between` gives it."""


class LabelledBatch(NamedTuple):
    first_row: int
    label: Value


class QuotaState(NamedTuple):
    """How far a Quota has got in one batch, or in one stratum of it. Each list has an item for each level."""

    shares: list[float]
    unused: list[int]
    """The places not yet given out, in the batch or in its current block."""


class QuotaShortfall(NamedTuple):
    """How many more rows a Quota's last batch needs, and where that batch starts."""

    first_row: int = 0
    rows_lacking: int = 0


class PlanCells(NamedTuple):
    """The one row of the table `plan`."""

    settings: str
    """The `AnalysisPlan`, as JSON."""
    fingerprint: str


class LookCells(NamedTuple):
    """The cells of a row of the table `looks` that hold a `RecordedLook`, each as JSON."""

    found: str
    unseen: str
    notes: str
    basis: str | None
    """None for a look from before format version 4."""


def timestamp() -> str:
    """Return the present time, as the file holds times."""
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")


def entries_of(raw_rows: RawRows) -> list[Entry]:
    """Return one entry for each row of the log, with all its outcomes."""
    entries: dict[int, Entry] = {}
    for row, unit, *json_cells, assigned_at, time, outcome, value, visible_from in raw_rows:
        if row not in entries:
            # The three cells are parsed as one list, to save two calls for each row.
            given, assigned, propensities = json.loads(f"[{','.join(json_cells)}]")
            entries[row] = Entry(row, unit, given, assigned, propensities, assigned_at, time)
        if outcome is not None:
            entries[row].outcomes[outcome] = value
            entries[row].visible_from[outcome] = visible_from
    return list(entries.values())


def _record_of(
    row: int, name: str, value: float, known_at: float | None, earliest_row: int, is_open: Any, *others: Any
) -> Record:
    """SQLite gives a truth value as a number."""
    is_open = None if is_open is None else bool(is_open)
    return Record(row, name, value, known_at, earliest_row, is_open, *others)


class ExperimentTables:
    """The tables of an experiment's file, as an open transaction sees them."""

    def __init__(self, connection: sqlite3.Connection, has_times: bool = False) -> None:
        self._connection = connection
        self._has_times = has_times

    @property
    def has_records(self) -> bool:
        """Whether the file's format has the table of records. Before that, each outcome was its own."""
        return store.version_of(self._connection) >= store.FIRST_VERSION_WITH_RECORDS

    def upgrade(self) -> None:
        store.upgrade(self._connection)

    def _execute(self, query: str, *values: Any) -> sqlite3.Cursor:
        return self._connection.execute(query, values)

    def _single_value(self, query: str, *values: Any) -> Any:
        """Return the first cell that the query finds, or None."""
        found = self._execute(query, *values).fetchone()
        if found is None:
            return None
        return found[0]

    def _raw_rows(self, condition: str, *values: Any, with_outcomes: bool = True) -> RawRows:
        query = _SELECT_ROWS.format(
            time=_TIME_OF_ROW if self._has_times else "NULL",
            outcome="name, value, visible_from" if with_outcomes else "NULL, NULL, NULL",
            join="LEFT JOIN outcomes USING (row)" if with_outcomes else "",
            condition=condition,
        )
        return self._execute(query, *values).fetchall()

    # Assignments and outcomes

    def n_rows(self) -> int:
        return self._single_value("SELECT coalesce(max(row) + 1, 0) FROM assignments")

    def find(self, unit: str) -> Entry | None:
        """Return the unit's entry, or None if it was never assigned."""
        entries = entries_of(self._raw_rows("unit = ?", unit))
        return entries[0] if entries else None

    def holds_text(self, text: str) -> bool:
        """Return whether some unit has a covariate with just this spelling."""
        query = "SELECT 1 FROM assignments WHERE instr(given, ?) LIMIT 1"
        return self._single_value(query, json.dumps(text)) is not None

    def raw_between(self, start: int, stop: int, with_outcomes: bool = True) -> RawRows:
        """Return the rows from `start` up to `stop`, unparsed. A gap among them means a damaged file."""
        if start >= stop:
            return []
        raw_rows = self._raw_rows("row >= ? AND row < ?", start, stop, with_outcomes=with_outcomes)
        row_numbers = {cells[0] for cells in raw_rows}
        if len(row_numbers) < stop - start:
            raise sqlite3.DatabaseError("some of its rows are missing")
        return raw_rows

    def between(self, start: int, stop: int) -> list[Entry]:
        """Return the entries from row `start` up to `stop`."""
        return entries_of(self.raw_between(start, stop))

    def arrived(self, after: int, until: int, among: int) -> list[Entry]:
        """Return each of the first `among` rows with an outcome that row `until` sees and `after` didn't."""
        if among == 0:
            return []
        # The + keeps SQLite on the index of visibility, so that the cost follows the arrivals.
        arrivals = "SELECT row FROM outcomes WHERE visible_from > ? AND visible_from <= ? AND +row < ?"
        return entries_of(self._raw_rows(f"row IN ({arrivals})", after, until, among))

    def rows_unseen(self, name: str, among: int) -> Iterator[int]:
        """Return the rows with an outcome `name` that none of the first `among` rows sees."""
        # One text comes out of SQLite far sooner than many rows. Its numbers can be read after the commit.
        query = "SELECT group_concat(row, ' ') FROM outcomes WHERE visible_from >= ? AND name = ?"
        text = self._single_value(query, among, name) or ""
        return map(int, text.split())

    def next_arrival(self, after: int) -> int | None:
        """Return the first row beyond `after` from which some outcome is visible, if there is one."""
        return self._single_value("SELECT min(visible_from) FROM outcomes WHERE visible_from > ?", after)

    def append(self, entries: Sequence[Entry]) -> None:
        """Add the entries' assignments to the log, all with the present time."""
        assigned_at = timestamp()
        rows = []
        for entry in entries:
            given = json.dumps(entry.given)
            assigned = json.dumps(entry.assigned)
            propensities = json.dumps(entry.propensities)
            rows.append((entry.row, entry.unit, given, assigned, propensities, assigned_at))
        self._connection.executemany(
            "INSERT INTO assignments (row, unit, given, assigned, propensities, assigned_at) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            rows,
        )

    def add_outcome(self, row: int, name: str, value: float, visible_from: int) -> None:
        """Let the design see a value, from this row on."""
        # A censored time from before format version 4 is here already. Its design doesn't read it.
        query = """INSERT INTO outcomes (row, name, value, visible_from, recorded_at) VALUES (?, ?, ?, ?, ?)
            ON CONFLICT DO NOTHING"""
        self._execute(query, row, name, value, visible_from, timestamp())

    def last_entry(self) -> LastEntry | None:
        """Return the latest time of entry, in an experiment with a Time."""
        found = self._execute("SELECT time, is_stamped FROM entries ORDER BY row DESC LIMIT 1").fetchone()
        return None if found is None else LastEntry(found[0], bool(found[1]))

    def add_entry_time(self, row: int, entry: LastEntry) -> None:
        self._execute("INSERT INTO entries (row, time, is_stamped) VALUES (?, ?, ?)", row, *entry)

    # Records

    def n_records(self) -> int:
        return self._single_value("SELECT coalesce(max(number), 0) FROM records")

    def records_between(self, start: int, stop: int) -> list[Record]:
        """Return the records of the rows from `start` up to `stop`. Each row's are in their own order."""
        query = f"""SELECT {_RECORD_CELLS}, visible_from FROM records LEFT JOIN outcomes USING (row, name)
            WHERE row >= ? AND row < ? ORDER BY row, number"""
        return [_record_of(*cells) for cells in self._execute(query, start, stop)]

    def outcomes_as_records(self, start: int, stop: int) -> list[Record]:
        """As `records_between`, for a file that lacks that table."""
        query = """SELECT row, name, value, NULL, visible_from, NULL, recorded_at, 0, visible_from
            FROM outcomes WHERE row >= ? AND row < ?"""
        return [_record_of(*cells) for cells in self._execute(query, start, stop)]

    def add_record(self, record: Record) -> None:
        """Keep the record. Unless it is open, the design will see it: by its row, or once its time comes."""
        row, name, value, known_at, earliest_row, is_open, *_ = record
        query = """INSERT INTO records (row, name, value, known_at, earliest_row, is_open, recorded_at)
            VALUES (?, ?, ?, ?, ?, ?, ?)"""
        added = self._execute(query, row, name, value, known_at, earliest_row, is_open, timestamp())
        if is_open:
            return
        if known_at is None:
            self.add_outcome(row, name, value, earliest_row)
        else:
            self._execute("INSERT INTO queue (known_at, number) VALUES (?, ?)", known_at, added.lastrowid)

    def take_from_queue(self, until: float) -> list[Record]:
        """Return the records that no row has seen and that were known by this time, and dequeue them."""
        query = f"""SELECT {_RECORD_CELLS} FROM records
            WHERE number IN (SELECT number FROM queue WHERE known_at <= ?)"""
        records = [_record_of(*cells) for cells in self._execute(query, until)]
        self._execute("DELETE FROM queue WHERE known_at <= ?", until)
        return records

    # Batches

    def last_batch(self) -> LabelledBatch | None:
        query = "SELECT first_row, label FROM batches ORDER BY first_row DESC LIMIT 1"
        found = self._execute(query).fetchone()
        if found is None:
            return None
        first_row, label = found
        return LabelledBatch(first_row, json.loads(label))

    def batch_labels(self) -> list[Value]:
        """Return every batch's label, in the order in which they ran."""
        labels = self._execute("SELECT label FROM batches ORDER BY first_row")
        return [json.loads(label) for (label,) in labels]

    def batch_starts(self, since: int) -> list[int]:
        """Return the first row of each batch that starts at row `since` or later."""
        query = "SELECT first_row FROM batches WHERE first_row >= ? ORDER BY first_row"
        return [row for (row,) in self._execute(query, since)]

    def add_batch(self, first_row: int, label: Value) -> None:
        self._execute("INSERT INTO batches (first_row, label) VALUES (?, ?)", first_row, json.dumps(label))

    # Quotas

    def quota(self, first_row: int, name: str) -> QuotaState | None:
        """Return a Quota's state in the batch that starts at `first_row`, or None before its first draw."""
        query = "SELECT shares, unused FROM quotas WHERE first_row = ? AND name = ?"
        found = self._execute(query, first_row, name).fetchone()
        if found is None:
            return None
        shares, unused = found
        return QuotaState(json.loads(shares), json.loads(unused))

    def set_quota(self, first_row: int, name: str, state: QuotaState) -> None:
        query = "REPLACE INTO quotas (first_row, name, shares, unused) VALUES (?, ?, ?, ?)"
        self._execute(query, first_row, name, json.dumps(state.shares), json.dumps(state.unused))

    def quota_shortfall(self, name: str) -> QuotaShortfall:
        query = "SELECT first_row, unused FROM quotas WHERE name = ? ORDER BY first_row DESC LIMIT 1"
        found = self._execute(query, name).fetchone()
        if found is None:
            return QuotaShortfall()
        first_row, unused = found
        return QuotaShortfall(first_row, sum(json.loads(unused)))

    # The analysis plan and its looks

    def plan(self) -> PlanCells | None:
        if store.version_of(self._connection) < store.FIRST_VERSION_WITH_PLAN:
            return None
        found = self._execute("SELECT settings, fingerprint FROM plan").fetchone()
        if found is None:
            return None
        return PlanCells(*found)

    def set_plan(self, cells: PlanCells) -> None:
        """Store the plan, in place of any earlier one."""
        self.upgrade()
        self._execute("DELETE FROM plan")
        query = "INSERT INTO plan (settings, fingerprint, created_at) VALUES (?, ?, ?)"
        self._execute(query, cells.settings, cells.fingerprint, timestamp())

    def looks(self) -> list[LookCells]:
        if not self.has_records:
            found = self._execute("SELECT found, unseen, notes, NULL FROM looks ORDER BY rows")
            return [LookCells(*cells) for cells in found]
        numbered = self._execute("SELECT number, found, unseen, notes, basis FROM looks ORDER BY number")
        looks = {number: LookCells(*cells) for number, *cells in numbered}
        if max(looks, default=0) != len(looks):
            raise sqlite3.DatabaseError("its looks can't be read, as some are missing")
        return list(looks.values())

    def add_look(self, rows: int, cells: LookCells) -> None:
        """Record the look at the first `rows` rows."""
        query = "INSERT INTO looks (rows, found, unseen, notes, basis, taken_at) VALUES (?, ?, ?, ?, ?, ?)"
        self._execute(query, rows, *cells, timestamp())

    # The snapshot of the running summaries

    def snapshot(self, key: str) -> bytes | None:
        """Return the snapshot, if it was saved under this key."""
        return self._single_value("SELECT content FROM cache WHERE key = ?", key)

    def set_snapshot(self, key: str, content: bytes) -> None:
        """Store the snapshot, in place of any earlier one."""
        self._execute("DELETE FROM cache")
        self._execute("INSERT INTO cache (key, content) VALUES (?, ?)", key, content)
