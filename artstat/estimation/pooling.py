"""Summing rows that differ only in their outcomes into lines, so that a long log becomes a short table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from artstat.data.classes import row_classes

_POWERS = (2, 3, 4)  # for variance, skewness and kurtosis


@dataclass(frozen=True)
class Lines:
    example: np.ndarray
    """One of each line's rows."""
    count: np.ndarray
    mean: np.ndarray
    """Of the outcome."""
    plural: np.ndarray
    """The positions of the lines that have several rows."""
    central_sums: dict[int, np.ndarray]
    """For those lines, Σ (outcome − mean) ** power, by power."""

    @classmethod
    def of(cls, y: np.ndarray, chosen: np.ndarray, keys: Sequence[np.ndarray]) -> Lines:
        """The `chosen` rows, pooled where they agree in all the `keys`, which number their classes."""
        rows = slice(None) if chosen.all() else np.flatnonzero(chosen)  # a slice copies nothing
        y = y[rows]
        if any(key.max() > len(key) / 2 for key in keys):  # too few rows are alike to repay the search
            none = np.zeros(0, dtype=np.intp)
            return cls(np.flatnonzero(chosen), np.ones(len(y)), y, none, dict.fromkeys(_POWERS, none))
        line, example = row_classes((key[rows] for key in keys), len(y))
        count = np.bincount(line).astype(float)
        mean = np.bincount(line, y) / count
        plural = np.flatnonzero(count > 1)

        deviations = y - mean[line]
        powers = deviations.copy()
        central_sums = {}
        for power in _POWERS:
            powers *= deviations
            central_sums[power] = np.bincount(line, powers)[plural]
        return cls(example if isinstance(rows, slice) else rows[example], count, mean, plural, central_sums)

    def power_sum(self, centre: np.ndarray, slope: np.ndarray, power: int) -> float:
        """The sum over all rows of (centre + slope × (outcome − the line's mean)) ** power."""
        total = self.count @ _raised(centre, power)
        for order in range(2, power + 1):
            factors = _raised(centre[self.plural], power - order) * _raised(slope[self.plural], order)
            total += math.comb(power, order) * (factors @ self.central_sums[order])
        return float(total)

    def as_vector(self, centre: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """A short stand-in for the rows' values of that expression, with the same inner products."""
        between = np.sqrt(self.count) * centre
        within = np.sqrt(self.central_sums[2]) * slope[self.plural]
        return np.concatenate([between, within])

    def squares_about(self, residuals: np.ndarray) -> np.ndarray:
        """Each line's sum of squared residuals, from its mean residual."""
        squares = self.count * residuals**2
        squares[self.plural] += self.central_sums[2]
        return squares


def _raised(values: np.ndarray, power: int) -> np.ndarray:
    """NumPy's own power is many times slower for exponents over 2."""
    product = np.ones(len(values))
    for _ in range(power):
        product *= values
    return product
