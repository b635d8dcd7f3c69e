"""Giving the user a caution, collecting cautions for a result, and silencing a library's warnings.

`warnings.catch_warnings` acts on the whole process, so one thread would take or hide another's warnings.
All that is here acts on the calling thread alone.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any

from artstat.errors import ArtWarning
from artstat.system.forks import package_of
from artstat.system.settings import set_within

_collected: ContextVar[list[str] | None] = ContextVar("collected_cautions", default=None)
_silenced: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced_warnings", default=())


def user_frame() -> FrameType | None:
    """The innermost frame of the program that called artstat."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and package_of(frame) == "artstat":
        frame = frame.f_back
    return frame


def warn(message: str) -> None:
    """Warn at the user's own line, unless cautions are being collected."""
    collected = _collected.get()
    if collected is not None:
        collected.append(message)
        return
    users_frame = user_frame()
    frame = sys._getframe()
    level = 1
    while frame is not users_frame and frame.f_back is not None:
        frame = frame.f_back
        level += 1
    warnings.warn(message, ArtWarning, stacklevel=level)


@contextmanager
def collecting_cautions() -> Iterator[list[str]]:
    """Within the block, `warn` adds to the list that this gives, and doesn't warn."""
    cautions: list[str] = []
    with set_within(_collected, cautions):
        yield cautions


class _AsksTheThread(type):
    """The metaclass of a category whose subclasses are whatever the calling thread has silenced."""

    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _silenced.get())


class _SilencedInThisThread(Warning, metaclass=_AsksTheThread):
    """Python matches a filter by `issubclass`, so a filter of this category spares all other threads."""


_FILTER = ("ignore", None, _SilencedInThisThread, None, 0)
"""An entry of `warnings.filters`: the action, message, category, module and line."""


@contextmanager
def silencing(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore the warnings of this category that libraries give in this thread."""
    filters: Any = warnings.filters
    filters.insert(0, _FILTER)
    try:
        with set_within(_silenced, (*_silenced.get(), category)):
            yield
    finally:
        with suppress(ValueError):  # the filters may have been reset meanwhile
            filters.remove(_FILTER)
