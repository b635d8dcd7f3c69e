"""Counting the intervals that miss the truth, and judging whether there are too many."""

import math
from dataclasses import dataclass

_SLACK_AT_95 = 0.02
"""A large-sample 95% interval may miss 7% of the time, and 4.5% on one side."""
_COUNTS_JUDGED = 3
"""The misses above, those below, and their sum."""


@dataclass
class Misses:
    """Of one comparison's intervals, over the logs of one world."""

    truth: float
    bounded: int = 0
    above: int = 0
    below: int = 0

    def add(self, low: float, high: float) -> None:
        if not (math.isfinite(low) and math.isfinite(high)):
            return
        self.bounded += 1
        if low > self.truth:
            self.above += 1
        elif high < self.truth:
            self.below += 1


@dataclass(frozen=True)
class Allowance:
    """The most misses that chance explains."""

    in_total: int
    on_a_side: int

    @classmethod
    def of(cls, confidence: float, n_logs: int, false_alarm: float) -> "Allowance":
        """Intervals that keep within the slack exceed it with probability at most `false_alarm`."""
        from scipy.stats import binom

        alpha = 1 - confidence
        # In proportion to the standard deviation of a miss, so a 99% interval may miss 1.9% of the time.
        slack = _SLACK_AT_95 * math.sqrt(alpha * confidence / (0.05 * 0.95))
        each = false_alarm / _COUNTS_JUDGED
        in_total = binom.isf(each, n_logs, min(alpha + slack, 1))
        on_a_side = binom.isf(each, n_logs, alpha / 2 + slack)
        return cls(int(in_total), int(on_a_side))

    def can_be_exceeded(self, misses: Misses) -> bool:
        """Whether enough intervals were bounded that missing with all of them would be a fault."""
        return misses.bounded > self.in_total

    def excess(self, misses: Misses) -> tuple[str, int, int] | None:
        """If there are too many misses: what the intervals do, how often, and how often they may."""
        counts = [
            ("lies above", misses.above, self.on_a_side),
            ("lies below", misses.below, self.on_a_side),
            ("misses", misses.above + misses.below, self.in_total),
        ]
        for verb, count, most in counts:
            if count > most:
                return verb, count, most
        return None
