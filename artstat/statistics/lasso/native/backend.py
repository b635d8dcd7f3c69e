"""Sets up the compiled solver: what it knows of y, its memory, and its cached entry point."""

import math

import numpy as np
from numpy.typing import NDArray

from artstat.native.jit import Compiled
from artstat.native.kernel import aligned
from artstat.statistics.lasso import rules
from artstat.statistics.lasso.native import lanes, model, newton, path, validation
from artstat.statistics.lasso.native.lanes import WIDTH
from artstat.statistics.lasso.native.model import DistinctRows, LaneSample
from artstat.statistics.lasso.native.newton import NewtonState
from artstat.statistics.lasso.native.path import LanePaths
from artstat.statistics.lasso.native.validation import LassoProblem, ValidationMemory, fit_copy

_NUMBERS_PER_CALL = 2**16
"""Compiled code can't be interrupted, so it returns to Python after matrices of about this many numbers."""


def fit(
    patterns: NDArray,
    index: NDArray,
    y: NDArray,
    folds: NDArray,
    binomial: bool,
    penalty: str | float,
    path_end: float,
) -> tuple[NDArray, NDArray]:
    """Return each copy's coefficients and loss. The arguments are those that `fit_lasso` has prepared."""
    n_patterns, n_predictors = patterns.shape
    n_rows = min(n_patterns, len(y))  # the most distinct rows that a copy can have
    n_columns = 1 + n_predictors
    problem = _problem(y, folds, n_predictors, binomial, penalty, path_end)
    matrix = _empty_matrix(n_rows, n_columns)
    state = _empty_state(n_rows, n_columns)
    paths = _empty_paths(n_columns)
    memory = _empty_memory(problem, n_patterns, n_rows, n_columns)

    coefficients = np.empty((len(index), n_predictors))
    losses = np.empty(len(index))
    block_size = max(1, _NUMBERS_PER_CALL // (n_rows * n_columns))
    for start in range(0, len(index), block_size):
        block = slice(start, start + block_size)
        _fit_copies(
            patterns,
            index[block],
            tuple(problem),
            tuple(matrix),
            tuple(state),
            tuple(paths),
            tuple(memory),
            coefficients[block],
            losses[block],
        )
    return coefficients, losses


def _fit_each(
    patterns: NDArray,
    index: NDArray,
    problem: tuple,
    matrix: tuple,
    state: tuple,
    paths: tuple,
    memory: tuple,
    coefficients: NDArray,
    losses: NDArray,
) -> None:
    """The records arrive as plain tuples, and are given their fields' names again here."""
    for copy in range(len(index)):
        losses[copy] = fit_copy(
            patterns,
            index[copy],
            LassoProblem(*problem),
            DistinctRows(*matrix),
            NewtonState(*state),
            LanePaths(*paths),
            ValidationMemory(*memory),
            coefficients[copy],
        )


_fit_copies = Compiled(_fit_each, [rules, lanes, model, newton, path, validation], error_model="numpy")


def _problem(
    y: NDArray, folds: NDArray, n_predictors: int, binomial: bool, penalty: str | float, path_end: float
) -> LassoProblem:
    cross_validated = isinstance(penalty, str)
    fold_sizes = np.bincount(folds).astype(np.float64)
    fold_squares = np.bincount(folds, y * y)
    sizes = _training_totals(fold_sizes, cross_validated)
    sums = _training_totals(np.bincount(folds, y), cross_validated)
    squares = _training_totals(fold_squares, cross_validated)
    units_are_rows = len(y) < rules.LEAST_ROWS_PER_FOLD * len(fold_sizes)
    return LassoProblem(
        y=y,
        left_out_of=folds + 1 if cross_validated else np.full_like(folds, -1),
        training_sizes=sizes,
        null_models=_null_models(sizes, sums, squares, n_predictors, binomial),
        held_out_constants=np.zeros_like(fold_squares) if binomial else 0.5 * fold_squares,
        unit_sizes=np.ones(len(y)) if units_are_rows else fold_sizes,
        units_are_rows=units_are_rows,
        binomial=binomial,
        fixed_penalty=0.0 if cross_validated else float(penalty),
        path_end=path_end,
        standard_errors=1.0 if penalty == "1se" else 0.0,
    )


def _training_totals(by_fold: NDArray, cross_validated: bool) -> NDArray:
    """From each fold's total, return each fit's: (groups, WIDTH). A spare lane fits every row."""
    n_fits = 1 + len(by_fold) if cross_validated else 1
    n_groups = math.ceil(n_fits / WIDTH)
    left_out = np.zeros(n_groups * WIDTH)
    if cross_validated:
        left_out[1:n_fits] = by_fold
    return (by_fold.sum() - left_out).reshape(n_groups, WIDTH)


def _null_models(
    sizes: NDArray, sums: NDArray, squares: NDArray, n_predictors: int, binomial: bool
) -> NDArray:
    """From each fit's count, sum and sum of squares of y, return the rows that `path.py` describes."""
    null_models = np.zeros((len(sizes), path.NULL_MODEL_ROWS, WIDTH))
    ratio = np.where(sizes < n_predictors, rules.WIDE_PATH_RATIO, rules.PATH_RATIO)
    null_models[:, path.DECAY] = ratio ** (1 / (rules.PATH_LENGTH - 1))
    mean = sums / sizes
    if binomial:
        has_one_class = (mean == 0) | (mean == 1)
        share = np.clip(mean, rules.LEAST_SHARE, 1 - rules.LEAST_SHARE)
        null_models[:, path.INTERCEPT] = np.log(share / (1 - share))
        null_models[:, path.LEAST_PENALTY] = np.where(has_one_class, np.inf, rules.NO_SIGNAL)
    else:
        null_models[:, path.INTERCEPT] = mean
        null_models[:, path.LEAST_PENALTY] = rules.NO_SIGNAL
        null_models[:, path.SATURATED_LOSS] = -0.5 * squares / sizes
    return null_models


def _lanes(count: int) -> NDArray:
    """Return zeroed lanes that start on a cache line."""
    return aligned((count, WIDTH))


def _integers(count: int) -> NDArray:
    return np.zeros(count, dtype=np.int64)


def _empty_matrix(n_rows: int, n_columns: int) -> DistinctRows:
    return DistinctRows(
        dense=np.zeros((n_rows, n_columns)),
        starts=_integers(n_rows + 1),
        columns=_integers(n_rows * n_columns),
        values=np.zeros(n_rows * n_columns),
        units=np.ones(n_columns),
        # The sines of the squares look random, and need no generator.
        probe=np.array([math.sin((i + 1.0) ** 2) for i in range(n_rows)]),
    )


def _empty_state(n_rows: int, n_columns: int) -> NewtonState:
    triangle = n_columns * (n_columns + 1) // 2
    return NewtonState(
        coefficients=_lanes(n_columns),
        previous=_lanes(n_columns),
        signs=_lanes(n_columns),
        scores=_lanes(n_columns),
        deviations=_lanes(n_columns),
        curvatures=_lanes(n_rows),
        slopes=_lanes(n_columns),
        direction=_lanes(n_columns),
        inverse_pivots=_lanes(n_columns),
        scratch=_lanes(n_columns),
        hessian=_lanes(triangle),
        factor=_lanes(triangle),
        used=_integers(n_columns),
        places=_integers(n_columns),
        row_places=_integers(n_columns),
        row_values=np.zeros(n_columns),
    )


def _empty_paths(n_columns: int) -> LanePaths:
    return LanePaths(
        penalties=_lanes(rules.PATH_LENGTH),
        coefficients=_lanes(rules.PATH_LENGTH * n_columns),
        lengths=_integers(WIDTH),
        last_losses=_lanes(1),
    )


def _empty_memory(problem: LassoProblem, n_patterns: int, n_rows: int, n_columns: int) -> ValidationMemory:
    return ValidationMemory(
        distinct_of_pattern=np.full(n_patterns, -1, dtype=np.int64),
        distinct_of_row=_integers(len(problem.y)),
        patterns=_integers(n_rows),
        counts=np.zeros(n_rows),
        sums=np.zeros(n_rows),
        training=LaneSample(_lanes(n_rows), _lanes(n_rows)),
        held_out=LaneSample(_lanes(n_rows), _lanes(n_rows)),
        links=_lanes(n_rows),
        cumulants=_lanes(n_rows),
        positions=_integers(WIDTH),
        penalties=np.zeros(rules.PATH_LENGTH),
        coefficients=np.zeros((rules.PATH_LENGTH, n_columns)),
        losses=np.zeros((rules.PATH_LENGTH, len(problem.unit_sizes))),
        mean_losses=np.zeros(rules.PATH_LENGTH),
    )
