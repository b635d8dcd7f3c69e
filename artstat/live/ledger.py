"""The log's rows, read and written inside one transaction."""

import datetime
import json
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from artstat.live import store

Value = str | int | float | bool | None
Stored = list[tuple[Any, ...]]
"""Rows as SQLite gives them: once for each of their outcomes, with their JSON still unread."""

_ENTRIES = """SELECT row, unit, given, assigned, propensities, assigned_at, name, value, visible_from
    FROM assignments LEFT JOIN outcomes USING (row) WHERE {} ORDER BY row"""


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")


@dataclass
class Entry:
    """One row of the log."""

    row: int
    unit: str
    given: dict[str, Value]
    """The covariates, and the batch's label."""
    assigned: dict[str, Value] = field(default_factory=dict)
    propensities: dict[str, float] = field(default_factory=dict)
    assigned_at: str = ""
    outcomes: dict[str, float] = field(default_factory=dict)
    visible_from: dict[str, int] = field(default_factory=dict)


def entries_of(stored: Stored) -> list[Entry]:
    entries: dict[int, Entry] = {}
    for row, unit, *objects, at, name, value, first in stored:
        if row not in entries:
            given, assigned, propensities = json.loads(f"[{','.join(objects)}]")
            entries[row] = Entry(row, unit, given, assigned, propensities, at)
        if name is not None:
            entries[row].outcomes[name], entries[row].visible_from[name] = value, first
    return list(entries.values())


class Ledger:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._run = connection.execute

    def _single(self, query: str, *values: Any) -> Any:
        found = self._run(query, values).fetchone()
        return None if found is None else found[0]

    def n_rows(self) -> int:
        return self._single("SELECT coalesce(max(row) + 1, 0) FROM assignments")

    def _stored(self, condition: str, *values: Any) -> Stored:
        return self._run(_ENTRIES.format(condition), values).fetchall()

    def find(self, unit: str) -> Entry | None:
        return next(iter(entries_of(self._stored("unit = ?", unit))), None)

    def stored_between(self, start: int, stop: int) -> Stored:
        stored = self._stored("row >= ? AND row < ?", start, stop) if start < stop else []
        if len({cells[0] for cells in stored}) < stop - start:
            raise sqlite3.DatabaseError("some of its rows are missing")
        return stored

    def between(self, start: int, stop: int) -> list[Entry]:
        return entries_of(self.stored_between(start, stop))

    def arrived(self, after: int, until: int, among: int) -> list[Entry]:
        """Those of the first `among` rows with an outcome that row `until` sees and row `after` didn't."""
        # The + keeps SQLite on the index of visibility, so that the cost follows the arrivals.
        rows = "SELECT row FROM outcomes WHERE visible_from > ? AND visible_from <= ? AND +row < ?"
        return entries_of(self._stored(f"row IN ({rows})", after, until, among)) if among else []

    def rows_unseen(self, name: str, among: int) -> Iterator[int]:
        """The rows with an outcome `name` that none of the first `among` rows sees."""
        # One text comes out of SQLite far sooner than many rows, and can be split once the lock is gone.
        query = "SELECT group_concat(row, ' ') FROM outcomes WHERE visible_from >= ? AND name = ?"
        return map(int, (self._single(query, among, name) or "").split())

    def next_arrival(self, after: int) -> int | None:
        return self._single("SELECT min(visible_from) FROM outcomes WHERE visible_from > ?", after)

    def append(self, entries: Sequence[Entry]) -> None:
        at = now()
        self._connection.executemany(
            "INSERT INTO assignments (row, unit, given, assigned, propensities, assigned_at) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            [(e.row, e.unit, *map(json.dumps, (e.given, e.assigned, e.propensities)), at) for e in entries],
        )

    def add_outcome(self, row: int, name: str, value: float, visible_from: int) -> None:
        self._run(
            "INSERT INTO outcomes (row, name, value, visible_from, recorded_at) VALUES (?, ?, ?, ?, ?)",
            (row, name, value, visible_from, now()),
        )

    def last_batch(self) -> tuple[int, Value] | None:
        """Its first row and its label."""
        found = self._run("SELECT first_row, label FROM batches ORDER BY first_row DESC LIMIT 1").fetchone()
        return None if found is None else (found[0], json.loads(found[1]))

    def batch_labels(self) -> list[Value]:
        return [json.loads(label) for (label,) in self._run("SELECT label FROM batches ORDER BY first_row")]

    def batch_starts(self, since: int) -> list[int]:
        query = "SELECT first_row FROM batches WHERE first_row >= ? ORDER BY first_row"
        return [row for (row,) in self._run(query, (since,))]

    def add_batch(self, first_row: int, label: Value) -> None:
        self._run("INSERT INTO batches (first_row, label) VALUES (?, ?)", (first_row, json.dumps(label)))

    def quota(self, first_row: int, name: str) -> tuple[list[float], list[int]] | None:
        """Each level's share of the batch that starts at `first_row`, and its places not yet given out."""
        query = "SELECT shares, unused FROM quotas WHERE first_row = ? AND name = ?"
        found = self._run(query, (first_row, name)).fetchone()
        return None if found is None else (json.loads(found[0]), json.loads(found[1]))

    def set_quota(self, first_row: int, name: str, shares: list[float], unused: list[int]) -> None:
        values = (first_row, name, json.dumps(shares), json.dumps(unused))
        self._run("REPLACE INTO quotas (first_row, name, shares, unused) VALUES (?, ?, ?, ?)", values)

    def unfilled_quota(self, name: str) -> tuple[int, int]:
        """The first row of this Quota's last batch, and how many more rows that batch needs."""
        query = "SELECT first_row, unused FROM quotas WHERE name = ? ORDER BY first_row DESC LIMIT 1"
        found = self._run(query, (name,)).fetchone()
        return (0, 0) if found is None else (found[0], sum(json.loads(found[1])))

    def plan(self) -> tuple[str, str] | None:
        """The analysis plan's settings and fingerprint."""
        has_table = store.version_of(self._connection) >= 2
        return self._run("SELECT settings, fingerprint FROM plan").fetchone() if has_table else None

    def set_plan(self, settings: str, fingerprint: str) -> None:
        store.upgrade(self._connection)
        self._run("DELETE FROM plan")
        self._run(
            "INSERT INTO plan (settings, fingerprint, created_at) VALUES (?, ?, ?)",
            (settings, fingerprint, now()),
        )

    def looks(self) -> list[tuple[str, str, str]]:
        return self._run("SELECT found, unseen, notes FROM looks ORDER BY rows").fetchall()

    def add_look(self, rows: int, found: str, unseen: str, notes: str) -> None:
        self._run(
            "INSERT INTO looks (rows, found, unseen, notes, taken_at) VALUES (?, ?, ?, ?, ?)",
            (rows, found, unseen, notes, now()),
        )

    def cached(self, key: str) -> bytes | None:
        return self._single("SELECT content FROM cache WHERE key = ?", key)

    def set_cache(self, key: str, content: bytes) -> None:
        self._run("DELETE FROM cache")
        self._run("INSERT INTO cache (key, content) VALUES (?, ?)", (key, content))
