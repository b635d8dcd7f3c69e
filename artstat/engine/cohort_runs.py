"""Walking a design through a cohort's rows, and asking the response for their outcomes on the way."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan
from artstat.data.log import Log
from artstat.data.restrictions import stray_members
from artstat.data.table import Table
from artstat.data.visibility import ROW_SUFFIX, VISIBILITY_SUFFIX
from artstat.engine.late_outcomes import GrowingSchedule, Timing, unforeseen_timings
from artstat.engine.responding import (
    Assigned,
    Cohort,
    Draw,
    Response,
    ResponseModel,
    checked_outcomes,
    prepared_response,
    response_columns,
)
from artstat.engine.samplers.choice import cheapest_forms
from artstat.engine.samplers.plain import fill
from artstat.engine.setting import leaves_of, make_setting
from artstat.engine.simulated_rows import starting_log
from artstat.engine.walk import Walk
from artstat.errors import DataError, listing


class _StartAgain(Exception):
    """The response's first answer says when outcomes come, and the walk wasn't set up for that."""

    def __init__(self, unforeseen: list[Timing], one_by_one: bool) -> None:
        self.unforeseen = unforeseen
        """The arrivals that it gives, though the design didn't leave them to it."""
        self.one_by_one = one_by_one
        """Whether the design reads those outcomes, so that each experiment has a schedule of its own."""


class CohortRun:
    """A cohort's experiments, as the copies of one walk. Its arrays have the shape (rows, experiments)."""

    def __init__(
        self, graph: Graph, log: Log, timings: list[Timing], response: Response | None, cohort: Cohort
    ) -> None:
        self._graph = graph
        self._log = log
        self._timings = timings
        self._cohort = cohort
        self._n_answered = 0
        self._draw_outcomes: Draw | None = None
        self.answers: dict[str, np.ndarray] = {}
        self.logical: set[str] = set()
        """The answers in which a 1 means true: they are logical, or some experiment has a 0."""
        if response is not None or graph.outcomes_read:
            self._draw_outcomes = prepared_response(response, cohort)
            undeclared = response.undeclared_outcomes() if isinstance(response, ResponseModel) else ["y"]
            for name in [outcome.name for outcome in graph.blueprint.outcomes] or undeclared:
                self.answers[name] = self._empty_column()

        plan = assignment_plan(graph)
        setting = make_setting(plan, log, absent=[*graph.rules, *self.answers])
        self._walk = Walk(cheapest_forms(plan, setting), setting, cohort.experiments, cohort.rng)
        for leaf in leaves_of(plan):
            if leaf.value in self.answers:
                self._walk.scene.columns[leaf] = self.answers[leaf.value]
        if graph.outcomes_read:
            self._walk.before_step = self._respond
        fill(self._walk, cohort.rng)
        self._respond(cohort.n)

    @property
    def assigned(self) -> dict[str, np.ndarray]:
        return {name: self._walk.scene.columns[rule.column] for name, rule in self._graph.rules.items()}

    @property
    def dated(self) -> list[str]:
        """The columns of the answers that hold times, if the log has dates for those."""
        clock = self._log.clock
        if clock is None or clock.origin is None:
            return []
        return [one.column for one in self._timings if one.column in self.answers and not one.is_wait]

    def _empty_column(self) -> np.ndarray:
        return np.full((self._cohort.n, self._cohort.experiments), np.nan)

    def _respond(self, stop: int) -> None:
        """Get the outcomes of the rows before `stop` that have none yet."""
        if self._draw_outcomes is None or stop == self._n_answered:
            return
        index = slice(self._n_answered, stop)
        self._n_answered = stop

        assigned = {name: values[index] for name, values in self.assigned.items()}
        with np.errstate(all="warn", under="ignore"):  # NumPy's default, which the walk has turned off
            answer = self._draw_outcomes(index, assigned)
        if not isinstance(answer, Mapping | pd.DataFrame):
            first_outcome = next(iter(self.answers))
            answer = {first_outcome: answer}
        if index.start == 0:
            self._expect_undeclared(answer, assigned)
            self._expect_arrivals(answer)

        for name, values in self.answers.items():
            if name not in answer:
                raise DataError(
                    f"The response gave no {name!r}. Return a dict with each of {listing(self.answers)}."
                )
            numbers = checked_outcomes(self._as_times(name, answer[name]), values[index].size)
            if getattr(answer[name], "dtype", None) == np.dtype(bool) or not numbers.all():
                self.logical.add(name)
            values[index] = numbers.reshape(values[index].shape)
        self._schedule_arrivals(index)

    def _expect_undeclared(self, first_answer: Any, assigned: Assigned) -> None:
        """Where the design declares no outcome, an answer that lacks the usual name has its own."""
        if self._graph.blueprint.outcomes or any(name in first_answer for name in self.answers):
            return
        handed = response_columns(self._cohort, slice(0, self._n_answered), assigned)
        names = [
            name
            for name in first_answer
            if isinstance(name, str)
            and name not in handed
            and not name.endswith((VISIBILITY_SUFFIX, ROW_SUFFIX))
        ]
        if names:
            self.answers = {name: self._empty_column() for name in names}

    def _expect_arrivals(self, first_answer: Any) -> None:
        """The first answer shows which arrivals are the response's to give."""
        unforeseen = unforeseen_timings(first_answer, list(self.answers), self._timings, self._log)
        if unforeseen:
            raise _StartAgain(unforeseen, one_by_one=False)
        self._timings = [one for one in self._timings if one.is_wait or one.column in first_answer]
        for timing in self._timings:
            self.answers.setdefault(timing.column, self._empty_column())

        late = {timing.outcome.name for timing in self._timings}.intersection(self._graph.outcomes_read)
        if not late:
            return
        if self._cohort.experiments > 1:
            raise _StartAgain([], one_by_one=True)
        setting = self._walk.setting
        self._walk.setting = replace(setting, schedule=GrowingSchedule.of(setting.schedule, self._log, late))

    def _as_times(self, name: str, answer: Any) -> Any:
        """Dates and durations as numbers on the design's clock. Anything else stays as it is."""
        clock = self._log.clock
        kind = getattr(getattr(answer, "dtype", None), "kind", None)
        if clock is None or kind not in ("m", "M"):
            return answer
        if kind == "m":
            return pd.TimedeltaIndex(answer) / clock.one_unit
        return clock.since_origin(pd.DatetimeIndex(answer), name)

    def _schedule_arrivals(self, index: slice) -> None:
        """Check when these rows' outcomes come, and tell the schedule if the design reads them."""
        visible_from = {}
        for timing in self._timings:
            for values in self.answers[timing.column][index].T:
                first_rows = timing.first_to_see(values, index, self._log)
            if timing.outcome.name in self._graph.outcomes_read:
                visible_from[timing.outcome.name] = first_rows
        schedule = self._walk.setting.schedule
        if isinstance(schedule, GrowingSchedule):
            schedule.enter(index, visible_from)


def runs_of(graph: Graph, table: Table, response: Response | None, cohort: Cohort) -> list[CohortRun]:
    """One run for all the experiments, or else one for each. `table` has what is known before they start."""
    unforeseen: list[Timing] = []
    cohorts = [cohort]
    while True:
        log, timings = starting_log(table, graph.blueprint, unforeseen)
        cohort.events.clear()  # a walk that was given up may have counted some rows already
        _count_split_clusters(log, cohort)
        try:
            return [CohortRun(graph, log, timings, response, part) for part in cohorts]
        except _StartAgain as found:
            unforeseen += found.unforeseen
            cohorts = [cohort]
            if found.one_by_one:
                cohorts = [replace(cohort, experiments=1)] * cohort.experiments


def _count_split_clusters(log: Log, cohort: Cohort) -> None:
    for variable in cohort.blueprint.assigned:
        rows, advice = stray_members(log, variable)
        if len(rows):
            event = f"are in a cluster that began in another stratum. {advice}"
            cohort.events[event] = len(rows) * cohort.experiments
