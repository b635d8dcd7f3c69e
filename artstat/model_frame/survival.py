"""Times to an event, censored on the right, and their log-rank scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Survival:
    """Each array has an entry for each of the model's rows, which is NaN where it is missing."""

    times: np.ndarray
    events: np.ndarray
    """1 for an event, and 0 for a censored time."""

    def censored_at(self, followed_for: np.ndarray) -> Survival:
        """The same, with each row that is still followed censored at its time so far. The others have NaN."""
        is_followed = ~np.isnan(followed_for)
        times = np.where(is_followed, followed_for, self.times)
        return Survival(times, np.where(is_followed, 0.0, self.events))

    def logrank_scores(self, among: np.ndarray) -> np.ndarray:
        """The events expected by each row's time (Nelson-Aalen) in the rows `among`, less its own.

        A row that is censored at an event's time was still at risk of it.
        """
        among = among & ~np.isnan(self.times + self.events)
        distinct, places, n_leaving = np.unique(self.times[among], return_inverse=True, return_counts=True)
        n_events = np.bincount(places, self.events[among], len(distinct))
        n_at_risk = n_leaving[::-1].cumsum()[::-1]
        cumulative_hazard = np.append(0.0, (n_events / n_at_risk).cumsum())
        expected = cumulative_hazard[distinct.searchsorted(self.times, "right")]
        return np.where(np.isnan(self.times), np.nan, expected - self.events)
