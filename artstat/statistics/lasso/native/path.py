"""glmnet's path of penalties, walked in every lane at once."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from artstat.statistics.lasso import rules
from artstat.statistics.lasso.native.lanes import (
    WIDTH,
    any_lane,
    kernel,
    larger,
    load,
    magnitude,
    spread,
    store,
    where,
)
from artstat.statistics.lasso.native.model import DistinctRows, LaneSample, evaluate, measure_columns
from artstat.statistics.lasso.native.newton import NewtonState, restart, solve

# The rows of `null_model`: what each lane knows from y alone, the same for every copy.
INTERCEPT = 0  # Of the model without columns.
SATURATED_LOSS = 1  # The loss of a perfect fit.
LEAST_PENALTY = 2  # A path that would start no higher is the intercept alone.
DECAY = 3  # The ratio of each penalty to the one before.
NULL_MODEL_ROWS = 4


class LanePaths(NamedTuple):
    """Each lane's fits, at its own falling penalties."""

    penalties: NDArray  # (steps, WIDTH)
    coefficients: NDArray  # (steps × columns, WIDTH)
    lengths: NDArray  # (WIDTH,): each lane's number of steps.
    last_losses: NDArray  # (1, WIDTH): half the mean deviance of each lane's last fit, on its own rows.


@kernel
def walk_path(
    matrix: DistinctRows,
    n_rows: int,
    sample: LaneSample,
    null_model: NDArray,
    binomial: bool,
    fixed_penalty: float,
    path_end: float,
    state: NewtonState,
    paths: LanePaths,
) -> None:
    """Fill in each lane's own path. It ends at `fixed_penalty` or at `path_end`, if one is positive."""
    n_columns = len(state.coefficients)
    measure_columns(matrix, n_rows, sample.weights, state.deviations, state.scratch)
    restart(state)
    store(state.coefficients, 0, load(null_model, INTERCEPT))
    null_loss = evaluate(matrix, n_rows, sample, binomial, state.coefficients, state.scores, state.curvatures)

    # The path starts at the least penalty that zeroes every coefficient.
    penalty = spread(0.0)
    for j in range(1, n_columns):
        penalty = larger(penalty, magnitude(load(state.scores, j)) / load(state.deviations, j))
    running = where(penalty > load(null_model, LEAST_PENALTY), 1.0, 0.0)  # 0 once a lane's path ends.

    n_steps = rules.PATH_LENGTH
    decay = load(null_model, DECAY)
    if fixed_penalty > 0:
        store(paths.penalties, 0, penalty)  # A single lane can be read only from memory.
        first_penalty = paths.penalties[0, 0]
        n_steps = rules.FIXED_PATH_LENGTH
        decay = spread(math.pow(fixed_penalty / first_penalty, 1 / (n_steps - 1)))
        running = where(penalty > fixed_penalty, running, 0.0)

    loss = null_loss
    explained = spread(0.0)
    lengths = spread(1.0)
    n_used = 1  # The intercept.
    for step in range(n_steps):
        if step > 0:
            penalty = where(running > 0.0, penalty * decay, penalty)
            loss, n_used = solve(matrix, n_rows, sample, binomial, state, penalty, running, loss, n_used)
            lengths += running
        store(paths.penalties, step, penalty)
        for j in range(n_columns):
            store(paths.coefficients, step * n_columns + j, load(state.coefficients, j))

        explained_before = explained
        explained = (null_loss - loss) / (null_loss - load(null_model, SATURATED_LOSS))
        if fixed_penalty == 0 and path_end > 0:
            running = where(penalty > path_end, running, 0.0)
        elif fixed_penalty == 0 and step + 1 >= rules.SHORTEST_PATH:
            least_gain = spread(rules.LEAST_GAIN) if binomial else rules.LEAST_GAIN * explained
            goes_on = (explained - explained_before >= least_gain) & (explained <= rules.MOST_EXPLAINED)
            running = where(goes_on, running, 0.0)
        if not any_lane(running > 0.0):
            break

    store(paths.last_losses, 0, loss - load(null_model, SATURATED_LOSS))
    store(state.scratch, 0, lengths)
    for lane in range(WIDTH):
        paths.lengths[lane] = int(state.scratch[0, lane])


@kernel
def interpolate(paths: LanePaths, penalty: float, positions: NDArray, coefficients: NDArray) -> None:
    """Fill in each lane's coefficients at `penalty`: linear between its own steps, and level beyond them.

    `positions` remembers where each lane was, so penalties must come in falling order.
    """
    n_columns = len(coefficients)
    for lane in range(WIDTH):
        last = paths.lengths[lane] - 1
        above = positions[lane]
        while above < last and paths.penalties[above + 1, lane] >= penalty:
            above += 1
        positions[lane] = above

        below = above
        share = 0.0
        penalty_above = paths.penalties[above, lane]
        if above < last and penalty_above > penalty:
            below = above + 1
            share = (penalty_above - penalty) / (penalty_above - paths.penalties[below, lane])
        for j in range(n_columns):
            start = paths.coefficients[above * n_columns + j, lane]
            end = paths.coefficients[below * n_columns + j, lane]
            coefficients[j, lane] = start + share * (end - start)
