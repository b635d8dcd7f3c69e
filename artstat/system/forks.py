"""Locks that a fork can't leave locked.

A child inherits the locks of its parent's threads, but not the threads that would release them. So a fork
either waits until a lock is free, or the child gets a new one.
"""

import contextlib
import functools
import os
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING

_LONGEST_IMPORT_SECONDS = 60.0
"""Far more than numba takes on a slow disk. The wait must end, as the import may be waiting for the fork."""
_PAUSE_SECONDS = 0.01
"""How often a waiting fork looks again, and so the most time that it loses."""


def at_fork(**hooks: Callable[[], object]) -> None:
    """Call `os.register_at_fork`, except on Windows, which has no fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(**hooks)


def lock_that_forks_wait_for() -> threading.RLock:
    """A lock for work that a child must not inherit half done.

    The work must be brief, and run none of the user's code.
    """
    lock = threading.RLock()
    at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


class RenewedLock:
    """A re-entrant lock that is free in a child, whichever thread held it at the fork."""

    def __init__(self) -> None:
        self._renew()
        at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = threading.RLock()

    def held(self) -> threading.RLock:
        """The lock of this process, for a `with` statement."""
        return self._lock


if TYPE_CHECKING or sys.version_info >= (3, 12):
    cached_property = functools.cached_property  # noqa: TID251
else:

    class cached_property(functools.cached_property):  # noqa: TID251
        """Python 3.11's own holds one lock for all instances while it computes."""

        def __init__(self, function: Callable[..., object]) -> None:
            super().__init__(function)
            self.lock = contextlib.nullcontext()


def package_of(frame: FrameType) -> str:
    """The top-level package whose code the frame runs."""
    module = str(frame.f_globals.get("__name__"))
    return module.partition(".")[0]


def _wait_for_imports() -> None:
    """Wait until no other thread is importing for artstat.

    It loads large libraries when it first needs them, and Python locks a module while it loads.
    """
    deadline = time.monotonic() + _LONGEST_IMPORT_SECONDS
    while _another_thread_imports_for_artstat() and time.monotonic() < deadline:
        time.sleep(_PAUSE_SECONDS)


def _another_thread_imports_for_artstat() -> bool:
    innermost_frames = sys._current_frames()
    del innermost_frames[threading.get_ident()]
    return any(map(_imports_for_artstat, innermost_frames.values()))


def _imports_for_artstat(frame: FrameType | None) -> bool:
    """Whether, going outwards from this frame, an import comes first and then artstat's code."""
    is_importing = False
    while frame is not None:
        package = package_of(frame)
        if package == "importlib":
            is_importing = True
        elif package == "artstat" and is_importing:
            return True
        frame = frame.f_back
    return False


# The hook that is registered first runs last, so no import starts while the others wait.
at_fork(before=_wait_for_imports)
