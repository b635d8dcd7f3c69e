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


class _Calls:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._file_by_thread: dict[int, Path] = {}
        self._waiting_forks = 0
        self._stuck: set[Path] = set()

    @contextmanager
    def using(self, path: Path) -> Iterator[None]:
        """Encloses every use of a file, and every lock that is held for one. It may be nested."""
        if path in self._stuck:
            raise DataError(
                f"{str(path)!r} can't be used in this process, which was forked in the middle of a long call "
                "on it and inherited that call's locks. The file is unharmed. Fork before other threads use "
                "it, or start workers with multiprocessing's spawn method."
            )
        thread = threading.get_ident()
        if thread in self._file_by_thread:
            yield
            return
        try:
            with self._changed:
                self._changed.wait_for(lambda: not self._waiting_forks)
                self._file_by_thread[thread] = path
            yield
        finally:
            with self._changed:
                self._file_by_thread.pop(thread, None)
                self._changed.notify_all()

    def before_fork(self) -> None:
        self._changed.acquire()
        self._waiting_forks += 1
        # A call may itself be waiting for the thread that forks, so this wait must end.
        own = {threading.get_ident()}
        self._changed.wait_for(lambda: self._file_by_thread.keys() <= own, FORK_WAITS_SECONDS)

    def resume_in_parent(self) -> None:
        self._waiting_forks -= 1
        self._changed.notify_all()
        self._changed.release()

    def resume_in_child(self) -> None:
        self._stuck.update(self._file_by_thread.values())
        self._changed, self._file_by_thread, self._waiting_forks = threading.Condition(), {}, 0


_calls = _Calls()
using = _calls.using

at_fork(
    before=_calls.before_fork, after_in_parent=_calls.resume_in_parent, after_in_child=_calls.resume_in_child
)
