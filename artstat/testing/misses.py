"""Counting the intervals that miss the truth, and judging whether there are too many."""

import math
from dataclasses import dataclass
from typing import NamedTuple

_SLACK_AT_95 = 0.02
"""A large-sample 95% interval may miss 7% of the time, and 4.5% on one side."""
_MISS_VARIANCE_AT_95 = 0.05 * 0.95
_COUNTS_JUDGED = 3
"""The misses above, those below, and their sum."""


@dataclass
class Misses:
    """How many of one comparison's intervals were bounded, and lay wholly above or below the truth."""

    truth: float
    bounded: int = 0
    """This includes any that missed despite an infinite end."""
    above: int = 0
    below: int = 0

    def add(self, low: float, high: float) -> None:
        """Count one interval. One with an infinite end, as a ratio's may have, counts only if it misses."""
        if math.isnan(low) or math.isnan(high):
            return
        if low > self.truth:
            self.above += 1
        elif high < self.truth:
            self.below += 1
        elif math.isinf(low) or math.isinf(high):
            return
        self.bounded += 1


class MissCount(NamedTuple):
    """How often intervals missed in one way, and how often they may."""

    verb: str
    """What such an interval does to the true effect, in a message's words."""
    n_misses: int
    allowed: int


@dataclass(frozen=True)
class Allowance:
    """The most misses that chance explains."""

    in_total: int
    on_a_side: int

    @classmethod
    def of(cls, confidence: float, n_logs: int, false_alarm: float) -> "Allowance":
        """Return what intervals within the slack exceed with probability at most `false_alarm`."""
        from scipy.stats import binom

        alpha = 1 - confidence
        # In proportion to the standard deviation of a miss, so a 99% interval may miss 1.9% of the time.
        slack = _SLACK_AT_95 * math.sqrt(alpha * confidence / _MISS_VARIANCE_AT_95)
        false_alarm_per_count = false_alarm / _COUNTS_JUDGED
        in_total = binom.isf(false_alarm_per_count, n_logs, min(alpha + slack, 1))
        on_a_side = binom.isf(false_alarm_per_count, n_logs, alpha / 2 + slack)
        return cls(int(in_total), int(on_a_side))

    def can_be_exceeded(self, misses: Misses) -> bool:
        """Whether enough intervals were bounded that missing with all of them would be a fault."""
        return misses.bounded > self.in_total

    def excess(self, misses: Misses) -> MissCount | None:
        """Return the first count of misses that chance doesn't explain, if there is one."""
        counts = [
            MissCount("lies above", misses.above, self.on_a_side),
            MissCount("lies below", misses.below, self.on_a_side),
            MissCount("misses", misses.above + misses.below, self.in_total),
        ]
        for count in counts:
            if count.n_misses > count.allowed:
                return count
        return None
