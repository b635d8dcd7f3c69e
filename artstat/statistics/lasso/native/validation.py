"""cv.glmnet's choice of penalty, for one copy after another."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from artstat.statistics.lasso import rules
from artstat.statistics.lasso.native.lanes import WIDTH, kernel, larger, load, smaller, spread, store
from artstat.statistics.lasso.native.model import (
    DistinctRows,
    LaneSample,
    fill_matrix,
    logistic,
    predict_row,
)
from artstat.statistics.lasso.native.newton import NewtonState
from artstat.statistics.lasso.native.path import LanePaths, interpolate, walk_path

_LARGEST_LINK = math.log(1 / rules.LEAST_PROBABILITY - 1)  # The logit of the largest held-out probability.


class LassoProblem(NamedTuple):
    """What all copies share. Fit 0 is on every row and fit f + 1 leaves out fold f, in groups of WIDTH."""

    y: NDArray
    left_out_of: NDArray  # By row: the fit that doesn't see it, or -1.
    training_sizes: NDArray  # (groups, WIDTH)
    null_models: NDArray  # (groups, NULL_MODEL_ROWS, WIDTH)
    held_out_constants: NDArray  # By fold: the part of its loss that no fit changes.
    unit_sizes: NDArray  # The rows in each unit over which the loss's standard error is taken.
    units_are_rows: bool  # Otherwise they are folds.
    binomial: bool
    fixed_penalty: float  # 0 to cross-validate.
    path_end: float  # 0 to end a cross-validated path as glmnet does.
    standard_errors: float  # How far above its minimum the loss may be.


class ValidationMemory(NamedTuple):
    """The arrays that one copy after another is worked out in."""

    distinct_of_pattern: NDArray  # Its distinct row in this copy. It is -1 between copies.
    distinct_of_row: NDArray
    # By distinct row.
    patterns: NDArray  # Its pattern.
    counts: NDArray  # Its number of rows.
    sums: NDArray  # Its sum of y.
    training: LaneSample
    held_out: LaneSample  # Plain counts and sums.
    links: NDArray
    cumulants: NDArray
    # By lane: where `interpolate` has got to.
    positions: NDArray
    # By step of fit 0's path.
    penalties: NDArray
    coefficients: NDArray
    losses: NDArray  # (steps, units): half the mean deviance.
    mean_losses: NDArray


@kernel
def fit_copy(
    patterns: NDArray,
    index: NDArray,
    problem: LassoProblem,
    matrix: DistinctRows,
    state: NewtonState,
    paths: LanePaths,
    memory: ValidationMemory,
    result: NDArray,
) -> float:
    """Write to `result` the slopes for the matrix `patterns[index]`, and return the fit's loss."""
    n_rows = _find_distinct_rows(index, problem.y, memory)
    fill_matrix(matrix, patterns, memory.patterns, n_rows)
    n_columns = len(state.coefficients)
    cross_validated = problem.fixed_penalty == 0
    n_steps = 0
    for group in range(len(problem.training_sizes)):
        _split(problem, group, n_rows, memory)
        null_model = problem.null_models[group]
        walk_path(
            matrix,
            n_rows,
            memory.training,
            null_model,
            problem.binomial,
            problem.fixed_penalty,
            problem.path_end,
            state,
            paths,
        )
        if group == 0:  # Its first lane is the fit on every row, which the next group would overwrite.
            n_steps = paths.lengths[0]
            for step in range(n_steps):
                memory.penalties[step] = paths.penalties[step, 0]
                for j in range(n_columns):
                    memory.coefficients[step, j] = paths.coefficients[step * n_columns + j, 0]
        if cross_validated:
            interpolated = state.previous  # The solver has no more use for it.
            for lane in range(WIDTH):
                memory.positions[lane] = 0
            for step in range(n_steps):
                interpolate(paths, memory.penalties[step], memory.positions, interpolated)
                _score_held_out(problem, group, matrix, n_rows, interpolated, step, memory)
    chosen = _choose_step(problem, n_steps, memory) if cross_validated else n_steps - 1
    for j in range(1, n_columns):
        result[j - 1] = memory.coefficients[chosen, j] / matrix.units[j]
    return memory.mean_losses[chosen] if cross_validated else paths.last_losses[0, 0]


@kernel
def _find_distinct_rows(index: NDArray, y: NDArray, memory: ValidationMemory) -> int:
    """Number them by first appearance, so that the order of every sum depends on this copy alone.

    Returns how many there are.
    """
    n_rows = 0
    for row in range(len(index)):
        pattern = index[row]
        i = memory.distinct_of_pattern[pattern]
        if i < 0:
            i = n_rows
            n_rows += 1
            memory.distinct_of_pattern[pattern] = i
            memory.patterns[i] = pattern
            memory.counts[i] = 0.0
            memory.sums[i] = 0.0
        memory.distinct_of_row[row] = i
        memory.counts[i] += 1.0
        memory.sums[i] += y[row]
    for i in range(n_rows):
        memory.distinct_of_pattern[memory.patterns[i]] = -1
    return n_rows


@kernel
def _split(problem: LassoProblem, group: int, n_rows: int, memory: ValidationMemory) -> None:
    """Fill in the held-out and the training sample of each fit in this group."""
    training = memory.training
    held_out = memory.held_out
    for i in range(n_rows):
        store(held_out.weights, i, 0.0)
        store(held_out.totals, i, 0.0)
    for row in range(len(problem.y)):
        lane = problem.left_out_of[row] - group * WIDTH
        if 0 <= lane < WIDTH:
            i = memory.distinct_of_row[row]
            held_out.weights[i, lane] += 1.0
            held_out.totals[i, lane] += problem.y[row]
    size = load(problem.training_sizes, group)
    for i in range(n_rows):
        store(training.weights, i, (memory.counts[i] - load(held_out.weights, i)) / size)
        store(training.totals, i, (memory.sums[i] - load(held_out.totals, i)) / size)


@kernel
def _score_held_out(
    problem: LassoProblem,
    group: int,
    matrix: DistinctRows,
    n_rows: int,
    coefficients: NDArray,
    step: int,
    memory: ValidationMemory,
) -> None:
    """Fill in this step's loss for each unit that the group's fits leave out.

    Half a row's deviance is cumulant(link) − y × link, plus y²/2 if Gaussian.
    """
    total = spread(0.0)
    for i in range(n_rows):
        link = predict_row(matrix, i, coefficients)
        if problem.binomial:
            link = smaller(larger(link, -_LARGEST_LINK), _LARGEST_LINK)
            _, cumulant = logistic(link)
        else:
            cumulant = 0.5 * link * link
        store(memory.links, i, link)
        store(memory.cumulants, i, cumulant)
        total += load(memory.held_out.weights, i) * cumulant - load(memory.held_out.totals, i) * link

    if problem.units_are_rows:
        for row in range(len(problem.y)):
            lane = problem.left_out_of[row] - group * WIDTH
            if 0 <= lane < WIDTH:
                i = memory.distinct_of_row[row]
                y = problem.y[row]
                loss = memory.cumulants[i, lane] - y * memory.links[i, lane]
                memory.losses[step, row] = loss if problem.binomial else loss + 0.5 * y * y
    else:
        store(memory.cumulants, 0, total)  # A single lane can be read only from memory.
        for lane in range(WIDTH):
            fold = group * WIDTH + lane - 1
            if 0 <= fold < len(problem.unit_sizes):
                loss = memory.cumulants[0, lane] + problem.held_out_constants[fold]
                memory.losses[step, fold] = loss / problem.unit_sizes[fold]


@kernel
def _choose_step(problem: LassoProblem, n_steps: int, memory: ValidationMemory) -> int:
    """Return the first step, and so the largest penalty, whose mean loss is close enough to the least."""
    sizes = problem.unit_sizes
    losses = memory.losses
    means = memory.mean_losses
    best = 0
    least = np.inf
    for step in range(n_steps):
        total = 0.0
        for unit in range(len(sizes)):
            total += sizes[unit] * losses[step, unit]
        means[step] = total / len(problem.y)
        if means[step] < least:
            best = step
            least = means[step]

    squares = 0.0
    for unit in range(len(sizes)):
        difference = losses[best, unit] - least
        squares += sizes[unit] * difference * difference
    standard_error = math.sqrt(squares / len(problem.y) / (len(sizes) - 1))
    bound = least * (1 + rules.TIED_LOSS) + problem.standard_errors * standard_error
    for step in range(best):
        if means[step] <= bound:
            return step
    return best
