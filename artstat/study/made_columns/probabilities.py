"""Comparing a column's values with the design's probabilities.

The balance test can't see a column that follows only the past, such as one level's probability. Nor can it
tell an outcome that was weighted beforehand from one that the target affects.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from artstat.data.log import Log
from artstat.engine.trace import RowLaws

_UNEXPLAINED = 0.2
"""The share of a probability's variance that a column may miss, as when it was rounded or estimated."""
_DIGITS_OF_EVIDENCE = 8
"""Over m distinct values, that share must also be under 10^(−8 / m), since a few can be close by chance."""
_FEWEST_VALUES = 5  # fewer leave too little to judge by, once a scale or a trend has been fitted
_ROWS_TO_COMPARE = 60  # they are spread over the probabilities' range, and more would add little
_ESTIMATED = 0.1  # the largest standard error of a probability that was estimated from 25 draws
_DIGITS = 9  # probabilities that agree in so many are one


@dataclass(frozen=True)
class Probabilities:
    """A variable's, at the traced rows. A pair's profiles also count singly."""

    rows: np.ndarray
    codes: np.ndarray
    """Each row's level. It is 0 for a continuous variable."""
    own: list[np.ndarray]
    """Of each row's own value, and then of each of its profiles."""
    by_level: np.ndarray
    """Of every level: (levels, rows). It has no levels for a density, or where they weren't logged."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, trace: RowLaws, log: Log) -> Probabilities:
        law = trace.law
        rows = trace.rows
        values = log.assigned(law.name)[rows]
        no_levels = np.empty((0, len(rows)))
        if not law.size:
            distribution = law.distribution(slice(0, len(rows)), list(trace.parameters))
            densities = np.exp(distribution.log_probability(values[:, None])).mean(axis=1)
            return cls(rows, np.zeros(len(rows), dtype=np.intp), [densities], no_levels)
        if law.has_only_own_probability:
            return cls(rows, values, [law.logged_at(log, rows)[values, np.arange(len(rows))]], no_levels)

        margins = law.with_margins(trace.parameters.mean(axis=2), values)
        own = [chances[codes, np.arange(len(rows))] for chances, codes in margins]
        return cls(rows, values, own, np.concatenate([chances for chances, _ in margins]))

    @property
    def own_varies(self) -> bool:
        return any(np.fmax.reduce(own) > np.fmin.reduce(own) for own in self.own)

    def first_difference(self, column: np.ndarray) -> int | None:
        """A row in which a column is too far from the row's own probability to be an estimate of it."""
        expected = self.own[0]
        # A density can be far above 1, and is then compared relatively.
        differs = np.abs(column[self.rows] - expected) > _ESTIMATED * np.maximum(expected, 1)
        return int(self.rows[differs.argmax()]) if differs.any() else None

    @np.errstate(all="ignore")
    def are_in(self, column: np.ndarray) -> bool:
        """Whether a column holds each row's own probability, its inverse or its log, with any sign."""
        sizes = np.abs(column[self.rows])
        for own in self.own:
            places = _places_to_compare(sizes, own)
            logs = np.log(sizes[places])
            forms = np.stack([logs, -logs, -sizes[places]])
            if _match_log_chances(forms, own[places], self.codes[places]).any():
                return True
        return False

    @np.errstate(all="ignore")
    def divide(self, column: np.ndarray, others_at: Callable[[np.ndarray], np.ndarray]) -> bool:
        """Whether a column is 0 or 1, or some other column, over each row's own probability.

        `others_at` gives those other columns in some rows, as (columns, rows).
        """
        sizes = np.abs(column[self.rows])
        for own in self.own:
            places = _places_to_compare(sizes, own)
            if _n_distinct(own[places]) < 2:
                continue
            logs = np.log(sizes[places])
            numerators = np.vstack([np.ones(len(places)), others_at(self.rows[places])])
            forms = np.log(np.abs(numerators)) - logs
            # Any column that barely varies is a column of probabilities, over those probabilities.
            if _match_log_chances(forms, own[places], self.codes[places], also_of=logs).any():
                return True
        return False

    @np.errstate(all="ignore")
    def of_a_level_are_in(self, column: np.ndarray) -> bool:
        """Whether a column holds the probability of one level, in any usual form."""
        values = column[self.rows]
        forms = (
            values,
            1 - values,
            values / 100,  # from a percentage
            1 / values,  # from a weight
            np.exp(values),  # from a logarithm
            values / (1 + values),  # from odds
            1 / (1 + np.exp(-values)),  # from log odds
        )
        return any(self._is_of_a_level(form) for form in forms)

    def _is_of_a_level(self, form: np.ndarray) -> bool:
        is_known = np.isfinite(form)
        known = form[is_known]
        if len(known) < _FEWEST_VALUES or not 0 < known.mean() < 1:
            return False
        candidates = self.by_level[:, is_known]
        errors = ((candidates - known) ** 2).mean(axis=1)
        for level in np.flatnonzero(errors < _UNEXPLAINED * candidates.var(axis=1)):
            chances = candidates[level]
            # Many honest columns rise with time, as a winner's chance does. They lack its ups and downs.
            trend = np.polynomial.Polynomial.fit(self.rows[is_known], chances, deg=1)
            variance = (chances - trend(self.rows[is_known])).var()
            n_values = min(_n_distinct(chances), _n_distinct(known))
            if errors[level] < _most_unexplained(n_values) * variance:
                return True
        return False


def _places_to_compare(sizes: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Zeros are passed over, since they are zero under any weight."""
    places = np.flatnonzero((sizes > 0) & (own > 0))
    in_order = places[np.argsort(own[places], kind="stable")]
    count = min(len(places), _ROWS_TO_COMPARE)
    return in_order[np.linspace(0, len(places) - 1, count).round().astype(np.intp)]


def _match_log_chances(
    forms: np.ndarray, own: np.ndarray, codes: np.ndarray, also_of: np.ndarray | None = None
) -> np.ndarray:
    """Which of the `forms` are the log of `own`. What they miss must be a small share `also_of` these."""
    n_values = _n_distinct(own)
    if n_values < 2 or len(own) < _FEWEST_VALUES:
        return np.zeros(len(forms), dtype=bool)
    errors = forms - np.log(own)
    spreads = np.stack([np.log(own)] if also_of is None else [np.log(own), also_of])

    # A scale for each level allows for stabilised weights, and takes out any effect of the level.
    n_free = n_values - len(np.unique(codes))
    if n_free >= _FEWEST_VALUES:
        errors = _less_means(errors, codes)
        spreads = _less_means(spreads, codes)
        n_values = n_free
    elif also_of is not None:  # many values that all have the right ratio are evidence too, though less
        n_values = max(n_values, min(_n_distinct(also_of), _FEWEST_VALUES - 1))
    return (errors**2).mean(axis=1) < _most_unexplained(n_values) * spreads.var(axis=1).min()


def _less_means(numbers: np.ndarray, codes: np.ndarray) -> np.ndarray:
    is_same_level = codes[:, None] == codes
    return numbers - numbers @ (is_same_level / is_same_level.sum(axis=0))


def _most_unexplained(n_values: int) -> float:
    return min(_UNEXPLAINED, 10 ** (-_DIGITS_OF_EVIDENCE / n_values))


def _n_distinct(numbers: np.ndarray) -> int:
    return len(np.unique(numbers.round(_DIGITS)))
