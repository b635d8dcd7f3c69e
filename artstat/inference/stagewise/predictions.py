"""What earlier rows predict of a row's outcome, for stages of one row.

A prediction owes nothing to its own row's assignment. So a poor one, from a poor choice of any constant here,
costs only power.
"""

import numpy as np

from artstat.model_frame.model import Model

_FEWEST_RECENT = 30
"""A recent mean takes 2√t of the t earlier entries, and at least so many if there are."""

# The regression is fitted again whenever its rows have grown by a quarter and ten more, so fits are few.
_GROWTH = 1.25
_FEWEST_NEW_ROWS = 10
_MOST_NUMBERS_AT_ONCE = 2**22  # 32 MB
# It predicts nothing until it has two rows for each slope, and eight more.
_ROWS_PER_SLOPE = 2
_SPARE_ROWS = 8
_ROUNDING_SHARE = 1e-10
"""A column whose squares within levels are a smaller share of its whole squares varies only by rounding."""
_LARGEST_PREDICTION = 6
"""In standard deviations of the outcome. A trend that is carried beyond its rows may run wild."""


def recent_means(values: np.ndarray) -> np.ndarray:
    """For each entry, the mean of the latest before it, which follows any drift. The first has itself."""
    if not len(values):
        return values.astype(float)
    positions = np.arange(len(values))
    # Measured from the first value, so that large values lose no digits.
    totals_before = np.append(0.0, np.cumsum(values - float(values[0])))
    wanted = np.maximum(_FEWEST_RECENT, 2 * np.sqrt(positions)).astype(np.intp)
    counts = np.minimum(positions, wanted)
    recent_totals = totals_before[positions] - totals_before[positions - counts]
    return values[0] + recent_totals / np.maximum(counts, 1)


def adjusted_outcomes(model: Model, codes: np.ndarray) -> np.ndarray:
    """Each outcome less its covariates' part, from a ridge regression on earlier rows and their levels."""
    if not any(model.fixed_terms):
        return model.y
    classes, covariates, _ = model.fixed  # a row's covariates are those of its class
    n_covariates = covariates.shape[1]
    y = model.y.copy()
    used = np.flatnonzero(model.used)
    # Measured from the first row, so that large values lose no digits.
    origin = np.append(covariates[classes[used[0]]], y[used[0]])
    most_new_rows = max(_MOST_NUMBERS_AT_ONCE // (n_covariates + 1), _FEWEST_NEW_ROWS)

    regression = _GrowingRidge(n_covariates, n_levels=int(codes.max()) + 1)
    start = 0
    while start < len(used):
        stop = min(int(start * _GROWTH) + _FEWEST_NEW_ROWS, start + most_new_rows)
        rows = used[start:stop]
        table = np.column_stack([covariates[classes[rows]], y[rows]]) - origin
        y[rows] -= regression.predict(table[:, :-1])
        regression.add(table, codes[rows])
        regression.refit()
        start = stop
    return y


class _GrowingRidge:
    """A ridge regression of the outcome on the covariates, with a mean for each level, kept as sums."""

    def __init__(self, n_covariates: int, n_levels: int) -> None:
        width = n_covariates + 1
        self._products = np.zeros((width, width))
        self._level_sums = np.zeros((n_levels, width))
        self._level_counts = np.zeros(n_levels)
        self._slopes = np.zeros(n_covariates)
        self._centre = np.zeros(n_covariates)
        self._limit = 0.0

    def predict(self, covariates: np.ndarray) -> np.ndarray:
        """The covariates' part of each row's outcome, by the latest fit."""
        predictions = (covariates - self._centre) @ self._slopes
        return predictions.clip(-self._limit, self._limit)

    def add(self, table: np.ndarray, codes: np.ndarray) -> None:
        """`table` is (rows, covariates + 1), with the outcome last. `codes` has each row's level."""
        n_levels = len(self._level_counts)
        self._products += table.T @ table
        self._level_counts += np.bincount(codes, minlength=n_levels)
        self._level_sums += np.column_stack([np.bincount(codes, column, n_levels) for column in table.T])

    def refit(self) -> None:
        """Fit all the rows so far. If they are too few, the last fit stands."""
        n_rows = self._level_counts.sum()
        level_means = self._level_sums.T / self._level_counts.clip(min=1)
        within = self._products - level_means @ self._level_sums
        squares = np.diag(within).clip(min=0)
        varying = np.flatnonzero(squares[:-1] > _ROUNDING_SHARE * np.diag(self._products)[:-1])
        n_slopes = len(varying)
        if n_rows < _ROWS_PER_SLOPE * n_slopes + _SPARE_ROWS:
            return

        scale = np.sqrt(squares[varying])
        correlations = within[np.ix_(varying, varying)] / scale / scale[:, None]
        penalty = n_slopes / n_rows / 2  # it fades as the rows come to outnumber the slopes
        correlations += np.eye(n_slopes) * penalty
        self._slopes = np.zeros(len(self._slopes))
        self._slopes[varying] = np.linalg.solve(correlations, within[varying, -1] / scale) / scale
        self._centre = self._level_sums.sum(axis=0)[:-1] / n_rows
        self._limit = _LARGEST_PREDICTION * np.sqrt(squares[-1] / n_rows)
