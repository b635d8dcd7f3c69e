"""The numbers that one outcome's estimates read: the outcome, its denominator and the survey weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.errors import DataError
from artstat.estimation.metrics import Metric
from artstat.estimation.restricted_means import restricted_times
from artstat.estimation.scales import DIFFERENCE, OddsRatio
from artstat.estimation.subgroups import Subgroups
from artstat.estimation.target import Target
from artstat.model_frame.survival import Survival

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Sample:
    """Each array has an entry for each of the model's rows.

    The outcomes are moved and scaled, so that their powers neither overflow nor vanish: to run from 0 to 1,
    or with a denominator, so that both are about 1 on average. A mean in the user's units is `origin` +
    `span` × one in these.
    """

    y: np.ndarray
    used: np.ndarray
    origin: float
    span: float
    is_constant: bool
    is_binary: bool = False
    """Whether the outcomes take two values, or are all 0 or all 1."""
    is_rate: bool = False
    """Whether a mean lies from 0 to 1: of outcomes that are 0 or 1, or of successes per trial."""
    first_negative: int | None = None
    """The first row whose outcome is below 0."""
    per: np.ndarray | None = None
    weights: np.ndarray | None = None
    survival: Survival | None = None
    """With a horizon, `y` has the rows' pseudo-values. Without one, it has only their events."""
    too_recent: int = 0
    """How many rows are left out because their time of entry doesn't reach the horizon."""

    @classmethod
    def read(
        cls,
        targets: Sequence[Target],
        subgroups: Subgroups,
        metric: Metric,
        weights: str | None,
        n_complete: int,
    ) -> Sample:
        """Of the first `n_complete` rows of the log, those that have an outcome and any weight."""
        log = targets[0].log
        model = targets[0].model
        used = model.used.copy()
        used.reshape(model.parts, -1)[:, n_complete:] = False
        survey_weights = None
        if weights is not None:
            survey_weights = _amounts(log, weights, "weights", used)
            used &= survey_weights > 0
            if not used.any():
                raise DataError(f"Every row with {metric.outcome!r} has a weight of 0 in {weights!r}.")
            survey_weights = survey_weights / survey_weights[used].max()

        if model.survival is not None:
            return cls._of_survival(model.survival, used, survey_weights, targets, subgroups)
        if metric.per is None:
            sample = cls._of_outcomes(model.y, used)
        else:
            sample = cls._of_ratios(model.y, _amounts(log, metric.per, "per", used), used)
        _refuse_unsuited(metric, sample)
        is_negative = used & (model.y < 0)
        first_negative = int(is_negative.argmax()) % log.n_rows if is_negative.any() else None
        return replace(sample, first_negative=first_negative, weights=survey_weights)

    @classmethod
    def _of_outcomes(cls, y: np.ndarray, used: np.ndarray) -> Sample:
        seen = y if used.all() else y[used]
        low = float(seen.min())
        high = float(seen.max())
        has_two_values = bool(((seen == low) | (seen == high)).all())
        if has_two_values and {low, high} <= {0, 1}:
            return cls(y, used, 0.0, 1.0, is_constant=low == high, is_binary=True, is_rate=True)
        span = high - low or 1.0
        is_binary = has_two_values and low < high
        return cls((y - low) / span, used, low, span, is_constant=low == high, is_binary=is_binary)

    @classmethod
    def _of_survival(
        cls,
        survival: Survival,
        used: np.ndarray,
        weights: np.ndarray | None,
        targets: Sequence[Target],
        subgroups: Subgroups,
    ) -> Sample:
        if survival.horizon is None:
            return replace(cls._of_outcomes(survival.events, used), weights=weights, survival=survival)
        values, in_reach = restricted_times(survival, used, weights, targets, subgroups)
        low = float(values[in_reach].min())
        span = float(values[in_reach].max()) - low
        is_constant = span < _ROUNDING * survival.horizon
        if is_constant:
            span = survival.horizon
        return cls(
            y=(values - low) / span,
            used=in_reach,
            origin=low,
            span=span,
            is_constant=is_constant,
            weights=weights,
            survival=survival,
            too_recent=int(used.sum() - in_reach.sum()),
        )

    @classmethod
    def _of_ratios(cls, y: np.ndarray, per: np.ndarray, used: np.ndarray) -> Sample:
        seen = y[used]
        trials = per[used]
        are_whole = bool(((seen % 1 == 0) & (trials % 1 == 0)).all())
        is_rate = are_whole and bool(((seen >= 0) & (seen <= trials)).all())
        per_unit = float(trials.mean()) or 1.0
        unit = per_unit if is_rate else float(np.abs(seen).mean()) or 1.0
        residuals = (seen - seen.mean() * (trials / per_unit)) / unit
        is_constant = bool(np.abs(residuals).max() < _ROUNDING)
        return cls(y / unit, used, 0.0, unit / per_unit, is_constant, is_rate=is_rate, per=per / per_unit)

    @property
    def keys(self) -> list[np.ndarray]:
        """Numbers that are equal for rows that have the same denominator, and the same weight."""
        if self.survival is not None and self.horizon is None:  # Cox's regression reads each row's time
            return [np.arange(len(self.y))]
        columns = [column for column in (self.per, self.weights) if column is not None]
        return [pd.factorize(column, use_na_sentinel=False)[0] for column in columns]

    @property
    def horizon(self) -> float | None:
        return None if self.survival is None else self.survival.horizon

    @property
    def events(self) -> np.ndarray:
        """Of a survival outcome: whether each row is used and had its event, by any horizon."""
        assert self.survival is not None
        return self.used & (self.survival.events == 1) & (self.survival.times <= (self.horizon or math.inf))

    def limits_of(self, on_means: np.ndarray) -> tuple[float, float]:
        """What this combination of means can't go beyond."""
        if self.horizon is not None:
            ends = (np.array([0.0, self.horizon]) - self.origin) / self.span
        elif self.is_rate:
            ends = np.array([0.0, 1.0])
        else:
            return -math.inf, math.inf
        extremes = np.outer(on_means, ends)
        return float(extremes.min(axis=1).sum()), float(extremes.max(axis=1).sum())

    def from_zero(self, mean: float) -> float:
        """A mean, counted from the outcome's own 0, and kept to the values that it can have.

        Adjusting can take one with no events a little below 0. Rounding can leave it a hair above, and a
        ratio must not divide by that.
        """
        mean += self.origin / self.span
        if self.first_negative is None and mean < _ROUNDING:
            return 0.0
        if self.is_rate and mean > 1 - _ROUNDING:
            return 1.0
        if self.horizon is not None:
            return min(mean, self.horizon / self.span)
        return mean


def _amounts(log: Log, name: str, option: str, used: np.ndarray) -> np.ndarray:
    """A column that needs a number of 0 or more in each used row. Profiles share their task's."""
    log.table.require(name, f"named in {option}=")
    amounts = log.in_order(log.table.numbers(name, allow_missing=True, two_levels=False))
    amounts = np.resize(amounts, len(used))
    is_unfit = used & ~(amounts >= 0)
    if is_unfit.any():
        row = int(is_unfit.argmax()) % log.n_rows
        problem = "missing" if np.isnan(amounts[row]) else f"negative ({amounts[row]:g})"
        raise log.table.row_error(
            log.position(row),
            f"Column {name!r}, in {option}=, is {problem} in {log.where(row)}. Every row that has an outcome "
            "needs a number there, of 0 or more.",
        )
    return amounts


def _refuse_unsuited(metric: Metric, sample: Sample) -> None:
    if isinstance(metric.scale, OddsRatio) and not sample.is_rate:
        raise DataError(
            f"{metric.outcome!r} has no odds, since its values aren't 0 and 1, nor counts of successes per= "
            'counts of trials. Use scale="ratio", or say which values are events, as in I(y >= 3).'
        )
    has_wide_margin = metric.margin is not None and metric.margin >= 1
    if has_wide_margin and sample.is_rate and metric.scale is DIFFERENCE:
        raise DataError(
            f"{metric.outcome!r} is a rate, so a margin of {metric.margin:g} would pass any effect. "
            "Write 0.02 for 2 points."
        )
