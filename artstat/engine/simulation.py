"""Running a design against a made-up response, for many experiments at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan, require_runnable
from artstat.data.codes import decoded
from artstat.data.log import Log
from artstat.data.origin import record_origin
from artstat.data.table import read_table
from artstat.engine.cohort_runs import runs_of
from artstat.engine.miscoding import outside_zero_to_one
from artstat.engine.responding import Cohort, Response
from artstat.engine.simulated_rows import given_columns, starting_log, starting_table
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import ArtError, whole_number
from artstat.system.cautions import warn
from artstat.system.memory import refuse_beyond_memory

MOST_ROWS = 10**9
"""A simulated log is held in memory, and so many rows take over 16 GB."""
_LEAST_BYTES_PER_ROW = 16
"""The plainest simulation, of a fair coin with no outcome, takes 17."""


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
        log, _ = starting_log(table, graph.blueprint)
        self._clock = log.clock
        self.given = given_columns(log, assignment_plan(graph))
        """The covariates and the batches."""
        cohort = Cohort(graph.blueprint, n, experiments, self.given, rng)
        self.events = cohort.events

        runs = runs_of(graph, table, response, cohort)
        self._codes = _side_by_side([run.assigned for run in runs])
        self._answers = _side_by_side([run.answers for run in runs])
        """The outcomes, and the columns on their arrivals that the response gave."""
        self._dated = runs[0].dated
        self._logical = {name for run in runs for name in run.logical}
        self._count_miscoded_outcomes()
        self._any_log: Log | None = None
        """The experiments share their order and batches, so those are read once."""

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
        for name in self._logical:
            # With a Time, an event of nothing but 1s could be censored times in the coding 1/2.
            if self._clock is not None and (columns[name] == 1).all():
                columns[name] = columns[name].astype(bool)
        for name in self._dated:
            assert self._clock is not None
            columns[name] = self._clock.as_dates(columns[name])
        return pd.DataFrame(columns)

    def log(self, experiment: int) -> Log:
        """One experiment's log, ready to test."""
        codes = {name: self._assigned(name, experiment) for name in self.graph.rules}
        table = read_table(self.frame(experiment))
        if self._any_log is None:
            self._any_log = Log(table, self.graph.blueprint)
        return self._any_log.of_another_run(table, codes)

    def _assigned(self, name: str, experiment: int) -> np.ndarray:
        return self._codes[name][:, experiment].copy()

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


def _checked_n(n: Any) -> int:
    n = whole_number(n, "n")
    if n > MOST_ROWS:
        raise ArtError(f"n can be at most {MOST_ROWS:,}, since a simulated log is held in memory. Lower it.")
    refuse_beyond_memory(_LEAST_BYTES_PER_ROW * n, f"Simulating {n:,} rows", "Lower n.")
    return n
