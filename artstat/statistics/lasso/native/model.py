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

_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(1 / power for power in range(27, 0, -2))


class Matrix(NamedTuple):
    """The distinct rows, with the intercept as column 0. Arrays have room to spare."""

    dense: NDArray
    starts: NDArray  # Row i's nonzeros are columns[starts[i]:starts[i + 1]], and the same of values.
    columns: NDArray
    values: NDArray
    units: NDArray  # What each column was divided by.
    probe: NDArray  # A fixed, irregular number for each row.


class Sample(NamedTuple):
    """Lanes for each distinct row: its count and its sum of y, both over the lane's number of rows."""

    weights: NDArray
    totals: NDArray


@kernel
def fill_matrix(matrix: Matrix, patterns: NDArray, chosen: NDArray, n_rows: int) -> None:
    dense = matrix.dense
    for j in range(patterns.shape[1]):
        # Shifting by the value nearest zero removes a large offset, and leaves zeros as they are.
        shift = np.inf
        for i in range(n_rows):
            if abs(patterns[chosen[i], j]) < abs(shift):
                shift = patterns[chosen[i], j]
        unit = 1e-300
        for i in range(n_rows):
            if abs(patterns[chosen[i], j] - shift) > unit:
                unit = abs(patterns[chosen[i], j] - shift)
        matrix.units[j + 1] = unit
        for i in range(n_rows):
            dense[i, j + 1] = (patterns[chosen[i], j] - shift) / unit
    filled = 0
    for i in range(n_rows):
        dense[i, 0] = 1.0
        for j in range(dense.shape[1]):
            if dense[i, j] != 0:
                matrix.columns[filled] = j
                matrix.values[filled] = dense[i, j]
                filled += 1
        matrix.starts[i + 1] = filled


@kernel
def measure_columns(
    matrix: Matrix, n_rows: int, weights: NDArray, deviations: NDArray, marks: NDArray
) -> None:
    """Each column's deviation, or EXCLUDED if it is constant or repeats an earlier column.

    Repeats are found by projecting the standardised columns on the probe.
    """
    dense = matrix.dense
    store(deviations, 0, 0.0)
    for j in range(1, dense.shape[1]):
        mean, low, high = spread(0.0), spread(np.inf), spread(-np.inf)
        for i in range(n_rows):
            weight = load(weights, i)
            mean += weight * dense[i, j]
            low = where(weight > 0.0, smaller(low, dense[i, j]), low)
            high = where(weight > 0.0, larger(high, dense[i, j]), high)
        variance, projection = spread(0.0), spread(0.0)
        for i in range(n_rows):
            centred = dense[i, j] - mean
            variance += load(weights, i) * centred * centred
            projection += where(load(weights, i) > 0.0, centred * matrix.probe[i], 0.0)
        deviation = square_root(variance)
        varies = (low < high) & (deviation > 0.0)
        mark = where(varies, magnitude(projection / deviation), -1.0)
        deviation = where(varies, deviation, EXCLUDED)
        for earlier in range(1, j):
            deviation = where(magnitude(mark - load(marks, earlier)) < 1e-11 * mark, EXCLUDED, deviation)
        store(marks, j, mark)
        store(deviations, j, deviation)


@kernel
def predict_row(matrix: Matrix, row: int, coefficients: NDArray) -> Lanes:
    link = spread(0.0)
    for at in range(matrix.starts[row], matrix.starts[row + 1]):
        link += load(coefficients, matrix.columns[at]) * matrix.values[at]
    return link


@kernel
def logistic(link: Lanes) -> tuple[Lanes, Lanes]:
    """The probability and log(1 + exp(link)), by series, since libm works one lane at a time."""
    reduced = smaller(magnitude(link), 40.0) * (-1 / 128)
    odds = spread(0.0)
    for term in _EXP_SERIES:
        odds = odds * reduced + term
    for _ in range(7):
        odds *= odds
    ratio = odds / (2.0 + odds)
    square = ratio * ratio
    series = spread(0.0)
    for term in _ATANH_SERIES:
        series = series * square + term
    return where(link > 0.0, 1.0, odds) / (1.0 + odds), larger(link, 0.0) + 2.0 * ratio * series


@kernel
def evaluate(
    matrix: Matrix,
    n_rows: int,
    sample: Sample,
    binomial: bool,
    coefficients: NDArray,
    scores: NDArray,
    curvatures: NDArray,
) -> Lanes:
    """Half the mean deviance (less y²/2 if Gaussian), filling in its negative gradient and row weights."""
    for j in range(len(scores)):
        store(scores, j, 0.0)
    loss = spread(0.0)
    for i in range(n_rows):
        link = predict_row(matrix, i, coefficients)
        weight, total = load(sample.weights, i), load(sample.totals, i)
        if binomial:
            mean, cumulant = logistic(link)
            store(curvatures, i, weight * larger(mean * (1.0 - mean), 1e-14))
        else:
            mean, cumulant = link, 0.5 * link * link
            store(curvatures, i, weight)
        loss += weight * cumulant - total * link
        residual = total - weight * mean
        for at in range(matrix.starts[i], matrix.starts[i + 1]):
            j = matrix.columns[at]
            store(scores, j, load(scores, j) + residual * matrix.values[at])
    return loss
