"""The rule for ties: which values of a statistic differ by rounding alone.

A tie counts as extreme, so a wider tolerance only raises the p-value. The constants here therefore trade a
little power for safety.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from artstat.model_frame.precision import LAST_DIGITS, OutcomeScale

TYPICAL_COPIES = 32
"""A statistic's spread is taken from no more copies than these, so it is known before the rest are drawn."""
_MOST_STANDARD_ERRORS = 0.01
"""The allowance for rounded outcomes is capped here, so that it can hardly move a p-value."""
_PLAUSIBLE_MULTIPLE = 1e3
"""How many times a statistic's spread may exceed its observed value, or a sum of squares of the outcomes."""
_FAR_APART = 1e6
"""Two numbers with a larger ratio than this aren't taken to be of like size."""


def tie_tolerance(
    observed: float, values: np.ndarray, outcomes: OutcomeScale, unit: float | None, accuracy: float
) -> float:
    """Return how far a copy's statistic may be from the observed one, and still tie with it.

    It allows for the statistic's own last digits, for the `accuracy` of computing it, and for the rounding
    of the outcomes. The last two are shares of `unit`: how far the statistic moves when the outcomes move by
    their spread. If that is unknown, it is judged from the copies' `values`.
    """
    if not math.isfinite(observed):
        return 0.0
    last_digits = LAST_DIGITS * abs(observed)
    share = _share_of_unit(outcomes, accuracy)
    if unit is None:
        return last_digits + _tolerance_from_copies(observed, values, outcomes, share)
    return last_digits + share * unit


def tie_tolerances(
    ordered: np.ndarray,
    outcomes: OutcomeScale,
    unit: Callable[[float, np.ndarray], float | None],
    accuracy: float,
) -> np.ndarray:
    """Return a tolerance for each of these sorted values, whichever of them was observed.

    It is the median's own tolerance, and grows with the distance from the median.
    """
    is_finite = np.isfinite(ordered)
    if not is_finite.any():
        return np.zeros(len(ordered))
    finite = ordered[is_finite]
    typical = finite[_typical_places(len(finite))]
    median = float(typical[TYPICAL_COPIES // 2])
    at_median = tie_tolerance(median, typical, outcomes, unit(median, typical), accuracy)
    distances = np.abs(np.where(is_finite, ordered, median) - median)
    return at_median + _share_of_unit(outcomes, accuracy) * distances


@functools.lru_cache(maxsize=64)
def _typical_places(n_values: int) -> np.ndarray:
    return np.linspace(0, n_values - 1, TYPICAL_COPIES).astype(np.intp)


def _share_of_unit(outcomes: OutcomeScale, accuracy: float) -> float:
    # A mean's standard error is 1 / √n of the outcomes' spread.
    most_rounding = _MOST_STANDARD_ERRORS / math.sqrt(outcomes.count)
    return accuracy + min(outcomes.rounding, most_rounding)


def _tolerance_from_copies(
    observed: float, values: np.ndarray, outcomes: OutcomeScale, share: float
) -> float:
    """The copies differ by about a standard error, so √n times their spread stands in for the unit."""
    share_of_spread = share * math.sqrt(outcomes.count)

    # A few vast copies, as when a ratio's divisor is nearly 0, say nothing of the rounding in the rest.
    sum_or_squares = outcomes.count * max(outcomes.spread, 1) * outcomes.spread
    plausible_spread = _PLAUSIBLE_MULTIPLE * max(abs(observed), 1, sum_or_squares)
    spread = min(_spread_of_copies(observed, values[:TYPICAL_COPIES]), plausible_spread)
    tolerance = share_of_spread * spread

    if abs(observed) <= tolerance:
        all_values = np.append(values, observed)
        near_zero = all_values[np.abs(all_values) <= tolerance]
        if _are_truly_small(near_zero):
            return share_of_spread * abs(observed)
    return tolerance


def _spread_of_copies(observed: float, typical: np.ndarray) -> float:
    finite = np.append(typical[np.isfinite(typical)], observed)
    if len(finite) == 1:
        return 0.0
    usual_difference = float(np.median(np.abs(np.diff(finite))))
    widest_difference = float(np.ptp(finite))
    if usual_difference > 1 / _FAR_APART * widest_difference:
        return usual_difference
    most_are_distinct = len(np.unique(finite)) > len(finite) // 2
    if most_are_distinct:
        return usual_difference
    # Most copies tie, so their usual difference is itself rounding.
    return widest_difference


def _are_truly_small(near_zero: np.ndarray) -> bool:
    """Return whether these are small in earnest, as p-values are, and not zeros that were rounded.

    Rounding errors are of like size and either sign. P-values span many powers of ten.
    """
    have_one_sign = near_zero.min() >= 0 or near_zero.max() <= 0
    sizes = np.abs(near_zero[near_zero != 0])
    if not have_one_sign or len(sizes) == 0:
        return False
    return bool(sizes.max() > _FAR_APART * sizes.min())
