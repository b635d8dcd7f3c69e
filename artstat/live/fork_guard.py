"""Keeping a fork out of the middle of a call.

A child inherits the locks of its parent's threads, SQLite's among them, but not the threads that
would release them. So a fork waits for the calls under way, and new calls wait for the fork.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from artstat.errors import DataError
from artstat.system.forks import at_fork

FORK_WAITS_SECONDS = 5.0
"""An assignment takes milliseconds. The wait must end, as a call may be waiting for the thread that forks."""


class _FilesInUse:
    """Which experiment's file each thread of this process is using."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._file_by_thread: dict[int, Path] = {}
        self._waiting_forks = 0
        self._locked_at_fork: set[Path] = set()
        """The files that were still in use when this process was forked. Their locks are never released."""

    @contextmanager
    def using(self, path: Path) -> Iterator[None]:
        """Hold off forks. It encloses every use of a file, and every lock held for one, and may be nested."""
        if path in self._locked_at_fork:
            raise DataError(
                f"{str(path)!r} can't be used in this process, which was forked in the middle of a long call "
                "on it and inherited that call's locks. The file is unharmed. Fork before other threads use "
                "it, or start workers with multiprocessing's spawn method."
            )
        thread = threading.get_ident()
        is_nested = thread in self._file_by_thread
        if is_nested:
            yield
            return
        try:
            with self._changed:
                self._changed.wait_for(self._no_fork_is_waiting)
                self._file_by_thread[thread] = path
            yield
        finally:
            with self._changed:
                self._file_by_thread.pop(thread, None)
                self._changed.notify_all()

    def before_fork(self) -> None:
        """Wait for other threads' calls to end. The lock is then held until the fork is over."""
        self._changed.acquire()
        self._waiting_forks += 1
        self._changed.wait_for(self._no_other_thread_uses_a_file, FORK_WAITS_SECONDS)

    def resume_in_parent(self) -> None:
        self._waiting_forks -= 1
        self._changed.notify_all()
        self._changed.release()

    def resume_in_child(self) -> None:
        self._locked_at_fork.update(self._file_by_thread.values())
        self._changed = threading.Condition()
        self._file_by_thread = {}
        self._waiting_forks = 0

    def _no_fork_is_waiting(self) -> bool:
        return self._waiting_forks == 0

    def _no_other_thread_uses_a_file(self) -> bool:
        return self._file_by_thread.keys() <= {threading.get_ident()}


_files_in_use = _FilesInUse()
using = _files_in_use.using

at_fork(
    before=_files_in_use.before_fork,
    after_in_parent=_files_in_use.resume_in_parent,
    after_in_child=_files_in_use.resume_in_child,
)
