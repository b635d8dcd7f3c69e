"""The signed counterpart of `f`, for a target whose effect is one number: a difference or a slope."""

import math

import numpy as np

from artstat.data.log import Log
from artstat.model_frame.copies import Copies
from artstat.model_frame.model import Model
from artstat.statistics.auto import SignedAuto
from artstat.statistics.base import Scorer, Statistic, chunk_for
from artstat.statistics.sums import FixedFit
from artstat.statistics.trend import detrended

_WITHOUT_SIGN = ("auto", "auto_pooled", "f", "max_z")
_MOST_COPIES_PER_CHUNK = 4096
"""A copy costs one dot product, so a short stage takes many at once."""


def two_levels(model: Model) -> tuple[int, int] | None:
    """Return the codes that are compared, if they are two. A sign is that of the first less the second."""
    if len(model.target_columns) == 1 and model.n_compared_levels == 2:
        return model.default_pair
    return None


def has_direction(statistic: Statistic, model: Model) -> bool:
    """Return whether the statistic only drops the sign of a difference or a slope."""
    if statistic.signed or statistic.name not in _WITHOUT_SIGN or not model.is_plain:
        return False
    is_difference = two_levels(model) is not None
    is_slope = model.level_counts == [0] and statistic.name != "max_z"
    return is_difference or is_slope


def with_sign(statistic: Statistic) -> Statistic:
    """Return the signed counterpart of a statistic that `has_direction`."""
    return SignedAuto() if statistic.studentized else Direction(statistic)


class Direction(Statistic):
    """x·r / √Σ(x − x̄)², where x is the target and r is what the other terms leave of the outcome.

    For two levels, x is 1 at the first and 0 otherwise. It takes a trend if the statistic `of` would.
    """

    name = "signed f"
    signed = True

    def __init__(self, of: Statistic) -> None:
        self.detrends = of.detrends

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        if self.detrends:
            model, _ = detrended(model, log)
        return _DirectionScorer(model)


class _DirectionScorer(Scorer):
    def __init__(self, model: Model) -> None:
        (self.column,) = model.target_columns.values()
        self.pair = two_levels(model)
        self.used_rows = np.flatnonzero(model.used)
        self.outcomes = model.outcomes()
        self.residual = FixedFit(model, with_constant=True).residual[self.used_rows]
        self.chunk = chunk_for(len(self.used_rows), most=_MOST_COPIES_PER_CHUNK)

    def __call__(self, copies: Copies) -> np.ndarray:
        n = len(self.used_rows)
        x = self.column.stacked(copies[self.column.variable.name])[:, self.used_rows]
        if self.pair is None:
            x = x - x[:, :1]  # so that a constant target has exactly no variance
            squares = x.var(axis=1) * n
        else:
            x = x == self.pair[0]
            n_first = np.count_nonzero(x, axis=1)
            squares = n_first * (1 - n_first / n)
        # A copy whose target doesn't vary scores 0.
        return (x @ self.residual) / np.sqrt(np.where(squares > 0, squares, np.inf))

    def unit(self, observed: float, typical: np.ndarray) -> float:
        return self.outcomes.spread * math.sqrt(len(self.used_rows))
