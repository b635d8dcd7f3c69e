"""Statistics of the levels' mean outcomes, after regressing out the terms without the target."""

import math
from dataclasses import dataclass

import numpy as np

from artstat.data.log import Log
from artstat.errors import DataError
from artstat.statistics.base import NAMED, Component, Scorer, Statistic, chunk_for
from artstat.statistics.copies import Copies, Counted
from artstat.statistics.model import Model
from artstat.statistics.sums import FixedFit, LevelSums

MOST_LEVELS = 10**6


@dataclass(frozen=True)
class OfMeans(Statistic):
    name: str
    signed: bool = False

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        levels = math.prod(model.level_counts)
        if not 2 <= levels <= MOST_LEVELS:
            raise DataError(
                f'The statistic {self.name!r} needs a target with 2 or more levels. Use statistic="f".'
            )
        if self.name == "mean_difference" and len(model.level_counts) > 1:
            raise DataError(
                'mean_difference compares two levels of one variable. For several, use statistic="f".'
            )
        if derived := model.derived_factors:
            raise DataError(
                f"The statistic {self.name!r} compares the target's own levels, so it would ignore the term "
                f'{model.formula.readable(derived[0])}. Write the plain name, or use statistic="f".'
            )
        return _Means(self.name, model, large)


class _Means(Scorer):
    def __init__(self, name: str, model: Model, large: bool) -> None:
        fit = FixedFit(model, with_constant=True)
        self.name, self.n, self.centre, self.outcomes = name, fit.n, fit.centre, model.outcomes()
        self.sd = math.sqrt(fit.residual_squares / max(fit.n - fit.rank, 1))
        self.first, self.second = model.default_pair
        self.sums = LevelSums(model, np.ascontiguousarray(fit.features[:, [0, -1]]), None, large)
        self.chunk = chunk_for(max(self.sums.numbers_per_copy, self.sums.levels))

    def reads(self) -> list[np.ndarray]:
        return self.sums.reads()

    def z_scores(self, copies: Copies | Counted) -> np.ndarray:
        """Of each level against the rest."""
        counts, sums = np.moveaxis(self.sums(copies), -1, 0)
        with np.errstate(all="ignore"):
            z = sums / counts / (self.sd * np.sqrt(1 / counts - 1 / self.n))
        return np.where(np.isfinite(z), z, 0.0)

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        if self.name == "max_z":
            return self.z_scores(copies).max(axis=1)
        counts, sums = np.moveaxis(self.sums(copies), -1, 0)
        with np.errstate(all="ignore"):
            means = sums / counts
            if self.name == "mean_difference":
                return np.nan_to_num(means[:, self.first] - means[:, self.second])  # 0 if either is empty
            return self.centre + np.nanmax(means, axis=1)

    def unit(self, observed: float, typical: np.ndarray) -> float:
        spread = self.outcomes.spread
        return spread * math.sqrt(self.n) / self.sd if self.name == "max_z" and self.sd else spread


class Extremes(_Means):
    """The largest z and the smallest, from one pass. With two levels, each is minus the other."""

    def __init__(self, model: Model, large: bool) -> None:
        super().__init__("max_z", model, large)
        both = Component("max_z", self), Component("min_z", self, "less")
        self.components = both[: 1 + (len(model.compared or range(self.sums.levels)) > 2)]

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        z = self.z_scores(copies)
        return np.column_stack([z.max(axis=1), z.min(axis=1)])[:, : len(self.components)]


NAMED.update({x.name: x for x in (OfMeans("max_mean"), OfMeans("max_z"), OfMeans("mean_difference", True))})
