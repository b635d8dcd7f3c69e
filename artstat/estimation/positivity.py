"""A level has no mean over rows that couldn't have had it. Which periods count, then, or why none can."""

import numpy as np

from artstat.errors import DataError

FAINT = 0.15
"""Of an even share. Among three levels that is 5%, from which a bandit's can soon fall to a rounded 0."""
_LONG_RUN = 30  # draws; a shorter one may be a run of one kind of row
_FEW_CLOSED = 0.02  # of the draws; leaving out so few, and no more than a long run, hardly moves an average
_LONGEST_BURN_IN = 0.25  # of the draws
_STANDARD_ERRORS = 5  # a false alarm in a million, if the inverses were normal
_UNSEEN_DRAWS = 20  # they are skewed, so allow for missing this many more as large as the largest
_ROUNDING = 0.05  # logged probabilities are often rounded or simulated


def open_periods(draws: np.ndarray, closed: np.ndarray, faint: np.ndarray, compared: str) -> np.ndarray:
    """For a rule that reads the row itself. `closed` counts each period's draws that lacked a level.

    A level may be given up for a time, or closed to some rows during a burn-in. Later than that, leaving out
    the rows that it was closed to would change whose effect is estimated. `faint` counts the draws that had
    next to no chance of it too, since a probability that is being given up may be rounded to 0 now and then.
    """
    is_faint = np.isclose(faint, draws)
    run = np.cumsum(~is_faint)
    run_sizes = np.bincount(run, draws * is_faint)
    # The log's end may cut a run short, as when a trial stops soon after it has closed a level.
    is_cut_short = (run == run[-1]) & (run_sizes[-1] <= _LONGEST_BURN_IN * draws.sum())
    is_given_up = is_faint & ((run_sizes[run] >= _LONG_RUN) | is_cut_short)
    closed_to_some = closed * ~is_given_up
    is_open = np.ones(len(draws), dtype=bool)
    if is_faint.all() or closed_to_some.sum() <= min(_LONG_RUN, _FEW_CLOSED * draws.sum()):
        return is_open

    burn_in = slice(np.flatnonzero(closed_to_some)[-1] + 1)
    if draws[burn_in] @ ~is_given_up[burn_in] > _LONGEST_BURN_IN * (draws @ ~is_given_up):
        raise DataError(
            f"The design gave some kinds of row no chance of {compared}, so there is no average over all "
            "rows. Estimate among the rows that had a chance, with subset=, or within each kind, with by=. "
            "If the kinds are dates, declare their column as the Batch."
        )
    is_open[burn_in] = False
    return is_open


def refuse_unlikely_inverses(
    weights: np.ndarray, inverses: np.ndarray, count: np.ndarray, period: np.ndarray, level: str
) -> None:
    """The weighted mean of 1{a row had the level} / its probability should be about 1.

    Where only a row's own probability is logged, nothing else would show rows that had no chance. A bandit
    may also give a level up, so the mean need only reach the weight of the periods in which it was drawn.
    """
    terms = weights * inverses
    least = (count * weights) @ (np.bincount(period, terms)[period] > 0)
    total = count @ terms
    margin = _STANDARD_ERRORS * np.sqrt(max(count @ terms**2 - total**2 / count.sum(), 0)) + _ROUNDING
    if total - margin > 1:
        cause = (
            "Check that the column has the probability of each row's own level, and that no row was removed."
        )
    elif total + margin + _UNSEEN_DRAWS * terms.max() < least:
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
