"""Least squares with robust errors, for a target whose probabilities were fixed in advance."""

import functools
from collections.abc import Callable

import numpy as np

from artstat.inference.effects.estimate import Estimate, summed
from artstat.inference.effects.linear import Linear, Sum
from artstat.inference.effects.whole_clusters import WholeClusters
from artstat.statistics.model import Model
from artstat.statistics.sums import orthonormalising

_ROUNDING = 1e-8
_MOST_UNCOUNTED = 0.005
"""The share of an estimate's variance that may go uncounted."""


class Regression(Linear):
    """A level's mean is the average prediction if every row had it. So without interactions, a difference of
    two is a coefficient. Errors are HC2, or with clusters HC1, as in sandwich's `vcovCL`; but for a
    target that is assigned by cluster, they are those of `WholeClusters`.

    Rows with the same probabilities form one of the `classes`, and each of those gets an intercept.
    """

    def __init__(
        self,
        model: Model,
        codes: np.ndarray,
        chosen: np.ndarray,
        clusters: np.ndarray | None,
        classes: np.ndarray | None,
    ) -> None:
        column = next(iter(model.target_columns.values()))
        kept, variable = chosen[model.used], column.variable

        def matrix_for(assigned: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray]:
            found, of_target = next(model.matrices({variable.name: assigned[None]}, whole))
            return found[0, kept], of_target

        (matrix, of_target), count = matrix_for(codes, True), len(variable.levels)
        origin = matrix[0].copy()  # subtracting a row is exact for a constant column, where a mean is not
        matrix = np.column_stack([np.ones(len(matrix)), matrix - origin])
        averages = np.tile(matrix.mean(axis=0), (count, 1))
        for code, average in enumerate(averages[:, 1:]):
            everywhere = np.full(len(codes), code * (1 + count * variable.paired))
            average[of_target] = (matrix_for(everywhere, False)[0] - origin[of_target]).mean(axis=0)
        if classes is not None:
            own = classes[model.used][kept]
            matrix = np.column_stack([matrix, extra := own[:, None] == np.unique(own)[1:]])
            averages = np.column_stack([averages, np.tile(extra.mean(axis=0), (count, 1))])
        to_basis = orthonormalising(matrix)
        basis = matrix @ to_basis
        self._y = y = self._rescaled(model.y[model.used][kept])
        self._weights = averages @ to_basis @ basis.T
        sizes = np.abs(matrix).max(axis=0).clip(min=1e-300)
        self._unseen = (self._weights @ matrix - averages) / sizes
        self._residuals, self._leverages = y - basis @ (basis.T @ y), (basis**2).sum(axis=1)
        self._residuals[np.abs(self._residuals) < 1e-13] = 0.0
        rows, rank = basis.shape
        self._clusters, self._ids, self._freedom = None, None, rows - rank
        self._inflation = 1 / np.sqrt((1 - self._leverages).clip(min=_ROUNDING))
        if clusters is not None:
            distinct, self._clusters = np.unique(
                np.tile(clusters, model.parts)[model.used][kept], return_inverse=True
            )
            self._ids, self._freedom = distinct, min(len(distinct) - 1, self._freedom and len(distinct))
            self._inflation = np.sqrt(
                len(distinct) / max(self._freedom, 1) * (rows - 1) / max(rows - rank, 1)
            )
        self._whole = (
            WholeClusters(basis, self._clusters) if self._clusters is not None and variable.cluster else None
        )

    def _sum(self, level: int, reference: int | None) -> Sum | None:
        weights, unseen = (
            x[level] - (0 if reference is None else x[reference]) for x in (self._weights, self._unseen)
        )
        if np.abs(unseen).max() > 1e-6:
            return None
        # What is fitted exactly, such as a level's only row, shows nothing of its own noise.
        if self._whole is None:
            uncounted, freedom = (weights[self._leverages > 1 - _ROUNDING] ** 2).sum(), float(self._freedom)
            terms = weights * self._residuals * self._inflation
        else:
            adjusted, uncounted = self._whole.adjusted(weights)
            terms, freedom = adjusted * self._residuals, self._whole.freedom(adjusted)
        terms = summed(summed(terms, self._clusters), self._ids)
        is_known = bool(self._freedom and uncounted <= _MOST_UNCOUNTED * (weights @ weights))
        value = float(weights @ self._y)
        return Sum(value * (abs(value) > 1e-13), terms, is_known, max(freedom, 1), weights, self._residuals)


class PairByPair:
    """Where shares differ among rows, one fit of all levels lets a third level's effects into a contrast.

    `fit` gives the regression on some of the `chosen` rows, which all have an outcome.
    """

    def __init__(
        self, fit: Callable[[np.ndarray], Regression], codes: np.ndarray, chosen: np.ndarray
    ) -> None:
        @functools.cache
        def among(*levels: int) -> Regression:
            """On the rows at these levels; on all, if there are none."""
            rows = chosen & np.isin(codes, levels)
            return fit(rows if rows.any() else chosen)

        self._among = among

    def mean(self, level: int, confidence: float) -> Estimate:
        return self._among().mean(level, confidence)

    def effect(self, level: int, reference: int, confidence: float) -> Estimate:
        return self._among(*sorted((level, reference))).effect(level, reference, confidence)

    def upper_tail(self, level: int, reference: int) -> float:
        return self._among(*sorted((level, reference))).upper_tail(level, reference)

    def information(self, level: int, reference: int) -> float:
        return self._among(*sorted((level, reference))).information(level, reference)

    def terms(self, level: int, reference: int | None) -> np.ndarray | None:
        return self._among(*(() if reference is None else sorted((level, reference)))).terms(level, reference)
