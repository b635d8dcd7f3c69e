"""Running a design against a made-up response, for many experiments at once."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, assignment_plan, require_runnable
from artstat.data.log import Log, decoded
from artstat.data.restrictions import stray_members
from artstat.data.table import Table, read_table
from artstat.engine.miscoding import beyond_a_share
from artstat.engine.samplers.choice import cheapest_forms
from artstat.engine.samplers.plain import fill
from artstat.engine.setting import leaves_of, make_setting
from artstat.engine.streams import Seed, seed_of, stream
from artstat.engine.walk import Walk
from artstat.errors import ArtError, DataError, listing, whole_number
from artstat.language.blueprint import Blueprint
from artstat.system.cautions import warn
from artstat.system.memory import refuse_beyond_memory

MOST_ROWS = 10**9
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
        raise NotImplementedError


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
        of the design's columns and `t`; with several outcomes it gives a dict of them. If the design reads no
        outcome, None gives the assignments alone.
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
    simulation = Simulation(graph_of(design), response, n, covariates, 1, stream(seed, "simulate"))
    for sentence in event_notes(simulation.events, simulation.n):
        warn(sentence)
    log = simulation.frame(0)
    log.attrs["seed"] = seed
    return log


def event_notes(events: Mapping[str, int], rows: int) -> list[str]:
    return [f"{count:,} of the {rows:,} simulated rows {what}." for what, count in events.items() if count]


class Simulation:
    """Several experiments that share their covariates.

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
        self.graph, self.experiments = graph, experiments
        self.n = n = whole_number(n, "n")
        if n > MOST_ROWS:
            raise ArtError(
                f"n can be at most {MOST_ROWS:,}, since a simulated log is held in memory. Lower it."
            )
        refuse_beyond_memory(_LEAST_BYTES_PER_ROW * n, f"Simulating {n:,} rows", "Lower n.")
        log = _covariate_log(graph, covariates(n, rng) if callable(covariates) else covariates, n)
        plan = assignment_plan(graph)
        self._given = _given_columns(log, plan)
        cohort = Cohort(graph.blueprint, n, experiments, self._given, rng)
        self.events = cohort.events
        for rows, advice in (stray_members(log, variable) for variable in graph.blueprint.assigned):
            if len(rows):
                self.events[f"are in a cluster that began in another stratum. {advice}"] = (
                    len(rows) * experiments
                )
        self._draw = None if response is None and not graph.outcomes_read else _prepared(response, cohort)
        names = [outcome.name for outcome in graph.blueprint.outcomes] or ["y"]
        self._outcomes = {name: np.full((n, experiments), np.nan) for name in names if response is not None}
        self._answered = 0

        setting = make_setting(plan, log, absent=[*graph.rules, *self._outcomes])
        walk = Walk(cheapest_forms(plan, setting), setting, experiments, rng)
        self._columns = walk.scene.columns
        self._columns |= {
            leaf: self._outcomes[leaf.value] for leaf in leaves_of(plan) if leaf.value in self._outcomes
        }
        if graph.outcomes_read:
            walk.before_step = self._respond
        fill(walk, rng)
        self._respond(n)
        for name in dict.fromkeys(column.value for rule in graph.rules.values() for column in rule.counted):
            if stray := int(beyond_a_share(self._outcomes[name]).sum()):
                self.events[f"have {name!r} outside 0 to 1, though the design counts it as successes"] = stray

    def frame(self, experiment: int) -> pd.DataFrame:
        """One experiment's log."""
        columns = dict(self._given)
        for variable in self.graph.blueprint.assigned:
            columns |= decoded(variable, self._assigned(variable.name, experiment))
        return pd.DataFrame(
            columns | {name: values[:, experiment] for name, values in self._outcomes.items()}
        )

    def log(self, experiment: int) -> Log:
        """The same, ready to test."""
        codes = {name: self._assigned(name, experiment) for name in self.graph.rules}
        return _CodedLog(self.frame(experiment), self.graph.blueprint, codes)

    def _assigned(self, name: str, experiment: int) -> np.ndarray:
        return self._columns[self.graph.rules[name].column][:, experiment].copy()

    def _respond(self, stop: int) -> None:
        """Get the outcomes of the rows before `stop` that have none yet."""
        index = slice(self._answered, stop)
        if self._draw is None or stop == self._answered:
            return
        self._answered, count = stop, stop - index.start
        assigned = {name: self._columns[rule.column][index] for name, rule in self.graph.rules.items()}
        with np.errstate(all="warn", under="ignore"):
            answer = self._draw(index, assigned)
        if not isinstance(answer, Mapping | pd.DataFrame):
            answer = {next(iter(self._outcomes)): answer}
        for name, values in self._outcomes.items():
            if name not in answer:
                raise DataError(
                    f"The response gave no {name!r}. Return a dict with each of {listing(self._outcomes)}."
                )
            values[index] = _checked_outcomes(answer[name], count * self.experiments).reshape(count, -1)


class _CodedLog(Log):
    """Its assignments are known as codes, so they needn't be read back from their labels."""

    def __init__(self, frame: pd.DataFrame, blueprint: Blueprint, codes: dict[str, np.ndarray]) -> None:
        super().__init__(read_table(frame).with_columns({}), blueprint)  # which reads each column once
        self._codes = codes

    def assigned(self, name: str) -> np.ndarray:
        return self.in_order(self._codes[name])


def columns_of(cohort: Cohort, index: slice, assigned: Assigned) -> dict[str, np.ndarray]:
    """A stretch of rows as the log's columns and `t`, with the experiments side by side."""
    columns = {"t": np.repeat(np.arange(index.start, index.stop), cohort.experiments)}
    columns |= {name: values[index].repeat(cohort.experiments) for name, values in cohort.given.items()}
    for name, values in assigned.items():
        columns |= decoded(cohort.blueprint.variables[name], values.ravel())
    return columns


def _prepared(response: Any, cohort: Cohort) -> Draw:
    if isinstance(response, ResponseModel):
        return response.prepare(cohort)
    if str(getattr(response, "__module__", "")).startswith("artstat.planning") and hasattr(
        response, "__name__"
    ):
        raise ArtError(f"Call {response.__name__} with its arguments, as in {response.__name__}(...).")
    function = response.start(cohort.n, cohort.experiments) if hasattr(response, "start") else response
    if not callable(function):
        raise ArtError(
            "response must be one of artstat.responses, or a function (rows, rng) -> outcomes; "
            f"got {response!r:.80}."
        )

    def draw(index: slice, assigned: Assigned) -> Any:
        several = cohort.experiments > 1
        labels = np.tile(np.arange(cohort.experiments), index.stop - index.start) if several else None
        rows = pd.DataFrame(columns_of(cohort, index, assigned), index=labels, copy=False)
        return function(rows, cohort.rng)

    return draw


def _checked_outcomes(answer: Any, count: int) -> np.ndarray:
    try:
        values = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The response must return numbers; got {answer!r:.200}.") from None
    if values.shape not in ((count,), (count, 1)) and not (
        values.shape == () and count == 1 and answer is not None
    ):
        raise DataError(
            f"The response must return one outcome for each of the {count} rows that it is given; "
            f"got shape {values.shape}. Draw with size=len(rows)."
        )
    if np.isinf(values).any():
        raise DataError("The response returned an infinite outcome. Use NaN for a missing one.")
    return values


def covariate_table(covariates: Any, blueprint: Blueprint) -> Table:
    return read_table(
        covariates, expected=[v.name for v in blueprint.variables.values() if v.kind == "Covariate"]
    )


def _covariate_log(graph: Graph, covariates: Any, n: int) -> Log:
    blueprint = graph.blueprint
    table = covariate_table(pd.DataFrame(index=range(n)) if covariates is None else covariates, blueprint)
    if len(table) != n:
        raise DataError(f"covariates has {len(table):,} rows, but n is {n:,}. Give one row per unit.")
    for variable in blueprint.variables.values():
        needed = variable.kind == "Covariate" or (variable.kind == "Batch" and not variable.is_sized)
        if needed and table.find(variable.name) is None:
            size = ", or give it a size=" * (variable.kind == "Batch")
            raise DataError(
                f"To simulate, give the {variable.kind} {variable.name!r} as a column of covariates{size}."
            )
    for outcome in blueprint.outcomes:
        column = outcome.settings.get("visible_from")
        if column is not None and table.find(column) is None:
            table = read_table(table.frame.assign(**{column: np.arange(1, n + 1)}))
    return Log(table, blueprint)


def _given_columns(log: Log, plan: Plan) -> dict[str, Any]:
    """The covariates and the batches, under the design's names. Labels stand where they may be meant."""
    blueprint, table = log.blueprint, log.table
    made = {column for v in (*blueprint.assigned, *blueprint.outcomes) for column in v.columns}
    declared = {table.find(name): name for name in blueprint.variables}
    names = [name for header in table.frame.columns if (name := declared.get(header, header)) not in made]
    if blueprint.batch is not None and blueprint.batch.name not in names:
        names.insert(0, blueprint.batch.name)
    numeric = {leaf.value for leaf in leaves_of(plan) if leaf.op == "number"}
    compared, none = plan.graph.compared_text, np.zeros(log.n_rows, dtype=bool)

    def column(name: str) -> pd.Series:
        if name in numeric or table.find(name) is None:
            return log.values(name, none)
        if name in compared or table.shows_labels(name):
            return log.as_compared(name, compared.get(name, ()), none)
        return log.groups(name, none)

    return {name: np.asarray(column(name)) for name in names}
