"""Kaplan and Meier's survival curve, the area under it, and each row's part in that area."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Curve:
    """Each array has an entry for each distinct time of an event, in order."""

    times: np.ndarray
    at_risk: np.ndarray
    """The total weight of the rows that were followed to that time."""
    ended: np.ndarray
    """The total weight of its events."""

    @classmethod
    def of(cls, times: np.ndarray, events: np.ndarray, weights: np.ndarray) -> Curve:
        """A row that is censored at an event's time was still at risk of it."""
        grid = np.unique(times[events * weights > 0])
        return cls(grid, at_risk_on(grid, times, weights), _ended_on(grid, times, events * weights))

    @classmethod
    def of_censoring(cls, times: np.ndarray, events: np.ndarray) -> Curve:
        """The chance of still being followed. At a tie the event came first, and so escaped censoring."""
        censoring = cls.of(times, 1 - events, np.ones(len(times)))
        at_risk = censoring.at_risk - _ended_on(censoring.times, times, events)
        return cls(censoring.times, at_risk, censoring.ended)

    @property
    def hazards(self) -> np.ndarray:
        return (self.ended / self.at_risk).clip(max=1.0)

    @property
    def heights(self) -> np.ndarray:
        """At the start, and then after each of its times."""
        return np.append(1.0, np.cumprod(1 - self.hazards))

    def just_before(self, times: np.ndarray | float) -> np.ndarray:
        return self.heights[self.times.searchsorted(times)]

    def areas_up_to(self, horizon: float) -> np.ndarray:
        """From the start, and then from each of its times. After its last time the curve stays level."""
        edges = np.concatenate([[0.0], self.times, [horizon]]).clip(max=horizon)
        return (self.heights * np.diff(edges))[::-1].cumsum()[::-1]


class Cohort(NamedTuple):
    """Rows that were censored alike."""

    rows: np.ndarray
    censoring: Curve | None = None
    """None if no other cohort was censored otherwise."""

    def inverse_chances(self, times: np.ndarray) -> np.ndarray:
        """Of still being followed at these times. It is 0 once none of its rows can be."""
        if self.censoring is None:
            return np.ones(len(times))
        chances = self.censoring.just_before(times)
        return np.divide(1, chances, out=np.zeros(len(times)), where=chances > 0)


def pseudo_values(
    times: np.ndarray,
    events: np.ndarray,
    weights: np.ndarray,
    horizon: float,
    cohorts: Sequence[Cohort] | None = None,
) -> np.ndarray:
    """For each row, a stand-in for its survival up to the horizon. With no censoring, it is just that.

    It is the area under the curve, plus the row's influence on that area (the infinitesimal jackknife). So
    their mean is the area, and their squares about it add up to Greenwood's variance. At each time, a cohort
    counts by the inverse of its chance of still being followed. A row with no weight has no say in the curve.
    """
    if cohorts is None:
        cohorts = [Cohort(np.arange(len(times)))]
    events = events * (times < horizon)
    grid = np.unique(times[events * weights > 0])
    at_risk = np.zeros(len(grid))
    ended = np.zeros(len(grid))
    for cohort in cohorts:
        rows = cohort.rows
        inverses = cohort.inverse_chances(grid)
        at_risk += inverses * at_risk_on(grid, times[rows], weights[rows])
        ended += inverses * _ended_on(grid, times[rows], events[rows] * weights[rows])

    curve = Curve(grid, at_risk, ended)
    hazards = curve.hazards
    areas = curve.areas_up_to(horizon)
    survivors = at_risk * (1 - hazards)
    # The area that one more event would take away, were a row's weight that of all the rows.
    losses = np.divide(weights.sum() * areas[1:], survivors, out=np.zeros(len(grid)), where=survivors > 0)

    values = np.full(len(times), areas[0])
    for cohort in cohorts:
        rows = cohort.rows
        own_losses = losses * cohort.inverse_chances(grid)
        n_times_at_risk = grid.searchsorted(times[rows], "right")
        expected = np.append(0.0, (own_losses * hazards).cumsum())[n_times_at_risk]
        observed = np.append(0.0, own_losses)[n_times_at_risk] * events[rows]
        values[rows] += expected - observed
    return values


def at_risk_on(grid: np.ndarray, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The total weight of the rows that were followed to each time of the grid."""
    leaving = np.bincount(grid.searchsorted(times, "right"), weights, len(grid) + 1)
    return leaving[::-1].cumsum()[::-1][1:]


def _ended_on(grid: np.ndarray, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The total weight of the rows that have each time of the grid."""
    places = grid.searchsorted(times)
    is_on_grid = np.append(grid, np.nan)[places] == times
    return np.bincount(places[is_on_grid], weights[is_on_grid], len(grid))
