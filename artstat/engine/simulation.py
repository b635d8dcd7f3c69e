"""Running a design against a made-up response, for many experiments at once."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan, require_runnable
from artstat.data.codes import decoded
from artstat.data.log import Log
from artstat.data.origin import record_origin
from artstat.data.restrictions import stray_members
from artstat.data.table import read_table
from artstat.data.visibility import ROW_SUFFIX, VISIBILITY_SUFFIX
from artstat.engine.late_outcomes import GrowingSchedule, Timing, unforeseen_timings
from artstat.engine.miscoding import outside_zero_to_one
from artstat.engine.samplers.choice import cheapest_forms
from artstat.engine.samplers.plain import fill
from artstat.engine.setting import leaves_of, make_setting
from artstat.engine.simulated_rows import given_columns, starting_log, starting_table
from artstat.engine.streams import Seed, seed_of, stream
from artstat.engine.walk import Walk
from artstat.errors import ArtError, DataError, listing, whole_number
from artstat.language.blueprint import Blueprint
from artstat.system.cautions import warn
from artstat.system.memory import refuse_beyond_memory

MOST_ROWS = 10**9
"""A simulated log is held in memory, and so many rows take over 16 GB."""
_LEAST_BYTES_PER_ROW = 16
"""The plainest simulation, of a fair coin with no outcome, takes 17."""

Assigned = Mapping[str, np.ndarray]
"""Each assigned variable's codes or numbers, with shape (rows, experiments)."""
Draw = Callable[[slice, Assigned], Any]
"""Gives the outcomes of a stretch of rows in every experiment, row by row."""


@dataclass(frozen=True)
class Cohort:
    """What a response may know of the experiments before they start."""

    blueprint: Blueprint
    n: int
    experiments: int
    given: Mapping[str, np.ndarray]
    """The covariates and the batches."""
    rng: np.random.Generator
    events: Counter[str] = field(default_factory=Counter)
    """Rows that the user should hear of, counted under a description such as "were left missing"."""


class ResponseModel:
    """A response that works from the design's own codes, which spares it a DataFrame at every step."""

    def prepare(self, cohort: Cohort) -> Draw:
        """The function that draws this cohort's outcomes."""
        raise NotImplementedError

    def undeclared_outcomes(self) -> list[str]:
        """The names of what it gives, where the design declares no outcome."""
        return ["y"]


Response = ResponseModel | Callable[[pd.DataFrame, np.random.Generator], Any]


def simulate(
    design: Design, response: Response | None, n: int, *, covariates: Any = None, rng: Seed = None
) -> pd.DataFrame:
    """Run the design for `n` rows, and give its log.

    Parameters
    ----------
    design
        The design that assigns the rows.
    response
        One of `responses`, or a function `(rows, rng)` that gives an outcome for each of `rows`, a DataFrame
        of the design's columns and `t`; with several outcomes it gives a dict of them, which may also
        have the columns that say when they come. If the design reads no outcome, None gives the assignments
        alone.
    n
        The number of rows.
    covariates
        A table of `n` rows, or a function `(n, rng)` that draws one.
    rng
        A seed or a NumPy Generator. By default a seed is drawn.

    Returns
    -------
    pandas.DataFrame
        The rows in the order of assignment. `.attrs["seed"]` has the seed.

    Examples
    --------
    >>> log = art.simulate(art.example("thompson"), art.responses.bernoulli([0.1, 0.1, 0.9]), 500, rng=1)
    >>> list(log.columns), log["arm"].value_counts().idxmax()
    (['wave', 'arm', 'y'], 'C')
    """
    seed = seed_of(rng)
    simulation = Simulation(
        graph_of(design), response, n, covariates, experiments=1, rng=stream(seed, "simulate")
    )
    for sentence in event_notes(simulation.events, simulation.n):
        warn(sentence)
    log = simulation.frame(0)
    record_origin(log, seed=seed)
    return log


def event_notes(events: Mapping[str, int], rows: int) -> list[str]:
    """A sentence for each of a cohort's events that happened to any of so many rows."""
    return [f"{count:,} of the {rows:,} simulated rows {what}." for what, count in events.items() if count]


class Simulation:
    """Several experiments that share their covariates. They are run when it is made.

    A response with a method `start(n, experiments)` is started afresh, and what that returns is
    called instead. The index of the rows that it is given is each row's experiment, when there are several.
    """

    def __init__(
        self,
        graph: Graph,
        response: Response | None,
        n: int,
        covariates: Any,
        experiments: int,
        rng: np.random.Generator,
    ) -> None:
        require_runnable(graph.rules.values(), "A simulation")
        n = _checked_n(n)
        self.graph = graph
        self.n = n
        self.experiments = experiments

        table = starting_table(graph.blueprint, covariates, n, rng)
        log, timings = starting_log(table, graph.blueprint)
        self._clock = log.clock
        self.given = given_columns(log, assignment_plan(graph))
        """The covariates and the batches."""
        cohort = Cohort(graph.blueprint, n, experiments, self.given, rng)
        self.events = cohort.events

        try:
            runs = self._runs(log, timings, response, cohort)
        except _ArrivalsUnforeseen as found:
            log, timings = starting_log(table, graph.blueprint, found.timings)
            runs = self._runs(log, timings, response, cohort)
        self._codes = _side_by_side([run.assigned for run in runs])
        self._answers = _side_by_side([run.answers for run in runs])
        """The outcomes, and the columns on their arrivals that the response gave."""
        self._dated = runs[0].dated
        self._count_miscoded_outcomes()

    def _runs(
        self, log: Log, timings: list[Timing], response: Response | None, cohort: Cohort
    ) -> list["_Run"]:
        """One walk for all the experiments, or else one for each."""
        self._start_counting(log)
        try:
            return [_Run(self.graph, log, timings, response, cohort)]
        except _SchedulesDiffer:
            self._start_counting(log)
            alone = replace(cohort, experiments=1)
            return [_Run(self.graph, log, timings, response, alone) for _ in range(self.experiments)]

    def _start_counting(self, log: Log) -> None:
        """A walk that was given up may have counted some rows already."""
        self.events.clear()
        self._count_split_clusters(log)

    @property
    def answered(self) -> list[str]:
        """The columns that the response gave."""
        return list(self._answers)

    def frame(self, experiment: int) -> pd.DataFrame:
        """One experiment's log, as a table."""
        columns = dict(self.given)
        for variable in self.graph.blueprint.assigned:
            columns |= decoded(variable, self._assigned(variable.name, experiment))
        for name, values in self._answers.items():
            columns[name] = values[:, experiment]
        for name in self._dated:
            assert self._clock is not None
            columns[name] = self._clock.as_dates(columns[name])
        return pd.DataFrame(columns)

    def log(self, experiment: int) -> Log:
        """One experiment's log, ready to test."""
        codes = {name: self._assigned(name, experiment) for name in self.graph.rules}
        return _CodedLog(self.frame(experiment), self.graph.blueprint, codes)

    def _assigned(self, name: str, experiment: int) -> np.ndarray:
        return self._codes[name][:, experiment].copy()

    def _count_split_clusters(self, log: Log) -> None:
        for variable in self.graph.blueprint.assigned:
            rows, advice = stray_members(log, variable)
            if len(rows):
                event = f"are in a cluster that began in another stratum. {advice}"
                self.events[event] = len(rows) * self.experiments

    def _count_miscoded_outcomes(self) -> None:
        counted = [column.value for rule in self.graph.rules.values() for column in rule.counted]
        for name in dict.fromkeys(counted):
            count = int(outside_zero_to_one(self._answers[name]).sum())
            if count:
                self.events[f"have {name!r} outside 0 to 1, though the design counts it as successes"] = count


def _side_by_side(runs: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    if len(runs) == 1:
        return runs[0]
    return {name: np.hstack([run[name] for run in runs]) for name in runs[0]}


class _SchedulesDiffer(Exception):
    """The response says when outcomes come, so each experiment needs a walk of its own."""


class _ArrivalsUnforeseen(Exception):
    """The response says when outcomes come where the design didn't leave that to it, so the walk restarts."""

    def __init__(self, timings: list[Timing]) -> None:
        self.timings = timings


class _Run:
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
            numbers = _checked_outcomes(self._as_times(name, answer[name]), values[index].size)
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
            raise _ArrivalsUnforeseen(unforeseen)
        self._timings = [one for one in self._timings if one.is_wait or one.column in first_answer]
        for timing in self._timings:
            self.answers.setdefault(timing.column, self._empty_column())

        late = {timing.outcome.name for timing in self._timings}.intersection(self._graph.outcomes_read)
        if not late:
            return
        if self._cohort.experiments > 1:
            raise _SchedulesDiffer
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


class _CodedLog(Log):
    """A log whose assignments are known as codes, so they needn't be read back from their labels."""

    def __init__(self, frame: pd.DataFrame, blueprint: Blueprint, codes: dict[str, np.ndarray]) -> None:
        table = read_table(frame).with_columns({})  # such a table reads each column once
        super().__init__(table, blueprint)
        self._assigned = {name: self.in_order(values) for name, values in codes.items()}


def _checked_n(n: Any) -> int:
    n = whole_number(n, "n")
    if n > MOST_ROWS:
        raise ArtError(f"n can be at most {MOST_ROWS:,}, since a simulated log is held in memory. Lower it.")
    refuse_beyond_memory(_LEAST_BYTES_PER_ROW * n, f"Simulating {n:,} rows", "Lower n.")
    return n


def response_columns(cohort: Cohort, index: slice, assigned: Assigned) -> dict[str, np.ndarray]:
    """A stretch of rows as the log's columns and `t`, with the experiments side by side."""
    columns = {"t": np.repeat(np.arange(index.start, index.stop), cohort.experiments)}
    for name, values in cohort.given.items():
        columns[name] = values[index].repeat(cohort.experiments)
    for name, values in assigned.items():
        columns |= decoded(cohort.blueprint.variables[name], values.ravel())
    return columns


def prepared_response(response: Any, cohort: Cohort) -> Draw:
    """Any kind of response, as the function that draws this cohort's outcomes."""
    if isinstance(response, ResponseModel):
        return response.prepare(cohort)
    is_built_in = str(getattr(response, "__module__", "")).startswith("artstat.planning")
    if is_built_in and hasattr(response, "__name__"):
        raise ArtError(f"Call {response.__name__} with its arguments, as in {response.__name__}(...).")
    function = response.start(cohort.n, cohort.experiments) if hasattr(response, "start") else response
    if not callable(function):
        raise ArtError(
            "response must be one of artstat.responses, or a function (rows, rng) -> outcomes; "
            f"got {response!r:.80}."
        )

    def draw(index: slice, assigned: Assigned) -> Any:
        experiment_of_row = None
        if cohort.experiments > 1:
            experiment_of_row = np.tile(np.arange(cohort.experiments), index.stop - index.start)
        rows = pd.DataFrame(response_columns(cohort, index, assigned), index=experiment_of_row, copy=False)
        return function(rows, cohort.rng)

    return draw


def _checked_outcomes(answer: Any, count: int) -> np.ndarray:
    """A response's answer for one outcome, which must be `count` numbers."""
    try:
        values = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The response must return numbers; got {answer!r:.200}.") from None
    is_column = values.shape in ((count,), (count, 1))
    is_one_number = values.shape == () and answer is not None  # NumPy reads None as NaN
    if not is_column and not (is_one_number and count == 1):
        raise DataError(
            f"The response must return one outcome for each of the {count} rows that it is given; "
            f"got shape {values.shape}. Draw with size=len(rows)."
        )
    if np.isinf(values).any():
        raise DataError("The response returned an infinite outcome. Use NaN for a missing one.")
    return values
