"""cv.glmnet's choice of penalty, for one copy after another."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from artstat.statistics.lasso import rules
from artstat.statistics.lasso.native.lanes import WIDTH, kernel, larger, load, smaller, spread, store
from artstat.statistics.lasso.native.model import Matrix, Sample, fill_matrix, logistic, predict_row
from artstat.statistics.lasso.native.newton import State
from artstat.statistics.lasso.native.path import Path, interpolate, walk_path

_LARGEST_LINK = math.log(1 / rules.LEAST_PROBABILITY - 1)


class Task(NamedTuple):
    """What all copies share. Fit 0 is on every row and fit f + 1 leaves out fold f, in groups of WIDTH."""

    y: NDArray
    left_out_of: NDArray  # By row: the fit that doesn't see it.
    training_sizes: NDArray  # (groups, WIDTH)
    null_models: NDArray  # (groups, 4, WIDTH)
    held_out_constants: NDArray  # By fold: the part of its loss that no fit changes.
    unit_sizes: NDArray  # The rows in each unit over which the loss's standard error is taken.
    units_are_rows: bool
    binomial: bool
    fixed_penalty: float  # 0 to cross-validate.
    standard_errors: float  # How far above its minimum the loss may be.


class Scratch(NamedTuple):
    slots: NDArray  # By pattern: its distinct row in this copy, or -1.
    chosen: NDArray  # By distinct row: its pattern.
    distinct: NDArray  # By row: its distinct row.
    counts: NDArray  # By distinct row.
    sums: NDArray
    training: Sample
    held_out: Sample  # Plain counts and sums.
    links: NDArray
    cumulants: NDArray
    positions: NDArray
    penalties: NDArray  # Fit 0's path.
    coefficients: NDArray
    losses: NDArray  # (steps, units): half the mean deviance.
    mean_losses: NDArray


@kernel
def _find_distinct_rows(index: NDArray, y: NDArray, scratch: Scratch) -> int:
    """Number them by first appearance, so that the order of every sum depends on this copy alone."""
    n_rows = 0
    for row in range(len(index)):
        i = scratch.slots[index[row]]
        if i < 0:
            i = scratch.slots[index[row]] = n_rows
            scratch.chosen[i] = index[row]
            scratch.counts[i] = scratch.sums[i] = 0.0
            n_rows += 1
        scratch.distinct[row] = i
        scratch.counts[i] += 1.0
        scratch.sums[i] += y[row]
    for i in range(n_rows):
        scratch.slots[scratch.chosen[i]] = -1
    return n_rows


@kernel
def _split(task: Task, group: int, n_rows: int, scratch: Scratch) -> None:
    training, held_out = scratch.training, scratch.held_out
    for i in range(n_rows):
        store(held_out.weights, i, 0.0)
        store(held_out.totals, i, 0.0)
    for row in range(len(task.y)):
        lane = task.left_out_of[row] - group * WIDTH
        if 0 <= lane < WIDTH:
            held_out.weights[scratch.distinct[row], lane] += 1.0
            held_out.totals[scratch.distinct[row], lane] += task.y[row]
    size = load(task.training_sizes, group)
    for i in range(n_rows):
        store(training.weights, i, (scratch.counts[i] - load(held_out.weights, i)) / size)
        store(training.totals, i, (scratch.sums[i] - load(held_out.totals, i)) / size)


@kernel
def _score_held_out(
    task: Task, group: int, matrix: Matrix, n_rows: int, coefficients: NDArray, step: int, scratch: Scratch
) -> None:
    total = spread(0.0)
    for i in range(n_rows):
        link = predict_row(matrix, i, coefficients)
        if task.binomial:
            link = smaller(larger(link, -_LARGEST_LINK), _LARGEST_LINK)
            cumulant = logistic(link)[1]
        else:
            cumulant = 0.5 * link * link
        store(scratch.links, i, link)
        store(scratch.cumulants, i, cumulant)
        total += load(scratch.held_out.weights, i) * cumulant - load(scratch.held_out.totals, i) * link

    if task.units_are_rows:
        for row in range(len(task.y)):
            i, lane, y = scratch.distinct[row], task.left_out_of[row] - group * WIDTH, task.y[row]
            if 0 <= lane < WIDTH:
                loss = scratch.cumulants[i, lane] - y * scratch.links[i, lane]
                scratch.losses[step, row] = loss if task.binomial else loss + 0.5 * y * y
    else:
        store(scratch.cumulants, 0, total)
        for lane in range(WIDTH):
            fold = group * WIDTH + lane - 1
            if 0 <= fold < len(task.unit_sizes):
                loss = scratch.cumulants[0, lane] + task.held_out_constants[fold]
                scratch.losses[step, fold] = loss / task.unit_sizes[fold]


@kernel
def _choose_step(task: Task, n_steps: int, scratch: Scratch) -> int:
    sizes, losses, means = task.unit_sizes, scratch.losses, scratch.mean_losses
    best, least = 0, np.inf
    for step in range(n_steps):
        total = 0.0
        for unit in range(len(sizes)):
            total += sizes[unit] * losses[step, unit]
        means[step] = total / len(task.y)
        if means[step] < least:
            best, least = step, means[step]
    squares = 0.0
    for unit in range(len(sizes)):
        squares += sizes[unit] * (losses[best, unit] - least) * (losses[best, unit] - least)
    error = math.sqrt(squares / len(task.y) / (len(sizes) - 1))
    for step in range(best):
        if means[step] <= least * (1 + rules.TIED_LOSS) + task.standard_errors * error:
            return step
    return best


@kernel
def fit_copy(
    patterns: NDArray,
    index: NDArray,
    task: Task,
    matrix: Matrix,
    state: State,
    path: Path,
    scratch: Scratch,
    result: NDArray,
) -> None:
    n_rows = _find_distinct_rows(index, task.y, scratch)
    fill_matrix(matrix, patterns, scratch.chosen, n_rows)
    n_columns, n_steps = len(state.coefficients), 0
    for group in range(len(task.training_sizes)):
        _split(task, group, n_rows, scratch)
        null_model = task.null_models[group]
        walk_path(
            matrix, n_rows, scratch.training, null_model, task.binomial, task.fixed_penalty, state, path
        )
        if group == 0:
            n_steps = path.lengths[0]
            for step in range(n_steps):
                scratch.penalties[step] = path.penalties[step, 0]
                for j in range(n_columns):
                    scratch.coefficients[step, j] = path.coefficients[step * n_columns + j, 0]
        if task.fixed_penalty == 0:
            for lane in range(WIDTH):
                scratch.positions[lane] = 0
            for step in range(n_steps):
                interpolate(path, scratch.penalties[step], scratch.positions, state.previous)
                _score_held_out(task, group, matrix, n_rows, state.previous, step, scratch)
    step = _choose_step(task, n_steps, scratch) if task.fixed_penalty == 0 else n_steps - 1
    for j in range(1, n_columns):
        result[j - 1] = scratch.coefficients[step, j] / matrix.units[j]
