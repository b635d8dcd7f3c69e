"""Combining several statistics into one: each assignment is scored by the best of its ranks among them all.

The observed assignment and the copies are ranked at once and alike, so a test stays exact. Nothing here may
read the observed values but as one more row. It is the minimum p-value of Westfall and Young (1993).
"""

from collections.abc import Sequence

import numpy as np

SAME_SHARE = 1e-11
"""Sums of the same weights in another order differ by less than this part of themselves."""
_ROOM_FOR_TIES = 1e-3
"""The part of the gap between two ranks that a tie-break may use, so that it never changes their order."""
_SAME_SIZE = 1e-9  # standardised values that differ by less differ only in rounding
_LEAST_SD = 1e-6  # with less spread than this, values are constant but for rounding


def best_rank_scores(shares: np.ndarray, tie_breaks: np.ndarray) -> np.ndarray:
    """−log₁₀ of each assignment's smallest share, nudged so that the smaller tie-break wins a tie.

    `shares` is (assignments, statistics): the share of all assignments that are at least as extreme. Every
    statistic has some assignment at rank 1, so with no tie-break many statistics could never give a small
    p-value. `tie_breaks` lie between 0 and 1.
    """
    bests, best_of = _distinct(shares.min(axis=1))
    breaks, break_of = _distinct(tie_breaks)
    room = _ROOM_FOR_TIES * _rises(bests)
    nudged = bests[best_of] - room[best_of] * (1 - breaks[break_of])
    return 0.0 - np.log10(nudged)  # a plain minus would give -0.0


def combined_pvalue(sums_of_squares: Sequence[np.ndarray]) -> tuple[float, list[float]]:
    """The p-value of the best rank, and each statistic's own. Each array has the observed value first.

    One statistic may be far beyond all its copies while the others are ordinary, so its size breaks ties.
    """
    if not sums_of_squares:
        return 1.0, []
    shares = np.column_stack([_upper_shares(values) for values in sums_of_squares])
    is_best = shares == shares.min(axis=1, keepdims=True)
    sizes = np.where(is_best, on_normal_scale(np.array(sums_of_squares)).T, -np.inf).max(axis=1)
    scores = best_rank_scores(shares, _upper_shares(sizes, _SAME_SIZE))
    return float(np.mean(scores >= scores[0])), shares[0].tolist()


def on_normal_scale(sums_of_squares: np.ndarray) -> np.ndarray:
    """The cube root of a chi-square is nearly normal (Wilson and Hilferty 1931)."""
    return standardised(np.cbrt(sums_of_squares))


def standardised(values: np.ndarray) -> np.ndarray:
    """Along the last axis, which has the observed assignment and its copies. Constant values give 0."""
    centred = values - values.mean(axis=-1, keepdims=True)
    sd = centred.std(axis=-1, keepdims=True)
    return np.where(sd > _LEAST_SD, centred / sd.clip(min=_LEAST_SD), 0.0)


def _upper_shares(values: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """For each value, the share of all that are at least as large."""
    n_smaller = np.sort(values).searchsorted(values - tolerance)
    return (len(values) - n_smaller) / len(values)


def _distinct(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those that differ by more than rounding, and each share's place among them."""
    order = shares.argsort()
    ascending = shares[order]
    is_new = _rises(ascending) > SAME_SHARE * ascending
    places = np.empty(len(shares), dtype=np.intp)
    places[order] = is_new.cumsum() - 1
    return ascending[is_new], places


def _rises(ascending: np.ndarray) -> np.ndarray:
    """Each value less the one before it. The first rises from 0."""
    rises = ascending.copy()
    rises[1:] -= ascending[:-1]
    return rises
