"""Summing rows that differ only in their outcomes into lines, so that a long log becomes a short table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from artstat.data.classes import row_classes
from artstat.data.runs import shared_run_starts
from artstat.estimation.sample import Sample
from artstat.system.forks import cached_property

_POWERS = (2, 3, 4)  # for variance, skewness and kurtosis


@dataclass(frozen=True, eq=False)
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
    sample: Sample
    subgroup: int
    rows: np.ndarray | None
    """Those of the sample that the lines hold, in order. None if they hold all."""
    line: np.ndarray | None
    """Of each of those rows. None if each is a line of its own."""

    @classmethod
    def of(cls, sample: Sample, chosen: np.ndarray, keys: Sequence[np.ndarray], subgroup: int = 0) -> Lines:
        """The `chosen` rows, pooled where they agree in all the `keys`, which number their classes."""
        rows = None if chosen.all() else np.flatnonzero(chosen)
        taken = slice(None) if rows is None else rows  # a slice copies nothing
        y = sample.y[taken]
        if any(key.max() > len(key) / 2 for key in keys):  # too few rows are alike to repay the search
            none = np.zeros(0, dtype=np.intp)
            no_sums = dict.fromkeys(_POWERS, none)
            return cls(
                np.flatnonzero(chosen), np.ones(len(y)), y, none, no_sums, sample, subgroup, rows, None
            )
        line, example = row_classes((key[taken] for key in keys), len(y))
        line = line.astype(np.min_scalar_type(len(example)))
        count, mean, plural, central_sums = _moments(line, y)
        if rows is not None:
            example = rows[example]
        return cls(example, count, mean, plural, central_sums, sample, subgroup, rows, line)

    @cached_property
    def per(self) -> np.ndarray:
        """The denominator of each of a line's rows. A plain mean has 1."""
        return self._of_examples(self.sample.per)

    @cached_property
    def weight(self) -> np.ndarray:
        """The survey weight of each of a line's rows."""
        return self._of_examples(self.sample.weights)

    def _of_examples(self, values: np.ndarray | None) -> np.ndarray:
        if values is None:
            return np.broadcast_to(1.0, len(self.count))  # which takes no memory
        return values[self.example]

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """For each row of the sample, its line's value. A row that no line holds has 0."""
        spread = np.zeros(len(self.sample.y))
        held = slice(None) if self.rows is None else self.rows
        spread[held] = values if self.line is None else values[self.line]
        return spread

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

    def as_rows(self, vectors: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What these `vectors` stand in for, in these rows of the sample. A row that no line holds has 0.

        Two outcomes are pooled apart, so their terms can only be matched row by row.
        """
        places = rows
        is_held = np.ones(len(rows), dtype=bool)
        if self.rows is not None:
            places = self.rows.searchsorted(rows).clip(max=len(self.rows) - 1)
            is_held = self.rows[places] == rows
        if self.line is None:
            return vectors[:, places] * is_held

        line = self.line[places]
        deviations = np.where(is_held, self.sample.y[rows] - self.mean[line], 0.0)
        between = vectors[:, line] * (is_held / np.sqrt(self.count[line]))
        within = vectors[:, self._places_of_slopes[line]] * (deviations * self._inverse_spreads[line])
        return between + within

    @cached_property
    def _inverse_spreads(self) -> np.ndarray:
        """For each line, 1 / √Σ (outcome − mean)², or 0 if its rows are all alike."""
        squares = np.zeros(len(self.count))
        squares[self.plural] = self.central_sums[2]
        return (squares > 0) / np.sqrt(squares.clip(min=1e-300))

    @cached_property
    def _places_of_slopes(self) -> np.ndarray:
        """Where a vector has each line's second entry. A line of one row has none, and needs none."""
        places = np.zeros(len(self.count), dtype=np.intp)
        places[self.plural] = len(self.count) + np.arange(len(self.plural))
        return places

    def squares_about(self, residuals: np.ndarray) -> np.ndarray:
        """Each line's sum of squared residuals, from its mean residual."""
        squares = self.count * residuals**2
        squares[self.plural] += self.central_sums[2]
        return squares


def _moments(
    line: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[int, np.ndarray]]:
    """The fields of `Lines` from `count` to `central_sums`."""
    sizes: np.ndarray | int = 1
    starts = shared_run_starts(line, y)
    if starts is None:
        line = line.astype(np.intp)
        count = np.bincount(line).astype(float)
    else:  # one row stands for each run of like ones
        sizes = np.diff(starts, append=len(y))
        line = line[starts]
        y = y[starts]
        count = np.bincount(line, sizes)
    mean = np.bincount(line, sizes * y) / count
    plural = np.flatnonzero(count > 1)

    deviations = y - mean[line]
    powers = sizes * deviations
    central_sums = {}
    for power in _POWERS:
        powers *= deviations
        central_sums[power] = np.bincount(line, powers)[plural]
    return count, mean, plural, central_sums


def _raised(values: np.ndarray, power: int) -> np.ndarray:
    """NumPy's own power is many times slower for exponents over 2."""
    product = np.ones(len(values))
    for _ in range(power):
        product *= values
    return product
