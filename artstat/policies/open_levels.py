"""The levels that a policy chooses among, and how it treats one that was closed."""

from typing import Any

from artstat import past
from artstat.language import math
from artstat.language.expressions import Expr, optional_among
from artstat.policies.arguments import share_of_one

# Credits are sums of fractions such as 1/3, which must not round down from a whole number. This is above
# their rounding error in a million rows, and below the gap between two such sums with up to ten levels.
_CREDIT_MARGIN = 1e-4


class OpenLevels:
    """The levels of `by` that `among` leaves open in this row.

    Without `among`, no method adds anything about open levels to an expression. Fingerprints rest on that.
    """

    def __init__(self, by: Any, among: Any) -> None:
        self.by = by
        self.among = optional_among(among)
        self.marker = None if self.among is None else math.is_open(by, self.among)
        """1 at each open level, and 0 at the others. None if all are always open."""
        self._count = None if self.marker is None else math.total(self.marker)

    def count(self) -> Expr:
        """Return how many are open."""
        return math.n_levels(self.by) if self._count is None else self._count

    def spread(self, share: Any) -> Expr:
        """Return each level's part of a share that the open levels divide evenly."""
        return self.masked(share / self.count())

    def masked(self, values: Expr) -> Expr:
        """Return the values, with 0 at each closed level."""
        if self.marker is None:
            return values
        return math.where(self.marker, values, 0)

    def only(self, weights: Expr) -> Expr:
        """Return `masked` weights, of a rule that may be undefined when one level has no others."""
        if self.marker is None:
            return weights
        return math.where(self.count() == 1, self.marker, self.masked(weights))

    def with_floor(self, shares: Expr, floor: Any, name: str = "floor", even: Expr | None = None) -> Expr:
        """Return (1 - floor) × shares + floor × even. By default, `even` is equal for all open levels."""
        share = share_of_one(floor, name)
        if share.op == "constant" and share.value == 0:
            return shares
        adaptive_part = (1 - share) * shares
        if even is None:
            return adaptive_part + self.spread(share)
        return adaptive_part + share * even

    # A level that was closed

    def missed_rows(self, within: Any) -> Expr:
        """Return, for each level, the sum of an open level's even part of each row in which it was closed."""
        assert self.marker is not None
        return past.sum((1 - self.marker) / self.count(), within=within)

    def credited(self, totals: Expr, average_gain: Expr) -> Expr:
        """Return the totals, with the open levels' average gain in each row in which a level was closed."""
        if self.marker is None:
            return totals
        return totals + past.sum((1 - self.marker) * average_gain)

    def credited_rows(self, counts: Expr, within: Any) -> Expr:
        """Return each level's rows, with the whole rows that it missed, so that it needn't catch up."""
        if self.marker is None:
            return counts
        return counts + math.floor(self.missed_rows(within) + _CREDIT_MARGIN)

    def is_new(self, outcomes: Expr, within: Any = None) -> Expr:
        """Mark the levels that have been closed, and have none of these counts of outcomes yet."""
        return (outcomes == 0) & (self.missed_rows(within) > 0)

    def hopeful(self, scores: Expr, outcomes: Expr) -> Expr:
        """Return the scores, with a new level's tied with the best open one's, so that it gets tried."""
        if self.marker is None:
            return scores
        is_new = self.is_new(outcomes)
        of_tried = math.where(is_new, math.lowest(scores), scores)
        return math.where(is_new, math.highest(of_tried, self.among), scores)
