"""Independent logs of a design, in a world whose average effects are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.clock import with_slack
from artstat.data.log import Log
from artstat.data.table import read_table
from artstat.engine.responding import Assigned, Cohort, Draw, ResponseModel
from artstat.engine.simulation import Simulation
from artstat.testing.covariate_population import CovariatePopulation, arrival_column
from artstat.testing.effect_response import (
    EffectResponse,
    climb,
    growth,
    mean_outcomes,
    potential_outcomes,
    steady_rates,
)
from artstat.testing.estimand import Estimand, amounts, level_codes
from artstat.testing.made_up_columns import Denominators, mean_weights, survey_weights
from artstat.testing.made_up_times import as_column, clock_of
from artstat.testing.simulator import outcome_names

_MADE_UP_CLUSTER = "made_up_cluster"
_HIGH = 0.5
"""Outcomes above this are logged at once. It parts 1 from 0, and a purchase from none."""
_MOST_ROWS_AT_ONCE = 200_000
"""Of the logs that are simulated side by side, which keeps their tables to some tens of megabytes."""


@dataclass(frozen=True)
class Subjects:
    """One log's rows before they are assigned."""

    given: pd.DataFrame
    potential: dict[str, np.ndarray]
    """By outcome or made-up denominator, its values with shape (rows, levels)."""


class World:
    """A response, a population, and the estimand whose true value is the same at all times."""

    def __init__(self, response: EffectResponse, population: CovariatePopulation, estimand: Estimand) -> None:
        self.response = response
        self.population = population
        self.estimand = estimand
        self.graph = population.graph
        self.target = estimand.target
        # The population's share of each value of the covariate at which rows respond. None if all rows do.
        self._responsive_shares = None
        if response.varies_with is not None:
            self._responsive_shares = population.lower_half(response.varies_with)

    @property
    def cluster(self) -> str | None:
        """The column of clusters that an estimator must be told of, since the design doesn't name it."""
        if self.response.clustering and not self.target.cluster:
            return _MADE_UP_CLUSTER
        return None

    def truth(self, level: int, reference: int) -> float:
        """Return the effect of one level or policy against another, which are given by their positions."""
        return self.estimand.effect(self._value(level), self._value(reference))

    def subjects(self, rng: np.random.Generator) -> Subjects:
        """Draw the rows of one log, with their outcomes at every level."""
        given = self.population.draw(rng)
        responsive = self._is_responsive(given)
        if self.cluster is not None:
            clusters = self.population.draw_clusters(rng)
            given[self.cluster] = clusters
        elif self.response.clustering:
            clusters = Log(read_table(given), self.graph.blueprint).classes(self.target.cluster)[0]
        else:
            clusters = np.arange(len(given))
        potential = self._potential(given, responsive, clusters, rng)
        if self._is_made_up(self.estimand.weights):
            given[self.estimand.weights] = survey_weights(responsive, rng)
        if self._design_sees_waits():
            # A simulation fixes arrivals before it assigns, so they can't depend on the level.
            for name in outcome_names(self.graph.blueprint):
                given[arrival_column(self.graph, name)] = self._arrivals(
                    name, potential[name].min(axis=1), given
                )
        return Subjects(given, potential)

    def logs(self, count: int, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
        """Yield `count` independent logs, each as it would stand when its last row had been assigned."""
        most_at_once = self._logs_at_once()
        for start in range(0, count, most_at_once):
            n_logs = min(most_at_once, count - start)
            cohort = [self.subjects(rng) for _ in range(n_logs)]
            response = _PotentialOutcomeLookup(self.target.name, cohort)
            simulation = Simulation(self.graph, response, self.population.n, cohort[0].given, n_logs, rng)
            for index, subjects in enumerate(cohort):
                log = simulation.frame(index)
                if index > 0:  # the simulation has the first log's covariates, which the design didn't read
                    log[subjects.given.columns] = subjects.given
                self._add_denominator(log, subjects)
                yield self._as_logged(log)

    def _value(self, position: int) -> float:
        """Return a level's or a policy's total outcome over its total denominator, before any drift."""
        rows, mass = self.population.enumerated([self.response.varies_with, *self.estimand.columns])
        responsive = self._is_responsive(rows)
        if self._is_made_up(self.estimand.weights):
            mass = mass * mean_weights(responsive)
        elif self.estimand.weights is not None:
            mass = mass * amounts(rows, self.estimand.weights)
        mass = mass[:, None] * self.estimand.shares(position, rows)

        denominators = self._denominators(rows, responsive)
        rates = steady_rates(self.response, responsive, len(self.target.levels))
        outcomes = mean_outcomes(self.response, rates) * denominators.earnings(denominators.means)
        return float((mass * outcomes).sum() / (mass * denominators.means).sum())

    def _potential(
        self, given: pd.DataFrame, responsive: np.ndarray, clusters: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        denominators = self._denominators(given, responsive)
        rates = steady_rates(self.response, responsive, len(self.target.levels))
        if self.estimand.scale == "difference":
            rates = rates + climb(self.response, len(given)) * denominators.share_of_climb
        else:
            rates = rates * growth(self.response, len(given))

        units = denominators.draw(clusters, rng)
        potential = {}
        for name in outcome_names(self.graph.blueprint):
            potential[name] = potential_outcomes(self.response, rates, clusters, rng)
        potential[self.estimand.outcome] = potential[self.estimand.outcome] * denominators.earnings(units)
        if self.estimand.per is not None and denominators.are_made_up:
            potential[self.estimand.per] = units
        return potential

    def _denominators(self, rows: pd.DataFrame, responsive: np.ndarray) -> Denominators:
        per = self.estimand.per
        if self._is_made_up(per):
            return Denominators.made_up(self.response, responsive, len(self.target.levels))
        values = np.ones(len(rows)) if per is None else amounts(rows, per)
        return Denominators(self.response, values[:, None], are_made_up=False)

    def _is_made_up(self, column: str | None) -> bool:
        return column is not None and column not in self.population.covariates

    def _add_denominator(self, log: pd.DataFrame, subjects: Subjects) -> None:
        """The simulation makes only the outcomes that the design declares."""
        per = self.estimand.per
        if per is not None and per not in log:
            levels = level_codes(log, self.target.name, self.target)
            log[per] = subjects.potential[per][np.arange(len(log)), levels]

    def _is_responsive(self, given: pd.DataFrame) -> np.ndarray:
        if self._responsive_shares is None:
            return np.ones(len(given), dtype=bool)
        return given[self.response.varies_with].isin(self._responsive_shares.index).to_numpy(dtype=bool)

    def _design_sees_waits(self) -> bool:
        return bool(self.response.wait and self.graph.outcomes_read)

    def _logs_at_once(self) -> int:
        """Logs that are simulated together share all that the design is given, and must be independent."""
        blueprint = self.graph.blueprint
        has_covariates = any(variable.kind == "Covariate" for variable in blueprint.variables.values())
        has_arrivals = any("visible_from" in outcome.settings for outcome in blueprint.outcomes)
        if has_covariates or has_arrivals or blueprint.time is not None or self._design_sees_waits():
            return 1
        return max(1, _MOST_ROWS_AT_ONCE // self.population.n)

    def _arrivals(self, outcome: str, values: np.ndarray, rows: pd.DataFrame) -> Any:
        """Return the first row that can see each outcome, or with a Time, when it is known.

        A wait comes on top of the design's own delay.
        """
        blueprint = self.graph.blueprint
        declared = blueprint.variables.get(outcome)
        settings = {} if declared is None else declared.settings
        is_late = values <= _HIGH
        if blueprint.time is None:
            waits = is_late * round(self.response.wait * len(values))
            return np.arange(len(values)) + 1 + settings.get("delay", 0) + waits
        clock = clock_of(rows, blueprint)
        after = settings.get("after", 0)
        delays = clock.durations(after) if isinstance(after, str) else after
        waits = is_late * self.response.wait * np.ptp(clock.entries)
        return as_column(clock.entries + delays + waits, clock)

    def _is_due(self, log: pd.DataFrame, column: str) -> Any:
        """Return whether each arrival is by the log's end."""
        if self.graph.blueprint.time is None:
            return log[column] <= len(log)
        clock = clock_of(log, self.graph.blueprint)
        return clock.moments(column) <= with_slack(clock.entries[-1])

    def _as_logged(self, log: pd.DataFrame) -> pd.DataFrame:
        """Blank the outcomes that are not yet due at the log's end, and their arrivals."""
        if not self.response.wait:
            return log
        for name in outcome_names(self.graph.blueprint):
            column = arrival_column(self.graph, name)
            if not self._design_sees_waits():
                log[column] = self._arrivals(name, log[name].to_numpy(), log)
            is_due = self._is_due(log, column)
            log[name] = log[name].where(is_due)
            log[column] = log[column].where(is_due)
        return log


class _PotentialOutcomeLookup(ResponseModel):
    """Gives each row its potential outcome at the level that it got."""

    def __init__(self, target: str, cohort: list[Subjects]) -> None:
        self.target = target
        self.potential = {}  # by outcome, with shape (rows, logs, levels)
        for name in cohort[0].potential:
            self.potential[name] = np.stack([subjects.potential[name] for subjects in cohort], axis=1)

    def prepare(self, cohort: Cohort) -> Draw:
        return self._draw

    def _draw(self, rows: slice, assigned: Assigned) -> dict[str, np.ndarray]:
        levels = assigned[self.target].astype(np.intp)[:, :, None]
        outcomes = {}
        for name, values in self.potential.items():
            outcomes[name] = np.take_along_axis(values[rows], levels, axis=2).ravel()
        return outcomes
