"""The result of a stagewise test."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.display.result import LONG
from artstat.inference.result import Result
from artstat.inference.stagewise.combination import Combination

_FEWEST_COPIES = 10


@dataclass(frozen=True, repr=False, eq=False)
class StagewiseResult(Result):
    """What a stagewise test found.

    Its `statistic` is the stages' combined z, and `null_distribution` has the normal law's quantiles.
    """

    other_seeds: tuple[float, float] = field(metadata=LONG)
    stages: pd.DataFrame = field(metadata=LONG)
    """Each stage's first and last row (from 1), weight, z and effective sample size."""

    @classmethod
    def of(cls, result: Result, null: Combination, copies: int) -> Result:
        other_seeds, drawn = null.other_seeds(result.alternative), np.isfinite(null.by_stage.size).any()
        own: dict[str, Any] = {
            "alternative": "two-sided" if null.doubled else result.alternative,
            "statistic_name": "signed " * null.doubled + result.statistic_name,
            "n_resamples": copies * bool(drawn),
            "notes": _notes(null, other_seeds, copies),
        }
        return cls(**vars(result) | own, other_seeds=other_seeds, stages=null.stages)

    @property
    def pvalue_interval(self) -> tuple[float, float]:
        """The middle 95% of the p-values that other seeds would give, through other copies and tie-breaks."""
        return self.other_seeds

    def _finding(self) -> str:
        return f"Statistic: z = {self.statistic:.4g}, from each stage's {self.statistic_name}"

    def _label(self) -> str:
        return "the stages' combined z"

    def _source(self) -> list[str]:
        (low, high), tested = self.pvalue_interval, int((self.stages["weight"] > 0).sum())
        copies = f", with {self.n_resamples:,} copies of each" * bool(self.n_resamples)
        return [
            f"Stagewise: {tested:,} of {len(self.stages):,} stages had weight{copies} (seed {self.seed}). "
            f"Ties are broken at random, and 95% of seeds would give a p from {low:.3g} to {high:.3g}."
        ]


def _notes(null: Combination, other_seeds: tuple[float, float], copies: int) -> list[str]:
    if null.unspent == 1:
        return [
            "No stage has rows with different outcomes that could have swapped levels, so p is 1. Check that "
            "the outcome varies, or use fewer stages."
        ]
    notes = []
    if null.effective_sample_size < min(_FEWEST_COPIES, copies / 2):
        notes.append(
            f"The stages' effective sample size is only {null.effective_sample_size:.1f}, which leaves "
            "little power. The p-value is valid. More stages, or more resamples, may help."
        )
    if null.unspent > 0.5:
        notes.append(
            f"{null.unspent:.0%} of the variance was kept for rows that never came or told nothing, and went "
            "to a random draw. That keeps the test exact, and costs power."
        )
    if other_seeds[0] <= 0.05 < other_seeds[1]:
        notes.append(
            "Another seed could put p on the other side of 0.05. Keep to the one that was drawn or planned."
        )
    return notes
