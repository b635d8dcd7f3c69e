"""The chance that a sum of centred scores is as high as it was.

Rare levels skew the sum, so a normal approximation would raise false alarms. The tail is taken instead at
z = √(2 × rate), where the rate is the largest of tilt × sum − K(tilt), and K is the sum's cumulant
generating function. That z is the signed root of a saddlepoint approximation.
"""

import math
from dataclasses import dataclass

import numpy as np

from artstat.study import level_scores

ORDINARY = 0.1
"""An adjusted p-value above this is far from any alarm, and needn't be found closely."""

_LEAST_EXCESS = 1e-9  # a smaller sum is 0 but for rounding
_LEAST_VARIANCE = 1e-200  # a squared sum can be divided by this without overflow
_TINY = 1e-300  # keeps a division or a logarithm finite
_LARGEST_FIRST_TILT = 100  # where the variance is nearly 0, the normal guess is far too large
_COARSE_FACTORS = 2.0 ** np.arange(-8, 3)
"""Of the tilt that would be best for a normal sum. A long upper tail makes the best one smaller."""
_FINE_FACTORS = 2 ** np.linspace(-0.6, 0.6, 7)
"""Of the best coarse tilt. They reach a little over half way to each of its neighbours."""


@dataclass(frozen=True)
class Tail:
    """Gives upper-tail p-values, with Bonferroni's adjustment for the other sums that are tried."""

    n_tests: int
    """How many sums one part of the check tries."""
    share_of_alarms: float
    """That part's share of all false alarms."""
    dispersion: float
    """The factor by which unlogged noise inflates a sum's variance."""

    def of_scores(self, scores: np.ndarray, chances: np.ndarray, codes: np.ndarray) -> float:
        """For the sum of the scores of each row's own level. Scores and chances are (levels, rows)."""
        centred = level_scores.centred(scores, chances, level_axis=0)
        excess = float(centred[codes, np.arange(len(codes))].sum())
        variance = float(level_scores.variance_terms(centred, chances).sum())
        if self._is_ordinary(excess, variance):
            return 1.0
        return self._adjusted(_largest_rate(centred, chances, excess, variance) / self.dispersion)

    def of_event(self, happened: np.ndarray, chances: np.ndarray) -> float:
        """For the number of rows in which an event happened, given its chance in each."""
        expected = chances.sum()
        if self._is_ordinary(happened.sum() - expected, expected - chances @ chances):
            return 1.0
        codes = happened.astype(np.intp)
        return self.of_scores(level_scores.EVENT, level_scores.event_chances(chances), codes)

    def _is_ordinary(self, excess: float, variance: float) -> bool:
        """By the normal approximation, which spares most logs the saddlepoint."""
        if excess <= _LEAST_EXCESS:
            return True
        normal_rate = excess**2 / 2 / max(variance, _LEAST_VARIANCE)
        return self._adjusted(normal_rate) > ORDINARY

    def _adjusted(self, rate: float) -> float:
        upper_tail = math.erfc(math.sqrt(rate)) / 2  # of a standard normal, at √(2 × rate)
        return min(1.0, upper_tail * self.n_tests / self.share_of_alarms)


def _largest_rate(centred: np.ndarray, chances: np.ndarray, excess: float, variance: float) -> float:
    """It is sought on a grid. Missing the best tilt can only make the p-value larger."""
    # Each row's top score is taken out of its exponents, so that none overflows.
    tops = centred.max(axis=0)
    log_chances = np.log(chances)

    def rate(tilt: float) -> float:
        cumulants = np.log(np.exp(log_chances + tilt * (centred - tops)).sum(axis=0) + _TINY)
        return tilt * (excess - tops.sum()) - cumulants.sum()

    normal_tilt = min(excess / max(variance, _TINY), _LARGEST_FIRST_TILT)
    coarse_tilt = max(normal_tilt * _COARSE_FACTORS, key=rate)
    largest = max(rate(tilt) for tilt in coarse_tilt * _FINE_FACTORS)
    return max(largest, 0.0)
