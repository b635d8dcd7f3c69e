"""How exactly a column's numbers are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

EPSILON = float(np.finfo(float).eps)
LAST_DIGITS = 64 * EPSILON
"""The relative error that is allowed for a short computation in double precision: its last six bits."""
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)

_VALUES_FOR_PRECISION = 4096
"""A column's precision is told from at most this many evenly spaced values, so a long one costs no more."""
_EXACT_DENOMINATOR = 2**10
"""Multiples of one over this, such as halves and quarters, fit in 32 bits without having been rounded."""
_VALUES_FOR_SPREAD = 2**20
"""The spread only scales a tolerance, so at most this many evenly spaced outcomes are read for it."""
_ROUNDINGS_ALLOWED = 8
"""A stored number may have been computed from others, so it may be off by several roundings."""
_MOST_VALUES_FROM_ROUNDING = 16
"""A range of 8 roundings holds about this many 32-bit floats at most: they are half a rounding apart."""


def precision_of(values: np.ndarray, stored: float = EPSILON) -> float:
    """Return the relative rounding of these numbers, whose column has the precision `stored`.

    It is told from the values, since R and most readers widen a 32-bit column before artstat sees it.
    """
    if values.dtype.kind != "f":
        return EPSILON
    sample = _evenly_spaced(values, _VALUES_FOR_PRECISION)
    sample = sample[np.isfinite(sample)]
    if stored > _SINGLE_EPSILON and not _are_multiples(sample, denominator=2):
        return stored
    with np.errstate(all="ignore"):
        fit_in_32_bits = (sample.astype(np.float32) == sample).all()
        if fit_in_32_bits and not _are_multiples(sample, _EXACT_DENOMINATOR):
            return _SINGLE_EPSILON
    return EPSILON


def is_constant(column: np.ndarray) -> bool:
    """Return whether the column varies by rounding at most, as a total of shares does.

    R's `lm` drops a column that varies only from its seventh digit on. Times and other large numbers can
    do so in earnest, but they are whole or take many values.
    """
    low = float(column.min())
    high = float(column.max())
    if low == high:
        return True
    size = max(-low, high)
    if high - low > _ROUNDINGS_ALLOWED * _SINGLE_EPSILON * size:
        return False
    are_whole = not (column % 1).any()
    if are_whole:
        return False
    if high - low <= LAST_DIGITS * size:
        return True
    has_few_values = len(np.unique(column)) <= _MOST_VALUES_FROM_ROUNDING
    return bool(has_few_values and np.std(column / size) <= _SINGLE_EPSILON)


@dataclass(frozen=True)
class OutcomeScale:
    """What the rule for ties needs to know of the outcomes."""

    count: int
    spread: float
    """Their standard deviation."""
    rounding: float
    """How far storing them may have moved a mean, as a share of their spread."""

    @classmethod
    def of(cls, y: np.ndarray, precision: float) -> OutcomeScale:
        largest = float(max(y.max(), -y.min()))
        spread = 0.0
        if largest:
            # The largest is divided out first, so that the squares can't overflow.
            spread = largest * float(np.std(_evenly_spaced(y, _VALUES_FOR_SPREAD) / largest))
        rounding = 0.0
        if spread:
            rounding = _ROUNDINGS_ALLOWED * precision * largest / spread
        return cls(len(y), spread, rounding)


def _evenly_spaced(values: np.ndarray, most: int) -> np.ndarray:
    step = 1 + len(values) // most
    return values[::step]


def _are_multiples(values: np.ndarray, denominator: int) -> bool:
    """Return whether every value is a whole multiple of 1 / denominator."""
    return not (denominator * values % 1).any()
