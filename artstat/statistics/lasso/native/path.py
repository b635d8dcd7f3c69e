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
from artstat.statistics.lasso.native.model import Matrix, Sample, evaluate, measure_columns
from artstat.statistics.lasso.native.newton import State, restart, solve

# The rows of `null_model`: what each lane knows from y alone, the same for every copy.
INTERCEPT, SATURATED_LOSS, LEAST_PENALTY, DECAY = range(4)


class Path(NamedTuple):
    penalties: NDArray  # (steps, WIDTH)
    coefficients: NDArray  # (steps × columns, WIDTH)
    lengths: NDArray  # (WIDTH,)


@kernel
def walk_path(
    matrix: Matrix,
    n_rows: int,
    sample: Sample,
    null_model: NDArray,
    binomial: bool,
    fixed_penalty: float,
    state: State,
    path: Path,
) -> None:
    """Fill in each lane's own path, or one that ends at `fixed_penalty` if that is positive."""
    n_columns = len(state.coefficients)
    measure_columns(matrix, n_rows, sample.weights, state.deviations, state.scratch)
    restart(state)
    store(state.coefficients, 0, load(null_model, INTERCEPT))
    null_loss = evaluate(matrix, n_rows, sample, binomial, state.coefficients, state.scores, state.curvatures)
    penalty = spread(0.0)
    for j in range(1, n_columns):
        penalty = larger(penalty, magnitude(load(state.scores, j)) / load(state.deviations, j))
    running = where(penalty > load(null_model, LEAST_PENALTY), 1.0, 0.0)

    n_steps, decay = rules.PATH_LENGTH, load(null_model, DECAY)
    if fixed_penalty > 0:
        store(path.penalties, 0, penalty)
        n_steps = rules.FIXED_PATH_LENGTH
        decay = spread(math.pow(fixed_penalty / path.penalties[0, 0], 1 / (n_steps - 1)))
        running = where(penalty > fixed_penalty, running, 0.0)

    loss, explained, lengths = null_loss, spread(0.0), spread(1.0)
    n_used = 1
    for step in range(n_steps):
        if step > 0:
            penalty = where(running > 0.0, penalty * decay, penalty)
            loss, n_used = solve(matrix, n_rows, sample, binomial, state, penalty, running, loss, n_used)
            lengths += running
        store(path.penalties, step, penalty)
        for j in range(n_columns):
            store(path.coefficients, step * n_columns + j, load(state.coefficients, j))

        before = explained
        explained = (null_loss - loss) / (null_loss - load(null_model, SATURATED_LOSS))
        if fixed_penalty == 0 and step + 1 >= rules.SHORTEST_PATH:
            least_gain = spread(rules.LEAST_GAIN) if binomial else rules.LEAST_GAIN * explained
            goes_on = (explained - before >= least_gain) & (explained <= rules.MOST_EXPLAINED)
            running = where(goes_on, running, 0.0)
        if not any_lane(running > 0.0):
            break
    store(state.scratch, 0, lengths)
    for lane in range(WIDTH):
        path.lengths[lane] = int(state.scratch[0, lane])


@kernel
def interpolate(path: Path, penalty: float, positions: NDArray, coefficients: NDArray) -> None:
    """Each lane's coefficients at `penalty`: linear between its own steps, and level beyond them.

    `positions` remembers where each lane was, so penalties must come in falling order.
    """
    n_columns = len(coefficients)
    for lane in range(WIDTH):
        last = path.lengths[lane] - 1
        above = positions[lane]
        while above < last and path.penalties[above + 1, lane] >= penalty:
            above += 1
        positions[lane] = above
        below, share = above, 0.0
        if above < last and path.penalties[above, lane] > penalty:
            below = above + 1
            share = (path.penalties[above, lane] - penalty) / (
                path.penalties[above, lane] - path.penalties[below, lane]
            )
        for j in range(n_columns):
            start = path.coefficients[above * n_columns + j, lane]
            coefficients[j, lane] = start + share * (path.coefficients[below * n_columns + j, lane] - start)
