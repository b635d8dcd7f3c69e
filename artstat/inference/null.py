"""The statistic's distribution under the null, and the p-value that it gives."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from artstat.statistics.base import Scorer
from artstat.statistics.ties import TYPICAL_COPIES, tie_tolerance

ALTERNATIVES = ("greater", "less", "two-sided")

# An exact p-value this near to a simple fraction is taken to be that fraction. Two such fractions are at
# least 1e-10 apart, so only one can be so near.
_LARGEST_DENOMINATOR = 10**5
_RELATIVE_ROUNDING = 1e-13


@dataclass(frozen=True)
class Null:
    """The statistic on the observed assignment and on its copies."""

    observed: float
    values: np.ndarray
    """The statistic on each copy."""
    tolerance: float
    """How near to the observed value a copy's must be, to tie with it."""
    weights: np.ndarray | None = None
    """None when each copy counts once."""
    observed_weight: float = 1.0
    exact: bool = False
    """Whether the values are those of every possible assignment. The observed one is then among them."""
    may_untie: bool = False
    """Whether later copies may yet show that a function's values near 0 are not ties."""

    @classmethod
    def of(
        cls,
        scorer: Scorer,
        observed: float,
        values: np.ndarray,
        log_weights: np.ndarray | None = None,
        observed_log_weight: float = -np.inf,
    ) -> Null:
        """By default the observed assignment has no weight beside the copies, as when they list all."""
        unit = scorer.unit(observed, values[:TYPICAL_COPIES])
        tolerance = tie_tolerance(observed, values, scorer.outcomes, unit, scorer.accuracy)
        if log_weights is None:
            may_untie = unit is None and abs(observed) <= tolerance
            return cls(observed, values, tolerance, may_untie=may_untie)
        weights, observed_weight = normalized_weights(log_weights, observed_log_weight)
        return cls(observed, values, tolerance, weights, observed_weight)

    @property
    def effective_sample_size(self) -> float:
        """(Σw)² / Σw², over the copies and the observed assignment. The weights sum to 1."""
        if self.weights is None:
            return len(self.values) + 1.0
        return 1 / float(self.weights @ self.weights + self.observed_weight**2)

    def pvalue(self, alternative: str) -> float:
        upper, lower = self.tails()
        return min(1.0, float(tail_for(alternative, upper, lower)))

    def tails(self) -> tuple[float, float]:
        """The shares that are at least, and at most, the observed value. It and its ties count in both."""
        upper = self._share(self.values >= self.observed - self.tolerance)
        lower = self._share(self.values <= self.observed + self.tolerance)
        return upper, lower

    def _share(self, chosen: np.ndarray) -> float:
        """The share of the weight that the `chosen` copies and the observed assignment have together."""
        if self.weights is None:
            return (1 + int(chosen.sum())) / (1 + len(chosen))
        chosen_weight = self.observed_weight + math.fsum(self.weights[chosen])
        total_weight = self.observed_weight + math.fsum(self.weights)
        share = chosen_weight / total_weight
        if self.exact:
            return _without_rounding(share)
        return share

    def settled(self, copies: int, alternative: str, level: float) -> float | None:
        """A bound on the p-value from so many `copies` in all, if the rest can't take it across `level`."""
        if self.may_untie:
            return None
        upper_share, lower_share = self.tails()
        in_upper = round(upper_share * (len(self.values) + 1))
        in_lower = round(lower_share * (len(self.values) + 1))
        to_come = copies - len(self.values)

        least = tail_for(alternative, in_upper, in_lower) / (copies + 1)
        if least > level:
            return float(least)
        most = tail_for(alternative, in_upper + to_come, in_lower + to_come) / (copies + 1)
        if most <= level:
            return float(most)
        return None


def normalized_weights(log_weights: np.ndarray, observed_log_weight: float) -> tuple[np.ndarray, float]:
    """The weights of the copies and of the observed assignment, which sum to 1 together."""
    largest = max(log_weights.max(), observed_log_weight)
    weights = np.exp(log_weights - largest)
    observed_weight = math.exp(observed_log_weight - largest)
    total = math.fsum(weights) + observed_weight

    observed_share = observed_weight / total
    if math.isfinite(observed_log_weight):
        # Even if its weight underflows, the observed assignment counts, so that p is never 0.
        observed_share = max(observed_share, sys.float_info.min)
    return weights / total, observed_share


def tail_for(alternative: str, upper: Any, lower: Any) -> Any:
    """The tail that the alternative names, or twice the smaller. They may be numbers or arrays."""
    if alternative == "greater":
        return upper
    if alternative == "less":
        return lower
    return 2 * np.minimum(upper, lower)


def tail_count(alternative: str) -> int:
    """How many tails share the level."""
    return 2 if alternative == "two-sided" else 1


def _without_rounding(share: float) -> float:
    """So that an exact 1/20 isn't reported as 0.05000000000000001, on the wrong side of 0.05."""
    simple = float(Fraction(share).limit_denominator(_LARGEST_DENOMINATOR))
    if abs(simple - share) <= _RELATIVE_ROUNDING * share:
        return simple
    return share
