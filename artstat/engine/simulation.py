"""Running a design against a made-up response, for many experiments at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan
from artstat.data.log import Log, decoded
from artstat.data.table import read_table
from artstat.engine.replay import fill
from artstat.engine.sampler import cheapest_forms
from artstat.engine.setting import leaves_of, make_setting
from artstat.engine.streams import Seed, seed_of, stream
from artstat.engine.walk import Walk
from artstat.errors import ArtError, DataError, listing, whole_number

Response = Callable[[pd.DataFrame, np.random.Generator], Any]


def simulate(
    design: Design, response: Response | None, n: int, *, covariates: Any = None, rng: Seed = None
) -> pd.DataFrame:
    """Run the design for `n` rows, and give its log.

    `response(rows, rng)` gives an outcome for each of `rows`, a DataFrame of the design's columns and
    `t`; with several outcomes it gives a dict of them. `covariates` is a table of `n` rows.
    """
    seed = seed_of(rng)
    log = Simulation(graph_of(design), response, n, covariates, 1, stream(seed, "simulate")).frame(0)
    log.attrs["seed"] = seed
    return log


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
        self.graph, self.experiments, self._rng = graph, experiments, rng
        self.n = n = whole_number(n, "n")
        if not callable(response) and (response is not None or graph.outcomes_read):
            raise ArtError(f"response must be a function (rows, rng) -> outcomes; got {response!r:.80}.")
        self._response = response.start(n, experiments) if hasattr(response, "start") else response  # type: ignore[union-attr]
        names = [outcome.name for outcome in graph.blueprint.outcomes] or ["y"]
        self._outcomes = {name: np.full((n, experiments), np.nan) for name in names if response is not None}
        self._answered = 0

        log = _covariate_log(graph, covariates, n)
        self._given = _given_columns(log)
        plan = assignment_plan(graph)
        setting = make_setting(plan, log, absent=[*graph.rules, *self._outcomes])
        walk = Walk(cheapest_forms(plan, setting), setting, experiments, rng)
        self._columns = walk.scene.columns
        self._columns |= {
            leaf: self._outcomes[leaf.value] for leaf in leaves_of(plan) if leaf.value in self._outcomes
        }
        if graph.outcomes_read:
            walk.before_step = self._respond
        fill(walk)
        self._respond(n)

    def frame(self, experiment: int) -> pd.DataFrame:
        """One experiment's log."""
        columns = dict(self._given)
        for variable in self.graph.blueprint.assigned:
            columns |= decoded(variable, self._columns[self.graph.rules[variable.name].column][:, experiment])
        return pd.DataFrame(
            columns | {name: values[:, experiment] for name, values in self._outcomes.items()}
        )

    def _respond(self, stop: int) -> None:
        """Get the outcomes of the rows before `stop` that have none yet."""
        index = slice(self._answered, stop)
        if self._response is None or stop == self._answered:
            return
        self._answered, count = stop, stop - index.start
        columns = {"t": np.repeat(np.arange(index.start, stop), self.experiments)}
        columns |= {name: values[index].repeat(self.experiments) for name, values in self._given.items()}
        for rule in self.graph.rules.values():
            columns |= decoded(rule.variable, self._columns[rule.column][index].ravel())
        labels = np.tile(np.arange(self.experiments), count) if self.experiments > 1 else None
        with np.errstate(all="warn", under="ignore"):
            answer = self._response(pd.DataFrame(columns, index=labels, copy=False), self._rng)
        if not isinstance(answer, Mapping | pd.DataFrame):
            answer = {next(iter(self._outcomes)): answer}
        for name, values in self._outcomes.items():
            if name not in answer:
                raise DataError(
                    f"The response gave no {name!r}. Return a dict with each of {listing(self._outcomes)}."
                )
            values[index] = _checked_outcomes(answer[name], count * self.experiments).reshape(count, -1)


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


def _covariate_log(graph: Graph, covariates: Any, n: int) -> Log:
    blueprint = graph.blueprint
    table = read_table(pd.DataFrame(index=range(n)) if covariates is None else covariates)
    if len(table) != n:
        raise DataError(f"covariates has {len(table):,} rows, but n is {n:,}. Give one row per unit.")
    for variable in blueprint.variables.values():
        needed = variable.kind == "Covariate" or (variable.kind == "Batch" and not variable.settings)
        if needed and table.find(variable.name) is None:
            size = ", or give it a size=" * (variable.kind == "Batch")
            raise DataError(
                f"To simulate, give the {variable.kind} {variable.name!r} as a column of covariates{size}."
            )
    for outcome in blueprint.outcomes:
        column = outcome.settings.get("visible_from")
        if column is not None and table.find(column) is None:
            table.frame[column] = np.arange(1, n + 1)
            table = read_table(table.frame)
    return Log(table, blueprint)


def _given_columns(log: Log) -> dict[str, Any]:
    """The covariates and the batches, under the design's names."""
    blueprint, table = log.blueprint, log.table
    made = {column for v in (*blueprint.assigned, *blueprint.outcomes) for column in v.columns}
    declared = {table.find(name): name for name in blueprint.variables}
    names = [name for header in table.frame.columns if (name := declared.get(header, header)) not in made]
    if blueprint.batch is not None and blueprint.batch.name not in names:
        names.insert(0, blueprint.batch.name)
    return {name: np.asarray(log.values(name, needed=np.zeros(log.n_rows, dtype=bool))) for name in names}
