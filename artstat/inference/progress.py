"""Telling the user, on standard error, how far a long job has come."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any

# All in seconds. They keep a short job from writing anything.
_WAIT_BEFORE_BAR = 2
_WAIT_BEFORE_FIRST_LINE = 5
_LEAST_TIME_WORTH_A_LINE = 60

_WAIT_GROWTH = 3
"""Each line waits until the job has run this many times as long, so that even a week's job writes few."""
_SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60}


@contextlib.contextmanager
def progress_bar(total: int, unit: str, progress: bool | None) -> Iterator[Callable[[int], Any]]:
    """Gives a function to call with each number of `unit` that has just been done.

    If `progress` is None, a bar appears after a short wait, in a terminal or a notebook. Elsewhere, as in a
    log file, a long job says now and then how much time it has left.
    """
    if progress is None and not _can_draw_bar():
        yield _TimeLeft(total, unit).advance
        return
    if progress is not None and not progress:
        yield lambda done: None
        return

    from tqdm import tqdm

    delay = 0 if progress else _WAIT_BEFORE_BAR
    with tqdm(total=total, unit=f" {unit}", delay=delay, leave=bool(progress)) as bar:
        yield bar.update


def _can_draw_bar() -> bool:
    ipython = sys.modules.get("IPython")
    is_in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    if is_in_notebook:
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


class _TimeLeft:
    """Writes plain lines on the time that a job still needs at its pace so far."""

    def __init__(self, total: int, unit: str) -> None:
        self._total = total
        self._unit = unit
        self._done = 0
        self._started = monotonic()
        self._silent_until = float(_WAIT_BEFORE_FIRST_LINE)

    def advance(self, done: int) -> None:
        self._done += done
        elapsed = monotonic() - self._started
        if elapsed < self._silent_until or not self._done or sys.stderr is None:
            return
        left = elapsed * (self._total - self._done) / self._done
        if left < _LEAST_TIME_WORTH_A_LINE:
            return
        self._silent_until = _WAIT_GROWTH * elapsed
        line = f"artstat: {self._done:,} of {self._total:,} {self._unit} done, about {_duration(left)} left."
        print(line, file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    """A time in the largest unit of which it holds at least two."""
    for unit, length in _SECONDS_IN.items():
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:,.0f} seconds"
