"""The signed counterpart of `f`, for a target whose effect is one number."""

import math

import numpy as np

from artstat.data.log import Log
from artstat.statistics.base import Scorer, Statistic, chunk_for
from artstat.statistics.copies import Copies
from artstat.statistics.model import Model
from artstat.statistics.sums import FixedFit
from artstat.statistics.trend import detrended


def two_levels(model: Model) -> tuple[int, int] | None:
    """The codes that are compared, if they are two. A signed statistic is the first less the second."""
    if len(model.level_counts) != 1 or len(model.compared or range(model.level_counts[0])) != 2:
        return None
    return model.default_pair


def has_direction(statistic: Statistic, model: Model) -> bool:
    """Whether the statistic only drops the sign of a difference or a slope."""
    drops_sign = statistic.name in ("auto", "f", "max_z") and not statistic.signed
    is_one_number = two_levels(model) is not None or (statistic.name != "max_z" and model.level_counts == [0])
    return drops_sign and model.is_plain and is_one_number


class Direction(Statistic):
    """The target's covariance with what the other terms leave, over the root of its own sum of squares."""

    name, signed = "signed f", True

    def __init__(self, of: Statistic) -> None:
        self.detrends = of.detrends

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        return _Direction(detrended(model, log)[0] if self.detrends else model)


class _Direction(Scorer):
    def __init__(self, model: Model) -> None:
        (self.column,), self.pair = model.target_columns.values(), two_levels(model)
        self.used, self.outcomes = np.flatnonzero(model.used), model.outcomes()
        self.residual = FixedFit(model, with_constant=True).features[self.used, -1]
        self.chunk = chunk_for(len(self.used), 4096)

    def __call__(self, copies: Copies) -> np.ndarray:
        x = self.column.stacked(copies[self.column.variable.name])[:, self.used]
        if self.pair is None:
            x = x - x[:, :1]
            squares = x.var(axis=1) * len(self.used)
        else:
            x = x == self.pair[0]
            squares = (count := np.count_nonzero(x, axis=1)) * (1 - count / len(self.used))
        return (x @ self.residual) / np.sqrt(np.where(squares > 0, squares, np.inf))

    def unit(self, observed: float, typical: np.ndarray) -> float:
        return self.outcomes.spread * math.sqrt(len(self.used))
