"""How exactly the data are known, and so which values count as equal."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

EPSILON = float(np.finfo(float).eps)
_SINGLE = float(np.finfo(np.float32).eps)
_SAMPLE = 4096


def precision_of(values: np.ndarray, stored: float = EPSILON) -> float:
    """The relative rounding of these numbers, which were `stored` with that precision.

    It is told from the values, since R and most readers widen a 32-bit column before artstat sees it.
    """
    if values.dtype.kind != "f":
        return EPSILON
    sample = values[:: 1 + len(values) // _SAMPLE]
    sample = sample[np.isfinite(sample)]
    if stored > _SINGLE and (2 * sample % 1).any():
        return stored
    with np.errstate(all="ignore"):
        # Halves, quarters and the like fit in 32 bits too, but are exact.
        if (sample.astype(np.float32) == sample).all() and (2**10 * sample % 1).any():
            return _SINGLE
    return EPSILON


def is_constant(column: np.ndarray) -> bool:
    """Whether only rounding makes it vary, as in a total of shares.

    `lm` drops a column that varies in its seventh digit at most. Times and other large numbers can do
    so in earnest, but they are whole or take many values.
    """
    low, high = float(column.min()), float(column.max())
    size = max(-low, high)
    if low == high or high - low > 8 * _SINGLE * size:
        return low == high
    if not (column % 1).any():
        return False
    few = len(np.unique(column)) <= 16 and np.std(column / size) <= _SINGLE
    return bool(few or high - low <= 64 * EPSILON * size)


@dataclass(frozen=True)
class Outcomes:
    """What the rule for ties needs to know of the outcomes."""

    count: int
    spread: float
    rounding: float
    """How far storing them may have moved a mean, as a share of their spread."""

    @classmethod
    def of(cls, y: np.ndarray, precision: float) -> Outcomes:
        largest = float(max(y.max(), -y.min()))
        spread = largest * float(np.std(y[:: 1 + len(y) // 2**20] / largest)) if largest else 0.0
        return cls(len(y), spread, 8 * precision * largest / spread if spread else 0.0)


def tie_tolerance(
    observed: float, values: np.ndarray, outcomes: Outcomes, unit: float | None, accuracy: float
) -> float:
    """How far a copy's statistic may be from the observed one, and still tie with it.

    It allows for the statistic's own last digits, for the `accuracy` of computing it, and for the rounding
    of the outcomes, up to a hundredth of a standard error. The last two are shares of `unit`: how far the
    statistic moves when outcomes move by their spread. Any tolerance is valid, as it only raises p.
    """
    if not math.isfinite(observed):
        return 0.0
    root = math.sqrt(outcomes.count)
    last_digits, share = 64 * EPSILON * abs(observed), _share(outcomes, accuracy)
    if unit is not None:
        return last_digits + share * unit
    # A few vast copies, as when a ratio's divisor is nearly 0, say nothing of the rounding in the rest.
    plausible = 1e3 * max(abs(observed), 1, outcomes.count * max(outcomes.spread, 1) * outcomes.spread)
    absolute = share * root * min(_spread(observed, values[:TYPICAL_COPIES]), plausible)
    every = np.append(values, observed)
    tiny = abs(observed) <= absolute and _truly_small(every[np.abs(every) <= absolute])
    return last_digits + (share * root * abs(observed) if tiny else absolute)


def tie_tolerances(
    ordered: np.ndarray,
    outcomes: Outcomes,
    unit: Callable[[float, np.ndarray], float | None],
    accuracy: float,
) -> np.ndarray:
    """One for each of these sorted values, whichever of them was observed."""
    finite = np.isfinite(ordered)
    if not finite.any():
        return np.zeros(len(ordered))
    typical = ordered[finite][np.linspace(0, finite.sum() - 1, TYPICAL_COPIES).astype(np.intp)]
    middle = float(typical[TYPICAL_COPIES // 2])
    there = tie_tolerance(middle, typical, outcomes, unit(middle, typical), accuracy)
    return there + _share(outcomes, accuracy) * np.abs(np.where(finite, ordered, middle) - middle)


def _share(outcomes: Outcomes, accuracy: float) -> float:
    return accuracy + min(outcomes.rounding, 0.01 / math.sqrt(outcomes.count))


TYPICAL_COPIES = 32
"""A statistic's spread is taken from no more copies than these, so it is known before the rest are drawn."""


def _spread(observed: float, typical: np.ndarray) -> float:
    finite = np.append(typical[np.isfinite(typical)], observed)
    if len(finite) == 1:
        return 0.0
    usual, widest = float(np.median(np.abs(np.diff(finite)))), float(np.ptp(finite))
    # When most copies tie, their usual difference is itself rounding.
    return usual if usual > 1e-6 * widest or len(np.unique(finite)) > len(finite) // 2 else widest


def _truly_small(near_zero: np.ndarray) -> bool:
    """Rounding leaves a zero as crumbs of like size and either sign. P-values span many powers of ten."""
    sizes = np.abs(near_zero[near_zero != 0])
    one_sign = near_zero.min() >= 0 or near_zero.max() <= 0
    return bool(one_sign and len(sizes) and sizes.max() > 1e6 * sizes.min())
