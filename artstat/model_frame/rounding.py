"""Numbers that differ only by rounding, as 44.7 - 42.6 and 54.1 - 52.0 do, where ties matter.

A column may have been computed before artstat saw it, so the size of its errors is unknown. They are told
from real differences by being far smaller than any of those.
"""

import numpy as np

from artstat.model_frame.precision import EPSILON, LAST_DIGITS

# Errors are under this share of the values, and of the least real difference. In double precision that allows
# for operands 10⁹ times the difference, such as Unix times. In single precision it allows for 10³ times.
_SHARE_IN_DOUBLE = 1e-5
_SHARE_IN_SINGLE = 1e-3
_SHARE_OF_THRESHOLD = 1e-11  # a comparison has no other values to go by, so it allows for 10⁴ times
_TYPED_DIGITS = 13  # enough for a Unix time in milliseconds; rounding leaves 15 or more
# What is left of 0.1 + 0.2 - 0.3 is tiny, and has only the few bits that didn't cancel.
_LARGEST_REMNANT = 1e-9
_REMNANT_BITS = 8


def with_ties_restored(values: np.ndarray, precision: float = EPSILON) -> np.ndarray:
    """Return the values, with those that only rounding sets apart made equal.

    `precision` is the relative rounding of the columns that they come from. It is 0 if those are exact.
    """
    is_finite = np.isfinite(values)
    distinct, places = np.unique(values[is_finite], return_inverse=True)
    if len(distinct) < 2 or not precision:
        return values
    distinct = np.where(_are_remnants_of_zero(distinct), 0.0, distinct)
    starts_a_tie = np.append(True, ~_are_rounding_gaps(distinct, precision))
    ties = starts_a_tie.cumsum() - 1
    restored = values.copy()
    restored[is_finite] = distinct[starts_a_tie][ties][places]
    return restored


def at_threshold(values: np.ndarray, threshold: float) -> np.ndarray:
    """Return which values miss a typed number only by rounding."""
    is_near = np.abs(values - threshold) <= _SHARE_OF_THRESHOLD * abs(threshold)
    is_near &= values != threshold
    if not _are_typed(np.array([threshold]))[0]:
        return np.zeros_like(is_near)
    is_near[is_near] = ~_are_typed(values[is_near])
    return is_near


def _are_remnants_of_zero(distinct: np.ndarray) -> np.ndarray:
    sizes = np.abs(distinct)
    mantissas, _ = np.frexp(distinct)
    has_few_bits = mantissas * 2**_REMNANT_BITS % 1 == 0
    return has_few_bits & (sizes < _LARGEST_REMNANT * min(sizes.max(), 1))


def _are_rounding_gaps(distinct: np.ndarray, precision: float) -> np.ndarray:
    """Return whether each gap between neighbours comes of rounding."""
    share = _SHARE_IN_DOUBLE if precision <= EPSILON else _SHARE_IN_SINGLE
    gaps = np.diff(distinct)
    sizes = np.maximum(np.abs(distinct[:-1]), np.abs(distinct[1:]))
    is_far_smaller = (gaps <= _widest_small_gap(gaps, sizes, share)) & (gaps <= share * sizes)
    is_rounding = is_far_smaller | (gaps <= LAST_DIGITS * sizes)

    suspects = np.flatnonzero(is_rounding & (gaps > 0))
    are_both_typed = _are_typed(distinct[suspects]) & _are_typed(distinct[suspects + 1])
    is_rounding[suspects[are_both_typed]] = False
    return is_rounding


def _widest_small_gap(gaps: np.ndarray, sizes: np.ndarray, share: float) -> float:
    """Return the first gap, in rising order, that is under `share` of the next. It is 0 if there is none."""
    order = gaps.argsort()
    rising = gaps[order]
    is_before_a_leap = (rising[:-1] > 0) & (rising[:-1] <= share * rising[1:])
    # A leap must lead to a gap that can't be rounding itself.
    is_before_a_leap &= rising[1:] > LAST_DIGITS * sizes[order[1:]]
    if not is_before_a_leap.any():
        return 0.0
    return float(rising[is_before_a_leap.argmax()])


def _are_typed(values: np.ndarray) -> np.ndarray:
    """Return whether each value is whole or has few digits, and so shows no rounding."""
    typed = [x.is_integer() or float(f"{x:.{_TYPED_DIGITS}g}") == x for x in values.astype(float).tolist()]
    return np.array(typed, dtype=bool)
