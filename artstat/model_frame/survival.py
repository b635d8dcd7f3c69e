"""Times to an event, censored on the right, and their scores."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from artstat.data.classes import members
from artstat.model_frame.curves import Curve, pseudo_values


@dataclass(frozen=True)
class Survival:
    """Each array has an entry for each of the model's rows. A missing time or event is NaN."""

    times: np.ndarray
    events: np.ndarray
    """1 for an event, and 0 for a censored time."""
    strata: np.ndarray | None = None
    """Each row's, numbered from 0, if the formula has strata()."""
    horizon: float | None = None
    """That of rmst(), or None for Surv()."""

    @property
    def is_known(self) -> np.ndarray:
        """Whether each row has both its time and its event."""
        return ~np.isnan(self.times + self.events)

    def censored_at(self, followed_for: np.ndarray) -> Survival:
        """The same, with each row that is still followed censored at its time so far. The others have NaN."""
        is_followed = ~np.isnan(followed_for)
        times = np.where(is_followed, followed_for, self.times)
        return replace(self, times=times, events=np.where(is_followed, 0.0, self.events))

    def scores(self, among: np.ndarray) -> np.ndarray:
        """Each row's survival against that of the rows `among` in its stratum. Higher is longer."""
        known = np.flatnonzero(self.is_known)
        scores = np.full(len(self.times), np.nan)
        strata = [known] if self.strata is None else [known[rows] for rows in members(self.strata[known])]
        for rows in strata:
            scores[rows] = self._scores_within(rows, 1.0 * among[rows])
        return scores

    def _scores_within(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        times = self.times[rows]
        events = self.events[rows]
        if self.horizon is None:
            return _logrank_scores(times, events, weights)
        values = pseudo_values(times, events, weights, self.horizon)
        if self.strata is not None and weights.any():  # as log-rank scores do, they sum to 0 in each stratum
            values -= np.average(values, weights=weights)
        return values


def _logrank_scores(times: np.ndarray, events: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The events expected by each row's time (Nelson-Aalen), less its own."""
    curve = Curve.of(times, events, weights)
    cumulative_hazard = np.append(0.0, curve.hazards.cumsum())
    return cumulative_hazard[curve.times.searchsorted(times, "right")] - events
