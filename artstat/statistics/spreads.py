"""The variance of a contrast among groups of rows, whose outcomes may differ in spread.

A test that divides by the pooled variance rejects equal means too often if a small group has the wider
spread. Dividing by the groups' own variances mends that (Chung and Romano 2013), but a small group's own can
be near 0 by chance, as when nobody in it buys. So the larger of the two is taken. Either way the statistic is
a fixed function of a copy, so the test stays exact.
"""

import math

import numpy as np

from artstat.data.log import Log
from artstat.model_frame.model import Model
from artstat.statistics.sums import FixedFit, LevelSums
from artstat.system.forks import cached_property

_LEAST_VARIANCE = 1e-6
"""As a share of the residuals'. What a closer fit leaves is a small difference of large sums, and would be
too rough to say which copies tie."""
_LEAST_FREEDOM = 1e-3
"""A fit that leaves a smaller share of a group's variance, as of a lone row's, shows nothing of it."""
_MOST_GROWTH = 2
"""The allowance for skew is of the first order, so it may multiply a variance by no more than this."""
_POWERS_OF_A_ROW = 4
"""They are 0 to 3."""
_FEW_GROUPS = 16
"""NumPy is slow to sum so few adjacent numbers, so each group's copies are then laid side by side."""


def residual_scale(fit: FixedFit) -> float:
    """Return the root mean square of the fit's residuals, or 1 if they are all 0."""
    return math.sqrt(fit.residual_squares / fit.n) or 1.0


def residual_powers(fit: FixedFit, model: Model, log: Log) -> np.ndarray:
    """Return the columns whose sums over a group are what `Spreads` needs: (model rows, 4 or 5).

    The sums are the group's rows, and the totals of its units' residuals, their squares and their cubes. A
    unit is a row, or a cluster if the targets are assigned by one. A fifth column then counts the units.
    Residuals are divided by `residual_scale`, so that their cubes fit a float.
    """
    used = fit.used.astype(float)
    residual = fit.residual / residual_scale(fit)
    clusters = _clusters(model, log)
    if clusters is None:
        return powers_of_rows(used, residual)
    totals = np.bincount(clusters, residual)[clusters]
    sizes = np.bincount(clusters, used)[clusters]
    share_of_unit = used / sizes.clip(min=1)
    return np.column_stack([used, residual, residual * totals, residual * totals**2, share_of_unit])


def powers_of_rows(used: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return `residual_powers` where each row is a unit."""
    squares = residual * residual
    return np.column_stack([used, residual, squares, squares * residual])


class PowerSums(LevelSums):
    """Sums `residual_powers` by slot."""

    def reads(self) -> list[np.ndarray]:
        """Where each row is a unit, its square and cube tell no more rows apart than its residual does."""
        if self.features.shape[-1] > _POWERS_OF_A_ROW:
            return super().reads()
        return self.reads_of(self.features[..., :2])


class RowPowerSums(LevelSums):
    """Sums `powers_of_rows` by level. Copies that are counts need those of only one row in each cell."""

    def __init__(self, model: Model, fit: FixedFit, compiled: bool) -> None:
        super().__init__(model, None, None, compiled)
        self._used = fit.used.reshape(model.parts, -1)
        self._residual = fit.residual.reshape(model.parts, -1)
        self._scale = residual_scale(fit)

    @cached_property
    def features(self) -> np.ndarray:  # type: ignore[override]
        powers = powers_of_rows(self._used.ravel(), self._residual.ravel() / self._scale)
        return powers.reshape(*self._used.shape, -1)

    def features_at(self, part: int, rows: np.ndarray) -> np.ndarray:
        return powers_of_rows(self._used[part, rows], self._residual[part, rows] / self._scale)

    def reads(self) -> list[np.ndarray]:
        return [*self._used, *self._residual]


def power_sums_by_level(fit: FixedFit, model: Model, log: Log, compiled: bool) -> LevelSums:
    """Return what sums `residual_powers` over each level's rows."""
    if _clusters(model, log) is None:
        return RowPowerSums(model, fit, compiled)
    return PowerSums(model, residual_powers(fit, model, log), None, compiled)


def _clusters(model: Model, log: Log) -> np.ndarray | None:
    """Return the cluster of each of the model's rows, if all targets share one. Each profile has its own."""
    declared = {tuple(log.blueprint.variables[name].cluster or ()) for name in model.targets}
    if len(declared) > 1 or not any(declared):
        return None
    clusters, first_rows = log.classes(declared.pop())
    return np.concatenate([clusters + part * len(first_rows) for part in range(model.parts)])


class Spreads:
    """Each group's spread about a fit, in each copy. Arrays have the shape (copies, groups).

    Parameters
    ----------
    sums
        The groups' sums of `residual_powers`, along a last axis.
    fitted, leverages
        Those of one row of each group.
    jackknife
        Whether squares are divided by (1 − leverage)², as in HC3, and not by 1 − leverage, as in Welch's
        test. A slope's variance rests on a few far rows, so an unbiased estimate of it is too often low.
    """

    def __init__(self, sums: np.ndarray, fitted: np.ndarray, leverages: np.ndarray, jackknife: bool) -> None:
        rows, totals, squares, cubes, *counted = np.moveaxis(sums, -1, 0)
        self.rows = rows
        self.totals = totals
        self.fitted = fitted

        units = rows
        centre = fitted
        if counted:
            (units,) = counted
            rows_in_unit = _quotient(rows, units)
            centre = fitted * rows_in_unit
            leverages = leverages * rows_in_unit
        squares_left = squares - centre * (2 * totals - centre * units)
        self._cubes = cubes - centre * (3 * squares - centre * (3 * totals - centre * units))

        freedom = 1 - leverages
        is_measured = freedom > _LEAST_FREEDOM
        pooled = _quotient(_total(squares_left), _total(rows * freedom * is_measured))
        self.pooled = pooled.clip(min=_LEAST_VARIANCE)
        """The variance that a row adds to its group's total, if all groups are alike: (copies, 1)."""
        own = squares_left / freedom.clip(min=_LEAST_FREEDOM) ** (2 if jackknife else 1)
        self._variances = np.where(is_measured, own, rows * self.pooled)

    @classmethod
    def about_means(cls, sums: np.ndarray) -> "Spreads":
        """Return the spreads about each group's own mean."""
        if sums.shape[1] <= _FEW_GROUPS:
            sums = np.asfortranarray(sums)
        rows = sums[..., 0]
        leverages = 1 / rows.clip(min=1)
        return cls(sums, sums[..., 1] * leverages, leverages, jackknife=False)

    def variance_along(self, weights: np.ndarray) -> np.ndarray:
        """Return the variance to take for a row, in the contrast Σ weight × group's total: (copies,)."""
        squared = weights * weights
        variance = self._larger(
            contrast=_total(weights * self.totals),
            size=_total(squared * self.rows),
            own=_total(squared * self._variances),
            cubes=_total(squared * weights * self._cubes),
        )
        return variance[:, 0]

    def variances_against_rest(self) -> np.ndarray:
        """Return `variance_along` the contrast of each group with all the others."""
        share = self.rows / _total(self.rows)
        rest = 1 - share
        other_variances = _total(self._variances) - self._variances
        other_cubes = _total(self._cubes) - self._cubes
        return self._larger(
            contrast=self.totals,
            size=self.rows * rest,
            own=rest**2 * self._variances + share**2 * other_variances,
            cubes=rest**2 * rest * self._cubes - share**2 * share * other_cubes,
        )

    def f_ratio(self, explained: np.ndarray, rank: np.ndarray) -> np.ndarray:
        """Return F, with the variance along the fitted values. It is 0 where the fit has no rank."""
        return _quotient(explained, rank * self.variance_along(self.fitted))

    def _larger(
        self, contrast: np.ndarray, size: np.ndarray, own: np.ndarray, cubes: np.ndarray
    ) -> np.ndarray:
        """Return the larger of a contrast's own variance and the pooled one, for a row.

        With skewed outcomes a mean that is low by chance comes with a low variance, by cubes / own for each
        unit of the contrast. So the own variance is moved, on a log scale, to where the contrast would be 0.
        For rates that gives about the variance of a score test.
        """
        log_growth = -_quotient(contrast * cubes, own * own)
        at_null = own * np.exp(log_growth.clip(max=math.log(_MOST_GROWTH)))
        return np.maximum(_quotient(at_null, size), self.pooled)


def _total(by_group: np.ndarray) -> np.ndarray:
    return by_group.sum(axis=-1, keepdims=True)


def _quotient(dividend: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    """It is 0 where the divisor isn't positive."""
    return dividend / np.where(divisor > 0, divisor, np.inf)
