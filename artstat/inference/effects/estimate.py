"""What either way of estimating gives."""

import math
from typing import NamedTuple, Protocol

import numpy as np

_NORMAL_KURTOSIS = 3


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    carrying: float
    """About how many rows, or clusters, carry its sum."""


UNKNOWN = Estimate(math.nan, -math.inf, math.inf, 0.0)


class Levels(Protocol):
    """The levels of one target, by their codes, in one subgroup."""

    def effect(self, level: int, reference: int, confidence: float) -> Estimate: ...

    def mean(self, level: int, confidence: float) -> Estimate: ...

    def upper_tail(self, level: int, reference: int) -> float:
        """The p-value against the level's being no better; ½ if nothing is known."""

    def information(self, level: int, reference: int) -> float:
        """A draw's variance over that of the effect's estimate. For n draws in even shares it is n / 4."""

    def terms(self, level: int, reference: int | None) -> np.ndarray | None:
        """Each cluster's part in the error of the effect or the mean, on any scale, if that is known."""


def summed(values: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    return values if clusters is None else np.bincount(clusters, values)


def kurtosis(residuals: np.ndarray) -> float:
    squares = (residuals / (np.abs(residuals).max() or 1.0)) ** 2
    return float(len(squares) * (squares @ squares) / squares.sum() ** 2) if squares.any() else len(squares)


def carrying(weights: np.ndarray, residuals: np.ndarray, clusters: np.ndarray | None) -> float:
    """How many equal terms would be as near normal as this weighted sum. Rare events make it fewer."""
    rows, units = (x.sum() ** 2 / (x @ x) for x in (weights**2, summed(weights**2, clusters)))
    return float(min(units, rows * min(1, _NORMAL_KURTOSIS / kurtosis(residuals))))
