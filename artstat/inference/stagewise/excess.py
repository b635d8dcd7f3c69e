"""The variance that unequal spreads add to the combined z, through stages too small to measure them.

If a stage has one row at a rare level with a wide spread, that row often ranks first or last, whatever the
statistic. With equal means the stage's z is then still centred, but too variable. Dividing the combined z by
a factor of at least 1 can only raise a p-value, so the test stays valid however that factor is found.
"""

from typing import NamedTuple

import numpy as np

from artstat.statistics.spreads import Spreads, powers_of_rows

INFORMATION_TO_MEASURE_SPREADS = 20
"""For each level after the first. It is about that of a stage with so many rows at a rare level."""
_USUAL_QUANTILE = 0.975
"""That of a two-sided test at 5%."""


class Observed(NamedTuple):
    """Some rows' levels, and their outcomes less what the other terms explain."""

    codes: np.ndarray
    residuals: np.ndarray


class SmallStages(NamedTuple):
    """The stages that can't allow for unequal spreads by themselves."""

    is_small: np.ndarray
    variance_ratio: float
    """The most by which a level's contrast with the rest is more variable than the pooled variance says."""

    @classmethod
    def of(cls, is_small: np.ndarray, observed: list[Observed]) -> "SmallStages":
        """`observed` has their rows."""
        if not any(part.residuals.any() for part in observed):
            return cls(is_small, 1.0)
        codes = np.concatenate([part.codes for part in observed])
        residuals = np.concatenate([part.residuals for part in observed])
        residuals = residuals - residuals.mean()
        powers = powers_of_rows(np.ones(len(codes)), residuals / (residuals.std() or 1.0))
        sums = np.column_stack([np.bincount(codes, column) for column in powers.T])
        spreads = Spreads.about_means(sums[None])
        return cls(is_small, float(np.max(spreads.variances_against_rest() / spreads.pooled)))

    def combined_variance(self, weights: np.ndarray, z: np.ndarray) -> float:
        """The variance of Σ weight × z, and at least 1.

        The small stages' scores are taken to vary as they do about a common effect, but by no more than the
        levels' spreads could explain. So where the spreads are alike, chance in the scores costs no power.
        """
        is_counted = self.is_small & (weights > 0)
        weights = weights[is_counted]
        z = z[is_counted]
        share = weights @ weights
        shares = weights**2 / (share or 1.0)
        concentration = shares @ shares
        if not 0 < concentration < 1:  # there is one such stage at most
            return 1.0
        deviations = z - weights * (weights @ z) / share
        variance = shares @ deviations**2 / (1 - concentration)
        variance *= _students_allowance(freedom=1 / concentration - 1)
        return float(1 + share * (np.clip(variance, 1, self.variance_ratio) - 1))


def _students_allowance(freedom: float) -> float:
    """A variance from few stages is rough. Times this, it gives a z test the critical value of a t test."""
    from scipy.special import ndtri, stdtrit

    return float(stdtrit(max(freedom, 1), _USUAL_QUANTILE) / ndtri(_USUAL_QUANTILE)) ** 2
