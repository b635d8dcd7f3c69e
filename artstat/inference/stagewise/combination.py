"""Combining the stages' p-values as a weighted sum of normal scores.

With its ties broken by a uniform draw, a stage's p-value is uniform given the past, so its normal score z is
standard normal. So is Σ w z, if each weight w is fixed before its stage's z is seen, and Σ w² = 1.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from artstat.engine.streams import stream
from artstat.inference.null import Null, tail_for
from artstat.inference.stagewise.excess import SmallStages

_SHOWN_QUANTILES = 999
"""So many quantiles of the normal law stand in for copies, in the result and its plot."""
_SMALLEST_TAIL = 1e-16
"""It keeps every score finite. It is about the gap between 1 and the double below it."""
_SMALLEST_DIVISOR = 1e-12

# Other seeds are simulated for all stages at once. Many stages get fewer, to keep an array near 16 MB.
_MOST_OTHER_SEEDS = 2000
_FEWEST_OTHER_SEEDS = 40  # one for each 2.5%
_MOST_NUMBERS = 2**21


class Tails(NamedTuple):
    """How each stage's observed assignment stands among its copies. Each array is (stages,)."""

    beyond: np.ndarray
    """The share that exceeds it."""
    tied: np.ndarray
    """The share that ties with it, itself included. A stage that wasn't tested ties with everything."""
    size: np.ndarray
    """The effective sample size; infinite where the shares are exact."""


def _normal_scores(pvalues: np.ndarray) -> np.ndarray:
    """The z whose upper tail is each p-value."""
    from scipy.special import ndtri

    return -ndtri(pvalues.clip(_SMALLEST_TAIL, 1 - _SMALLEST_TAIL))


@dataclass(frozen=True, kw_only=True)
class Combination(Null):
    """Its statistic is standard normal over √`variance` under the null. `values` are the normal quantiles."""

    stages: pd.DataFrame
    """As in `StagewiseResult.stages`."""
    by_stage: Tails
    seed: int
    sign_added: bool
    """Whether a statistic without a sign was given one, so that both tails count."""
    variance: float
    """That which unequal spreads would give the combined z, if the means were equal. It is at least 1."""

    @classmethod
    def across(
        cls,
        bounds: np.ndarray,
        variances: np.ndarray,
        tails: Tails,
        seed: int,
        sign_added: bool,
        small_stages: SmallStages | None,
    ) -> Combination:
        """`variances` are the squared weights of the stages between these `bounds`.

        `small_stages` is None if the statistic doesn't allow for unequal spreads.
        """
        tie_breaks = stream(seed, "ties").random(len(variances))
        pvalues = tails.beyond + tie_breaks * tails.tied
        has_weight = variances > 0
        weights = np.sqrt(variances)
        z = np.where(has_weight, _normal_scores(pvalues), np.nan)
        stages = pd.DataFrame(
            {
                "first_row": bounds[:-1] + 1,
                "last_row": bounds[1:],
                "weight": weights,
                "z": z,
                "effective_sample_size": np.where(has_weight, tails.size, np.nan),
            }
        )

        total = 0.0
        if variances.any():
            # Variance that is left goes to a normal draw. Whether any is left depends on the earlier scores,
            # so rescaling or omitting it would be wrong.
            unspent = max(1 - variances.sum(), 0.0)
            rest = np.sqrt(unspent) * stream(seed, "rest").standard_normal()
            total = float(weights @ np.nan_to_num(z) + rest)

        variance = 1.0 if small_stages is None else small_stages.combined_variance(weights, z)
        upper_tails = np.linspace(1, 0, _SHOWN_QUANTILES + 2)[1:-1]
        return cls(
            observed=total / math.sqrt(variance),
            values=_normal_scores(upper_tails),
            tolerance=0.0,
            stages=stages,
            by_stage=tails,
            seed=seed,
            sign_added=sign_added,
            variance=variance,
        )

    @property
    def unspent(self) -> float:
        """The share of the variance that no stage took."""
        spent = float((self.stages["weight"] ** 2).sum())
        return max(1 - spent, 0.0)

    @property
    def effective_sample_size(self) -> float:
        """The harmonic mean of the stages', by their shares of the variance."""
        shares = self.stages["weight"].to_numpy() ** 2
        inverse = shares @ (1 / self.by_stage.size)
        if not inverse:
            return np.inf
        return float(shares.sum() / inverse)

    def tails(self) -> tuple[float, float]:
        if self.unspent == 1:  # the random draws alone must never reject
            return 1.0, 1.0
        upper, lower = self._tails_of(self.observed * math.sqrt(self.variance))
        return max(float(upper), sys.float_info.min), max(float(lower), sys.float_info.min)

    def _tails_of(self, totals: Any) -> tuple[Any, Any]:
        """The upper and the lower tail of each weighted sum. Allowing for its variance lowers neither."""
        from scipy.special import ndtr

        shrunk = totals / math.sqrt(self.variance)
        return ndtr(-np.minimum(totals, shrunk)), ndtr(np.maximum(totals, shrunk))

    def tested_alternative(self, alternative: str) -> str:
        """The alternative for the combined z, given the one for the user's statistic."""
        return "two-sided" if self.sign_added else alternative

    def pvalue(self, alternative: str) -> float:
        return super().pvalue(self.tested_alternative(alternative))

    def other_seeds(self, alternative: str) -> tuple[float, float]:
        """The middle 95% of the p-values that other copies and tie-breaking draws would give.

        The range is widened, if need be, to hold this seed's own.
        """
        if self.unspent == 1:
            return 1.0, 1.0
        totals = self._totals_of_other_seeds()
        pvalues = tail_for(self.tested_alternative(alternative), *self._tails_of(totals))
        low, high = np.quantile(pvalues, [0.025, 0.975]).tolist()
        own = self.pvalue(alternative)
        return min(low, own), max(high, own)

    def _totals_of_other_seeds(self) -> np.ndarray:
        """The combined z of each simulated seed."""
        rng = stream(self.seed, "other seeds")
        weights = self.stages["weight"].to_numpy()
        has_weight = weights > 0
        beyond = self.by_stage.beyond[has_weight]
        tied = self.by_stage.tied[has_weight]
        size = self.by_stage.size[has_weight]

        n_stages = len(size)
        n_seeds = int(np.clip(_MOST_NUMBERS // n_stages, _FEWEST_OTHER_SEEDS, _MOST_OTHER_SEEDS))
        shape = (n_seeds, n_stages)
        if np.isfinite(size).all():
            beyond, tied = _with_other_copies(Tails(beyond, tied, size), shape, rng)
        totals = _normal_scores(beyond + rng.random(shape) * tied) @ weights[has_weight]
        totals += np.sqrt(self.unspent) * rng.standard_normal(n_seeds)
        return totals


def _with_other_copies(
    tails: Tails, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The shares beyond and tied, had each stage drawn its copies again. Both are (seeds, stages).

    The counts are multinomial, with the shares that were found as their chances.
    """
    copies = (tails.size - 1).round().clip(min=1).astype(np.int64)
    n_beyond = rng.binomial(copies, tails.beyond.clip(0, 1), shape)

    tied_copies = (tails.tied - 1 / tails.size).clip(0, 1)  # without the observed assignment
    not_beyond = (1 - tails.beyond).clip(min=_SMALLEST_DIVISOR)
    n_tied = rng.binomial(copies - n_beyond, (tied_copies / not_beyond).clip(0, 1))
    return n_beyond / (copies + 1), (n_tied + 1) / (copies + 1)
