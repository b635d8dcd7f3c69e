"""The statistic's distribution under the null, and the p-value that it gives."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from artstat.statistics.base import Scorer
from artstat.statistics.rounding import TYPICAL_COPIES, tie_tolerance

ALTERNATIVES = ("greater", "less", "two-sided")


@dataclass(frozen=True)
class Null:
    observed: float
    values: np.ndarray
    tolerance: float
    weights: np.ndarray | None = None
    """None when each copy counts once."""
    observed_weight: float = 1.0
    exact: bool = False
    """Whether the values are those of every path. The observed one is then among them."""
    may_untie: bool = False
    """Whether later copies may yet show that a function's values near 0 are not ties."""

    @classmethod
    def of(
        cls,
        scorer: Scorer,
        observed: float,
        values: np.ndarray,
        logs: np.ndarray | None = None,
        own_log: float = -np.inf,
    ) -> Null:
        """`logs` and `own_log` are the log weights of the copies and of the observed assignment."""
        unit = scorer.unit(observed, values[:TYPICAL_COPIES])
        tolerance = tie_tolerance(observed, values, scorer.outcomes, unit, scorer.accuracy)
        if logs is None:
            return cls(observed, values, tolerance, may_untie=unit is None and abs(observed) <= tolerance)
        return cls(observed, values, tolerance, *shares_of(logs, own_log))

    @property
    def effective_sample_size(self) -> float:
        if self.weights is None:
            return len(self.values) + 1.0
        return 1 / float(self.weights @ self.weights + self.observed_weight**2)

    def tails(self) -> tuple[float, float]:
        """The shares at least and at most the observed value. Ties and the observed count in both."""
        upper, lower = (
            self.values >= self.observed - self.tolerance,
            self.values <= self.observed + self.tolerance,
        )
        return self._share(upper), self._share(lower)

    def _share(self, chosen: np.ndarray) -> float:
        if self.weights is None:
            return (1 + int(chosen.sum())) / (1 + len(chosen))
        share = (self.observed_weight + math.fsum(self.weights[chosen])) / (
            self.observed_weight + math.fsum(self.weights)
        )
        return _without_rounding(share) if self.exact else share

    def pvalue(self, alternative: str) -> float:
        return min(1.0, float(sided(*self.tails(), alternative)))

    def settled(self, copies: int, alternative: str, level: float) -> float | None:
        """A bound on the p-value from so many `copies` in all, if the rest can't take it across `level`."""
        upper, lower = (round(share * (len(self.values) + 1)) for share in self.tails())
        rest = copies - len(self.values)
        least, most = (sided(upper + more, lower + more, alternative) / (copies + 1) for more in (0, rest))
        if self.may_untie or least <= level < most:
            return None
        return float(least if least > level else most)


def shares_of(logs: np.ndarray, own_log: float) -> tuple[np.ndarray, float]:
    """The weights of the copies and of the observed assignment, from their logs."""
    largest = max(logs.max(), own_log)
    weights, own = np.exp(logs - largest), math.exp(own_log - largest)
    total = math.fsum(weights) + own
    # Even if it underflows, a sampled test's observed assignment counts, so p is never 0.
    least = sys.float_info.min * math.isfinite(own_log)
    return weights / total, max(own / total, least)


def sided(upper: Any, lower: Any, alternative: str) -> Any:
    """For numbers, or arrays of them."""
    return {"greater": upper, "less": lower, "two-sided": 2 * np.minimum(upper, lower)}[alternative]


def _without_rounding(share: float) -> float:
    """So that an exact 1/20 isn't reported as 0.05000000000000001, on the wrong side of 0.05."""
    simple = float(Fraction(share).limit_denominator(10**5))
    return simple if abs(simple - share) <= 1e-13 * share else share
