"""The lasso at one penalty per lane, by Newton's method on an active set.

With the signs of the nonzero coefficients held, the problem is smooth. A column joins when its score
exceeds its penalty, and leaves when a step carries its coefficient to zero.

`j` is a column of the matrix. `a`, `b` and `c` are places in `NewtonState.used`. A lower triangle is stored
row after row, so its row `a` starts at a(a + 1)/2.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from artstat.statistics.lasso.native.lanes import (
    Lanes,
    Mask,
    any_lane,
    kernel,
    larger,
    load,
    magnitude,
    smaller,
    spread,
    store,
    where,
)
from artstat.statistics.lasso.native.model import DistinctRows, LaneSample, evaluate

TOLERANCE = 1e-6  # On the optimality conditions, as a share of the penalty.
_INTERCEPT_SHARE = 0.01  # The intercept's score is held to this share of the columns' tolerance.
_SCORE_ROUNDING = 1e-13  # y and the columns are of size 1, so a score below this may be rounding alone.
_OBJECTIVE_ROUNDING = 1e-12  # A step that raises the objective by no more than this is not halved.
# These two limits only guarantee an end.
_MOST_STEPS = 200
_MOST_HALVINGS = 40
# One fresh logistic Hessian a penalty is usually enough, at the second step. After this step each has one.
_LAST_STEP_WITH_OLD_HESSIAN = 3
_BEYOND_THE_STEP = 2.0  # As a share of Newton's step, whose full length is 1.
# Lets a column that depends on the active ones join: the step is then long, and pushes one of them out.
# It shapes the steps only, not the solution.
_RIDGE = 1e-11


class NewtonState(NamedTuple):
    """The solver's memory. The arrays before `used` hold lanes."""

    # By column.
    coefficients: NDArray
    previous: NDArray  # The coefficients before the present step.
    signs: NDArray  # 0 where inactive. The intercept is always active.
    scores: NDArray  # The loss's negative gradient.
    deviations: NDArray
    # By distinct row.
    curvatures: NDArray
    # By place in `used`, the columns that have been active in any lane on this path.
    slopes: NDArray  # The negative gradient of the loss plus the penalty.
    direction: NDArray  # Newton's step.
    inverse_pivots: NDArray  # 1 / D, in the Hessian's factorisation LDLᵀ.
    scratch: NDArray
    hessian: NDArray  # Lower triangles, row after row.
    factor: NDArray  # L
    used: NDArray
    places: NDArray  # By column: its place in `used`, or -1.
    # The nonzeros of one row.
    row_places: NDArray
    row_values: NDArray


@kernel
def _fill_hessian(matrix: DistinctRows, n_rows: int, state: NewtonState, n_known: int, n_used: int) -> None:
    """Compute the Hessian's rows from `n_known` on."""
    hessian = state.hessian
    places = state.row_places
    values = state.row_values
    used = state.used
    dense = matrix.dense
    for at in range(n_known * (n_known + 1) // 2, n_used * (n_used + 1) // 2):
        store(hessian, at, 0.0)
    for i in range(n_rows):
        # Gather the row's nonzeros without a branch: a zero is written, and then written over.
        n_nonzeros = 0
        for a in range(n_used):
            value = dense[i, used[a]]
            places[n_nonzeros] = a
            values[n_nonzeros] = value
            n_nonzeros += value != 0
        for first in range(n_nonzeros):
            a = places[first]
            if a >= n_known:
                weighted = load(state.curvatures, i) * values[first]
                for second in range(first + 1):
                    at = a * (a + 1) // 2 + places[second]
                    store(hessian, at, load(hessian, at) + weighted * values[second])


@kernel
def _factorise(state: NewtonState, n_valid: int, n_used: int) -> None:
    """Compute LDLᵀ from row `n_valid` on. An inverse pivot of 0 takes a column out of its lane's system."""
    factor = state.factor
    unscaled = state.scratch  # The present row of LD.
    for a in range(n_valid, n_used):
        row = a * (a + 1) // 2
        diagonal = load(state.hessian, row + a)
        pivot = diagonal * (1 + _RIDGE)
        for b in range(a):
            earlier_row = b * (b + 1) // 2
            entry = load(state.hessian, row + b)
            for c in range(b):
                entry -= load(unscaled, c) * load(factor, earlier_row + c)
            store(unscaled, b, entry)
            scaled = entry * load(state.inverse_pivots, b)
            store(factor, row + b, scaled)
            pivot -= entry * scaled
        active = load(state.signs, state.used[a]) != 0.0
        store(state.inverse_pivots, a, where(active, 1.0 / larger(pivot, _RIDGE * diagonal), 0.0))


@kernel
def _find_direction(state: NewtonState, n_used: int) -> None:
    """Solve LDLᵀ × direction = slopes: forwards through L, then by D, then backwards through Lᵀ."""
    factor = state.factor
    direction = state.direction
    for a in range(n_used):
        entry = load(state.slopes, a)
        for b in range(a):
            entry -= load(factor, a * (a + 1) // 2 + b) * load(direction, b)
        store(direction, a, entry)
    for a in range(n_used):
        store(direction, a, load(direction, a) * load(state.inverse_pivots, a))
    for a in range(n_used - 1, 0, -1):
        entry = load(direction, a)
        for b in range(a):
            store(direction, b, load(direction, b) - load(factor, a * (a + 1) // 2 + b) * entry)


@kernel
def _advance(state: NewtonState, n_used: int) -> int:
    """Follow the direction to its end, or until a coefficient reaches zero and leaves the active set.

    Returns the first place that left in any lane, or `n_used` if none did.
    """
    reaches = state.scratch  # The share of the step at which each coefficient would be zero.
    length = spread(1.0)
    for a in range(1, n_used):
        j = state.used[a]
        change = load(state.direction, a)
        shrinking = change * load(state.signs, j) < 0.0
        reach = where(shrinking, magnitude(load(state.coefficients, j) / change), _BEYOND_THE_STEP)
        store(reaches, a, reach)
        length = smaller(length, reach)
    store(reaches, 0, _BEYOND_THE_STEP)  # The intercept never leaves.

    first_left = n_used
    for a in range(n_used - 1, -1, -1):
        j = state.used[a]
        leaves = load(reaches, a) <= length
        moved = load(state.coefficients, j) + length * load(state.direction, a)
        store(state.coefficients, j, where(leaves, 0.0, moved))
        store(state.signs, j, where(leaves, 0.0, load(state.signs, j)))
        store(state.slopes, a, load(state.slopes, a) * (1.0 - length))
        if any_lane(leaves):
            first_left = a
    return first_left


@kernel
def _admit(state: NewtonState, penalty: Lanes, running: Lanes, n_used: int) -> tuple[Lanes, int, int]:
    """Activate the columns that break the optimality conditions.

    Returns 1 in the lanes that are not solved yet, the new number of used columns, and the first
    place whose activity changed.
    """
    slack = TOLERANCE * penalty + _SCORE_ROUNDING
    intercept_slack = _INTERCEPT_SHARE * slack + _SCORE_ROUNDING
    unsolved = where(magnitude(load(state.scores, 0)) > intercept_slack, running, 0.0)
    first_changed = len(state.used)
    for j in range(1, len(state.scores)):
        score = load(state.scores, j)
        sign = load(state.signs, j)
        deviation = load(state.deviations, j)
        # At the optimum an inactive score is within its bound, and an active one is at it, with its sign.
        bound = penalty * deviation
        excess = where(sign == 0.0, magnitude(score) - bound, magnitude(score - sign * bound))
        breaks = (excess > slack * deviation) & (running > 0.0)
        unsolved = where(breaks, 1.0, unsolved)
        joins = breaks & (sign == 0.0)
        if any_lane(joins):
            sign_of_score = where(score > 0.0, 1.0, -1.0)
            store(state.signs, j, where(joins, sign_of_score, sign))
            if state.places[j] < 0:
                state.places[j] = n_used
                state.used[n_used] = j
                n_used += 1
            if state.places[j] < first_changed:
                first_changed = state.places[j]
    return unsolved, n_used, first_changed


@kernel
def _l1_norm(state: NewtonState, n_used: int) -> Lanes:
    """Return what the penalty multiplies: the sum of the standardised coefficients' sizes."""
    norm = spread(0.0)
    for a in range(1, n_used):
        j = state.used[a]
        norm += magnitude(load(state.coefficients, j)) * load(state.deviations, j)
    return norm


@kernel
def restart(state: NewtonState) -> None:
    """Forget every column but the intercept."""
    for j in range(len(state.signs)):
        store(state.coefficients, j, 0.0)
        store(state.signs, j, 0.0)
        state.places[j] = -1
    store(state.signs, 0, 1.0)
    state.places[0] = 0
    state.used[0] = 0


@kernel
def solve(
    matrix: DistinctRows,
    n_rows: int,
    sample: LaneSample,
    binomial: bool,
    state: NewtonState,
    penalty: Lanes,
    running: Lanes,
    loss: Lanes,
    n_used: int,
) -> tuple[Lanes, int]:
    """Move the running lanes from the last solution, whose loss is given, to the one at `penalty`.

    Returns the new loss and number of used columns. The Hessian and its factor carry over between calls.
    """
    for step in range(_MOST_STEPS):
        # The first `n_known` rows of the Hessian are up to date, and the first `n_valid` of its factor.
        n_known = n_used if n_used > 1 else 0  # Nothing is computed until a column joins.
        unsolved, n_used, n_valid = _admit(state, penalty, running, n_used)
        if not any_lane(unsolved > 0.0):
            break
        # A Gaussian Hessian doesn't depend on the coefficients, so it only ever gains rows.
        if binomial and (step == 1 or step > _LAST_STEP_WITH_OLD_HESSIAN or n_used > n_known):
            n_known = 0
        if n_known < n_used:
            if n_known < n_valid:
                n_valid = n_known
            _fill_hessian(matrix, n_rows, state, n_known, n_used)

        objective = loss + penalty * _l1_norm(state, n_used)
        for a in range(n_used):
            j = state.used[a]
            slope = load(state.scores, j) - load(state.signs, j) * penalty * load(state.deviations, j)
            store(state.slopes, a, slope * running)
            store(state.previous, j, load(state.coefficients, j))
        while True:  # Ends, since each further round has fewer active columns.
            _factorise(state, n_valid, n_used)
            _find_direction(state, n_used)
            n_valid = _advance(state, n_used)
            if n_valid == n_used:
                break

        for halvings in range(_MOST_HALVINGS + 1):
            loss = evaluate(
                matrix, n_rows, sample, binomial, state.coefficients, state.scores, state.curvatures
            )
            worse = loss + penalty * _l1_norm(state, n_used) > objective + _OBJECTIVE_ROUNDING
            if halvings == _MOST_HALVINGS or not any_lane(worse):
                break
            _halve_step(state, worse, n_used)
        if halvings > 0:  # Halving may have brought back a column that had left.
            _factorise(state, 0, n_used)
    return loss, n_used


@kernel
def _halve_step(state: NewtonState, worse: Mask, n_used: int) -> None:
    """Go half way back to the previous coefficients, in the lanes that got `worse`."""
    for a in range(n_used):
        j = state.used[a]
        value = load(state.coefficients, j)
        value = where(worse, 0.5 * (value + load(state.previous, j)), value)
        store(state.coefficients, j, value)
        if a > 0:
            sign = where(value < 0.0, -1.0, 0.0)
            sign = where(value > 0.0, 1.0, sign)
            store(state.signs, j, sign)
