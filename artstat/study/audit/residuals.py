"""Whether assignments fit their laws: sums of residuals, ranked among those of redraws.

A residual is one of the centred scores of `level_scores.py`. Each is scaled to unit variance, so a sum's
variance hardly depends on the path that the experiment took. That is why redraws along the one observed path
stand in well for reruns of the whole experiment, which can't be had.
"""

import numpy as np

from artstat.engine.laws.base import RedrawnRows
from artstat.statistics.combining import on_normal_scale, standardised
from artstat.study import level_scores

_LEAST_SD = 0.1
"""A nearly certain row is scaled no further, or one rare draw would outweigh all the rest."""
_LEAST_SCORE = 1e-9  # centred scores that are all smaller are 0 but for rounding
_DECIMALS = 7  # statistics that differ only in rounding must tie


class ScoresFromPast:
    """The scores of what a rule other than the declared one might favour, judged from earlier units alone.

    A unit is a row, a batch or a stretch that was sorted. The order within one may be lost, so it is unused.
    """

    def __init__(
        self, unit_starts: np.ndarray, n_rows: int, n_levels: int, outcome: np.ndarray | None
    ) -> None:
        self._bounds = np.append(unit_starts, n_rows)
        self._units_are_rows = len(unit_starts) == n_rows
        self._n_levels = n_levels
        self._codes = np.zeros(n_rows, dtype=np.intp)
        self._amounts = [np.ones(n_rows)]
        """What a row adds to its level's totals: 1, whether it has an outcome, and that outcome."""
        if outcome is not None:
            self._amounts.append(~np.isnan(outcome))
            self._amounts.append(np.nan_to_num(outcome))
        self._units_counted = 0
        self._totals = np.zeros((len(self._amounts), 1, n_levels))

    def of(self, block: RedrawnRows) -> dict[str, np.ndarray]:
        """The scores by name, each as (rows, levels). Call it on the blocks in order."""
        self._codes[block.rows] = block.codes[:, 0]
        rows = np.arange(block.rows.start, block.rows.stop)
        units = self._bounds.searchsorted(rows, side="right") - 1
        counts, *outcome_totals = self._totals_before(units)

        scores = {"balance": level_scores.balance(counts)}
        if outcome_totals:
            scores["outcomes"] = level_scores.outcomes(*outcome_totals)
        if self._units_are_rows:
            has_earlier = (rows > 0)[:, None]
            scores["repeats"] = level_scores.repeats(self._codes[rows - 1], self._n_levels) & has_earlier
        return scores

    def _totals_before(self, units: np.ndarray) -> np.ndarray:
        """Each amount's totals over the units before each of these: (amounts, rows, levels)."""
        first = self._units_counted
        last = int(units[-1])
        n_units = last - first
        rows = slice(self._bounds[first], self._bounds[last])
        unit_of_row = np.repeat(np.arange(n_units), np.diff(self._bounds[first : last + 1]))
        cells = unit_of_row * self._n_levels + self._codes[rows]

        by_unit = []
        for amount in self._amounts:
            sums = np.bincount(cells, amount[rows], n_units * self._n_levels)
            by_unit.append(sums.reshape(n_units, self._n_levels))
        running = np.concatenate([self._totals, np.stack(by_unit)], axis=1).cumsum(axis=1)
        self._units_counted = last
        self._totals = running[:, -1:]
        return running[:, units - first]


class ResidualSums:
    """One variable's running sums. The last axis of each has the observed log, and then each redraw."""

    def __init__(
        self,
        stretch_starts: np.ndarray,
        n_levels: int,
        redraws: int,
        from_past: ScoresFromPast | None,
        is_continuous: bool,
    ) -> None:
        self._stretch_starts = stretch_starts
        self._n_levels = n_levels
        self._n_logs = 1 + redraws
        self._from_past = from_past
        self._is_continuous = is_continuous
        self._by_level = np.zeros((len(stretch_starts), n_levels, self._n_logs))
        self._by_score: dict[str, np.ndarray] = {}

    def add(self, block: RedrawnRows) -> None:
        """Add the next block's rows."""
        # For each row and log, the place of its level in a flattened array of (rows, levels).
        cells = block.codes + self._n_levels * np.arange(len(block.chances))[:, None]
        self._add_indicators(block, cells)
        for name, scores in self._scores(block).items():
            self._add_score(name, scores, block.chances, cells)

    def _add_indicators(self, block: RedrawnRows, cells: np.ndarray) -> None:
        """Each level's indicator is summed apart in each stretch of the log."""
        chances = block.chances
        scales = 1 / np.sqrt(level_scores.indicator_variances(chances)).clip(min=_LEAST_SD)
        scaled_means = scales * chances
        bounds = np.append(self._stretch_starts, block.rows.stop) - block.start
        bounds = bounds.clip(0, len(chances))

        for stretch in np.flatnonzero(np.diff(bounds) > 0):
            rows = slice(bounds[stretch], bounds[stretch + 1])
            level_and_log = block.codes[rows].astype(np.intp) * self._n_logs + np.arange(self._n_logs)
            drawn = np.bincount(
                level_and_log.ravel(), scales.take(cells[rows]).ravel(), self._n_levels * self._n_logs
            )
            expected = scaled_means[rows].sum(axis=0)
            self._by_level[stretch] += drawn.reshape(self._n_levels, self._n_logs) - expected[:, None]

    def _scores(self, block: RedrawnRows) -> dict[str, np.ndarray]:
        scores = {} if self._from_past is None else self._from_past.of(block)
        if self._is_continuous:
            scores["location"] = level_scores.location(self._n_levels)
            scores["spread"] = level_scores.spread(self._n_levels)
        else:
            scores["sharpness"] = level_scores.sharpness(block.chances)
        return scores

    def _add_score(self, name: str, scores: np.ndarray, chances: np.ndarray, cells: np.ndarray) -> None:
        total = self._by_score.setdefault(name, np.zeros(self._n_logs))
        centred = level_scores.centred(scores, chances, level_axis=1)
        if np.abs(centred).max() > _LEAST_SCORE:
            sd = np.sqrt(level_scores.variance_terms(centred, chances).sum(axis=1, keepdims=True))
            residuals = centred / sd.clip(min=_LEAST_SD)
            total += residuals.take(cells).sum(axis=0)

    def statistics(self) -> dict[str, np.ndarray]:
        """Each check's statistic, large when the fit is bad. A check that can't vary is left out."""
        statistics = {"shares": (standardised(self._by_level.sum(axis=0)) ** 2).sum(axis=0)}
        if len(self._stretch_starts) > 1:
            # Two-sided: shares that are too steady are a Quota that was declared as free draws.
            statistics["shares over time"] = self._unsteadiness() ** 2
        for name, total in self._by_score.items():
            statistics[name] = standardised(total) ** 2

        varying = {}
        for name, values in statistics.items():
            rounded = values.round(_DECIMALS)
            if np.ptp(rounded) > 0:
                varying[name] = rounded
        return varying

    def are_low(self) -> set[str]:
        """The checks whose observed sum is below the redraws' mean. Their statistics don't show the side."""
        sums = {"shares over time": self._unsteadiness(), **self._by_score}
        return {name for name, values in sums.items() if values[0] < values.mean()}

    def _unsteadiness(self) -> np.ndarray:
        sums_of_squares = (standardised(self._by_level) ** 2).sum(axis=(0, 1))
        return on_normal_scale(sums_of_squares)
