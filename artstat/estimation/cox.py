"""Cox's proportional hazards regression, with strata, weights, and Efron's handling of ties.

It follows the conventions of R's coxph. Tied events leave the risk set in equal fractions, and each takes the
mean of their weights.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

_MOST_STEPS = 60  # a coefficient that has no finite best value needs about 25, and any other about 5
_MOST_HALVINGS = 30
_CONVERGED = 1e-14  # of the events' total weight: what one more of Newton's steps would gain
_NO_INFORMATION = 1e-9  # of the events' total weight, for a combination of standardized columns
_UNSEEN = 1e-4  # of a contrast; a larger part that has no information leaves it unknown
_FAR = 300.0  # a log hazard whose exponential can still be squared


class RiskSets:
    """Who was at risk of each event. A moment is a time within a stratum."""

    def __init__(self, times: np.ndarray, events: np.ndarray, strata: np.ndarray) -> None:
        order = np.lexsort((times, strata))
        is_new = np.append(True, (np.diff(times[order]) != 0) | (np.diff(strata[order]) != 0))
        self.moment = np.empty(len(times), dtype=np.intp)
        """Each row's last."""
        self.moment[order] = is_new.cumsum() - 1
        self._stratum = strata[order][is_new]
        self.events = events
        self.event_rows = order[events[order] == 1]
        """In the order of their moments. An array by event follows this order."""
        self._event_moment = self.moment[self.event_rows]
        self._ties = np.bincount(self._event_moment, minlength=len(self._stratum))
        place_in_tie = np.arange(len(self.event_rows)) - self._event_moment.searchsorted(self._event_moment)
        self._gone = (place_in_tie / self._ties[self._event_moment])[:, None]

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each event, the sum of each column over the rows at risk."""
        at_risk = self.whole_totals(values)
        tied = self._by_moment(self._event_moment, values[self.event_rows])
        return at_risk - self._gone * tied[self._event_moment]

    def whole_totals(self, values: np.ndarray) -> np.ndarray:
        """The same, with all of a tie's rows at risk of each of its events."""
        leaving = self._by_moment(self.moment, values)
        return _running_sums(leaving[::-1], self._stratum[::-1])[::-1][self._event_moment]

    def while_at_risk(self, by_event: np.ndarray) -> np.ndarray:
        """For each row, the sum of each column over the events that it was at risk of."""
        so_far = _running_sums(self._by_moment(self._event_moment, by_event), self._stratum)
        missed = self._by_moment(self._event_moment, self._gone * by_event)
        return so_far[self.moment] - self.events[:, None] * missed[self.moment]

    def averaged_over_ties(self, by_event: np.ndarray) -> np.ndarray:
        totals = self._by_moment(self._event_moment, by_event)
        return totals[self._event_moment] / self._ties[self._event_moment, None]

    def _by_moment(self, moments: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(moments, column, len(self._stratum)) for column in values.T])


def _running_sums(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Within each stratum. To subtract from one long running sum would lose a small stratum's digits."""
    if strata[0] == strata[-1]:
        return values.cumsum(axis=0)
    return pd.DataFrame(values).groupby(strata, sort=False).cumsum().to_numpy()


class CoxContrast(NamedTuple):
    """A combination of the coefficients."""

    value: float
    influences: np.ndarray
    """Each row's. Their squares add up to the robust variance."""
    model_variance: float
    """If the model holds and the rows are independent. With no weights, it is the inverse information."""


@dataclass(frozen=True)
class _Point:
    """The partial likelihood at some coefficients."""

    coefficients: np.ndarray
    risks: np.ndarray
    """Each row's relative hazard."""
    means: np.ndarray
    """For each event, the columns' mean over the rows at risk."""
    hazards: np.ndarray
    """For each event, the step of the baseline's cumulative hazard. It is a column."""
    log_likelihood: float


class CoxFit:
    """Columns that are redundant, or constant within the strata, do no harm. There must be an event."""

    def __init__(self, risk_sets: RiskSets, columns: np.ndarray, weights: np.ndarray) -> None:
        self._risk_sets = risk_sets
        self._weights = weights
        is_constant = np.ptp(columns, axis=0) == 0
        self._scales = np.where(is_constant, 1.0, columns.std(axis=0))
        self._columns = (columns - columns.mean(axis=0)) * ~is_constant / self._scales
        self._event_weights = risk_sets.averaged_over_ties(weights[risk_sets.event_rows, None])
        self._total = float(self._event_weights.sum())

        point = self._at(np.zeros(columns.shape[1]))
        for _ in range(_MOST_STEPS):
            gradient = self._take_slopes_at(point)
            step = self._inverse_information @ gradient
            if step @ gradient < _CONVERGED * self._total:
                break
            point = self._better_point(point, step)

    def risks_without(self, column: int) -> np.ndarray:
        """Each row's hazard relative to the others', were this column the same in all."""
        coefficients = self._point.coefficients.copy()
        coefficients[column] = 0.0
        return self._at(coefficients).risks

    def influences_and_covariance(self, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the first coefficients: each row's influence, and the model's covariance under equal weights."""
        scales = self._scales[:n_columns]
        directions = self._inverse_information[:, :n_columns] / scales
        influences = np.column_stack([self._along(direction)[0] for direction in directions.T])
        return influences, directions[:n_columns] / scales[:, None] * self._weights[0]

    def contrast(self, on_coefficients: np.ndarray) -> CoxContrast | None:
        """None if the rows hold no information on it, as when a covariate is a copy of the level."""
        asked = on_coefficients / self._scales
        direction = self._inverse_information @ asked
        if np.abs(self._information @ direction - asked).max() > _UNSEEN * np.abs(asked).max():
            return None
        return CoxContrast(float(asked @ self._point.coefficients), *self._along(direction))

    def _along(self, direction: np.ndarray) -> tuple[np.ndarray, float]:
        """Each row's term in this combination of the gradient, and the model's variance of their sum."""
        risk_sets = self._risk_sets
        point = self._point
        own = self._columns @ direction
        mean = (point.means @ direction)[:, None]
        hazard, first, second = risk_sets.while_at_risk(point.hazards * mean ** np.arange(3)).T

        residuals = point.risks * (first - own * hazard)
        ended = risk_sets.event_rows
        residuals[ended] += own[ended] - risk_sets.averaged_over_ties(mean)[:, 0]
        variances = point.risks * (own**2 * hazard - 2 * own * first + second)
        return self._weights * residuals, float(self._weights**2 @ variances)

    def _at(self, coefficients: np.ndarray) -> _Point:
        log_risks = (self._columns @ coefficients).clip(-_FAR, _FAR)
        risks = np.exp(log_risks)
        masses = (self._weights * risks)[:, None]
        totals = self._risk_sets.totals(np.hstack([masses, masses * self._columns]))
        at_risk = totals[:, :1]
        ended = self._risk_sets.event_rows
        log_likelihood = self._weights[ended] @ log_risks[ended] - np.sum(
            self._event_weights * np.log(at_risk)
        )
        return _Point(
            coefficients, risks, totals[:, 1:] / at_risk, self._event_weights / at_risk, log_likelihood
        )

    def _take_slopes_at(self, point: _Point) -> np.ndarray:
        """Keep the point and its information, and return the gradient."""
        self._point = point
        self.expected = point.risks * self._risk_sets.while_at_risk(point.hazards)[:, 0]
        """Each row's expected events, over the time that it was followed."""
        columns = self._columns
        information = (columns.T * (self._weights * self.expected)) @ columns
        self._information = information - point.means.T @ (self._event_weights * point.means)
        sizes, directions = np.linalg.eigh(self._information)
        is_seen = sizes > _NO_INFORMATION * self._total
        self._inverse_information = (directions[:, is_seen] / sizes[is_seen]) @ directions[:, is_seen].T
        return columns.T @ (self._weights * (self._risk_sets.events - self.expected))

    def _better_point(self, point: _Point, step: np.ndarray) -> _Point:
        """Newton's step, halved until the likelihood doesn't fall by more than rounding."""
        least = point.log_likelihood - _CONVERGED * max(abs(point.log_likelihood), self._total)
        for _ in range(_MOST_HALVINGS):
            moved = self._at(point.coefficients + step)
            if moved.log_likelihood >= least:
                return moved
            step = step / 2
        return point
