"""Sets up the compiled solver: what it knows of y, its memory, and its cached entry point."""

import math

import numpy as np
from numpy.typing import NDArray

from artstat.native.jit import Compiled
from artstat.statistics.lasso import rules
from artstat.statistics.lasso.native import lanes, model, newton, path, validation
from artstat.statistics.lasso.native.lanes import WIDTH
from artstat.statistics.lasso.native.model import Matrix, Sample
from artstat.statistics.lasso.native.newton import State
from artstat.statistics.lasso.native.path import Path
from artstat.statistics.lasso.native.validation import Scratch, Task, fit_copy


def fit(
    patterns: NDArray, index: NDArray, y: NDArray, folds: NDArray, binomial: bool, penalty: str | float
) -> NDArray:
    task = _task(y, folds, patterns.shape[1], binomial, penalty)
    n_rows, n_columns = min(len(patterns), len(y)), patterns.shape[1] + 1
    memory = (
        _matrix(n_rows, n_columns),
        _state(n_rows, n_columns),
        Path(_lanes(rules.PATH_LENGTH), _lanes(rules.PATH_LENGTH * n_columns), _integers(WIDTH)),
        _scratch(task, len(patterns), n_rows, n_columns),
    )
    result = np.empty((len(index), patterns.shape[1]))
    # Compiled code can't be interrupted, so large problems come back to Python often.
    block = max(1, 2**16 // (n_rows * n_columns))
    for start in range(0, len(index), block):
        copies = slice(start, start + block)
        _fit_copies(patterns, index[copies], tuple(task), *map(tuple, memory), result[copies])
    return result


def _fit_each(
    patterns: NDArray,
    index: NDArray,
    task: tuple,
    matrix: tuple,
    state: tuple,
    path: tuple,
    scratch: tuple,
    result: NDArray,
) -> None:
    for copy in range(len(index)):
        fit_copy(
            patterns,
            index[copy],
            Task(*task),
            Matrix(*matrix),
            State(*state),
            Path(*path),
            Scratch(*scratch),
            result[copy],
        )


_fit_copies = Compiled(_fit_each, [rules, lanes, model, newton, path, validation], error_model="numpy")


def _task(y: NDArray, folds: NDArray, n_predictors: int, binomial: bool, penalty: str | float) -> Task:
    fold_sizes = np.bincount(folds).astype(np.float64)
    fold_squares = np.bincount(folds, y * y)
    cross_validated = isinstance(penalty, str)
    n_groups = math.ceil((len(fold_sizes) + 1) / WIDTH) if cross_validated else 1

    def in_training(by_fold: NDArray) -> NDArray:
        left_out = np.zeros(n_groups * WIDTH)
        if cross_validated:
            left_out[1 : len(by_fold) + 1] = by_fold
        return (by_fold.sum() - left_out).reshape(n_groups, WIDTH)

    sizes = in_training(fold_sizes)
    mean = in_training(np.bincount(folds, y)) / sizes
    null_models = np.zeros((n_groups, 4, WIDTH))
    null_models[:, path.LEAST_PENALTY] = rules.NO_SIGNAL
    ratio = np.where(sizes < n_predictors, rules.WIDE_PATH_RATIO, rules.PATH_RATIO)
    null_models[:, path.DECAY] = ratio ** (1 / (rules.PATH_LENGTH - 1))
    if binomial:
        null_models[:, path.LEAST_PENALTY][(mean == 0) | (mean == 1)] = np.inf
        mean = np.clip(mean, 1e-15, 1 - 1e-15)
        null_models[:, path.INTERCEPT] = np.log(mean / (1 - mean))
    else:
        null_models[:, path.INTERCEPT] = mean
        null_models[:, path.SATURATED_LOSS] = -0.5 * in_training(fold_squares) / sizes

    units_are_rows = len(y) < rules.LEAST_ROWS_PER_FOLD * len(fold_sizes)
    return Task(
        y=y,
        left_out_of=folds + 1 if cross_validated else np.full_like(folds, -1),
        training_sizes=sizes,
        null_models=null_models,
        held_out_constants=fold_squares * (0.0 if binomial else 0.5),
        unit_sizes=np.ones(len(y)) if units_are_rows else fold_sizes,
        units_are_rows=units_are_rows,
        binomial=binomial,
        fixed_penalty=0.0 if cross_validated else float(penalty),
        standard_errors=float(penalty == "1se"),
    )


def _lanes(count: int) -> NDArray:
    """Zeroed lanes that start on a cache line."""
    memory = np.zeros(count * WIDTH + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + count * WIDTH].reshape(count, WIDTH)


def _integers(count: int) -> NDArray:
    return np.zeros(count, dtype=np.int64)


def _matrix(n_rows: int, n_columns: int) -> Matrix:
    return Matrix(
        dense=np.zeros((n_rows, n_columns)),
        starts=_integers(n_rows + 1),
        columns=_integers(n_rows * n_columns),
        values=np.zeros(n_rows * n_columns),
        units=np.ones(n_columns),
        probe=np.array([math.sin((i + 1.0) ** 2) for i in range(n_rows)]),
    )


def _state(n_rows: int, n_columns: int) -> State:
    triangle = n_columns * (n_columns + 1) // 2
    return State(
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


def _scratch(task: Task, n_patterns: int, n_rows: int, n_columns: int) -> Scratch:
    return Scratch(
        slots=_integers(n_patterns) - 1,
        chosen=_integers(n_rows),
        distinct=_integers(len(task.y)),
        counts=np.zeros(n_rows),
        sums=np.zeros(n_rows),
        training=Sample(_lanes(n_rows), _lanes(n_rows)),
        held_out=Sample(_lanes(n_rows), _lanes(n_rows)),
        links=_lanes(n_rows),
        cumulants=_lanes(n_rows),
        positions=_integers(WIDTH),
        penalties=np.zeros(rules.PATH_LENGTH),
        coefficients=np.zeros((rules.PATH_LENGTH, n_columns)),
        losses=np.zeros((rules.PATH_LENGTH, len(task.unit_sizes))),
        mean_losses=np.zeros(rules.PATH_LENGTH),
    )
