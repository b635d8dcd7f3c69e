"""The confidence set for a constant effect."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from artstat.display import plots
from artstat.display.result import LONG, Reported


@dataclass(frozen=True, repr=False, eq=False)
class Interval(Reported):
    """What `confidence_interval` found. `low` and `high` enclose all `pieces` (NaN if there are none)."""

    low: float
    high: float
    estimate: float
    """The effect that puts a signed statistic in the middle of its null distribution; for one without a sign,
    such as `f`, the effect with the largest p-value. It lies in the set, or is NaN if that is empty. Of
    several pieces, it is taken from the one nearest to an estimate that drift doesn't bias."""
    pieces: list[tuple[float, float]]
    """The stretches of effects that are not rejected. An end may be infinite."""
    confidence: float
    target: str
    level: Any
    reference: Any
    formula: str
    method: str
    exact: bool
    n_resamples: int
    seed: int
    fingerprint: str
    notes: list[str]
    curve: pd.DataFrame = field(metadata=LONG)
    """Each effect that was tried, with its p-value and effective sample size."""
    overruled: Sequence[str] = field(default=(), kw_only=True)

    def tidy(self) -> pd.DataFrame:
        names = "target level reference estimate low high confidence n_pieces seed"
        return self._row(names, n_pieces=len(self.pieces))

    def _title(self) -> str:
        return "Confidence set from the adaptive randomization test"

    def _sentences(self) -> list[str]:
        stretches = [f"{low:.4g} to {high:.4g}" for low, high in self.pieces]
        found = " and ".join(stretches) if stretches else "empty"
        if self.exact:
            source = "every possible assignment"
        else:
            source = f"{self.n_resamples:,} replays (seed {self.seed})"
        return [
            f"Effect of {self.target} = {self.level} against {self.reference} in {self.formula}, assumed to "
            "be the same in every row.",
            f"Estimate: {self.estimate:.4g}",
            f"{100 * self.confidence:g}% confidence set: {found}",
            f"From {len(self.curve)} {self.method} tests, each on {source}.",
        ]

    def plot(self, ax: Any = None) -> Any:
        """Draw the p-value against the effect, shading the accepted ones. Returns the matplotlib Axes."""
        label = f"effect of {self.level} against {self.reference}"
        alpha = 1 - self.confidence
        return plots.pvalue_curve(self.curve["effect"], self.curve["pvalue"], self.pieces, alpha, label, ax)
