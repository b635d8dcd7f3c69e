"""Whether a log's rows can be taken to be in the order of time.

A file may be sorted by level wherever the design doesn't need its order. A time that followed that order
would read the observed assignment, and the p-value would be wrong.
"""

import numpy as np

from artstat.compiler.dependence import reads_other_rows
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.language.variables import Variable

_SORTED_BY_CHANCE = 1e-4
"""At most this share of logs that are in a random order are taken for sorted."""


def order_is_vouched_for(log: Log) -> bool:
    """Return whether the user gave the order, or the design reads other rows and so needs it."""
    return log.has_order_by or reads_other_rows(log.blueprint)


def seems_sorted_by(log: Log, variable: Variable) -> bool:
    """Return whether nothing vouches for the order, and the variable's values come in too few runs.

    The runs are those of its commonest level, or of its values above their median.
    """
    if order_is_vouched_for(log):
        return False
    values = log.assigned(variable.name)[was_drawn(log, variable)]
    if variable.levels:
        commonest = np.bincount(values).argmax()
        marked = values == commonest
    else:
        marked = values > np.median(values)
    return chance_of_so_few_runs(marked) < _SORTED_BY_CHANCE


def chance_of_so_few_runs(marked: np.ndarray) -> float:
    """Return the probability that a shuffle has no more runs of marked rows than these have.

    m marked rows of n are cut into r runs in C(m − 1, r − 1) ways, and those are placed among the other rows
    in C(n − m + 1, r) ways. There are C(n, m) orders in all.
    """
    n = len(marked)
    m = int(marked.sum())
    if m == 0:
        return 1.0
    starts_run = np.diff(marked.astype(np.int8), prepend=0) > 0
    runs = np.arange(1, np.count_nonzero(starts_run) + 1)
    log_ways = _log_choose(m - 1, runs - 1) + _log_choose(n - m + 1, runs)
    return float(np.exp(log_ways - _log_choose(n, m)).sum())


def _log_choose(n: int, k: np.ndarray | int) -> np.ndarray:
    from scipy.special import betaln

    return -np.log(n + 1) - betaln(n - k + 1, k + 1)
