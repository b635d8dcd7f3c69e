"""The SQLite file: its format, its creation, and transactions on it.

The journal is SQLite's rollback journal, so every committed row is in the one file. If another program
changes that to a write-ahead log, artstat goes on in that mode. No connection outlives a call, and a fork
waits for the calls under way, which makes threads and forked workers safe.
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
from artstat.live import forks
from artstat.system.files import draft_beside
from artstat.system.settings import no_garbage_collection

APPLICATION_ID = int.from_bytes(b"ARTx", "big")
FORMAT_VERSION = 3
LOCK_SECONDS = 60.0

_SCHEMA = """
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
    2: [
        "CREATE TABLE plan (settings TEXT NOT NULL, fingerprint TEXT NOT NULL, created_at TEXT NOT NULL)",
        """CREATE TABLE looks (
    rows INTEGER PRIMARY KEY, found TEXT NOT NULL, unseen TEXT NOT NULL, notes TEXT NOT NULL,
    taken_at TEXT NOT NULL)""",
    ],
    3: ["CREATE TABLE id_columns (name TEXT PRIMARY KEY)"],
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
_OTHER_CAUSE = f"could not be used just now. {_UNWRITTEN} Close any program that has it open, and try again."
# SQLite commits by deleting its journal. In a COMMIT, these errors can only come after that.
_AFTER_COMMIT = ("SQLITE_IOERR_DIR_FSYNC", "SQLITE_IOERR_UNLOCK", "SQLITE_IOERR_RDLOCK")


@dataclass(frozen=True)
class Header:
    design: str
    fingerprint: str
    seed: str
    created_at: str
    id_columns: frozenset[str]
    """The covariates whose values keep their spelling, so that 007 is not 7. They are fixed with the first
    row: before version 3 there were none, and a cluster that was stored as 7 must go on being found."""


def damaged(path: Path, detail: object) -> DataError:
    return DataError(f"{str(path)!r} {_DAMAGED} ({detail})")


def _unconfirmed(path: Path, detail: object) -> DataError:
    return DataError(
        f"{str(path)!r} now holds this call's changes, but the disk then failed, so a power cut could still "
        f"undo them. Check the disk. Repeating the call is safe, and gives its answer. ({detail})"
    )


def address(path: PurePath) -> str:
    """The URI of an absolute path. `as_uri` would make a share's server the host, which SQLite refuses."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


def _connect(path: Path, options: str) -> closing[sqlite3.Connection]:
    uri = f"{address(path)}?{options}"
    return closing(sqlite3.connect(uri, timeout=LOCK_SECONDS, isolation_level=None, uri=True))


def _error_name(error: sqlite3.Error) -> str:
    return getattr(error, "sqlite_errorname", None) or "SQLITE_ERROR"


@contextmanager
def _connection(path: Path, named: Path, mode: str) -> Iterator[sqlite3.Connection]:
    """Closing it undoes whatever was not committed. Messages call the file `named`."""
    try:
        with forks.using(named), _connect(path, f"mode={mode}") as connection:
            connection.execute("PRAGMA synchronous = EXTRA")
            connection.execute("PRAGMA fullfsync = ON")
            yield connection
    except sqlite3.Error as error:
        kind = _error_name(error).split("_")[1]
        raise DataError(f"{str(named)!r} {_CAUSES.get(kind, _OTHER_CAUSE)} ({error})") from error


@contextmanager
def transaction(path: Path, *, write: bool) -> Iterator[sqlite3.Connection]:
    """All or nothing. A writer has the file to itself, and its changes are on disk when the block ends."""
    # A full garbage collection takes far longer than a read does, and writers would wait for it.
    collection = nullcontext() if write else no_garbage_collection()
    with _connection(path, path, "rw") as connection, collection:
        connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        _check_format(connection, path)
        yield connection
        try:
            connection.execute("COMMIT")
        except sqlite3.Error as error:
            if connection.total_changes and _error_name(error) in _AFTER_COMMIT:
                raise _unconfirmed(path, error) from error
            raise


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    application, version, pages, page_size = (
        connection.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("application_id", "user_version", "page_count", "page_size")
    )
    is_all_in_the_file = not _size_of(_beside(path, "wal"))  # ask first, as the log is emptied into the file
    size = _size_of(path)
    if application != APPLICATION_ID:
        raise damaged(path, "artstat did not make it" if size else "it is empty; to start anew, delete it")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{str(path)!r} has format version {version}, from a newer artstat; this one reads up to "
            f"version {FORMAT_VERSION}. The file was not changed. Upgrade artstat."
        )
    # SQLite itself would read the lost end of a last page as zeros.
    if is_all_in_the_file and size < pages * page_size:
        raise damaged(path, f"it has {size:,} of its {pages * page_size:,} bytes")


def _beside(path: Path, journal: str) -> Path:
    return path.with_name(f"{path.name}-{journal}")


def _size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def upgrade(connection: sqlite3.Connection) -> None:
    """As part of the open transaction. Only a plan needs it, so an old file without one stays as it is."""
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
    names = connection.execute("SELECT name FROM id_columns") if version_of(connection) >= 3 else []
    return Header(design, fingerprint, seed, created_at, frozenset(name for (name,) in names))


def create(path: Path, header: Header) -> None:
    """Make the file, unless another process gets there first. It appears whole or not at all."""
    for journal in (_beside(path, "journal"), _beside(path, "wal")):
        if journal.exists() and not path.exists():
            raise DataError(
                f"{str(journal)!r} is left from an interrupted experiment whose file is gone. "
                "Put the two back together, or delete the journal to start anew."
            )
    draft = draft_beside(path)
    try:
        with _connection(draft, path, "rwc") as connection:
            connection.executescript(f"BEGIN; PRAGMA application_id = {APPLICATION_ID}; {_SCHEMA}")
            upgrade(connection)
            about = header.design, header.fingerprint, header.seed, header.created_at
            connection.execute("INSERT INTO experiment VALUES (?, ?, ?, ?)", about)
            for name in sorted(header.id_columns):
                connection.execute("INSERT INTO id_columns VALUES (?)", [name])
            connection.execute("COMMIT")
        try:
            os.link(draft, path)  # unlike a rename, it never replaces a file
        except OSError:
            if not path.exists():  # a file system without links
                draft.rename(path)
    except OSError as error:
        raise DataError(f"{str(path)!r} can't be created: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
    _sync_folder(path)


def _sync_folder(path: Path) -> None:
    """Until its folder is on disk, a power cut can lose a new file's name."""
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
    """Whether this is an SQLite file, even a damaged one.

    SQLite is asked, since closing a handle of our own would drop the locks that other threads hold.
    """
    file = Path(os.path.realpath(os.path.expanduser(path)))
    if not os.path.isfile(file) or not file.stat().st_size:
        return False
    try:
        with forks.using(file), _connect(file, "immutable=1") as connection:
            return connection.execute("PRAGMA page_count").fetchone()[0] > 0 and file.stat().st_size > 1
    except sqlite3.Error as error:
        return _error_name(error) == "SQLITE_CORRUPT"
