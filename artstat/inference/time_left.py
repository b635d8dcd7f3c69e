"""Plain lines on a long job's expected time, for where a progress bar can't be drawn."""

import sys
from time import monotonic

_FIRST_LOOK, _WORTH_SAYING = 5, 60
_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


class TimeLeft:
    """Each line waits three times as long as the last, so that even a week's job writes few."""

    def __init__(self, total: int, unit: str) -> None:
        self._total, self._unit, self._done = total, unit, 0
        self._started, self._next_look = monotonic(), float(_FIRST_LOOK)

    def advance(self, done: int) -> None:
        self._done += done
        elapsed = monotonic() - self._started
        if elapsed < self._next_look or not self._done or sys.stderr is None:
            return
        left = elapsed * (self._total - self._done) / self._done
        if left >= _WORTH_SAYING:
            self._next_look = 3 * elapsed
            name, length = next(unit for unit in _UNITS if left >= 2 * unit[1])
            print(
                f"artstat: {self._done:,} of {self._total:,} {self._unit} done, about {left / length:,.0f} "
                f"{name} left.",
                file=sys.stderr,
                flush=True,
            )
