"""A cap on the work of reading or compiling one design.

A short text can name a long list once and use it thousands of times, so its length is no bound. Work is
counted, not timed, so that a design opens on every machine or on none. A unit is about a microsecond.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from artstat.errors import DesignError
from artstat.system.context import set_within

_MOST = 2e7
_left: ContextVar[list[float] | None] = ContextVar("effort_left", default=None)


@contextmanager
def capped() -> Iterator[None]:
    with set_within(_left, [_MOST]):
        yield


def spend(units: float) -> None:
    """Outside `capped`, work is free."""
    if (left := _left.get()) is not None:
        left[0] -= units
        if left[0] < 0:
            raise DesignError(
                "This design is too large to compile: it uses long lists or large expressions too many "
                "times. Use fewer levels, variables or definitions."
            )
