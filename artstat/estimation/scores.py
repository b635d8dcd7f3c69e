"""The table of doubly robust scores, and the weighted means of its columns.

For row i and level a, with m the regression's prediction and p the level's probability, the score is

    Γ(i, a) = m(i, a) + 1{row i had a} (y − m(i, a)) / p(i, a).

Each level's intercept in m is refitted with the comparison's weights, so that its residuals average 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from artstat.data.classes import renumbered
from artstat.errors import listing
from artstat.estimation.chances import Side
from artstat.estimation.dispersion import Dispersion, Outcomes
from artstat.estimation.estimate import Estimate, Part
from artstat.estimation.layout import Layout
from artstat.estimation.pooling import Lines
from artstat.estimation.positivity import FAINT, open_periods, refuse_unlikely_inverses
from artstat.estimation.target import Target
from artstat.estimation.terms import WeightedSum, cluster_terms, row_terms
from artstat.system.forks import cached_property

_MOST_UNSEEN = 0.005  # the share of an estimate's variance that may go uncounted


class Scores:
    """For one target, in one subgroup."""

    def __init__(
        self,
        target: Target,
        outcomes: Outcomes,
        lines: Lines,
        chosen: np.ndarray,
        subgroup: Hashable,
        whole_dispersion: Callable[[], Dispersion] | None,
    ) -> None:
        self._target = target
        self._outcomes = outcomes
        self._lines = lines
        layout = Layout.of(target, lines, chosen)
        self._chances = layout.chances
        self._timeline = layout.timeline
        self._regression = layout.regression
        self._period_of_cell = layout.period
        self._level = layout.chances.level
        self._residuals = lines.mean - layout.regression.fitted
        self._effects: dict[tuple[int, int], Estimate] = {}

        n_levels = len(target.variable.levels)
        self.counts = np.bincount(self._level, lines.count, n_levels)
        self.leaves_out_rows = False
        """Whether some estimate so far is only of the rows that were open to its levels."""
        self._terms_name: Hashable = subgroup
        independent = lines.count.sum()
        if target.cluster is not None:
            self._terms_name = target.clustered_by
            self._clusters, self._cluster = renumbered(target.cluster[lines.example])
            self._n_clusters = int(target.cluster.max()) + 1
            independent = len(self._clusters)

        freedom = layout.regression.residual_freedom
        self._dispersion = Dispersion.of(
            lines, self._level, self._residuals, freedom, independent, outcomes.is_binary
        )
        if whole_dispersion is not None and self._dispersion.rests_on_few(lines.count.sum()):
            self._dispersion = self._dispersion.at_least(whole_dispersion())
        plain_means = np.bincount(self._level, lines.count * lines.mean, n_levels) / self.counts.clip(min=1)
        self._model_variances = self._dispersion.variance_at(plain_means)

    def effect(self, level: int, reference: int) -> Estimate:
        if level < reference:
            return -self.effect(reference, level)
        if (level, reference) not in self._effects:
            self._effects[level, reference] = self._fresh_effect(level, reference)
        return self._effects[level, reference]

    def _fresh_effect(self, level: int, reference: int) -> Estimate:
        if not self.counts[[level, reference]].all():
            return Estimate()
        one = self._chances.side(level, against=reference)
        other = self._chances.side(reference, against=level)
        is_open = self._counted(one.is_open & other.is_open, [level, reference])
        weights, spent = self._timeline.weights([one, other], [level, reference], is_open)
        return self._weighted_mean([(one, 1.0), (other, -1.0)], weights, spent)

    def mean(self, level: int) -> Estimate:
        if not self.counts[level]:
            return Estimate()
        side = self._chances.side(level)
        weights, spent = self._weights_of_means
        return self._weighted_mean([(side, 1.0)], weights * side.is_open, spent)

    @cached_property
    def _weights_of_means(self) -> tuple[np.ndarray, float]:
        """All levels share them, so that their means refer to the same rows at the same times."""
        levels = np.flatnonzero(self.counts).tolist()
        is_open = np.ones(len(self._level), dtype=bool)
        if not self._target.variable.paired:  # a marginal mean is over the profiles that allow its level
            for level in levels:
                is_open &= self._chances.side(level).is_open
        return self._timeline.weights(map(self._chances.side, levels), levels, self._counted(is_open, levels))

    def rows_behind_means(self) -> tuple[int, int]:
        """The range of the log's rows that has nine tenths of the means' weight."""
        timeline = self._timeline
        so_far = np.bincount(timeline.period, self._lines.count * self._weights_of_means[0]).cumsum()
        first, last = so_far.searchsorted(so_far[-1] * np.array([0.05, 0.95]))
        return int(np.append(0, timeline.ends)[first]), int(timeline.ends[last])

    def most_promising(self, count: int) -> list[int]:
        """Roughly, the levels whose means are most surely high."""
        levels = np.flatnonzero(self.counts)
        if len(levels) > count:
            shares = self._lines.count / self._lines.count.sum()
            means = np.array([shares @ self._regression.predictions(level) for level in levels.tolist()])
            errors = np.sqrt(self._model_variances.max() / self.counts[levels])
            levels = levels[np.argsort(2 * errors - means, kind="stable")]
        return levels[:count].tolist()

    def _counted(self, is_open: np.ndarray, levels: Sequence[int]) -> np.ndarray:
        """Which lines count, of those that were open to all these levels."""
        if is_open.all():
            return is_open
        self.leaves_out_rows = True
        timeline = self._timeline
        if self._target.allocation.may_lack_levels or not timeline.reads_rows:
            return is_open
        shut = []
        is_faint = ~is_open
        for side in map(self._chances.side, levels):
            if not side.is_open.all():
                shut.append(side.level)
                is_faint |= side.square > timeline.n_levels / FAINT
        period = self._period_of_cell[self._chances.cell]
        draws = np.bincount(period, timeline.draws)
        closed = np.bincount(period, timeline.draws * ~is_open)
        faint = np.bincount(period, timeline.draws * is_faint)
        return is_open & open_periods(draws, closed, faint, self._named(shut))[period]

    def _named(self, levels: Sequence[int]) -> str:
        variable = self._target.variable
        return f"{variable.name} = {listing([variable.levels[level] for level in levels])}"

    def _weighted_mean(self, sides: list[tuple[Side, float]], weights: np.ndarray, spent: float) -> Estimate:
        """Of the signed sum of these sides' scores."""
        count = self._lines.count
        if not all((weights * side.inverse).any() for side, _ in sides):
            return Estimate()
        weights = weights / (count @ weights)

        means = []
        on_residuals = np.zeros(len(count))
        residuals = self._residuals.copy()
        predicted = np.zeros(len(count))
        for side, sign in sides:
            inverses = weights * side.inverse
            if self._chances.own_only:
                named = self._named([side.level])
                refuse_unlikely_inverses(weights, side.inverse, count, self._timeline.period, named)
            shares = inverses / (count @ inverses)
            refit = (count * shares) @ self._residuals
            predictions = self._regression.predictions(side.level)
            means.append(float((count * weights) @ predictions + refit))
            on_residuals += sign * shares
            residuals[shares > 0] -= refit
            predicted += sign * predictions

        on_predictions = {side.level: sign * weights for side, sign in sides}
        coefficients = self._regression.coefficients_of_outcomes(on_residuals, on_predictions)
        if coefficients is None:
            return Estimate()
        spread = weights * (predicted - (count * weights) @ predicted)
        growth = math.sqrt(self._shortfall([side for side, _ in sides], weights, spent))
        in_spread = weights * sum(sign for _, sign in sides)
        total = WeightedSum(
            coefficients * growth, residuals, spread, in_spread * growth, np.abs(on_residuals)
        )
        signed = [(side.level, sign, mean) for (side, sign), mean in zip(sides, means, strict=True)]
        return self._with_error(total, signed)

    def _shortfall(self, sides: list[Side], weights: np.ndarray, spent: float) -> float:
        """The variance that the weights planned for, over that of the draws that came. It is at least 1.

        A sum is normal about its planned variance. A level that looked bad and was drawn no more must not be
        judged on the little that it used up.
        """
        count = self._lines.count
        planned = 0.0
        drawn = 0.0
        for side in sides:
            # A row that would outweigh all the others isn't drawn. Its prediction may be off by a whole sd.
            is_out_of_reach = (weights * side.square > 1) & (side.inverse == 0) & self._timeline.reads_rows
            expected = count @ (weights**2 * side.square * ~is_out_of_reach)
            share_drawn = count @ (weights * side.inverse)
            if self._timeline.future is None:
                expected *= share_drawn  # how often the level was drawn then tells nothing of its outcomes
            elif self._chances.own_only:
                expected /= min(share_drawn, 1)  # the squares of draws that never came are unknown
            planned += expected + (count @ (weights * is_out_of_reach)) ** 2
            drawn += count @ (weights * side.inverse) ** 2
        return max(planned / spent / drawn, 1.0)

    def _with_error(self, total: WeightedSum, sides: list[tuple[int, float, float]]) -> Estimate:
        """`sides` has each one's level, sign and mean."""
        lines = self._lines
        outcomes = self._outcomes
        dispersion = self._dispersion
        by_rows = row_terms(total, lines, self._level, self._regression, outcomes.is_binary)
        terms = by_rows
        values = by_rows.values
        model_freedom = math.inf if outcomes.is_binary else max(self._regression.residual_freedom, 1)
        # A rate's model needs no residuals, unless they are to show how alike a cluster's rows are.
        has_error = outcomes.is_rate or (by_rows.unseen <= _MOST_UNSEEN and not outcomes.is_constant)
        if self._target.cluster is not None:
            terms = cluster_terms(total, lines, self._level, self._regression, self._cluster)
            values = np.bincount(self._clusters, terms.values, self._n_clusters)
            model_freedom = terms.freedom
            has_error = has_error and terms.unseen <= _MOST_UNSEEN

        squares = total.coefficients**2
        by_level = np.bincount(self._level, lines.count * squares, len(self.counts))
        other_variances = by_level * self._model_variances
        parts = []
        if dispersion.bounds is not None:
            cubes = np.bincount(self._level, lines.count * squares * np.abs(total.coefficients))
            for level, sign, mean in sides:
                scale = dispersion.scale * float(by_level[level])
                weight = float(cubes[level] / by_level[level])
                parts.append(Part(sign, mean, weight, scale, *dispersion.bounds))
                other_variances[level] = 0.0
        carrying_rows = float(by_level.sum() ** 2 / (lines.count @ squares**2))
        signs = [sign for _, sign, _ in sides]
        limits = (-float(signs.count(-1)), float(signs.count(1)))
        return Estimate(
            value=sum(sign * mean for _, sign, mean in sides),
            terms={self._terms_name: values},
            variance_by_rows=by_rows.variance,
            third_moment=by_rows.third_moment if dispersion.is_skewed else 0.0,
            freedom=terms.freedom,
            parts=tuple(parts),
            other_variance=float(other_variances.sum()),
            model_freedom=model_freedom,
            events=dispersion.events(carrying_rows, by_rows.effective_rows),
            information=float(1 / by_level.sum()),
            limits=limits if outcomes.is_rate else (-math.inf, math.inf),
            has_error=has_error,
        )
