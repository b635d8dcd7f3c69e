"""Statistics of the levels' mean outcomes, after regressing out the terms without the target."""

import math
from dataclasses import dataclass

import numpy as np

from artstat.data.log import Log
from artstat.errors import DataError
from artstat.model_frame.copies import Copies, Counted
from artstat.model_frame.model import Model
from artstat.statistics.base import NAMED, Component, Scorer, Statistic, chunk_for
from artstat.statistics.sums import FixedFit, LevelSums

MOST_LEVELS = 10**6
"""Each copy holds a count and a sum for every level, which for so many takes 16 MB."""


@dataclass(frozen=True)
class OfMeans(Statistic):
    """The statistic "max_mean", "max_z" or "mean_difference"."""

    name: str
    signed: bool = False

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        self._check_model(model)
        return _SCORERS[self.name](model, large)

    def _check_model(self, model: Model) -> None:
        if not 2 <= model.n_levels <= MOST_LEVELS:
            raise DataError(
                f'The statistic {self.name!r} needs a target with 2 or more levels. Use statistic="f".'
            )
        if self.name == "mean_difference" and len(model.target_columns) > 1:
            raise DataError(
                'mean_difference compares two levels of one variable. For several, use statistic="f".'
            )
        derived = model.derived_factors
        if derived:
            raise DataError(
                f"The statistic {self.name!r} compares the target's own levels, so it would ignore the term "
                f'{model.formula.readable(derived[0])}. Write the plain name, or use statistic="f".'
            )


class _MeansScorer(Scorer):
    """Finds each level's number of rows and mean residual."""

    def __init__(self, model: Model, large: bool) -> None:
        fit = FixedFit(model, with_constant=True)
        self.n = fit.n
        self.centre = fit.centre
        self.residual_sd = math.sqrt(fit.residual_squares / max(fit.n - fit.rank, 1))
        self.outcomes = model.outcomes()
        one_and_residual = np.ascontiguousarray(fit.features[:, [0, -1]])
        self.sums = LevelSums(model, one_and_residual, classes=None, compiled=large)
        self.chunk = chunk_for(max(self.sums.numbers_per_copy, model.n_levels))

    def reads(self) -> list[np.ndarray]:
        return self.sums.reads()

    def unit(self, observed: float, typical: np.ndarray) -> float:
        return self.outcomes.spread

    def counts_and_means(self, copies: Copies | Counted) -> tuple[np.ndarray, np.ndarray]:
        """Return two arrays of shape (copies, levels). An empty level's mean is NaN."""
        counts, sums = np.moveaxis(self.sums(copies), -1, 0)
        with np.errstate(all="ignore"):
            return counts, sums / counts


class _MaxMeanScorer(_MeansScorer):
    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        _, means = self.counts_and_means(copies)
        return self.centre + np.nanmax(means, axis=1)


class _MeanDifferenceScorer(_MeansScorer):
    def __init__(self, model: Model, large: bool) -> None:
        super().__init__(model, large)
        self.pair = model.default_pair

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        _, means = self.counts_and_means(copies)
        first, second = self.pair
        return np.nan_to_num(means[:, first] - means[:, second])  # 0 if either is empty


class _MaxZScorer(_MeansScorer):
    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        return self.z_scores(copies).max(axis=1)

    def z_scores(self, copies: Copies | Counted) -> np.ndarray:
        """Return each level's z against the rest, or 0 if it has no rows or all of them.

        The residuals have a mean of 0, and the mean of k among n has a variance of σ² (1/k − 1/n).
        """
        counts, means = self.counts_and_means(copies)
        with np.errstate(all="ignore"):
            standard_errors = self.residual_sd * np.sqrt(1 / counts - 1 / self.n)
            z = means / standard_errors
        return np.where(np.isfinite(z), z, 0.0)

    def unit(self, observed: float, typical: np.ndarray) -> float:
        if not self.residual_sd:
            return self.outcomes.spread
        return self.outcomes.spread * math.sqrt(self.n) / self.residual_sd


class ExtremeZScorer(_MaxZScorer):
    """Gives the largest z and the smallest. With two levels each is minus the other, so it gives one."""

    def __init__(self, model: Model, large: bool) -> None:
        super().__init__(model, large)
        self.components = (Component("max_z", self),)
        if model.n_compared_levels > 2:
            self.components += (Component("min_z", self, "less"),)

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        z = self.z_scores(copies)
        extremes = np.column_stack([z.max(axis=1), z.min(axis=1)])
        return extremes[:, : len(self.components)]


_SCORERS = {"max_mean": _MaxMeanScorer, "max_z": _MaxZScorer, "mean_difference": _MeanDifferenceScorer}

NAMED["max_mean"] = OfMeans("max_mean")
NAMED["max_z"] = OfMeans("max_z")
NAMED["mean_difference"] = OfMeans("mean_difference", signed=True)
