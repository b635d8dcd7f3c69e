"""The chance that a sum of centred scores is as high as it was.

Let K be the sum of the rows' cumulant generating functions, each given the rows before it. For any tilt,
exp(tilt × sum − K(tilt)) has mean 1 under the design, however that adapts. Call its logarithm the rate. By
Markov's inequality, exp(−rate) is a p-value at any size and for any chances, and so is the least over a fixed
grid of tilts, times their number. That is the bound.

The bound is loose by a factor of some hundreds. The closer approximation is the normal tail at
z = √(2 × rate), the signed root of a saddlepoint approximation, which allows for the skew of rare levels.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from artstat.study import level_scores
from artstat.study.quick_fit.misfit import SHARE_OF_ALARMS, Evidence
from artstat.study.quick_fit.rows import CheckedRows

ORDINARY = 0.1
"""An adjusted p-value above this is far from any alarm, and needn't be found closely."""

_TILTS = 2 ** (np.arange(-22, 9) / 2)
"""From what suits a billion rows to what suits a few. The nearest to the best loses about 3% of the rate."""
_LEAST_EXCESS = 1e-9  # a smaller sum is 0 but for rounding
_LEAST_VARIANCE = 1e-200  # a squared sum can be divided by this without overflow


@dataclass(frozen=True)
class Tail:
    """Gives upper-tail p-values, with Bonferroni's adjustment for the other sums that are tried."""

    check: str
    n_tests: int
    """How many sums that part of the check tries."""
    dependence: float = 1.0
    """If rows repeat one draw, about how many do. Each rate is divided by it."""

    def of_scores(self, scores: np.ndarray, rows: CheckedRows, is_padded: bool = True) -> Evidence:
        """For the sum of the scores of each row's own level. The scores are (levels, rows)."""
        chances = rows.chances.padded if is_padded else rows.chances.unpadded
        centred = level_scores.centred(scores, chances, level_axis=0)
        own = centred[rows.codes, np.arange(len(rows))]
        variance = level_scores.variance_terms(centred, chances).sum()
        if self._is_ordinary(own.sum(), variance):
            return Evidence()

        def rate(tilt: float) -> float:
            means = (chances * np.exp(tilt * centred)).sum(axis=0)
            return tilt * own.sum() - np.log(means).sum()

        largest = _largest(rate)
        approximate = largest / rows.chances.dispersion
        if rows.chances.by_draw is not None:
            largest = _rate_under_noise(centred, own, rows)
        return self._evidence(approximate, largest / rows.coupling, len(_TILTS))

    def of_event(self, is_event: np.ndarray, rows: CheckedRows) -> Evidence:
        """For the number of rows in which an event happened. It is a mask of (levels, rows or 1)."""
        return self.of_scores(is_event.astype(float), rows)

    def of_total(self, excess: float, variance: float, highest: float) -> Evidence:
        """By Bennett's inequality, for a sum of centred scores of which none could be above `highest`."""
        if self._is_ordinary(excess, variance):
            return Evidence()
        rate = np.nanmax(_TILTS * excess - _bennett(variance, highest))
        return self._evidence(rate, rate, len(_TILTS))

    def of_count(
        self, count: int, n_rows: int, expected: float, variance: float, is_binomial: bool
    ) -> Evidence:
        """For the number of rows in which an event happened, from the totals of its chances alone."""
        if self._is_ordinary(count - expected, variance):
            return Evidence()
        mean_chance = min(max(expected / n_rows, 0.0), 1.0)
        if is_binomial and self.dependence == 1:
            from scipy.special import betainc

            exact = self._adjusted(betainc(count, n_rows - count + 1, mean_chance))
            return Evidence(exact, exact)

        # Both are at least the true cumulants. The first suits even chances, and the second uneven.
        binomial = n_rows * np.log1p(mean_chance * np.expm1(_TILTS)) - _TILTS * expected
        cumulants = np.minimum(binomial, _bennett(variance, 1.0))
        rate = (_TILTS * (count - expected) - cumulants).max()
        return self._evidence(rate, rate, len(_TILTS))

    def of_ratio(self, log_ratio: float) -> Evidence:
        """For the likelihood ratio of another law to the design's, whose mean is 1 under the design."""
        bound = self._evidence(log_ratio, log_ratio, 1).bound
        return Evidence(bound, bound)

    def of_mixture(self, log_ratio: float) -> Evidence:
        """The same, where that law is a wide mixture, which leaves the bound about as loose as a sum's."""
        return self._evidence(log_ratio, log_ratio, 1)

    def _is_ordinary(self, excess: float, variance: float) -> bool:
        """By the normal approximation, which spares most logs the search for a tilt."""
        if excess <= _LEAST_EXCESS:
            return True
        normal_rate = excess**2 / 2 / max(variance, _LEAST_VARIANCE)
        return self._evidence(normal_rate, 0.0, 1).pvalue > ORDINARY

    def _evidence(self, approximate_rate: float, sure_rate: float, n_tilts: int) -> Evidence:
        approximate_rate = max(approximate_rate, 0.0) / self.dependence
        sure_rate = max(sure_rate, 0.0) / self.dependence
        normal_tail = math.erfc(math.sqrt(approximate_rate)) / 2
        bound = self._adjusted(n_tilts * math.exp(-sure_rate))
        return Evidence(min(self._adjusted(normal_tail), bound), bound)

    def _adjusted(self, pvalue: float) -> float:
        return min(1.0, float(pvalue) * self.n_tests / SHARE_OF_ALARMS[self.check])


def _largest(rate: Callable[[float], float]) -> float:
    """The highest value, over the tilts, of a function that rises and then falls."""

    def falls_after(place: int) -> bool:
        return not rate(_TILTS[place + 1]) > rate(_TILTS[place])

    best = bisect.bisect_left(range(len(_TILTS) - 1), True, key=falls_after)
    return float(rate(_TILTS[best]))


def _bennett(variance: float, highest: float) -> np.ndarray:
    """The most that the cumulants can be, at each tilt."""
    steps = _TILTS * highest
    return variance * (np.expm1(steps) - steps) / highest**2


def _rate_under_noise(centred: np.ndarray, own: np.ndarray, rows: CheckedRows) -> float:
    """The largest rate, where the chances are known only under some draws of unlogged noise.

    Those draws may all have missed what the real one did. So the observed exp(tilt × score) joins theirs in
    the mean that it is divided by. The ratio's mean is then at most 1, by symmetry and Jensen's inequality.
    """
    chances = rows.chances
    assert chances.by_draw is not None
    by_draw = chances.by_draw
    starts = np.arange(len(rows))
    if chances.couples_steps:
        starts = np.flatnonzero(np.diff(rows.steps, prepend=-1))
    observed = np.add.reduceat(own, starts)

    def rate(tilt: float) -> float:
        by_row = np.log(np.einsum("lr,lrd->rd", np.exp(tilt * centred), by_draw))
        pooled = np.column_stack([tilt * observed, np.add.reduceat(by_row, starts)])
        log_means = np.logaddexp.reduce(pooled, axis=1) - math.log(pooled.shape[1])
        return (tilt * observed - log_means).sum()

    largest = _largest(rate)
    return largest if chances.couples_steps else largest / chances.dispersion
