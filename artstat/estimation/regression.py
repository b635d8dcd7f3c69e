"""The predictions m of the scores: least squares on the lines, with an intercept for each of many strata."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from artstat.data.classes import renumbered, row_classes
from artstat.estimation.pooling import Lines
from artstat.model_frame.sizes import FEWER_COLUMNS
from artstat.statistics.sums import orthonormalising
from artstat.system.forks import cached_property
from artstat.system.memory import refuse_beyond_memory

if TYPE_CHECKING:
    from scipy import sparse  # the functions import it when they run, since it is slow to load

_NUMBERS_AT_ONCE = 2**22  # 32 MB
_ROUNDING = 1e-10  # of a column's size: what is left of one that is constant within strata
_UNSEEN = 1e-6  # of a column's size: a larger gap between what is asked and what can be fitted is no rounding


@dataclass(frozen=True)
class Fit:
    """The regression of one column: the outcome, or its denominator."""

    residuals: np.ndarray
    without_level: np.ndarray
    """The fitted values, less the terms of each line's own level."""
    modifiers: sparse.csr_array
    level_coefficients: np.ndarray
    """(levels, modifiers)"""

    def predictions(self, level: int) -> np.ndarray:
        """If every row had this level."""
        return self.without_level + self.modifiers @ self.level_coefficients[level]


class OutcomeRegression:
    """Of the outcome on the `stratum`, the `covariates`, and the `modifiers` apart for each level.

    The modifiers span a constant, so each level has an intercept too. Every array has an entry for each line,
    which holds for each of its rows. Survey weights make it weighted least squares.
    """

    def __init__(
        self,
        lines: Lines,
        level: np.ndarray,
        n_levels: int,
        stratum: np.ndarray,
        covariates: sparse.csr_array,
        modifiers: sparse.csr_array,
    ) -> None:
        from scipy import sparse

        self._count = lines.count
        self._weight = lines.weight
        self._mass = lines.count * lines.weight
        self._n_levels = n_levels
        self._stratum = stratum
        self._stratum_sizes = np.bincount(stratum, self._mass)
        self._modifiers = modifiers
        self._by_level = _apart_by_level(modifiers, level, n_levels)
        self._matrix = sparse.hstack([self._by_level, covariates], format="csr")
        self._transposed = self._matrix.T
        # Summing before dividing keeps an indicator's mean exact. Millions of equal fractions would add up to
        # an error that looks like one more independent column.
        self._stratum_means = (summing_matrix(stratum, self._mass) @ self._matrix).tocsr()
        self._stratum_means.data /= np.repeat(self._stratum_sizes, np.diff(self._stratum_means.indptr))

        # The strata's intercepts are absorbed by centring. QR keeps the digits that X'X would lose.
        triangle = np.zeros((0, self._matrix.shape[1]))
        for some, centred in self._centred_blocks():
            weighted = centred * np.sqrt(self._mass[some, None])
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, weighted]), mode="r"))
        squares = (triangle**2).sum(axis=0) + self._stratum_means.power(2).T @ self._stratum_sizes
        rounding = max(_ROUNDING, len(stratum) * np.finfo(float).eps)  # a sum's error grows with its length
        triangle[:, np.linalg.norm(triangle, axis=0) <= rounding * np.sqrt(squares)] = 0.0
        self._column_sizes = np.sqrt(squares / self._mass.sum()).clip(min=1e-300)
        self._to_basis = orthonormalising(triangle)
        self._from_basis = triangle.T @ (triangle @ self._to_basis)
        self.residual_freedom = float(lines.count.sum() - len(self._stratum_sizes) - self._to_basis.shape[1])

    def fit(self, values: np.ndarray) -> Fit:
        coefficients = self._to_basis @ (self._to_basis.T @ self._products(values))
        fitted = self._stratum_mean(values) + self._centred_times(coefficients)
        level_coefficients = coefficients[: self._by_level.shape[1]]
        return Fit(
            residuals=values - fitted,
            without_level=fitted - self._by_level @ level_coefficients,
            modifiers=self._modifiers,
            level_coefficients=level_coefficients.reshape(self._n_levels, -1),
        )

    def coefficients_of_outcomes(
        self, on_residuals: np.ndarray, on_predictions: Iterable[tuple[int, np.ndarray]]
    ) -> np.ndarray | None:
        """h such that Σ h y is a weighted sum of the residuals and of some levels' predictions.

        None if the predictions that it needs aren't identified, as when a covariate is a copy of the level.
        """
        total = np.zeros(len(self._count))
        asked = np.zeros(self._matrix.shape[1])
        width = self._modifiers.shape[1]
        for level, weights in on_predictions:
            total += weights
            asked[level * width : (level + 1) * width] += self._transposed_modifiers @ (self._count * weights)
        if total.any():
            asked[: self._by_level.shape[1]] -= (self._count * total) @ self._by_level
        on_fitted = (total - on_residuals) / self._weight
        asked += self._products(on_fitted)

        coordinates = self._to_basis.T @ asked
        if (np.abs(self._from_basis @ coordinates - asked) > _UNSEEN * self._column_sizes).any():
            return None
        through_fit = self._stratum_mean(on_fitted) + self._centred_times(self._to_basis @ coordinates)
        return on_residuals + self._weight * through_fit

    @cached_property
    def leverages(self) -> np.ndarray:
        found = 1 / self._stratum_sizes[self._stratum]
        for some, centred in self._centred_blocks():
            found[some] += ((centred @ self._to_basis) ** 2).sum(axis=1)
        return found * self._weight

    def cluster_leverages(self, cluster: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The share of the variance of each cluster's Σ h y that the fit takes out of its Σ h e.

        It is exact for independent errors of equal variance. For a cluster of one row it is the leverage.
        """
        totals = self._count * coefficients
        by_columns = ((summing_matrix(cluster, totals) @ self._basis) ** 2).sum(axis=1)
        pair, example = row_classes([cluster, self._stratum], len(cluster))
        by_pair = np.bincount(pair, totals) ** 2 / self._stratum_sizes[self._stratum[example]]
        by_strata = np.bincount(cluster[example], by_pair)
        squares = np.bincount(cluster, totals * coefficients / self._weight)
        return (by_columns + by_strata) / squares.clip(min=1e-300)

    @cached_property
    def _basis(self) -> np.ndarray:
        rank = self._to_basis.shape[1]
        what = f"A clustered fit of {len(self._count):,} rows and {rank:,} columns"
        refuse_beyond_memory(8 * len(self._count) * rank, what, FEWER_COLUMNS)
        return np.concatenate([centred @ self._to_basis for _, centred in self._centred_blocks()])

    @cached_property
    def _transposed_modifiers(self) -> sparse.csc_array:
        return self._modifiers.T

    def _centred_blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        width = self._matrix.shape[1]
        step = max(_NUMBERS_AT_ONCE // width, 2 * width)
        for first in range(0, len(self._count), step):
            some = slice(first, first + step)
            strata, places = renumbered(self._stratum[some])
            yield some, self._matrix[some].toarray() - self._stratum_means[strata].toarray()[places]

    def _stratum_mean(self, values: np.ndarray) -> np.ndarray:
        if len(self._stratum_sizes) == 1:  # a product is several times quicker
            return np.full(len(values), self._mass @ values / self._stratum_sizes[0])
        return (np.bincount(self._stratum, self._mass * values) / self._stratum_sizes)[self._stratum]

    def _products(self, values: np.ndarray) -> np.ndarray:
        """With each centred column."""
        return self._transposed @ (self._mass * (values - self._stratum_mean(values)))

    def _centred_times(self, coefficients: np.ndarray) -> np.ndarray:
        values = self._matrix @ coefficients
        return values - self._stratum_mean(values)


def summing_matrix(group: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """(groups, lines): it gives each group's weighted sum of what it multiplies."""
    return indicators(group, weights).T.tocsr()


def indicators(group: np.ndarray, values: np.ndarray | None = None) -> sparse.csr_array:
    """(lines, groups): 1, or the line's value, in its group's column."""
    from scipy import sparse

    values = np.ones(len(group)) if values is None else values
    # Indices of 32 bits halve their memory, and SciPy widens them where it must.
    return sparse.csr_array((values, group.astype(np.int32), np.arange(len(group) + 1, dtype=np.int32)))


def _apart_by_level(modifiers: sparse.csr_array, level: np.ndarray, n_levels: int) -> sparse.csr_array:
    """A copy of the columns for each level, which is zero in the other levels' lines."""
    from scipy import sparse

    width = modifiers.shape[1]
    offsets = np.repeat((level * width).astype(np.int32), np.diff(modifiers.indptr))
    parts = (modifiers.data, modifiers.indices + offsets, modifiers.indptr)
    return sparse.csr_array(parts, shape=(len(level), n_levels * width))
