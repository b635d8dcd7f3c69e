"""What earlier rows predict of a row's outcome. It owes nothing to that row's assignment."""

import numpy as np

from artstat.statistics.model import Model

_FEWEST_RECENT, _GROWTH = 30, 1.25


def recent_means(values: np.ndarray) -> np.ndarray:
    """For each entry, the mean of the latest before it, which follows any drift. The first has itself."""
    if not len(values):
        return values.astype(float)
    place, totals = np.arange(len(values)), np.append(0.0, np.cumsum(values - float(values[0])))
    count = np.minimum(place, np.maximum(_FEWEST_RECENT, 2 * np.sqrt(place)).astype(np.intp))
    return values[0] + (totals[place] - totals[place - count]) / np.maximum(count, 1)


def adjusted_outcomes(model: Model, codes: np.ndarray) -> np.ndarray:
    """Each outcome less its covariates' part, from a ridge regression on earlier rows and their levels."""
    if not any(model.fixed_terms):
        return model.y
    (classes, matrix, _), y = model.fixed, model.y.copy()
    rows, width, levels = np.flatnonzero(model.used), matrix.shape[1], int(codes.max()) + 1
    # Measured from the first row, so that large values lose no digits. The outcome is the last column.
    products, sums, counts = np.zeros((width + 1, width + 1)), np.zeros((levels, width + 1)), np.zeros(levels)
    origin = np.append(matrix[classes[rows[0]]], y[rows[0]])
    slopes, centre, limit, start = np.zeros(width), np.zeros(width), 0.0, 0
    while start < len(rows):
        some = rows[start : (stop := min(int(start * _GROWTH) + 10, start + max(2**22 // (width + 1), 10)))]
        table = np.column_stack([matrix[classes[some]], y[some]]) - origin
        y[some] -= ((table[:, :-1] - centre) @ slopes).clip(-limit, limit)  # a trend may run wild
        products += table.T @ table
        counts += np.bincount(codes[some], minlength=levels)
        sums += np.column_stack([np.bincount(codes[some], column, levels) for column in table.T])
        within, start = products - (sums.T / counts.clip(min=1)) @ sums, stop
        squares, seen = np.diag(within).clip(min=0), counts.sum()
        varying = np.flatnonzero(squares[:-1] > 1e-10 * np.diag(products)[:-1])
        if seen >= 2 * len(varying) + 8:
            scale = np.sqrt(squares[varying])
            gram = within[np.ix_(varying, varying)] / scale / scale[:, None]
            gram += np.eye(len(varying)) * len(varying) / seen / 2
            slopes = np.zeros(width)
            slopes[varying] = np.linalg.solve(gram, within[varying, -1] / scale) / scale
            centre, limit = sums.sum(axis=0)[:-1] / seen, 6 * np.sqrt(squares[-1] / seen)
    return y
