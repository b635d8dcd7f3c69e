"""A model of how an outcome's variance follows its mean. It guards a small or starved level, whose own rows
may show no spread at all."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from artstat.estimation.pooling import Lines
from artstat.estimation.sample import Sample

_CLEAR_SKEWNESS = 0.5  # a smaller one hardly moves an interval
_STANDARD_ERRORS = 2.5  # of the skewness of normal residuals: √(6 / n)
_FAR = 1000.0  # times the outcomes' range; a bound so far off leaves the variance linear in the mean
_NORMAL_KURTOSIS = 3
_FEWEST_EVENTS = 3  # a subgroup whose spread rests on fewer borrows the whole log's


@dataclass(frozen=True)
class Dispersion:
    """One row's variance is `scale` × (mean − low) × (high − mean), or just `scale` if there are no `bounds`.

    So it is binomial for a binary outcome. For counts and revenue it is in proportion to the mean.
    For a ratio metric, the mean is the ratio, and the variance is per unit of the row's denominator.
    """

    scale: float
    bounds: tuple[float, float] | None
    kurtosis: float
    is_skewed: bool

    @classmethod
    def of(
        cls, lines: Lines, level: np.ndarray, residuals: np.ndarray, freedom: float, independent: float
    ) -> Dispersion:
        """`independent` counts the rows, or the clusters."""
        is_binary = lines.sample.is_binary
        rows = lines.count.sum()
        second, third, fourth = (lines.power_sum(residuals, np.ones(len(level)), x) / rows for x in (2, 3, 4))
        if second < 1e-26:  # rounding
            return cls(1.0 * is_binary, _bounds(lines.sample, 0.0), math.inf, False)
        variance = second * rows / max(freedom, 1)
        kurtosis = fourth / second**2
        skewness = third / second**1.5
        if abs(skewness) <= max(_CLEAR_SKEWNESS, _STANDARD_ERRORS * math.sqrt(6 / independent)):
            skewness = 0.0
        bounds = _bounds(lines.sample, skewness)

        amounts = np.bincount(level, lines.count * lines.per)
        shapes = cls(1.0, bounds, kurtosis, False).variance_at(plain_means(lines, level))
        shape = amounts @ shapes / max(rows - is_binary * np.count_nonzero(amounts), 1)
        if not shape:  # only covariates could have left residuals
            return cls(variance, None, kurtosis, False)
        # Covariates can take a binary outcome's variance below the binomial's, and nothing takes it above.
        scale = min(variance / shape, 1.0) if is_binary else variance / shape
        return cls(scale, bounds, kurtosis, bounds is not None and skewness != 0 and not is_binary)

    @classmethod
    def of_whole(cls, sample: Sample) -> Dispersion:
        """About the one mean of all the rows."""
        lines = Lines.of(sample, sample.used, sample.keys)
        level = np.zeros(len(lines.count), dtype=np.intp)
        residuals = lines.mean - plain_means(lines, level) * lines.per
        rows = lines.count.sum()
        return cls.of(lines, level, residuals, rows - 1, rows)

    def events(self, rows: float, effective_rows: float = math.inf) -> float:
        """The rows over their kurtosis, or `effective_rows` if the compared levels' own kurtosis gives fewer.

        That counts a rare outcome's events, and is scaled to count a normal one's rows.
        """
        return min(rows / self.kurtosis, effective_rows) * (_NORMAL_KURTOSIS if self.bounds is None else 1)

    def rests_on_few(self, rows: float) -> bool:
        return self.events(rows) < _FEWEST_EVENTS

    def at_least(self, whole: Dispersion) -> Dispersion:
        """For a subgroup that rests on few rows, such as one with hardly any sales."""
        if self.bounds == whole.bounds:
            return replace(self, scale=max(self.scale, whole.scale))
        return whole if whole.is_skewed or not self.scale else self

    def variance_at(self, means: np.ndarray) -> np.ndarray:
        if self.bounds is None:
            return np.full(len(means), self.scale)
        low, high = self.bounds
        return self.scale * ((means - low) * (high - means)).clip(min=0)


def plain_means(lines: Lines, level: np.ndarray, n_levels: int = 0) -> np.ndarray:
    """Each level's total outcome over its total denominator, or 0 if it has none."""
    totals = np.bincount(level, lines.count * lines.mean, n_levels)
    amounts = np.bincount(level, lines.count * lines.per, n_levels)
    return np.divide(totals, amounts, out=np.zeros(len(totals)), where=amounts > 0)


def _bounds(sample: Sample, skewness: float) -> tuple[float, float] | None:
    """The means at which the variance would vanish. `skewness` is 0 unless it is clear."""
    if sample.is_binary or sample.is_rate:
        return 0.0, 1.0
    if sample.per is not None:
        return (0.0, _FAR) if sample.first_negative is None else None
    if skewness:
        return (0.0, _FAR) if skewness > 0 else (1 - _FAR, 1.0)
    return None
