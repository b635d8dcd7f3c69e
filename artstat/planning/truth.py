"""The true effects in one simulated experiment, worked out from the response and not from the outcomes.

An effect compares two levels' weighted means over the same rows. So its true value needs only each row's
expected outcome under each level, and the weights that the estimate gave to the periods.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.data.table import read_table
from artstat.data.visibility import VISIBILITY_SUFFIX
from artstat.engine.responding import Assigned, Cohort, ResponseModel, prepared_response, response_columns
from artstat.errors import DataError, listing
from artstat.estimation.findings import Row
from artstat.estimation.scales import HAZARD_RATIO, Ratio, Scale
from artstat.language.blueprint import Blueprint
from artstat.language.variables import Variable
from artstat.model_frame.columns import FormulaColumns, namespace_for
from artstat.model_frame.factors import is_row_wise
from artstat.model_frame.model import Model
from artstat.model_frame.response import read_left_side
from artstat.planning.event_times import EventTimes
from artstat.planning.outcomes import Regression
from artstat.planning.population import Population, without_end
from artstat.study.question import Question
from artstat.system.forks import cached_property

_DRAWS_PER_ROW = 50
"""With even shares, the variance of a truth from so many draws is at most 1% of the estimate's."""
_MOST_DRAWS_AT_ONCE = 2**20  # 8 MB for each column
_ROUNDING = 1e-9  # of a log hazard ratio that is the same in all rows
_MOST_ATTENUATION = 0.002
"""Of a log hazard ratio: half the error of its bias in 1,000 trials of 200 events. Hazards whose logs have
an unexplained variance v shrink it by a share of about v, or less if few rows have their event."""
_USE_RMST = "Or put rmst() on the left of ~"


class UnknownTruth(Exception):
    """Its message says why, to follow "since"."""


@dataclass(frozen=True)
class TrueEffects:
    question: Question
    """On the whole simulated log, of which an estimate may have read only the first rows."""
    model: Model
    target: Variable
    response: Any
    given: Mapping[str, np.ndarray]
    """The covariates and the batches."""
    answered: Sequence[str]
    """The columns that the response gave."""
    new_rng: Callable[[], np.random.Generator]
    """It gives the same stream each time, so that all levels meet the same noise."""

    def of(self, row: Row) -> float:
        """Return the true value of an estimated effect, on its scale."""
        self._refuse_unknowable()
        assert row.reference is not None and row.row_weights is not None
        pair = [row.policy, row.reference]
        weights = row.row_weights()
        if row.metric.scale is HAZARD_RATIO:
            return self._hazard_ratio(pair, weights, row)
        return self._effect_on_means(pair, weights, row.metric.scale)

    def _effect_on_means(self, pair: list[int], weights: np.ndarray, scale: Scale) -> float:
        by_row = self._expected_outcomes[pair, : len(weights)]
        counts = (weights > 0) & ~np.isnan(by_row).any(axis=0)
        if not counts.any():
            raise UnknownTruth("the response gives no row an outcome under both levels")
        mean, reference_mean = np.average(by_row[:, counts], axis=1, weights=weights[counts])
        if isinstance(scale, Ratio):
            return scale.from_link(scale.link(mean) - scale.link(reference_mean))
        return float(mean - reference_mean)

    def _hazard_ratio(self, pair: list[int], weights: np.ndarray, row: Row) -> float:
        """Return the response's own ratio, if Cox's regression with the formula's terms estimates it.

        Among rows whose hazards differ for other reasons, the frailer leave first. The levels' hazards then
        draw together with time, and the estimand is an average that depends on the length of follow-up.
        """
        counted = np.flatnonzero(weights > 0)
        log_rates, reference_log_rates = np.log(self._rates[pair][:, counted])
        log_ratios = log_rates - reference_log_rates
        if np.ptp(log_ratios) > _ROUNDING:
            raise UnknownTruth(f"the response's hazard ratio differs among rows. Take a subset=. {_USE_RMST}")

        assert row.risk_strata is not None
        columns = reference_log_rates[:, None]
        covariates = row.target.covariates
        if covariates is not None:
            columns = np.hstack([columns, covariates.distinct[covariates.classes[counted]]])
        frailty = _unexplained_variance(columns, row.risk_strata()[counted])
        if frailty * abs(log_ratios[0]) > _MOST_ATTENUATION:
            raise UnknownTruth(
                "the rows' hazards differ in ways that the formula leaves out, so no hazard ratio holds at "
                f"all times. Add the response's covariates to the formula, and t for a drift. {_USE_RMST}"
            )
        return float(np.exp(log_ratios[0]))

    def _refuse_unknowable(self) -> None:
        name = self.target.name
        if self.target.paired:
            raise UnknownTruth("a profile's outcome depends on the one that it is shown against")
        for rule in self.question.graph.rules.values():
            if any(read.name == name and not read.earlier and not read.tie for read in rule.reads):
                raise UnknownTruth(f"{name!r} also acts through {rule.name!r}, whose rule reads it")
        is_built_in = isinstance(self.response, Regression | EventTimes | Population)
        if not is_built_in and (isinstance(self.response, ResponseModel) or hasattr(self.response, "start")):
            raise UnknownTruth("the response may remember other rows, so one row has no outcome of its own")

    @cached_property
    def _expected_outcomes(self) -> np.ndarray:
        """Of the formula's left side, with shape (levels, rows)."""
        formula = self.question.formula
        survival = self.model.survival
        if survival is not None:
            assert survival.horizon is not None
            rates = self._rates  # which refuses any response but the one for survival
            return self.response.restricted_means(rates, survival.horizon)
        if isinstance(self.response, Regression) and formula.aliases.get(formula.response) in self._outcomes:
            return self._under_each_level(self.response.prepare_means)
        if not is_row_wise(formula.response, formula.aliases):
            left_side = formula.readable(formula.response)
            raise UnknownTruth(f"{left_side} may depend on other rows. Let the response return it")
        try:
            return self._means_of_draws()
        except DataError as error:
            raise UnknownTruth(f"the response fails for a level that a row didn't get. {error}") from None

    @cached_property
    def _rates(self) -> np.ndarray:
        """Each row's cumulative hazard at time 1, with shape (levels, rows)."""
        if not isinstance(self.response, EventTimes):
            raise UnknownTruth("a function's censored times don't show its hazards. Use responses.survival")
        arguments = self.model.scored or {}
        aliases = self.question.formula.aliases
        read = tuple(aliases.get(arguments.get(part, "")) for part in ("time", "event"))
        names = self.response.outcome_names(self.question.graph.blueprint)
        if read != names:
            raise UnknownTruth(f"the formula's time and event are not plainly {listing(names)}")
        return self._under_each_level(self.response.prepare_rates)

    @property
    def _outcomes(self) -> list[str]:
        declared = [outcome.name for outcome in self.question.graph.blueprint.outcomes]
        return declared or [name for name in self.answered if not name.endswith(VISIBILITY_SUFFIX)]

    def _under_each_level(self, prepare: Callable[[Cohort], Callable[..., np.ndarray]]) -> np.ndarray:
        """Return what a built-in response predicts, with shape (levels, rows)."""
        n = self.question.log.n_rows
        n_levels = len(self.target.levels)
        rows = slice(0, n)
        predict = prepare(self._cohort(n_levels))
        predicted = predict(rows, self._assigned(rows, np.arange(n_levels)))
        return np.broadcast_to(predicted, (n, n_levels)).T

    def _cohort(self, experiments: int) -> Cohort:
        log = self.question.log
        return Cohort(self.question.graph.blueprint, log.n_rows, experiments, self.given, self.new_rng())

    def _assigned(self, rows: slice, levels: np.ndarray) -> Assigned:
        """Return these rows as they were assigned, but with each of the target's `levels` in a column."""
        log = self.question.log
        shape = (rows.stop - rows.start, len(levels))
        assigned = {name: log.assigned(name)[rows, None] for name in self.question.graph.rules}
        assigned[self.target.name] = levels
        return {name: np.broadcast_to(values, shape) for name, values in assigned.items()}

    def _means_of_draws(self) -> np.ndarray:
        """Return the mean of many fresh outcomes for each level and row, leaving out the missing ones.

        Each pass moves every draw on to the next level. So the response always meets all the levels at once,
        as it would in an experiment.
        """
        n_levels = len(self.target.levels)
        totals = np.zeros((n_levels, self.question.log.n_rows))
        counts = np.zeros_like(totals)
        for shift in range(n_levels):
            levels = (np.arange(_DRAWS_PER_ROW) + shift) % n_levels
            has_level = np.equal.outer(np.arange(n_levels), levels).astype(float)
            for rows, values in self._draws(levels):
                totals[:, rows] += has_level @ np.nan_to_num(values).T
                counts[:, rows] += has_level @ ~np.isnan(values).T
        return np.divide(totals, counts, out=np.full_like(totals, np.nan), where=counts > 0)

    def _draws(self, levels: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield stretches of rows, each with its left side for these levels in the shape (rows, levels)."""
        cohort = self._cohort(len(levels))
        response = without_end(self.response) if isinstance(self.response, Population) else self.response
        draw = prepared_response(response, cohort)
        step = _MOST_DRAWS_AT_ONCE // len(levels)
        for start in range(0, cohort.n, step):
            rows = slice(start, min(start + step, cohort.n))
            assigned = self._assigned(rows, levels)
            answer = draw(rows, assigned)
            if not isinstance(answer, Mapping | pd.DataFrame):
                answer = {self._outcomes[0]: answer}
            outcomes = {name: np.asarray(answer[name], dtype=float).ravel() for name in self._outcomes}
            yield rows, self._left_side(outcomes, cohort, rows, assigned).reshape(-1, len(levels))

    def _left_side(
        self, outcomes: dict[str, np.ndarray], cohort: Cohort, rows: slice, assigned: Assigned
    ) -> np.ndarray:
        formula = self.question.formula
        plain_name = formula.aliases.get(formula.response)
        if plain_name in outcomes:
            return outcomes[plain_name]
        table = read_table(pd.DataFrame(response_columns(cohort, rows, assigned) | outcomes))
        namespace = namespace_for(formula, self.question.log, self.question.caller)
        columns = FormulaColumns(replace(formula, terms=((),)), Log(table, Blueprint()))
        return read_left_side(columns, namespace, np.ones(len(table), dtype=bool)).y


def _unexplained_variance(columns: np.ndarray, strata: np.ndarray) -> float:
    """Return the variance of the first column within the strata, once it is regressed on the others."""
    centred = columns - pd.DataFrame(columns).groupby(strata).transform("mean").to_numpy()
    values = centred[:, 0]
    predictors = centred[:, 1:]
    residuals = values - predictors @ np.linalg.lstsq(predictors, values, rcond=None)[0]
    return float(np.mean(residuals**2))
