"""Settings that belong to the whole process, held for a while by any number of threads."""

import functools
import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from artstat.system.forks import at_fork

Undo = Callable[[], object]


class SharedSetting:
    """A setting that holds from the first thread's entry to the last one's exit.

    `apply` makes the change, and returns a function that puts back what the user had.
    """

    def __init__(self, apply: Callable[[], Undo]) -> None:
        self._apply = apply
        self._undo: Undo = lambda: None
        self._holders: list[int] = []
        self._lock = threading.Lock()
        at_fork(after_in_child=self._forget_other_threads)

    @contextmanager
    def held(self) -> Iterator[None]:
        thread = threading.get_ident()
        with self._lock:
            if not self._holders:
                self._undo = self._apply()
            elif thread not in self._holders:  # some libraries keep a setting for each thread
                self._apply()
            self._holders.append(thread)
        try:
            yield
        finally:
            with self._lock:
                self._holders.remove(thread)
                if not self._holders:
                    self._undo()

    def _forget_other_threads(self) -> None:
        """A child has only the thread that forked, so no other will ever leave."""
        was_held = bool(self._holders)
        self._lock = threading.Lock()
        self._holders = [thread for thread in self._holders if thread == threading.get_ident()]
        if was_held and not self._holders:
            self._undo()


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _limit_blas() -> Undo:
    limiter = _thread_pools().limit(limits=1, user_api="blas")
    return limiter.restore_original_limits


def _pause_collection() -> Undo:
    undo = gc.enable if gc.isenabled() else gc.disable
    gc.disable()
    return undo


_ONE_BLAS_THREAD = SharedSetting(_limit_blas)
_PAUSED_COLLECTION = SharedSetting(_pause_collection)


def one_thread() -> AbstractContextManager[None]:
    """Keep BLAS to one thread within the block.

    It rounds differently with more, and a result must not depend on where it ran.
    """
    return _ONE_BLAS_THREAD.held()


def no_garbage_collection() -> AbstractContextManager[None]:
    """Pause Python's collector of reference cycles within the block."""
    return _PAUSED_COLLECTION.held()


T = TypeVar("T")


@contextmanager
def set_within(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Give the variable this value until the block ends."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
