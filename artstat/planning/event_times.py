"""A response that gives a time to an event, and whether the event was seen.

A checkpoint knows a response by its repr, so this class keeps its name and its fields' order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from artstat.engine.responding import Assigned, Cohort, Draw, ResponseModel
from artstat.errors import DesignError, listing, suggestion
from artstat.language.blueprint import Blueprint
from artstat.planning.outcomes import LevelValues, Predict, Predictor, drift_by_row
from artstat.stored import Stored


@dataclass(frozen=True)
class EventTimes(ResponseModel, Stored):
    """Weibull times with proportional hazards. Pass it to `simulate` or `power`.

    The chance of no event by the time t is exp(-rate * t**shape), where each row has its own rate.
    """

    medians: LevelValues | None
    hazards: LevelValues | None
    """Just one of these two is given."""
    hazard_ratios: LevelValues
    log_hazard_ratios: Predictor | None
    """A Cox model's linear predictor."""
    shape: float
    dropout: LevelValues
    """The chance of being lost to follow-up within one unit of time."""
    follow_up: float | None
    time: str | None
    event: str | None
    """The names of the two outcomes, where the user gave them."""
    change: float = 0.0
    """How far the log hazard drifts between the first row and the last."""
    steps: int | None = None

    def undeclared_outcomes(self) -> list[str]:
        return [self.time or "time", self.event or "event"]

    def prepare(self, cohort: Cohort) -> Draw:
        time_name, event_name = self.outcome_names(cohort.blueprint)
        rate_of = self.prepare_rates(cohort)
        dropout_of = self.dropout.prepare(cohort)

        def draw(rows: slice, assigned: Assigned) -> dict[str, np.ndarray]:
            size = (rows.stop - rows.start, cohort.experiments)
            event_times = (cohort.rng.exponential(size=size) / rate_of(rows, assigned)) ** (1 / self.shape)
            hazard_of_dropout = np.abs(np.log1p(-dropout_of(rows, assigned)))
            with np.errstate(divide="ignore"):  # with no dropout, that time is infinite
                censoring_times = cohort.rng.exponential(size=size) / hazard_of_dropout
            if self.follow_up is not None:
                censoring_times = np.minimum(censoring_times, self.follow_up)
            return {
                time_name: np.minimum(event_times, censoring_times).ravel(),
                event_name: (event_times <= censoring_times).ravel(),
            }

        return draw

    def prepare_rates(self, cohort: Cohort) -> Predict:
        """Return the function that gives each row's cumulative hazard at time 1."""
        baseline_of = self._prepare_baseline(cohort)
        ratio_of = self.hazard_ratios.prepare(cohort)
        drift = drift_by_row(cohort.n, self.change, self.steps)
        log_ratio_of = None
        if self.log_hazard_ratios is not None:
            log_ratio_of = self.log_hazard_ratios.prepare(cohort)

        def rate_of(rows: slice, assigned: Assigned) -> np.ndarray:
            log_ratios = drift[rows]
            if log_ratio_of is not None:
                log_ratios = log_ratios + log_ratio_of(rows, assigned)
            return baseline_of(rows, assigned) * ratio_of(rows, assigned) * np.exp(log_ratios)

        return rate_of

    def restricted_means(self, rates: np.ndarray, horizon: float) -> np.ndarray:
        """Return the area under the survival curve up to the horizon, for rows that have these rates."""
        from scipy.special import gamma, gammainc

        power = 1 / self.shape
        return gamma(1 + power) * gammainc(power, rates * horizon**self.shape) / rates**power

    def _prepare_baseline(self, cohort: Cohort) -> Predict:
        if self.hazards is not None:
            return self.hazards.prepare(cohort)
        assert self.medians is not None
        median_of = self.medians.prepare(cohort)
        return lambda rows, assigned: math.log(2) / median_of(rows, assigned) ** self.shape

    def outcome_names(self, blueprint: Blueprint) -> tuple[str, str]:
        """Return which of the design's outcomes is the time, and which is the event."""
        declared = [outcome.name for outcome in blueprint.outcomes] or self.undeclared_outcomes()
        if len(set(declared)) != 2:
            raise DesignError(
                f"A survival response gives a time and an event, but the design's outcomes are "
                f"{listing(declared)}. Declare just those two, or write a function that returns a dict."
            )
        for option, name in {"time": self.time, "event": self.event}.items():
            if name is not None and name not in declared:
                raise DesignError(
                    f"The response's {option}= names {name!r}, which is not an outcome of the design."
                    f"{suggestion(name, declared)} Choose from {listing(declared)}."
                )

        first, second = declared
        if self.time is not None:
            is_time_first = self.time == first
        elif self.event is not None:
            is_time_first = self.event == second
        else:
            is_time_first = not _is_second_the_time(blueprint, first, second)
        return (first, second) if is_time_first else (second, first)


def _is_second_the_time(blueprint: Blueprint, first: str, second: str) -> bool:
    """The time is the outcome that `after=` names, or else the one that is called so, or else the first."""
    awaited = {outcome.settings.get("after") for outcome in blueprint.outcomes}
    if first in awaited or second in awaited:
        return first not in awaited
    return second == "time" or first == "event"
