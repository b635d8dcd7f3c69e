"""The null distribution of several statistics, which are combined by their best rank, and its result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.inference.null import Null, shares_of, sided
from artstat.inference.result import Result
from artstat.statistics.base import Component, Scorer
from artstat.statistics.combining import SAME_SHARE, best_rank_scores
from artstat.statistics.rounding import tie_tolerances


def null_of(
    scorer: Scorer,
    observed: np.ndarray,
    values: np.ndarray,
    logs: np.ndarray | None = None,
    own_log: float = -np.inf,
) -> Null:
    """As `Null.of`, from what any scorer gives."""
    if not scorer.components:
        return Null.of(scorer, float(observed), values, logs, own_log)
    weights, own = (None, 1.0) if logs is None else shares_of(logs, own_log)
    every, counted = np.vstack([observed, values]), None if weights is None else np.append(own, weights)
    shares = np.column_stack(
        [_tail_shares(x, counted, part) for x, part in zip(every.T, scorer.components, strict=True)]
    )
    scores = best_rank_scores(shares, tie_breaks=shares.mean(axis=1))
    fewest = int((shares[1:] < shares[0]).sum(axis=0).min())
    return BestRank(
        float(scores[0]),
        scores[1:],
        0.0,
        weights,
        own,
        parts=tuple(zip(scorer.components, observed.tolist(), shares[0].tolist(), strict=True)),
        beaten_by=fewest if all(part.alternative != "two-sided" for part in scorer.components) else 0,
    )


def _tail_shares(values: np.ndarray, weights: np.ndarray | None, part: Component) -> np.ndarray:
    """For each, the share of all that are at least as extreme: its p-value by this statistic alone."""
    order, scorer = np.argsort(values), part.scorer
    ordered = values[order]
    margins = tie_tolerances(ordered, scorer.outcomes, scorer.unit, scorer.accuracy)
    mass = np.ones(len(values)) if weights is None else weights[order]
    upper = mass[::-1].cumsum()[::-1][ordered.searchsorted(ordered - margins)]
    lower = mass.cumsum()[ordered.searchsorted(ordered + margins, side="right") - 1]
    shares = np.empty(len(values))
    shares[order] = (sided(upper, lower, part.alternative) / mass.sum()).clip(np.finfo(float).tiny, 1)
    return shares


@dataclass(frozen=True, kw_only=True)
class BestRank(Null):
    parts: tuple[tuple[Component, float, float], ...]
    """Each component, with its observed value and its own p-value."""
    beaten_by: int
    """In every component at least this many copies are beyond the observed assignment."""

    def settled(self, copies: int, alternative: str, level: float) -> float | None:
        """Whichever component ends as the best, the copies beyond it there will have better ranks."""
        least = (1 + self.beaten_by) / (1 + copies)
        return least if least > level and alternative == "greater" else None


@dataclass(frozen=True, repr=False, eq=False)
class CombinedResult(Result):
    """What a test with "auto", or with a list of statistics, found.

    Its `statistic` is −log₁₀ of the smallest of the components' own p-values.
    """

    components: pd.DataFrame
    """Each one's name, observed value, tail, and the p-value that it would have given if chosen alone."""
    leading: list[str]
    """The components in which the observed assignment ranked best."""
    trend_degree: int | None
    """That of the trend which `auto` adjusted for."""

    @classmethod
    def of(cls, result: Result, null: BestRank, scorer: Scorer) -> Result:
        table = pd.DataFrame(
            [(part.name, value, part.alternative, share) for part, value, share in null.parts],
            columns=["component", "value", "alternative", "own_pvalue"],
        )
        is_best = table["own_pvalue"] <= table["own_pvalue"].min() * (1 + SAME_SHARE)
        return cls(
            **vars(result),
            components=table,
            leading=table["component"][is_best].tolist(),
            trend_degree=scorer.trend and scorer.trend.degree,  # type: ignore[arg-type]
        )

    def _label(self) -> str:
        return f"{self.statistic_name}: −log₁₀ of the best rank's share"

    def _finding(self) -> str:
        return f"Statistic: {self.statistic_name}"

    def _source(self) -> list[str]:
        tails = {"greater": "", "less": " (lower tail)", "two-sided": " (both tails)"}
        values = ", ".join(
            f"{name} = {x:.4g}{tails[tail]}" for name, x, tail, _ in self.components.to_numpy()
        )
        spoke = f"Most extreme: {', '.join(self.leading)}. The p-value allows for taking the best."
        return [f"Components, by their best rank: {values}. {spoke}", *super()._source()]
