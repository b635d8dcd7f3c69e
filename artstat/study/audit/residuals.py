"""Whether assignments fit their laws: sums of residuals, ranked among those of redraws.

A residual is one of the centred scores of `level_scores.py`. Each is scaled to unit variance, so a sum's
variance hardly depends on the path that the experiment took. That is why redraws along the one observed path
stand in well for reruns of the whole experiment, which can't be had.
"""

from collections.abc import Iterator

import numpy as np

from artstat.engine.laws.continuous import BINS
from artstat.engine.laws.redraws import CountedCells, Redraw, RedrawnRows
from artstat.statistics.combining import on_normal_scale, standardised
from artstat.study import level_scores
from artstat.study.audit.joint_draws import draw_and_sum
from artstat.study.audit.summing import Sums, sum_compiled, sum_counts, sum_in_numpy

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
        self._totals = np.zeros((len(self._amounts), n_levels, 1))

    def of(self, block: RedrawnRows, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The scores of some of a block's rows, by name, each as (rows, levels). Take the blocks in order."""
        self._codes[block.rows] = block.observed
        units = rows if self._units_are_rows else self._bounds.searchsorted(rows, side="right") - 1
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
        cells = self._codes[rows] * n_units + unit_of_row

        # Each level's rows lie together in memory, since NumPy is slow to sum along a short axis.
        by_unit = []
        for amount in self._amounts:
            sums = np.bincount(cells, amount[rows], self._n_levels * n_units)
            by_unit.append(sums.reshape(self._n_levels, n_units))
        running = np.concatenate([self._totals, np.stack(by_unit)], axis=2).cumsum(axis=2)
        self._units_counted = last
        self._totals = running[..., -1:]
        return running.take(units - first, axis=2).swapaxes(1, 2)


class ResidualSums:
    """One variable's running sums. The last axis of each has the observed log, and then each redraw."""

    def __init__(
        self,
        stretch_starts: np.ndarray,
        n_levels: int,
        how: Redraw,
        from_past: ScoresFromPast | None,
        compiled: bool,
    ) -> None:
        """A continuous variable has no levels."""
        self._stretch_starts = stretch_starts
        self._is_continuous = not n_levels
        self._how = how
        self._n_logs = 1 + how.copies
        self._from_past = from_past
        self._sum_rows = sum_compiled if compiled else sum_in_numpy
        self._by_level = np.zeros((len(stretch_starts), n_levels or BINS, self._n_logs))
        self._by_score: dict[str, np.ndarray] = {}

    def add(self, block: RedrawnRows) -> None:
        """Add the next block's rows. Each level's indicator is summed apart in each stretch of the log."""
        rows = np.arange(block.start, block.rows.stop)
        chances = block.chances
        if isinstance(block.redrawn, CountedCells):  # a cell's first row stands for it
            rows = block.redrawn.firsts
            chances = chances[rows - block.start]
        sizes = np.diff(rows, append=block.rows.stop).astype(float)

        scales = 1 / np.sqrt(level_scores.indicator_variances(chances)).clip(min=_LEAST_SD)
        scaled_means = scales * chances
        residuals = self._residuals(self._scores(block, rows, chances), chances)
        for stretch, part in parts_by_stretch(self._stretch_starts, rows):
            tables = [table[part] for table in residuals.values()]
            by_level, by_score = self._sums(block, part, scales[part], tables)
            expected = sizes[part] @ scaled_means[part]
            self._by_level[stretch] += by_level - expected[:, None]
            for name, total in zip(residuals, by_score, strict=True):
                self._by_score[name] += total

    def _sums(self, block: RedrawnRows, part: slice, scales: np.ndarray, residuals: list[np.ndarray]) -> Sums:
        """Those of a part of the block's rows, or of its cells."""
        redrawn = block.redrawn
        if isinstance(redrawn, np.ndarray):
            return self._sum_rows(np.column_stack([block.observed[part], redrawn[part]]), scales, residuals)
        if isinstance(redrawn, CountedCells):
            by_cell = np.split(block.observed, redrawn.firsts[1:] - block.start)
            observed = [np.bincount(codes, minlength=scales.shape[1]) for codes in by_cell[part]]
            return sum_counts(np.dstack([observed, redrawn.counts[part]]), scales, residuals)
        observed_sums = sum_in_numpy(block.observed[part, None], scales, residuals)
        drawn_sums = draw_and_sum(block.chances[part], scales, residuals, self._how.copies, self._how.rng)
        return Sums(*map(np.hstack, zip(observed_sums, drawn_sums, strict=True)))

    def _scores(self, block: RedrawnRows, rows: np.ndarray, chances: np.ndarray) -> dict[str, np.ndarray]:
        scores = {} if self._from_past is None else self._from_past.of(block, rows)
        if self._is_continuous:
            scores["location"] = level_scores.location(BINS)
            scores["spread"] = level_scores.spread(BINS)
        else:
            scores["sharpness"] = level_scores.sharpness(chances)
        return scores

    def _residuals(self, scores: dict[str, np.ndarray], chances: np.ndarray) -> dict[str, np.ndarray]:
        """The scores that vary here, centred and scaled."""
        residuals = {}
        for name, by_level in scores.items():
            self._by_score.setdefault(name, np.zeros(self._n_logs))
            centred = level_scores.centred(by_level, chances, level_axis=1)
            if np.abs(centred).max() > _LEAST_SCORE:
                sd = np.sqrt(level_scores.variance_terms(centred, chances).sum(axis=1, keepdims=True))
                residuals[name] = centred / sd.clip(min=_LEAST_SD)
        return residuals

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


def parts_by_stretch(stretch_starts: np.ndarray, rows: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Each stretch that has some of these sorted rows, and their places among them."""
    bounds = np.append(rows.searchsorted(stretch_starts), len(rows))
    for stretch in np.flatnonzero(np.diff(bounds)):
        yield int(stretch), slice(bounds[stretch], bounds[stretch + 1])
