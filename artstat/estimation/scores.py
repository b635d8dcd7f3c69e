"""The table of doubly robust scores, and the comparisons that follow from it.

For row i and level a, with m the regression's prediction and p the level's probability, the score is

    Γ(i, a) = m(i, a) + 1{row i had a} (y − m(i, a)) / p(i, a).

A policy that gives row i the level a with the chance π(i, a) has the score Σ π(i, a) Γ(i, a). The levels are
policies too, and all go by their places in the target's `rules`.
"""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from artstat.estimation.chances import Side
from artstat.estimation.estimate import EXACTLY_ZERO, Estimate
from artstat.estimation.fitted import FittedLines
from artstat.estimation.on_scale import OneSided
from artstat.estimation.open_lines import open_to_levels, open_to_policy
from artstat.estimation.pieces import levels_of
from artstat.estimation.policy_rules import PolicyRule
from artstat.estimation.regression import Fit
from artstat.estimation.weighted_means import WeightedMeans
from artstat.system.forks import cached_property


@dataclass(frozen=True)
class Contrast:
    """A policy against its reference, at the same times."""

    difference: Estimate
    values: tuple[float, float] = (math.nan, math.nan)
    """The two means."""
    means: tuple[Estimate, Estimate] | None = None
    """Each by itself, if a ratio needs them."""
    row_weights: Callable[[], np.ndarray] | None = None
    """Gives each row's weight in the estimand, on any scale."""
    level_weights: Callable[[], np.ndarray] | None = None
    """Gives each row's weight in its own level's mean, on any scale. It is 0 for the levels not compared."""
    one_sided: OneSided | None = None
    """A hazard ratio that is 0 or infinite."""
    risk_strata: Callable[[], np.ndarray] | None = None
    """For a hazard ratio, gives the stratum within which each row was compared."""


@dataclass(frozen=True)
class PairWeights:
    side_of: Callable[[int], Side]
    weights: np.ndarray
    """Each line's, over time."""
    spent: float


class Scores:
    """For one target, in one subgroup."""

    def __init__(self, fitted: FittedLines, is_subgroup: bool) -> None:
        self._fitted = fitted
        self._chances = fitted.layout.chances
        self._timeline = fitted.layout.timeline
        self._rules = [rule.at(fitted.lines.example) for rule in fitted.target.rules]
        self._differences: dict[tuple[int, int], Estimate] = {}
        self.leaves_out_rows = False
        """Whether some estimate so far is only of the rows that were open to its levels."""

        count = fitted.lines.count
        self._open_to_policies = None
        if fitted.target.has_policies:
            self._open_to_policies = [open_to_policy(fitted, rule, is_subgroup) for rule in self._rules]
            self.counts = np.array([count @ rule.could_give(fitted.level) for rule in self._rules])
            self.has_mean = (self.counts > 0) & [is_open.any() for is_open in self._open_to_policies]
        else:
            self.counts = np.bincount(fitted.level, count, len(self._rules))
            self.has_mean = self.counts > 0

    def difference(self, policy: int, reference: int) -> Estimate:
        if (reference, policy) in self._differences:
            return -self._differences[reference, policy]
        if (policy, reference) not in self._differences:
            return self.contrast(policy, reference, with_means=False).difference
        return self._differences[policy, reference]

    def contrast(self, policy: int, reference: int, with_means: bool) -> Contrast:
        found = self._fresh_contrast(policy, reference, with_means)
        self._differences[policy, reference] = found.difference
        return found

    def _fresh_contrast(self, policy: int, reference: int, with_means: bool) -> Contrast:
        if not self.has_mean[[policy, reference]].all():
            return Contrast(Estimate())
        one = self._rules[policy]
        other = self._rules[reference]
        squares = {
            level: self._mean_square(one.share(level) - other.share(level))
            for level in levels_of([one, other])
        }
        if not any(squares.values()):
            value = self.mean(policy).value
            return Contrast(EXACTLY_ZERO, (value, value))

        pair = self._weights_of_pair(policy, reference, squares)
        if not pair.weights.any():
            return Contrast(Estimate())
        means = WeightedMeans(self._fitted, [one, other], pair.side_of, pair.weights, pair.spent)
        difference = means.estimate()
        if math.isnan(difference.value):
            return Contrast(difference)
        each = means.each() if with_means else None
        values = (float(means.values[0]), float(means.values[1]))
        row_weights = functools.partial(self._fitted.lines.by_row, pair.weights)
        level_weights = functools.partial(self._level_weights, pair, list(squares))
        return Contrast(difference, values, each, row_weights, level_weights)

    def _weights_of_pair(self, policy: int, reference: int, squares: dict[int, float]) -> PairWeights:
        side_of, is_open = self._sides_of_pair(policy, reference)
        return PairWeights(side_of, *self._timeline.weights(side_of, squares, is_open))

    def _level_weights(self, pair: PairWeights, levels: list[int]) -> np.ndarray:
        lines = self._fitted.lines
        inverses = sum(pair.side_of(level).inverse for level in levels)
        return lines.by_row(pair.weights * lines.weight * inverses)

    def had_level_of(self, policy: int) -> np.ndarray:
        """Whether each row of the sample is here, and had a level that the policy could have given it."""
        return self._fitted.lines.by_row(self._rules[policy].could_give(self._fitted.level)) > 0

    def _mean_square(self, shares: np.ndarray | float) -> float:
        squares = np.square(shares)
        return float(np.average(squares, weights=self._timeline.draws) if squares.ndim else squares)

    def _sides_of_pair(self, policy: int, reference: int) -> tuple[Callable[[int], Side], np.ndarray]:
        """What gives each level's side, and which lines count."""
        if self._open_to_policies is not None:
            is_open = self._open_to_policies[policy] & self._open_to_policies[reference]
            return self._chances.side, self._noting_closed(is_open)
        sides = {
            policy: self._chances.side(policy, against=reference),
            reference: self._chances.side(reference, against=policy),
        }
        is_open = self._noting_closed(sides[policy].is_open & sides[reference].is_open)
        return sides.__getitem__, open_to_levels(self._fitted, is_open, [policy, reference])

    def _noting_closed(self, is_open: np.ndarray) -> np.ndarray:
        self.leaves_out_rows |= not is_open.all()
        return is_open

    def mean(self, policy: int) -> Estimate:
        if not self.has_mean[policy]:
            return Estimate()
        weights, spent = self._weights_of_means
        if self._open_to_policies is None:
            weights = weights * self._chances.side(policy).is_open
        if not weights.any():
            return Estimate()
        means = WeightedMeans(self._fitted, [self._rules[policy]], self._chances.side, weights, spent)
        return means.estimate()

    @cached_property
    def _weights_of_means(self) -> tuple[np.ndarray, float]:
        """All policies share them, so that their means refer to the same rows at the same times."""
        policies = np.flatnonzero(self.has_mean).tolist()
        squares: dict[int, float] = defaultdict(float)
        for policy in policies:
            rule = self._rules[policy]
            for level in rule.shares:
                squares[level] += self._mean_square(rule.share(level))
        return self._timeline.weights(self._chances.side, squares, self._open_to_all(policies))

    def _open_to_all(self, policies: Sequence[int]) -> np.ndarray:
        is_open = np.ones(len(self._fitted.level), dtype=bool)
        if self._open_to_policies is not None:
            for policy in policies:
                is_open &= self._open_to_policies[policy]
            return self._noting_closed(is_open)
        # A marginal mean is over the profiles that allow its own level.
        if not self._fitted.target.variable.paired:
            for level in policies:
                is_open &= self._chances.side(level).is_open
        return open_to_levels(self._fitted, self._noting_closed(is_open), policies)

    def rows_behind_means(self) -> tuple[int, int]:
        """The range of the log's rows that has nine tenths of the means' weight."""
        timeline = self._timeline
        so_far = np.bincount(timeline.period, self._fitted.lines.count * self._weights_of_means[0]).cumsum()
        first, last = so_far.searchsorted(so_far[-1] * np.array([0.05, 0.95]))
        return int(np.append(0, timeline.ends)[first]), int(timeline.ends[last])

    def most_promising(self, count: int, direction: int) -> list[int]:
        """Roughly, the policies whose means are most surely good."""
        policies = np.flatnonzero(self.has_mean)
        if len(policies) > count:
            fitted = self._fitted
            rules = [self._rules[policy] for policy in policies]
            means = np.array([self._predicted(rule, fitted.outcome) for rule in rules])
            if fitted.denominator is not None:
                denominators = np.array([self._predicted(rule, fitted.denominator) for rule in rules])
                means /= denominators.clip(min=1e-9)  # they average 1, and a prediction may be 0
            errors = np.sqrt(fitted.model_variances.max() / self.counts[policies])
            policies = policies[np.argsort(2 * errors - direction * means, kind="stable")]
        return policies[:count].tolist()

    def _predicted(self, rule: PolicyRule, fit: Fit) -> float:
        predictions = sum(rule.share(level) * fit.predictions(level) for level in rule.shares)
        return float(np.average(predictions, weights=self._fitted.lines.count))
