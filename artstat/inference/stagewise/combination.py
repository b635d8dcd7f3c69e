"""Combining the stages' p-values as a weighted sum of normal scores."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from artstat.engine.streams import stream
from artstat.inference.null import Null

_SHOWN_QUANTILES, _MOST_NUMBERS = 999, 2**21


class Tails(NamedTuple):
    """For each stage, the shares of its copies that exceed and tie with the observed assignment.

    That is among its own ties. A stage that wasn't tested ties with everything.
    """

    beyond: np.ndarray
    tied: np.ndarray
    size: np.ndarray
    """The effective sample size; infinite where the shares are exact."""


def _scores(pvalues: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return -ndtri(pvalues.clip(1e-16, 1 - 1e-16))


@dataclass(frozen=True, kw_only=True)
class Combination(Null):
    """Its statistic is standard normal under the null, and `values` are that law's quantiles."""

    stages: pd.DataFrame
    by_stage: Tails
    seed: int
    doubled: bool
    """Whether a statistic without a sign was given one, so that both tails count."""

    @classmethod
    def across(
        cls, bounds: np.ndarray, variances: np.ndarray, tails: Tails, seed: int, doubled: bool
    ) -> Combination:
        pvalues = tails.beyond + stream(seed, "ties").random(len(variances)) * tails.tied
        z = np.where(variances > 0, _scores(pvalues), np.nan)
        columns = {"first_row": bounds[:-1] + 1, "last_row": bounds[1:], "weight": np.sqrt(variances), "z": z}
        stages = pd.DataFrame(
            columns | {"effective_sample_size": np.where(variances > 0, tails.size, np.nan)}
        )
        # Whether any is left depends on the earlier scores, so rescaling or omitting it would be wrong.
        rest = np.sqrt(max(1 - variances.sum(), 0.0)) * stream(seed, "rest").standard_normal()
        total = float(np.sqrt(variances) @ np.nan_to_num(z) + rest) if variances.any() else 0.0
        quantiles = _scores(np.linspace(1, 0, _SHOWN_QUANTILES + 2)[1:-1])
        return cls(total, quantiles, 0.0, stages=stages, by_stage=tails, seed=seed, doubled=doubled)

    @property
    def unspent(self) -> float:
        return max(1 - float((self.stages["weight"] ** 2).sum()), 0.0)

    @property
    def effective_sample_size(self) -> float:
        """The harmonic mean of the stages', by their shares of the variance."""
        shares, sizes = self.stages["weight"].to_numpy() ** 2, self.by_stage.size
        return float(shares.sum() / inverse) if (inverse := shares @ (1 / sizes)) else np.inf

    def tails(self) -> tuple[float, float]:
        from scipy.special import ndtr

        if self.unspent == 1:  # the draws alone must never reject
            return 1.0, 1.0
        upper, lower = np.maximum(ndtr([-self.observed, self.observed]), sys.float_info.min).tolist()
        return upper, lower

    def pvalue(self, alternative: str) -> float:
        return super().pvalue("two-sided" if self.doubled else alternative)

    def other_seeds(self, alternative: str) -> tuple[float, float]:
        """The middle 95% of the p-values that other copies and tie-breaking draws would give."""
        from scipy.special import ndtr

        if self.unspent == 1:
            return 1.0, 1.0
        weights, rng = self.stages["weight"].to_numpy(), stream(self.seed, "other seeds")
        beyond, tied, size = (x[weights > 0] for x in self.by_stage)
        shape = (int(np.clip(_MOST_NUMBERS // len(size), 40, 2000)), len(size))
        if np.isfinite(size).all():
            copies, others = (size - 1).round().clip(min=1).astype(np.int64), (tied - 1 / size).clip(0, 1)
            above = rng.binomial(copies, beyond.clip(0, 1), shape)
            level = rng.binomial(copies - above, (others / (1 - beyond).clip(min=1e-12)).clip(0, 1))
            beyond, tied = above / (copies + 1), (level + 1) / (copies + 1)
        totals = _scores(beyond + rng.random(shape) * tied) @ weights[weights > 0]
        totals += np.sqrt(self.unspent) * rng.standard_normal(len(totals))
        sided = "two-sided" if self.doubled else alternative
        found = {"greater": ndtr(-totals), "less": ndtr(totals), "two-sided": 2 * ndtr(-np.abs(totals))}[
            sided
        ]
        (low, high), own = np.quantile(found, [0.025, 0.975]).tolist(), self.pvalue(alternative)
        return min(low, own), max(high, own)
