"""Creating or resuming an experiment's file, and making sure at each use that it is still that experiment."""

import json
import os
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from artstat.compiler.design import Design, parse_stored
from artstat.engine.streams import Seed, seed_of
from artstat.errors import ArtError, DataError, DesignError
from artstat.live import fork_guard, store
from artstat.live.design import LiveDesign
from artstat.live.tables import ExperimentTables, timestamp

_SECRET_SEED_BITS = 128
"""Whoever finds the seed can predict assignments, so there must be too many seeds to try."""
_MOST_BITS_IN_OWN_SEED = 64
"""The file doesn't say where its seed came from, but a secret one is all but never so short."""


class ExperimentFile:
    """An experiment's file and the design that it holds. The file is open only during a transaction."""

    def __init__(self, path: Path, header: store.Header, design: LiveDesign) -> None:
        self.path = path
        self.header = header
        self.design = design
        self._lock = threading.Lock()

    @property
    def is_rehearsal(self) -> bool:
        """Whether it began with a seed of the user's own, and so may run on dates that are still to come."""
        return int(self.header.seed).bit_length() <= _MOST_BITS_IN_OWN_SEED

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[ExperimentTables]:
        """Give the file's tables to a block that runs all or nothing."""
        with store.transaction(self.path, write=write) as connection:
            if store.read_header(connection, self.path) != self.header:
                raise DataError(f"{str(self.path)!r} now holds another experiment. Open it again.")
            with self.reporting_damage():
                yield ExperimentTables(connection, has_times=self.design.time is not None)

    @contextmanager
    def reporting_damage(self) -> Iterator[None]:
        """Report a cell whose JSON can't be parsed as damage to the file."""
        try:
            yield
        except json.JSONDecodeError as error:
            raise store.damaged(self.path, "a row can't be read") from error

    @contextmanager
    def one_thread_at_a_time(self) -> Iterator[None]:
        """Make the threads that share this object take turns. SQLite's own lock does that for processes."""
        with fork_guard.using(self.path), self._lock:
            yield


def open_or_create(path: str | os.PathLike[str], design: Design | None, rng: Seed) -> ExperimentFile:
    """Return the experiment at this path, which is created first if there is none.

    A design or a seed that differs from the stored one is refused.
    """
    real_path = _checked_path(path)
    seed = None if rng is None else str(seed_of(rng))
    given = None if design is None else LiveDesign(design)  # it refuses a design that can't be run

    if not os.path.exists(real_path):
        if given is None:
            raise DataError(f"There is no experiment {str(path)!r}. To start one, give its design too.")
        store.create(real_path, _new_header(given, seed))
    # Even a new file is read back, since another process may have created it first.
    with store.transaction(real_path, write=False) as connection:
        header = store.read_header(connection, real_path)

    stored_design = parse_stored(header.design)
    if stored_design.fingerprint != header.fingerprint:
        raise store.damaged(real_path, "its design no longer has the fingerprint that it began with")
    if design is not None and design != stored_design:
        raise DesignError(
            f"{str(path)!r} runs a different design, and an experiment's design can't change. Leave the "
            f"design out to use the stored one, or start a new file. It runs:\n{header.design}"
        )
    if seed is not None and seed != header.seed:
        raise ArtError(f"{str(path)!r} began with a different seed. Leave the seed out to resume it.")
    return ExperimentFile(real_path, header, LiveDesign(stored_design))


def _checked_path(path: object) -> Path:
    """Return the absolute path, with links resolved."""
    # To SQLite, these two names mean a database that is lost when its connection closes.
    if not isinstance(path, str | os.PathLike) or os.fspath(path) in ("", ":memory:"):
        raise ArtError(
            f'An experiment needs the path of its file first, such as "trial.db"; got {path!r:.80}.'
        )
    return Path(os.path.realpath(os.path.expanduser(path)))


def _new_header(design: LiveDesign, seed: str | None) -> store.Header:
    if not design.declared._reads_back:  # the file would be made, and could never be opened
        raise DesignError(
            "An experiment's file holds its design as text, and this design's text can't be read back. Try "
            "parse(str(design)) to see why."
        )
    if seed is None:
        seed = str(secrets.randbits(_SECRET_SEED_BITS))
    return store.Header(
        design=str(design.declared),
        fingerprint=design.declared.fingerprint,
        seed=seed,
        created_at=timestamp(),
        id_columns=design.id_columns,
    )
