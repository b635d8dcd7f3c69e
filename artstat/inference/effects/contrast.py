"""The sum of a contrast's terms as a function of the effect, and the effects that leave it near zero."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from artstat.inference.effects.estimate import Estimate, carrying, kurtosis, summed

_ENOUGH_EVENTS = 10
"""A rare level's own spread is believed once it rests on about this many rows per unit of kurtosis."""
_FAR = np.sinh(np.linspace(0, 15, 121))
"""The distances from the estimate that are tried first, in standard errors."""


@dataclass(frozen=True)
class Terms:
    """For the rows at either level. Under the effect d, a row's term is
    `multiplier` × (`treated` − `chance`) × (`outcome` − `baseline` − d × (`treated` − `share`))."""

    multiplier: np.ndarray
    treated: np.ndarray
    chance: np.ndarray
    outcome: np.ndarray
    baseline: np.ndarray
    share: np.ndarray
    """The level's share of the rows that gave the baseline."""
    inflation: np.ndarray | float
    """n / (n − 1), where the baseline is the mean of a cell that includes the row."""
    clusters: np.ndarray | None


class Contrast:
    """`rates`, for a 0/1 outcome, has each row's baseline before any adjustment, and the share of the
    variance that adjusting leaves."""

    def __init__(self, terms: Terms, rates: tuple[np.ndarray, float] | None, information: float) -> None:
        self.information = float(information)
        weights, x = terms.multiplier * (terms.treated - terms.chance), terms.treated - terms.share
        y, self._slope = terms.outcome - terms.baseline, float(weights @ x)
        self.estimate = float(weights @ y) / self._slope if self._slope > 0 else math.nan
        # Everything is a polynomial in the distance from the centre, where the least cancels.
        self._centre = float(np.nan_to_num(self.estimate))
        residuals, squares = y - self._centre * x, weights**2
        self._sum, self._spent = float(weights @ residuals), float(squares.sum())
        self.carrying = carrying(weights, residuals, terms.clusters)
        residuals, x = residuals * np.sqrt(terms.inflation), x * np.sqrt(terms.inflation)
        self._own = _squares(summed(weights * residuals, terms.clusters), summed(weights * x, terms.clusters))
        if terms.clusters is not None:
            count = len(np.unique(terms.clusters))
            self._own *= count / max(count - 1, 1)
        even = terms.multiplier * np.sqrt(terms.chance * (1 - terms.chance))
        self._pooled = _squares(even * residuals, even * x) * self._spent / (even @ even)
        events = self._spent**2 / (squares @ squares) / kurtosis(residuals)
        self._doubt = 1 / (1 + (events / _ENOUGH_EVENTS) ** 2)
        self._rates = None
        if rates is not None:
            base, self._left = rates[0] + self._centre * (x := terms.treated - terms.share), rates[1]
            sides = (squares * terms.treated, squares * (1 - terms.treated))
            self._rates = [
                (one.sum(), one @ base / one.sum(), one @ x / one.sum()) for one in sides if one.any()
            ]

    def _z(self, away: np.ndarray) -> np.ndarray:
        """A rare level's own rows may show no spread at all, so the variance is at least a model's."""
        own = np.polyval(self._own, away)
        if self._rates is None:
            model = self._doubt * np.polyval(self._pooled, away) + (1 - self._doubt) * own
        else:
            rates = ((size, (rate + away * slope).clip(0, 1)) for size, rate, slope in self._rates)
            model = self._left * sum(size * rate * (1 - rate) for size, rate in rates)
        # Variance that was never spent still counts. Leaving it out would be the test's error of rescaling.
        variance = np.maximum(own, model) / min(self._spent, 1)
        return (self._sum - away * self._slope) / np.sqrt(variance.clip(min=1e-200))

    def upper_tail(self, sign: int) -> float:
        z = float(self._z(np.array([-self._centre]))[0]) * (abs(self._centre) > 1e-13 or self._slope <= 0)
        return math.erfc(sign * z / math.sqrt(2)) / 2

    def interval(self, confidence: float) -> Estimate:
        if math.isnan(self.estimate):
            return Estimate(math.nan, -math.inf, math.inf, self.carrying)
        limit = NormalDist().inv_cdf((1 + confidence) / 2)
        error = max(math.sqrt(self._own[2]) / self._slope, 1e-6)
        low, high = (self._centre + self._end(side * error, limit) for side in (-1, 1))
        return Estimate(self.estimate, low, high, self.carrying)

    def _end(self, step: float, limit: float) -> float:
        """The farthest distance in this direction that isn't rejected."""
        tried = step * _FAR
        for _ in range(5):
            last = max(np.flatnonzero(np.abs(self._z(tried)) <= limit), default=0)
            if last == len(tried) - 1:
                return math.copysign(math.inf, step)
            tried = np.linspace(tried[last], tried[last + 1], 65)
        return float(tried[0])


def _squares(residuals: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Σ (residual − distance × x)², as a polynomial."""
    return np.array([x @ x, -2 * (x @ residuals), residuals @ residuals])
