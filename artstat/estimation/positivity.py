"""A level has no mean over rows that couldn't have had it. Which periods count, then, or why none can."""

import numpy as np

from artstat.errors import DataError

_FEWEST_CLOSED = 30  # draws in a row; a shorter run may be a run of one kind of row
_LONGEST_BURN_IN = 0.25  # of the draws
_STANDARD_ERRORS = 5  # a false alarm in a million, if the inverses were normal
_UNSEEN_DRAWS = 20  # they are skewed, so allow for missing this many more as large as the largest
_ROUNDING = 0.05  # logged probabilities are often rounded or simulated


def open_periods(draws: np.ndarray, closed: np.ndarray, compared: str) -> np.ndarray:
    """For a rule that reads the row itself. `closed` counts each period's draws that lacked a level.

    A level may be closed to all rows for a time, or to some during a burn-in. Later than that, leaving out
    the rows that it was closed to would change whose effect is estimated.
    """
    is_closed = np.isclose(closed, draws)
    run = np.cumsum(~is_closed)
    run_sizes = np.bincount(run, draws * is_closed)
    is_closed_to_all = is_closed & (run_sizes[run] >= _FEWEST_CLOSED)
    is_open = ~is_closed_to_all
    closed_to_some = np.flatnonzero((closed > 0) & is_open)
    if is_closed.all() or not len(closed_to_some):
        return closed == 0

    burn_in = slice(closed_to_some[-1] + 1)
    if draws[burn_in] @ is_open[burn_in] > _LONGEST_BURN_IN * (draws @ is_open):
        raise DataError(
            f"The design gave some kinds of row no chance of {compared}, so there is no average over all "
            "rows. Estimate among the rows that had a chance, with subset=, or within each kind, with by=."
        )
    is_open[burn_in] = False
    return is_open


def refuse_unlikely_inverses(terms: np.ndarray, count: np.ndarray, level: str) -> None:
    """`terms` are the rows' weights times 1{the row had the level} / its probability. They should sum to 1.

    Where only a row's own probability is logged, nothing else would show rows that had no chance.
    """
    total = count @ terms
    margin = _STANDARD_ERRORS * np.sqrt(max(count @ terms**2 - total**2 / count.sum(), 0)) + _ROUNDING
    if total - margin > 1:
        cause = (
            "Check that the column has the probability of each row's own level, and that no row was removed."
        )
    elif total + margin + _UNSEEN_DRAWS * terms.max() < 1:
        cause = (
            "So some rows had next to no chance of it, or rows were removed. Estimate among the rows that "
            "had a chance, with subset= or by=, or log every level's probability."
        )
    else:
        return
    raise DataError(
        f"By their logged probabilities, the rows with {level} stand for {total:.0%} of all rows, where they "
        f"should stand for about 100%. {cause}"
    )
