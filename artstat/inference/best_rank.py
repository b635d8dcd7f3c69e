"""The null distribution of several statistics, which are combined by their best rank, and its result."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from artstat.inference.null import Null, normalized_weights, tail_for
from artstat.inference.result import Result
from artstat.statistics.base import Component, Scorer
from artstat.statistics.combining import SAME_SHARE, best_rank_scores
from artstat.statistics.ties import tie_tolerances

_TAIL_IN_WORDS = {"greater": "", "less": " (lower tail)", "two-sided": " (both tails)"}
_LEAST_PVALUE = np.finfo(float).tiny  # above 0, since its logarithm is taken


def null_of(
    scorer: Scorer,
    observed: np.ndarray,
    values: np.ndarray,
    log_weights: np.ndarray | None = None,
    observed_log_weight: float = -np.inf,
) -> Null:
    """As `Null.of`, for any scorer. If it has components, `observed` and `values` have a column for each."""
    if scorer.components:
        return BestRank.of_components(scorer.components, observed, values, log_weights, observed_log_weight)
    return Null.of(scorer, float(observed), values, log_weights, observed_log_weight)


class ObservedComponent(NamedTuple):
    """One statistic on the observed assignment. The fields are the columns of `CombinedResult.components`."""

    component: str
    value: float
    alternative: str
    own_pvalue: float


@dataclass(frozen=True, kw_only=True)
class BestRank(Null):
    """Each assignment's value comes from the smallest of the p-values that the components would give it."""

    components: tuple[ObservedComponent, ...]
    leading: tuple[str, ...]
    """The names of those in which the observed assignment ranks best."""

    @classmethod
    def of_components(
        cls,
        components: tuple[Component, ...],
        observed: np.ndarray,
        values: np.ndarray,
        log_weights: np.ndarray | None,
        observed_log_weight: float,
    ) -> BestRank:
        """`observed` has the shape (components,), and `values` (copies, components)."""
        weights = None
        observed_weight = 1.0
        all_weights = None
        if log_weights is not None:
            weights, observed_weight = normalized_weights(log_weights, observed_log_weight)
            all_weights = np.append(observed_weight, weights)

        # The observed assignment is the first row, and is ranked like any copy.
        all_values = np.vstack([observed, values])
        by_component = zip(components, all_values.T, strict=True)
        # Each component's stay together in memory, where NumPy is quickest to compare them.
        pvalues = np.array([_own_pvalues(part, column, all_weights) for part, column in by_component]).T
        shares = pvalues / [part.weight for part in components]
        scores = best_rank_scores(shares, tie_breaks=pvalues.mean(axis=1))
        is_best = shares[0] <= shares[0].min() * (1 + SAME_SHARE)

        found = []
        for part, value, pvalue in zip(components, observed.tolist(), pvalues[0].tolist(), strict=True):
            found.append(ObservedComponent(part.name, value, part.alternative, pvalue))
        return cls(
            observed=float(scores[0]),
            values=scores[1:],
            tolerance=0.0,
            weights=weights,
            observed_weight=observed_weight,
            components=tuple(found),
            leading=tuple(part.name for part in itertools.compress(components, is_best)),
        )


def _own_pvalues(component: Component, values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """For each assignment, the share of all that are at least as extreme by this statistic alone."""
    scorer = component.scorer
    order = np.argsort(values)
    ascending = values[order]
    margins = tie_tolerances(ascending, scorer.outcomes, scorer.unit, scorer.accuracy)
    mass = np.ones(len(values)) if weights is None else weights[order]

    upper = lower = None
    if component.alternative != "less":
        first_tied = ascending.searchsorted(ascending - margins)
        upper = mass[::-1].cumsum()[::-1][first_tied]
    if component.alternative != "greater":
        last_tied = ascending.searchsorted(ascending + margins, side="right") - 1
        lower = mass.cumsum()[last_tied]
    shares = tail_for(component.alternative, upper, lower) / mass.sum()

    pvalues = np.empty(len(values))
    pvalues[order] = np.minimum(np.maximum(shares, _LEAST_PVALUE), 1)
    return pvalues


def fewest_beyond(
    components: tuple[Component, ...], observed: np.ndarray, values: np.ndarray, n_needed: int = 0
) -> int:
    """How many of these copies are sure to outrank the observed assignment, however many more come.

    Whichever component ends as its best, the copies that are beyond it there will have better ranks. It
    gives 0, and spares the work on ties, if they are plainly fewer than are needed.
    """
    if any(component.alternative == "two-sided" for component in components):
        return 0  # later copies can change how a value in one tail ranks against one in the other
    signs = [1 if component.alternative == "greater" else -1 for component in components]
    by_component = list(zip(components, signs, observed, values.T, strict=True))
    if any(np.count_nonzero(sign * column > sign * own) < n_needed for _, sign, own, column in by_component):
        return 0

    counts = []
    for component, sign, own_value, column in by_component:
        scorer = component.scorer
        ascending = np.sort(np.append(column, own_value))
        margins = tie_tolerances(ascending, scorer.outcomes, scorer.unit, scorer.accuracy)
        counts.append(int(np.count_nonzero(sign * ascending - margins > sign * own_value)))
    return min(counts)


@dataclass(frozen=True, repr=False, eq=False)
class CombinedResult(Result):
    """What a test with "auto", or with a list of statistics, found.

    Its `statistic` is −log₁₀ of the smallest of the components' own p-values, each over its weight. Only
    `leader_z` has a weight other than 1.
    """

    components: pd.DataFrame
    """Each one's name, observed value, tail, and the p-value that it would have given if chosen alone."""
    leading: list[str]
    """The components in which the observed assignment ranked best."""
    trend_degree: int | None
    """That of the trend which `auto` adjusted for."""

    @classmethod
    def of(cls, result: Result, null: BestRank, scorer: Scorer) -> Result:
        table = pd.DataFrame(list(null.components))
        leading = list(null.leading)
        trend_degree = None if scorer.trend is None else scorer.trend.degree
        return cls(**vars(result), components=table, leading=leading, trend_degree=trend_degree)

    def _label(self) -> str:
        return f"{self.statistic_name}: −log₁₀ of the best rank's share"

    def _finding(self) -> str:
        return f"Statistic: {self.statistic_name}"

    def _source(self) -> list[str]:
        values = []
        for name, value, alternative, _ in self.components.to_numpy():
            values.append(f"{name} = {value:.4g}{_TAIL_IN_WORDS[alternative]}")
        if len(values) == 1:
            return [f"It has one component: {values[0]}.", *super()._source()]
        sentence = (
            f"Components, by their best rank: {', '.join(values)}. "
            f"Most extreme: {', '.join(self.leading)}. The p-value allows for taking the best."
        )
        return [sentence, *super()._source()]
