"""A model of how an outcome's variance follows its mean. It guards a small or starved level, whose own rows
may show no spread at all."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from artstat.estimation.pooling import Lines

_CLEAR_SKEWNESS = 0.5  # a smaller one hardly moves an interval
_STANDARD_ERRORS = 2.5  # of the skewness of normal residuals: √(6 / n)
_FAR = 1000.0  # times the outcomes' range; a bound so far off leaves the variance linear in the mean
_NORMAL_KURTOSIS = 3
_FEWEST_EVENTS = 3  # a subgroup whose spread rests on fewer borrows the whole log's


@dataclass(frozen=True)
class Outcomes:
    """The outcomes, moved and scaled to run from 0 to 1, so that their powers neither overflow nor vanish."""

    y: np.ndarray
    origin: float
    span: float
    is_binary: bool
    """Whether they take two values, or are all 0 or all 1."""
    is_rate: bool
    """Whether those values are 0 and 1, so that there can be no other."""
    is_constant: bool

    @classmethod
    def of(cls, y: np.ndarray, used: np.ndarray) -> Outcomes:
        seen = y if used.all() else y[used]
        low = float(seen.min())
        high = float(seen.max())
        has_two_values = bool(((seen == low) | (seen == high)).all())
        if has_two_values and {low, high} <= {0, 1}:
            return cls(y, 0.0, 1.0, is_binary=True, is_rate=True, is_constant=low == high)
        span = high - low or 1.0
        return cls((y - low) / span, low, span, has_two_values and low < high, False, low == high)


@dataclass(frozen=True)
class Dispersion:
    """One row's variance is `scale` × (mean − low) × (high − mean), or just `scale` if there are no `bounds`.

    So it is binomial for a binary outcome. For counts and revenue it is in proportion to the mean.
    """

    scale: float
    bounds: tuple[float, float] | None
    kurtosis: float
    is_skewed: bool

    @classmethod
    def of(
        cls,
        lines: Lines,
        level: np.ndarray,
        residuals: np.ndarray,
        freedom: float,
        independent: float,
        is_binary: bool,
    ) -> Dispersion:
        """`independent` counts the rows, or the clusters."""
        rows = lines.count.sum()
        second, third, fourth = (lines.power_sum(residuals, np.ones(len(level)), x) / rows for x in (2, 3, 4))
        if second < 1e-26:  # rounding
            return cls(1.0, (0.0, 1.0), math.inf, False) if is_binary else cls(0.0, None, math.inf, False)
        variance = second * rows / max(freedom, 1)
        skewness = third / second**1.5
        kurtosis = fourth / second**2
        is_skewed = abs(skewness) > max(_CLEAR_SKEWNESS, _STANDARD_ERRORS * math.sqrt(6 / independent))
        if is_binary:
            bounds = (0.0, 1.0)
        elif is_skewed:
            bounds = (0.0, _FAR) if skewness > 0 else (1 - _FAR, 1.0)
        else:
            return cls(variance, None, kurtosis, False)

        low, high = bounds
        counts = np.bincount(level, lines.count)
        means = np.bincount(level, lines.count * lines.mean) / counts.clip(min=1)
        shape = (
            counts @ ((means - low) * (high - means)) / max(rows - is_binary * np.count_nonzero(counts), 1)
        )
        scale = variance / shape
        # Covariates can take a binary outcome's variance below the binomial's, and nothing takes it above.
        return cls(min(scale, 1.0) if is_binary else scale, bounds, kurtosis, not is_binary)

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
