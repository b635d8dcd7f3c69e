"""The result of a stagewise test."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from artstat.display.result import LONG
from artstat.inference.result import USUAL_LEVEL, Result
from artstat.inference.stagewise.combination import Combination

_FEWEST_EFFECTIVE_COPIES = 10
"""With fewer, much of a stage's p-value is its tie-breaking draw."""
_MOST_UNSPENT = 0.5
"""Beyond this share of the variance, the combined z owes more to a random draw than to the stages."""
_VARIANCE_TO_NOTE = 1.02
"""A smaller one changes z by less than 1%."""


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
        other_seeds = null.other_seeds(result.alternative)
        statistic_name = result.statistic_name
        if null.sign_added:
            statistic_name = f"signed {statistic_name}"
        has_copies = np.isfinite(null.by_stage.size).any()
        result = replace(
            result,
            alternative=null.tested_alternative(result.alternative),
            statistic_name=statistic_name,
            n_resamples=copies if has_copies else 0,
            notes=_notes(null, other_seeds, copies),
        )
        return cls(**vars(result), other_seeds=other_seeds, stages=null.stages)

    @property
    def pvalue_interval(self) -> tuple[float, float]:
        """The middle 95% of the p-values that other seeds would give, through other copies and tie-breaks."""
        return self.other_seeds

    def _finding(self) -> str:
        return f"Statistic: z = {self.statistic:.4g}, from each stage's {self.statistic_name}"

    def _label(self) -> str:
        return "the stages' combined z"

    def _source(self) -> list[str]:
        n_weighted = int((self.stages["weight"] > 0).sum())
        stages = f"{n_weighted:,} of {len(self.stages):,} stages had weight"
        if self.n_resamples:
            stages += f", with {self.n_resamples:,} copies of each"
        low, high = self.pvalue_interval
        return [
            f"Stagewise: {stages} (seed {self.seed}). "
            f"Ties are broken at random, and 95% of seeds would give a p from {low:.3g} to {high:.3g}."
        ]


def _notes(null: Combination, other_seeds: tuple[float, float], copies: int) -> list[str]:
    """What limits the test's power, and whether its decision rests on the seed."""
    if null.unspent == 1:
        return [
            "No stage has rows with different outcomes that could have swapped levels, so p is 1. Check that "
            "the outcome varies, or use fewer stages."
        ]
    notes = []
    # If few copies were asked for, the weights are at fault only when they lose half of those.
    if null.effective_sample_size < min(_FEWEST_EFFECTIVE_COPIES, copies / 2):
        notes.append(
            f"The stages' effective sample size is only {null.effective_sample_size:.1f}, which leaves "
            "little power. The p-value is valid. More stages, or more resamples, may help."
        )
    if null.unspent > _MOST_UNSPENT:
        notes.append(
            f"{null.unspent:.0%} of the variance was kept for rows that never came or told nothing, and went "
            "to a random draw. That keeps the test exact, and costs power."
        )
    if null.variance >= _VARIANCE_TO_NOTE:
        notes.append(
            "The levels differ in spread, and the stages are too small to allow for that one by one. So the "
            f"combined z was divided by {math.sqrt(null.variance):.2f}."
        )
    low, high = other_seeds
    if low <= USUAL_LEVEL < high:
        notes.append(
            "Another seed could put p on the other side of 0.05. Keep to the one that was drawn or planned."
        )
    return notes
