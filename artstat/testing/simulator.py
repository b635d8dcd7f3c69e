"""Running any design at any size, by making up the covariates, batches and times that it isn't given."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.data.batches import declared_batch_starts
from artstat.data.table import read_table
from artstat.engine.laws.base import UndefinedDraw
from artstat.engine.simulation import Simulation
from artstat.engine.streams import stream
from artstat.errors import ArtError, DataError, whole_number
from artstat.language.blueprint import Blueprint
from artstat.language.variables import Variable
from artstat.system.forks import cached_property
from artstat.testing import made_up_times
from artstat.testing.null_response import FAMILIES, NullResponse

LARGEST_SMALL_SIZE = 8
"""Every size up to this is tried, since all the assignments of so few rows can often be listed."""
_FEWEST_ROWS = 2  # one row has nothing to be compared with
_USUAL_ROWS = 40  # where the design plans no size; small, since a check tests hundreds of logs
_USUAL_BATCHES = 4  # so that a design with batches of a fixed size adapts several times
_SPACED_SIZES = 10  # from the least to the most, evenly on the log scale

_WILD_OUTCOME = 1e6  # with either sign, far outside what a count of successes or an urn can take
_WILD_EXPERIMENTS = 8  # several, since in a short one the wild outcomes could all be harmless ones

_MADE_UP_BATCHES = 3  # the fewest in which a batch follows one that has itself adapted
_ARRIVAL_CHANCE = 0.4  # at each later row, so that outcomes wait 2.5 rows on average, and overtake others


class DesignSimulator:
    """Runs one design. `covariates` is a table whose first rows are used, a function `(n, rng)`, or None."""

    def __init__(self, graph: Graph, covariates: Any = None) -> None:
        self.graph = graph
        self.blueprint = graph.blueprint
        self._draw_given = None
        self._given = None
        if callable(covariates):
            self._draw_given = covariates
        elif covariates is not None:
            self._given = as_frame(covariates)

    def run(self, response: Any, n: int, n_experiments: int, rng: np.random.Generator) -> Simulation:
        """Simulate experiments that share their covariates."""
        covariates = self.covariates(n, rng, left_to_response=self._arrivals_given_by(response, n))
        return Simulation(self.graph, response, n, covariates, n_experiments, rng)

    def _arrivals_given_by(self, response: Any, n: int) -> list[str]:
        """Return the columns of arrivals that a user's response gives, which a trial run shows."""
        columns = arrival_columns(self.blueprint)
        if not columns or isinstance(response, NullResponse) or response == self._wild_response:
            return []
        rng = stream(0, "arrivals")
        try:
            trial = Simulation(self.graph, response, n, self.covariates(n, rng, columns), 1, rng)
        except DataError:  # as for a column of waits that it lacks. Any other fault shows in the real run
            return []
        return [column for column in columns if column in trial.answered]

    def one_log(self, response: Any, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """Simulate one experiment, and return its log."""
        return self.run(response, n, 1, rng).frame(0)

    def sizes(self, n: Any, usual: int = _USUAL_ROWS) -> list[int]:
        """Return the numbers of rows to try, in order. A user's `n` is one size, a range, or None."""
        if n is None:
            least, most = self._default_size_range(usual)
        else:
            least, most = _checked_size_range(n)
        small = range(least, min(most, LARGEST_SMALL_SIZE) + 1)
        spaced = np.geomspace(least, most, _SPACED_SIZES).round().astype(int).tolist()
        return sorted({*small, *spaced})

    def _default_size_range(self, usual: int) -> tuple[int, int]:
        most = planned_rows(self.blueprint)
        if not most:
            batch_size = _batch_settings(self.blueprint).get("size", 0)
            most = max(usual, _USUAL_BATCHES * batch_size)
        if self._given is not None:
            most = min(most, len(self._given))
        most = max(most, _FEWEST_ROWS)

        has_restricted_quota = any(
            variable.fills_batch and variable.settings for variable in self.blueprint.assigned
        )
        if self.blueprint.n and has_restricted_quota:
            return most, most  # such a Quota has no law for a log that stops early
        return _FEWEST_ROWS, most

    def plain_response(self, targets: Collection[str] = ()) -> NullResponse:
        """Return fair coin flips, on which any covariate or assignment but `targets` may have an effect."""
        causes: list[str] = []
        for variable in self.blueprint.variables.values():
            if variable.kind not in ("Outcome", "Batch") and variable.name not in targets:
                causes.extend(variable.columns)
        bounded = self.needs_bounds(self.sizes(None)[-1])
        return replace(self._coin_flips, bounded=bounded, depends_on=tuple(causes))

    @cached_property
    def _coin_flips(self) -> NullResponse:
        """Follow-up lasts for a few rows, and whatever is known at its end is taken for an event."""
        blueprint = self.blueprint
        outcomes = outcome_names(blueprint)
        times = tuple(name for name in outcomes if name in blueprint.follow_ups)
        if not times:
            return NullResponse(outcomes=outcomes)
        at_end = [one.name for one in blueprint.outcomes if blueprint.wait_for(one) in times]
        events = tuple(name for name in at_end if name not in times)
        rows = self.covariates(self.sizes(None)[-1], stream(0, "follow-up"))
        gap = made_up_times.mean_gap(made_up_times.clock_of(rows, blueprint))
        return NullResponse(outcomes=outcomes, times=times, events=events, typical_time=float(f"{gap:.2g}"))

    def families(self) -> tuple[str, ...]:
        """Return the families of `NullResponse` that suit the design."""
        if self.blueprint.pairs:
            return ("binary",)  # the outcome is a choice between two profiles
        has_learner = any(variable.law == "learner" for variable in self.blueprint.assigned)
        if has_learner and self._fails_on(replace(self._coin_flips, family="normal", bounded=True)):
            return ("binary",)  # as a library's Thompson sampling may demand
        return FAMILIES

    def needs_bounds(self, n: int) -> bool:
        """Return whether wild outcomes leave the design with no distribution to draw from."""
        return self._fails_on(self._wild_response, n)

    def _fails_on(self, response: Any, n: int | None = None) -> bool:
        if not self.graph.outcomes_read:
            return False
        try:
            self.run(response, n or self.sizes(None)[-1], _WILD_EXPERIMENTS, stream(0, "bounds"))
        except UndefinedDraw:
            return True
        return False

    def _wild_response(self, rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
        extremes = [-_WILD_OUTCOME, _WILD_OUTCOME]
        wild = {outcome.name: rng.choice(extremes, len(rows)) for outcome in self.blueprint.outcomes}
        if self.blueprint.follow_ups:
            tame = self._coin_flips
            drawn = tame(rows, rng)
            wild |= {name: drawn[name] for name in (*tame.times, *tame.events)}
        return wild

    def covariates(
        self, n: int, rng: np.random.Generator, left_to_response: Collection[str] = ()
    ) -> pd.DataFrame:
        """Return `n` rows of the given covariates, and made-up columns for all else that is needed."""
        frame = self._with_entries(self._given_rows(n, rng), rng)
        given = read_table(frame.copy())
        made_up = set()
        for variable in self.blueprint.variables.values():
            column = _arrival_column(self.blueprint, variable) or variable.name
            if given.find(column) is not None or column in left_to_response:
                continue
            values = self._made_up_column(variable, frame, rng)
            if values is not None:
                frame[column] = values
                made_up.add(column)
        self._keep_clusters_in_one_stratum(frame, made_up)
        return frame

    def _with_entries(self, frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """Return the rows with their Time, if the design has one, and in its order."""
        time = self.blueprint.time
        if time is None:
            return frame
        if read_table(frame).find(time.name) is not None:
            return made_up_times.in_order_of_entry(frame, self.blueprint)
        return frame.assign(**{time.name: made_up_times.made_up_entries(self.blueprint, len(frame), rng)})

    def _given_rows(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        given = self._given
        if self._draw_given is not None:
            given = as_frame(self._draw_given(n, rng))
        if given is None:
            return pd.DataFrame(index=range(n))
        if len(given) < n:
            raise DataError(f"covariates has {len(given):,} rows, but n is {n:,}. Give at least n rows.")
        return given.iloc[:n].copy()

    def _made_up_column(self, variable: Variable, frame: pd.DataFrame, rng: np.random.Generator) -> Any:
        """Return a covariate, the batches or an outcome's arrivals; None for what the simulation makes."""
        n = len(frame)
        row = np.arange(n)
        if variable.kind == "Covariate":
            if any(variable.name in assigned.cluster for assigned in self.blueprint.assigned):
                # Pairs of rows, each of which may slip into the pair before. So clusters interleave.
                return np.maximum(row // 2 - rng.integers(2, size=n), 0)
            return rng.choice(made_up_values(self.graph, variable.name), n)
        if variable.kind == "Batch" and not self._has_several_batches(variable, n):
            n_pairs = (n + 1) // 2
            return row * min(_MADE_UP_BATCHES, n_pairs) // n
        if _arrival_column(self.blueprint, variable) is None:
            return None
        rows_waited = rng.geometric(_ARRIVAL_CHANCE, n)
        if self.blueprint.time is None:
            return row + rows_waited
        clock = made_up_times.clock_of(frame, self.blueprint)
        waits = (rows_waited - 1) * made_up_times.mean_gap(clock)
        if "after" in variable.settings:
            return waits
        return made_up_times.as_column(clock.entries + waits, clock)

    def _has_several_batches(self, batch: Variable, n: int) -> bool:
        """A log that ends within its first batch would never adapt, so it is given shorter batches."""
        if not batch.is_sized:
            return False
        try:
            starts = declared_batch_starts(batch, n, self.blueprint.n or n)
        except DataError:
            return False
        return len(starts) > 1

    def _keep_clusters_in_one_stratum(self, frame: pd.DataFrame, made_up: Collection[str]) -> None:
        """Give each row the made-up strata of its cluster's first row."""
        for variable in self.blueprint.assigned:
            if not variable.cluster or not set(variable.cluster) <= set(frame):
                continue
            for name in variable.strata:
                if name in made_up:
                    frame[name] = frame.groupby(list(variable.cluster))[name].transform("first")


def arrival_columns(blueprint: Blueprint) -> list[str]:
    """Return the columns that the design declares for its outcomes' arrivals, and that are no outcomes."""
    columns = [_arrival_column(blueprint, outcome) for outcome in blueprint.outcomes]
    return [column for column in dict.fromkeys(columns) if column is not None]


def _arrival_column(blueprint: Blueprint, variable: Variable) -> str | None:
    wait = variable.settings.get("after")
    if isinstance(wait, str) and wait not in blueprint.variables:
        return wait
    return variable.settings.get("visible_from")


def _checked_size_range(n: Any) -> tuple[int, int]:
    is_range = isinstance(n, tuple | list) and len(n) == 2
    ends = n if is_range else (n, n)
    least, most = (whole_number(end, "n (a size, or the least and the most)", _FEWEST_ROWS) for end in ends)
    if least > most:
        raise ArtError(f"n must give the least size first; got {n!r}.")
    return least, most


def _batch_settings(blueprint: Blueprint) -> dict[str, Any]:
    if blueprint.batch is None:
        return {}
    return dict(blueprint.batch.settings)


def planned_rows(blueprint: Blueprint) -> int:
    """Return the design's n, or else the total of its batches' sizes. It is 0 if there is neither."""
    return blueprint.n or sum(_batch_settings(blueprint).get("sizes", ()))


def as_frame(table: Any) -> pd.DataFrame:
    """Return a user's table, in any form, as a DataFrame whose rows are numbered from 0."""
    return read_table(table).frame.reset_index(drop=True)


def made_up_values(graph: Graph, covariate: str) -> list[Any]:
    """Return the texts that the design compares a covariate with, and one more; with none, three numbers."""
    texts = sorted(graph.compared_text.get(covariate, ()))
    if texts:
        return [*texts, "other"]
    return [1, 2, 3]


def outcome_names(blueprint: Blueprint) -> tuple[str, ...]:
    """Return the outcomes of a simulated log. A design that declares none gets one named y."""
    return tuple(outcome.name for outcome in blueprint.outcomes) or ("y",)
