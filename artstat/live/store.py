"""The SQLite file: its format, its creation, and transactions on it.

The journal is SQLite's rollback journal, so every committed row is in the one file. If another program
changes that to a write-ahead log, artstat goes on in that mode. No connection outlives a call, and a fork
waits for the calls under way, which makes threads and forked workers safe.

docs/guides/experiments.md describes each table.
"""

import errno
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path, PurePath
from urllib.parse import quote

from artstat.errors import DataError
from artstat.live import fork_guard
from artstat.system.files import draft_beside
from artstat.system.settings import no_garbage_collection

APPLICATION_ID = int.from_bytes(b"ARTx", "big")
"""SQLite keeps these four bytes in a file's header, to say which program made it."""
FORMAT_VERSION = 4
"""The version that artstat writes, and the latest that it reads. SQLite keeps it as `user_version`."""
FIRST_VERSION_WITH_PLAN = 2
_FIRST_VERSION_WITH_ID_COLUMNS = 3
FIRST_VERSION_WITH_RECORDS = 4
LOCK_SECONDS = 60.0
"""How long a call waits for another writer, which may be assigning a large batch."""

_FIRST_SCHEMA = """
CREATE TABLE experiment (
    design TEXT NOT NULL, fingerprint TEXT NOT NULL, seed TEXT NOT NULL, created_at TEXT NOT NULL);
CREATE TABLE assignments (
    row INTEGER PRIMARY KEY, unit TEXT NOT NULL UNIQUE, given TEXT NOT NULL, assigned TEXT NOT NULL,
    propensities TEXT NOT NULL, assigned_at TEXT NOT NULL);
CREATE TABLE outcomes (
    row INTEGER NOT NULL, name TEXT NOT NULL, value REAL NOT NULL, visible_from INTEGER NOT NULL,
    recorded_at TEXT NOT NULL, PRIMARY KEY (row, name)) WITHOUT ROWID;
CREATE INDEX outcomes_by_visibility ON outcomes (visible_from);
CREATE TABLE batches (first_row INTEGER PRIMARY KEY, label TEXT NOT NULL);
CREATE TABLE quotas (
    first_row INTEGER NOT NULL, name TEXT NOT NULL, shares TEXT NOT NULL, unused TEXT NOT NULL,
    PRIMARY KEY (first_row, name)) WITHOUT ROWID;
CREATE TABLE cache (key TEXT PRIMARY KEY, content BLOB NOT NULL);
"""
_ADDED_BY_VERSION = {
    FIRST_VERSION_WITH_PLAN: [
        "CREATE TABLE plan (settings TEXT NOT NULL, fingerprint TEXT NOT NULL, created_at TEXT NOT NULL)",
        """CREATE TABLE looks (
    rows INTEGER PRIMARY KEY, found TEXT NOT NULL, unseen TEXT NOT NULL, notes TEXT NOT NULL,
    taken_at TEXT NOT NULL)""",
    ],
    _FIRST_VERSION_WITH_ID_COLUMNS: ["CREATE TABLE id_columns (name TEXT PRIMARY KEY)"],
    FIRST_VERSION_WITH_RECORDS: [
        "CREATE TABLE entries (row INTEGER PRIMARY KEY, time REAL NOT NULL, is_stamped INTEGER NOT NULL)",
        """CREATE TABLE records (
    number INTEGER PRIMARY KEY, row INTEGER NOT NULL, name TEXT NOT NULL, value REAL NOT NULL, known_at REAL,
    earliest_row INTEGER NOT NULL, is_open INTEGER, recorded_at TEXT NOT NULL)""",
        """INSERT INTO records (row, name, value, earliest_row, recorded_at)
    SELECT row, name, value, visible_from, recorded_at FROM outcomes ORDER BY recorded_at, row, name""",
        "CREATE INDEX records_by_row ON records (row)",
        """CREATE TABLE queue (
    known_at REAL NOT NULL, number INTEGER NOT NULL, PRIMARY KEY (known_at, number)) WITHOUT ROWID""",
        # Looks by time or by events may have the same rows, so the table needs another key.
        "CREATE TABLE looks_by_rows AS SELECT * FROM looks",
        "DROP TABLE looks",
        """CREATE TABLE looks (
    number INTEGER PRIMARY KEY, rows INTEGER NOT NULL, found TEXT NOT NULL, unseen TEXT NOT NULL,
    notes TEXT NOT NULL, taken_at TEXT NOT NULL, basis TEXT)""",
        """INSERT INTO looks (rows, found, unseen, notes, taken_at)
    SELECT rows, found, unseen, notes, taken_at FROM looks_by_rows ORDER BY rows""",
        "DROP TABLE looks_by_rows",
    ],
}

_DAMAGED = (
    "is damaged or cut short, or is not an experiment file. Check the path. Keep the file, with any -journal "
    "or -wal beside it: a backup lacks the rows that were assigned after it was made."
)
_UNWRITTEN = "This call changed nothing, and all earlier ones are safe."
_CAUSES = {
    "FULL": f"can't grow, because the disk is full. {_UNWRITTEN} Free some space and repeat the call.",
    "IOERR": f"met a disk error. {_UNWRITTEN} Check whether the disk is full, and repeat the call.",
    "BUSY": f"is locked by another program. {_UNWRITTEN} Close that program and repeat the call.",
    "CORRUPT": _DAMAGED,
    "NOTADB": _DAMAGED,
    "ERROR": _DAMAGED,  # a table, a column or a row is missing
    "READONLY": "is read-only. Allow writing to it and to its folder.",
    "CANTOPEN": "can't be opened. Check that it and its folder exist, and that you may write to them.",
}
"""What to say of the file, by SQLite's primary result code."""
_OTHER_CAUSE = f"could not be used just now. {_UNWRITTEN} Close any program that has it open, and try again."
_ERRORS_AFTER_COMMIT = ("SQLITE_IOERR_DIR_FSYNC", "SQLITE_IOERR_UNLOCK", "SQLITE_IOERR_RDLOCK")
"""SQLite commits by deleting its journal. In a COMMIT, these errors can only come after that."""


@dataclass(frozen=True)
class Header:
    """What is fixed when an experiment's file is created."""

    design: str
    """The design, as `.art` text."""
    fingerprint: str
    seed: str
    """In decimal digits, since it may be too long for SQLite's integers."""
    created_at: str
    id_columns: frozenset[str]
    """The covariates whose values keep their spelling, so that 007 is not 7. They are fixed with the first
    row: before version 3 there were none, and a cluster that was stored as 7 must go on being found."""


def damaged(path: Path, detail: object) -> DataError:
    """Return the error for a file that doesn't hold what artstat would have written."""
    return DataError(f"{str(path)!r} {_DAMAGED} ({detail})")


def _unconfirmed(path: Path, detail: object) -> DataError:
    """Return the error for a change that was made, but may not have reached the disk."""
    return DataError(
        f"{str(path)!r} now holds this call's changes, but the disk then failed, so a power cut could still "
        f"undo them. Check the disk. Repeating the call is safe, and gives its answer. ({detail})"
    )


def _error_name(error: sqlite3.Error) -> str:
    """Return SQLite's name for the error, such as SQLITE_IOERR_FSYNC. One raised in Python has none."""
    return getattr(error, "sqlite_errorname", None) or "SQLITE_ERROR"


def address(path: PurePath) -> str:
    """Return an absolute path's URI. `as_uri` would make a share's server the host, which SQLite refuses."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    if text.startswith("/"):
        return f"file://{text}"
    return f"file:///{text}"


def _connect(path: Path, options: str) -> closing[sqlite3.Connection]:
    uri = f"{address(path)}?{options}"
    # With no isolation level, Python begins and commits no transaction of its own.
    connection = sqlite3.connect(uri, timeout=LOCK_SECONDS, isolation_level=None, uri=True)
    return closing(connection)


@contextmanager
def _durable_connection(path: Path, *, known_as: Path, mode: str) -> Iterator[sqlite3.Connection]:
    """Open a connection whose commits wait for the disk. Closing it undoes whatever was not committed.

    `known_as` is the experiment's own path, which differs from `path` while a draft is written.
    """
    try:
        with fork_guard.using(known_as), _connect(path, f"mode={mode}") as connection:
            connection.execute("PRAGMA synchronous = EXTRA")  # the folder too, once the journal is deleted
            connection.execute("PRAGMA fullfsync = ON")  # on macOS, a plain fsync stops at the drive's cache
            yield connection
    except sqlite3.Error as error:
        primary_code = _error_name(error).split("_")[1]
        cause = _CAUSES.get(primary_code, _OTHER_CAUSE)
        raise DataError(f"{str(known_as)!r} {cause} ({error})") from error


@contextmanager
def transaction(path: Path, *, write: bool) -> Iterator[sqlite3.Connection]:
    """Run a block all or nothing. A writer has no rival, and its changes are on disk when the block ends."""
    # A full garbage collection takes far longer than a read does, and writers would wait for it.
    garbage_collection = nullcontext() if write else no_garbage_collection()
    with _durable_connection(path, known_as=path, mode="rw") as connection, garbage_collection:
        connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        _check_format(connection, path)
        yield connection
        _commit(connection, path)


def _commit(connection: sqlite3.Connection, path: Path) -> None:
    try:
        connection.execute("COMMIT")
    except sqlite3.Error as error:
        if connection.total_changes and _error_name(error) in _ERRORS_AFTER_COMMIT:
            raise _unconfirmed(path, error) from error
        raise


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    """Refuse a file that artstat did not make, that a newer artstat made, or that is cut short."""
    application_id = _pragma(connection, "application_id")
    version = version_of(connection)
    n_pages = _pragma(connection, "page_count")
    page_size = _pragma(connection, "page_size")
    # A write-ahead log is measured before the file, since it may be emptied into the file meanwhile.
    is_all_in_the_file = _size_of(_journal_path(path, "wal")) == 0
    size = _size_of(path)

    if application_id != APPLICATION_ID:
        if size == 0:
            raise damaged(path, "it is empty; to start anew, delete it")
        raise damaged(path, "artstat did not make it")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{str(path)!r} has format version {version}, from a newer artstat; this one reads up to "
            f"version {FORMAT_VERSION}. The file was not changed. Upgrade artstat."
        )
    # SQLite itself would read the lost end of a last page as zeros.
    full_size = n_pages * page_size
    if is_all_in_the_file and size < full_size:
        raise damaged(path, f"it has {size:,} of its {full_size:,} bytes")


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    (value,) = connection.execute(f"PRAGMA {name}").fetchone()
    return int(value)


def _journal_path(path: Path, kind: str) -> Path:
    """Return where SQLite keeps the file's rollback journal ("journal") or its write-ahead log ("wal")."""
    return path.with_name(f"{path.name}-{kind}")


def _size_of(path: Path) -> int:
    """Return the size in bytes, or 0 if there is no such file."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def version_of(connection: sqlite3.Connection) -> int:
    """Return the version of the file's format."""
    return _pragma(connection, "user_version")


def upgrade(connection: sqlite3.Connection) -> None:
    """Add the tables of later versions, as part of the open transaction.

    Reading and assigning don't need them, so an old file stays as it is until a record, a plan or a look.
    """
    if version_of(connection) == FORMAT_VERSION:
        return
    for version, statements in _ADDED_BY_VERSION.items():
        if version_of(connection) < version:
            for statement in statements:
                connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {version}")


def read_header(connection: sqlite3.Connection, path: Path) -> Header:
    found = connection.execute("SELECT design, fingerprint, seed, created_at FROM experiment").fetchone()
    if found is None:
        raise damaged(path, "it holds no design")
    design, fingerprint, seed, created_at = found
    id_columns: frozenset[str] = frozenset()
    if version_of(connection) >= _FIRST_VERSION_WITH_ID_COLUMNS:
        names = connection.execute("SELECT name FROM id_columns")
        id_columns = frozenset(name for (name,) in names)
    return Header(design, fingerprint, seed, created_at, id_columns)


def create(path: Path, header: Header) -> None:
    """Make the file, unless another process gets there first. It appears whole or not at all."""
    _refuse_leftover_journal(path)
    draft = draft_beside(path)
    try:
        _write_draft(draft, path, header)
        _put_in_place(draft, path)
    except OSError as error:
        raise DataError(f"{str(path)!r} can't be created: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
    _sync_folder(path)


def _refuse_leftover_journal(path: Path) -> None:
    """Refuse to start beside a lost file's journal, which SQLite would take for the new file's own."""
    for kind in ("journal", "wal"):
        journal = _journal_path(path, kind)
        if journal.exists() and not path.exists():
            raise DataError(
                f"{str(journal)!r} is left from an interrupted experiment whose file is gone. "
                "Put the two back together, or delete the journal to start anew."
            )


def _write_draft(draft: Path, path: Path, header: Header) -> None:
    """Write the empty tables and the header, in one transaction."""
    with _durable_connection(draft, known_as=path, mode="rwc") as connection:
        connection.executescript(f"BEGIN; PRAGMA application_id = {APPLICATION_ID}; {_FIRST_SCHEMA}")
        upgrade(connection)
        connection.execute(
            "INSERT INTO experiment VALUES (?, ?, ?, ?)",
            (header.design, header.fingerprint, header.seed, header.created_at),
        )
        for name in sorted(header.id_columns):
            connection.execute("INSERT INTO id_columns VALUES (?)", [name])
        connection.execute("COMMIT")


def _put_in_place(draft: Path, path: Path) -> None:
    """Give the draft the experiment's name, unless a file has that already."""
    try:
        os.link(draft, path)  # unlike a rename, it never replaces a file
    except OSError:
        if not path.exists():  # a file system without links
            draft.rename(path)


def _sync_folder(path: Path) -> None:
    """Write a new file's folder to disk. Until then, a power cut can lose the file's name."""
    try:
        folder = os.open(path.parent, os.O_RDONLY)
    except OSError:  # as on Windows, where a folder can't be opened; SQLite goes on without it too
        return
    try:
        os.fsync(folder)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems don't sync folders
            raise _unconfirmed(path, error.strerror) from error
    finally:
        os.close(folder)


def is_database(path: str | os.PathLike[str]) -> bool:
    """Return whether this is an SQLite file, even a damaged one.

    SQLite is asked, since closing a handle of our own would drop the locks that other threads hold.
    """
    file = Path(os.path.realpath(os.path.expanduser(path)))
    if not os.path.isfile(file) or file.stat().st_size == 0:
        return False
    try:
        with fork_guard.using(file), _connect(file, "immutable=1") as connection:
            # SQLite raises no error for a file of one byte, whatever that byte is.
            return _pragma(connection, "page_count") > 0 and file.stat().st_size > 1
    except sqlite3.Error as error:
        return _error_name(error) == "SQLITE_CORRUPT"
