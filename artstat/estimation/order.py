"""A log whose rule is unknown, and which has no batches, has nothing but its order to tell the time by."""

import numpy as np

from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.errors import DataError

_EXPECTED_SWITCHES = 30  # with so many due, a log in order has a negligible chance of showing almost none
_FEWEST_UNUSUAL = 15  # outcomes; so many come in sorted order by chance in under one log in 10⁸


def refuse_sorted(log: Log, rule: Rule, y: np.ndarray) -> None:
    """Sorted by level or by outcome, a file would seem to drift, and its effect would be taken for that."""
    variable = rule.variable
    drawn = np.flatnonzero(was_drawn(log, variable))
    codes = log.assigned(variable.name)[drawn]
    if np.count_nonzero(np.diff(codes)) < variable.size:
        own = rule.logged_probabilities(log)[codes, drawn]
        if (1 - own).sum() >= _EXPECTED_SWITCHES:
            raise _sorted_by(repr(variable.name))

    seen = y[~np.isnan(y)]
    steps = np.diff(seen)
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    if is_sorted and np.count_nonzero(seen != seen[len(seen) // 2]) >= _FEWEST_UNUSUAL:
        raise _sorted_by("the outcome")


def _sorted_by(what: str) -> DataError:
    return DataError(
        f"The rows are sorted by {what}. With Logged weights and no Batch, they must be in the order in "
        "which they were assigned. Give order_by a column of times. If the probabilities followed only a "
        "row's covariates, declare that rule, and the order won't matter."
    )
