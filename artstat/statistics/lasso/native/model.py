"""One copy's data as the solver sees it, and the loss on that data.

The fits share the copy's distinct rows and differ in how often each row counts. Columns are not
standardised, which would fill in their zeros; each is penalised by its deviation instead, which gives
the same fit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from artstat.statistics.lasso.native.lanes import (
    Lanes,
    kernel,
    larger,
    load,
    magnitude,
    smaller,
    spread,
    square_root,
    store,
    where,
)

EXCLUDED = 1e200  # As a column's deviation: a penalty that nothing overcomes.

_LEAST_UNIT = 1e-300  # So that a constant column isn't divided by zero.
_SAME_MARK = 1e-11  # Two columns whose marks differ by a smaller share than this differ only by rounding.
_LEAST_VARIANCE = 1e-14  # Keeps the Hessian positive where a probability rounds to 0 or 1.

# exp(-x) is the series of exp(-x / 128), squared 7 times. Beyond 40 it is too small to change 1 + exp(-x).
# So the series' argument is at most 0.32, and its first omitted term is below 1e-16.
_LARGEST_EXPONENT = 40.0
_SQUARINGS = 7
_REDUCTION = -1 / 2**_SQUARINGS
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
# log(1 + u) = 2 atanh(u / (2 + u)). Its argument is at most 1/3, so the first omitted term is below 1e-15.
_ATANH_SERIES = tuple(1 / power for power in range(27, 0, -2))


class DistinctRows(NamedTuple):
    """The distinct rows, with the intercept as column 0. Arrays have room to spare."""

    dense: NDArray  # (rows, columns)
    starts: NDArray  # Row i's nonzeros are columns[starts[i]:starts[i + 1]], and the same of values.
    columns: NDArray
    values: NDArray
    units: NDArray  # What each column was divided by.
    probe: NDArray  # A fixed, irregular number for each row.


class LaneSample(NamedTuple):
    """Lanes for each distinct row: its count and its sum of y, both over the lane's number of rows."""

    weights: NDArray
    totals: NDArray


@kernel
def fill_matrix(matrix: DistinctRows, patterns: NDArray, chosen: NDArray, n_rows: int) -> None:
    """Fill it with the `chosen` patterns, with each column shifted and scaled to lie within ±1."""
    dense = matrix.dense
    for j in range(patterns.shape[1]):
        # Shifting by the value nearest zero removes a large offset, and leaves zeros as they are.
        shift = np.inf
        for i in range(n_rows):
            value = patterns[chosen[i], j]
            if abs(value) < abs(shift):
                shift = value
        unit = _LEAST_UNIT
        for i in range(n_rows):
            distance = abs(patterns[chosen[i], j] - shift)
            if distance > unit:
                unit = distance
        matrix.units[j + 1] = unit
        for i in range(n_rows):
            dense[i, j + 1] = (patterns[chosen[i], j] - shift) / unit

    n_nonzeros = 0
    for i in range(n_rows):
        dense[i, 0] = 1.0
        for j in range(dense.shape[1]):
            if dense[i, j] != 0:
                matrix.columns[n_nonzeros] = j
                matrix.values[n_nonzeros] = dense[i, j]
                n_nonzeros += 1
        matrix.starts[i + 1] = n_nonzeros


@kernel
def measure_columns(
    matrix: DistinctRows, n_rows: int, weights: NDArray, deviations: NDArray, marks: NDArray
) -> None:
    """Fill in each column's standard deviation, or EXCLUDED if it is constant or repeats an earlier one.

    A column's mark is the size of its product with the probe, once it is standardised. Repeats have the same.
    """
    dense = matrix.dense
    store(deviations, 0, 0.0)  # The intercept has no penalty.
    for j in range(1, dense.shape[1]):
        mean = spread(0.0)
        low = spread(np.inf)
        high = spread(-np.inf)
        for i in range(n_rows):
            weight = load(weights, i)
            mean += weight * dense[i, j]
            low = where(weight > 0.0, smaller(low, dense[i, j]), low)
            high = where(weight > 0.0, larger(high, dense[i, j]), high)

        variance = spread(0.0)
        projection = spread(0.0)
        for i in range(n_rows):
            weight = load(weights, i)
            centred = dense[i, j] - mean
            variance += weight * centred * centred
            projection += where(weight > 0.0, centred * matrix.probe[i], 0.0)

        deviation = square_root(variance)
        varies = (low < high) & (deviation > 0.0)
        mark = where(varies, magnitude(projection / deviation), -1.0)
        deviation = where(varies, deviation, EXCLUDED)
        for earlier in range(1, j):
            repeats = magnitude(mark - load(marks, earlier)) < _SAME_MARK * mark
            deviation = where(repeats, EXCLUDED, deviation)
        store(marks, j, mark)
        store(deviations, j, deviation)


@kernel
def predict_row(matrix: DistinctRows, row: int, coefficients: NDArray) -> Lanes:
    """Return the linear predictor of one distinct row."""
    link = spread(0.0)
    for at in range(matrix.starts[row], matrix.starts[row + 1]):
        link += load(coefficients, matrix.columns[at]) * matrix.values[at]
    return link


@kernel
def logistic(link: Lanes) -> tuple[Lanes, Lanes]:
    """Return the probability and log(1 + exp(link)), by series, since libm works one lane at a time."""
    reduced = smaller(magnitude(link), _LARGEST_EXPONENT) * _REDUCTION
    odds = spread(0.0)  # Of the less likely class: exp(-|link|).
    for term in _EXP_SERIES:
        odds = odds * reduced + term
    for _ in range(_SQUARINGS):
        odds *= odds

    ratio = odds / (2.0 + odds)
    square = ratio * ratio
    series = spread(0.0)
    for term in _ATANH_SERIES:
        series = series * square + term
    probability = where(link > 0.0, 1.0, odds) / (1.0 + odds)
    cumulant = larger(link, 0.0) + 2.0 * ratio * series
    return probability, cumulant


@kernel
def evaluate(
    matrix: DistinctRows,
    n_rows: int,
    sample: LaneSample,
    binomial: bool,
    coefficients: NDArray,
    scores: NDArray,
    curvatures: NDArray,
) -> Lanes:
    """Return half the mean deviance, less y²/2 if Gaussian.

    It fills in `scores`, the negative gradient, and `curvatures`, each row's weight in the Hessian.
    """
    for j in range(len(scores)):
        store(scores, j, 0.0)
    loss = spread(0.0)
    for i in range(n_rows):
        link = predict_row(matrix, i, coefficients)
        weight = load(sample.weights, i)
        total = load(sample.totals, i)
        if binomial:
            mean, cumulant = logistic(link)
            store(curvatures, i, weight * larger(mean * (1.0 - mean), _LEAST_VARIANCE))
        else:
            mean = link
            cumulant = 0.5 * link * link
            store(curvatures, i, weight)
        loss += weight * cumulant - total * link
        residual = total - weight * mean
        for at in range(matrix.starts[i], matrix.starts[i + 1]):
            j = matrix.columns[at]
            store(scores, j, load(scores, j) + residual * matrix.values[at])
    return loss
