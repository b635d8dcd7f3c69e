"""Comparisons of the levels' means that allow for unequal spreads, net of the terms without the target."""

import copy
import math

import numpy as np

from artstat.data.log import Log
from artstat.model_frame.copies import Copies, Counted
from artstat.model_frame.model import Model
from artstat.statistics.base import Component, Scorer, chunk_for
from artstat.statistics.spreads import Spreads, power_sums_by_level, residual_scale
from artstat.statistics.sums import FixedFit

_LEADER_WEIGHT = 3
"""As much as the other three components together. A design that follows outcomes spends its rows on one
question: whether the level that it favours differs from the rest."""
_ARRAYS_PER_LEVEL = 16
"""About so many numbers are held at once for each level of a copy."""


class _StudentizedScorer(Scorer):
    """Finds each level's spread, from one pass over the rows."""

    accuracy = 1e-9
    """A variance within levels is a difference of sums, so it is less exact than a sum."""

    def __init__(self, model: Model, fit: FixedFit, log: Log, large: bool) -> None:
        """`fit` is the model's, with a constant."""
        self.outcomes = model.outcomes()
        self._unit = self.outcomes.spread * math.sqrt(fit.n) / residual_scale(fit)
        self.sums = power_sums_by_level(fit, model, log, compiled=large)
        self.chunk = chunk_for(max(self.sums.numbers_per_copy, _ARRAYS_PER_LEVEL * model.n_levels))

    def reads(self) -> list[np.ndarray]:
        return self.sums.reads()

    def unit(self, observed: float, typical: np.ndarray) -> float:
        return self._unit + abs(observed)

    def spreads(self, copies: Copies | Counted) -> Spreads:
        return Spreads.about_means(self.sums(copies))


class LevelsScorer(_StudentizedScorer):
    """Gives a column for each component that is named.

    They are "f", from an analysis of variance of the residuals; "max_z" and "min_z", of the levels against
    the rest; and "leader_z", the largest |z| × √(the level's share of the rows).
    """

    def __init__(self, model: Model, fit: FixedFit, log: Log, large: bool, names: list[str]) -> None:
        super().__init__(model, fit, log, large)
        twin = copy.copy(self)  # were it to refer to itself, a long log's features would outlive the test
        known = {
            "f": Component("f", twin),
            "max_z": Component("max_z", twin),
            "min_z": Component("min_z", twin, "less"),
            "leader_z": Component("leader_z", twin, weight=_LEADER_WEIGHT),
        }
        self.components = tuple(known[name] for name in names)

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        spreads = self.spreads(copies)
        rows = spreads.rows
        explained = (spreads.fitted * spreads.totals).sum(axis=1)
        values = {"f": spreads.f_ratio(explained, rank=np.count_nonzero(rows, axis=1) - 1)}

        if any(component.name != "f" for component in self.components):
            shares = rows / rows.sum(axis=1, keepdims=True)
            z = _z_scores(spreads.totals, rows * (1 - shares) * spreads.variances_against_rest())
            values["max_z"] = z.max(axis=1)
            values["min_z"] = z.min(axis=1)
            values["leader_z"] = (np.abs(z) * np.sqrt(shares)).max(axis=1)
        return np.column_stack([values[component.name] for component in self.components])


class ContrastScorer(_StudentizedScorer):
    """The z of Σ score × residual, where each level has a score. For two levels it is a t statistic."""

    def __init__(self, model: Model, fit: FixedFit, log: Log, large: bool, scores: np.ndarray) -> None:
        super().__init__(model, fit, log, large)
        self.scores = scores

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        spreads = self.spreads(copies)
        rows = spreads.rows
        # Measured from the commonest level's, so that a copy with one level has weights of exactly 0.
        scores = self.scores - self.scores[rows.argmax(axis=1), None]
        weights = scores - np.average(scores, axis=1, weights=rows, keepdims=True)
        contrast = (weights * spreads.totals).sum(axis=1)
        size = (weights**2 * rows).sum(axis=1)
        return _z_scores(contrast, size * spreads.variance_along(weights))


def _z_scores(contrasts: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """A contrast that has no rows on one side scores 0."""
    return contrasts / np.sqrt(np.where(variances > 0, variances, np.inf))
