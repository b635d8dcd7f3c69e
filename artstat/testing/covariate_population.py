"""A fixed population, from which each made-up log draws its rows' covariates independently."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.data.table import read_table
from artstat.data.visibility import VISIBILITY_SUFFIX
from artstat.errors import DataError, listing
from artstat.testing.simulator import (
    DesignSimulator,
    arrival_columns,
    as_frame,
    made_up_values,
    outcome_names,
)

_SPARE_COVARIATE = "segment"
"""Made up where there is no covariate, so that effects have something to vary with."""
_UNEVEN_RATIO = 0.4
"""Each value is this much as frequent as the one before: three have 64%, 26% and 10% of the rows."""
_CLUSTER_SIZE = 8
"""On average. A log of 1,000 rows then has enough clusters for a large-sample interval."""
_CLUSTER_LOG_SD = 1.0
"""Of uneven clusters' sizes. The largest of a hundred is about seven times the average."""


class CovariatePopulation:
    """The rows of the given table, each equally likely, and made-up values for the covariates that it lacks.

    Columns that lay out the log (batches, clusters, times and arrivals) are not drawn from the table. They
    keep their places, as those say nothing of a row's effect.
    """

    def __init__(self, graph: Graph, covariates: Any, n: int, uneven: bool, rng: np.random.Generator) -> None:
        self.graph = graph
        self.n = n
        self.uneven = uneven
        given = _given_table(graph, covariates, n, rng)
        layout = layout_columns(graph)
        given_layout = given[[name for name in given if name in layout]]
        self._simulator = DesignSimulator(graph, given_layout if len(given_layout.columns) else None)
        self._table = given.drop(columns=given_layout.columns)

        variables = graph.blueprint.variables.values()
        declared = [variable.name for variable in variables if variable.kind == "Covariate"]
        absent = [name for name in declared if name not in given]
        self._made_up_clusters = [name for name in absent if name in layout]
        self._made_up = [name for name in absent if name not in layout]
        if not self.covariates and _SPARE_COVARIATE not in graph.blueprint.variables:
            self._made_up = [_SPARE_COVARIATE]

    @property
    def covariates(self) -> list[str]:
        """The columns that are drawn independently, with which an effect may vary."""
        return [*self._table.columns, *self._made_up]

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """Return what is given of one log's rows before they are assigned."""
        frame = self._simulator.covariates(self.n, rng)
        if len(self._table.columns):
            chosen = rng.integers(len(self._table), size=self.n)
            frame[self._table.columns] = self._table.iloc[chosen].reset_index(drop=True)
        for name in self._made_up:
            shares = self._shares(name)
            frame[name] = rng.choice(shares.index.tolist(), self.n, p=shares.to_numpy())
        for name in self._made_up_clusters:
            frame[name] = self.draw_clusters(rng)
        self._keep_clusters_in_one_stratum(frame, rng)
        return frame

    def enumerated(self, names: Collection[str | None]) -> tuple[pd.DataFrame, np.ndarray]:
        """Return every row that may be drawn, with only the covariates among `names`, and its chance."""
        rows = self._table[[name for name in self._table if name in names]]
        if not len(rows.columns):
            rows = pd.DataFrame(index=range(1))
        chances = np.full(len(rows), 1 / len(rows))
        for name in self._made_up:
            if name in names:
                shares = self._shares(name)
                rows = rows.merge(pd.DataFrame({name: shares.index}), how="cross")
                chances = np.outer(chances, shares).ravel()
        return rows, chances

    def draw_clusters(self, rng: np.random.Generator) -> np.ndarray:
        """Return each row's cluster. A cluster's rows come one after another."""
        if not self.uneven:
            return np.arange(self.n) // _CLUSTER_SIZE
        log_mean = np.log(_CLUSTER_SIZE) - _CLUSTER_LOG_SD**2 / 2  # a lognormal's mean is exp(μ + σ²/2)
        ends = rng.lognormal(log_mean, _CLUSTER_LOG_SD, self.n).cumsum()
        return np.searchsorted(ends, np.arange(self.n))

    def lower_half(self, name: str) -> pd.Series:
        """Return the shares of a covariate's lowest values, which add up to as near one half as they can."""
        if name not in self.covariates:
            raise DataError(
                f"varies_with names {name!r}, but the covariates that are drawn for each row are "
                f"{listing(self.covariates)}."
            )
        shares = self._shares(name)
        last = np.abs(shares.to_numpy().cumsum() - 0.5).argmin()
        return shares.iloc[: last + 1]

    def _shares(self, name: str) -> pd.Series:
        """Return each value's share of the population, in the order of the values. Missing ones have none."""
        if name in self._made_up:
            values = made_up_values(self.graph, name)
            ratio = _UNEVEN_RATIO if self.uneven else 1.0
            weights = ratio ** np.arange(len(values))
            return pd.Series(weights / weights.sum(), index=values)
        codes, values = pd.factorize(self._table[name], sort=True)
        if not len(values):
            raise DataError(f"The column {name!r} of covariates is empty. Leave it out.")
        counts = np.bincount(codes[codes >= 0])
        return pd.Series(counts / len(codes), index=values)

    def _keep_clusters_in_one_stratum(self, frame: pd.DataFrame, rng: np.random.Generator) -> None:
        """Every row takes its cluster's first stratum, which is as much a draw from the population."""
        for variable in self.graph.blueprint.assigned:
            strata = [name for name in variable.strata if name in self.covariates]
            if strata and variable.cluster and set(variable.cluster) <= set(frame):
                clusters = [frame[name] for name in variable.cluster]
                first_rows = pd.Series(np.arange(self.n)).groupby(clusters).transform("first")
                frame[strata] = frame[strata].iloc[first_rows].reset_index(drop=True)
                self._redraw_within(frame, [name for name in strata if name in self._table], rng)

    def _redraw_within(self, frame: pd.DataFrame, strata: list[str], rng: np.random.Generator) -> None:
        """Draw the table's other columns again, from each row's stratum, so that they still go with it."""
        others = [name for name in self._table if name not in strata]
        if not strata or not others:
            return
        both = pd.concat([self._table[strata], frame[strata]])
        stratum = both.groupby(strata, dropna=False, observed=True).ngroup().to_numpy()
        of_table, of_frame = np.split(stratum, [len(self._table)])
        by_stratum = of_table.argsort(kind="stable")
        firsts = of_table[by_stratum].searchsorted(of_frame, side="left")
        stops = of_table[by_stratum].searchsorted(of_frame, side="right")
        chosen = by_stratum[rng.integers(firsts, stops)]
        frame[others] = self._table[others].iloc[chosen].reset_index(drop=True)


def arrival_column(graph: Graph, outcome: str) -> str:
    """Return the name of the column that says when an outcome became visible."""
    declared = graph.blueprint.variables.get(outcome)
    settings = {} if declared is None else declared.settings
    return settings.get("visible_from", outcome + VISIBILITY_SUFFIX)


def layout_columns(graph: Graph) -> list[str]:
    """Return the names of the batches, the clusters, the Time and the arrivals."""
    blueprint = graph.blueprint
    names: list[str] = []
    for variable in blueprint.assigned:
        names.extend(variable.cluster)
    for outcome in outcome_names(blueprint):
        names.append(arrival_column(graph, outcome))
    names.extend(arrival_columns(blueprint))
    names.extend(variable.name for variable in (blueprint.batch, blueprint.time) if variable is not None)
    return names


def _given_table(graph: Graph, covariates: Any, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return the user's covariates under the design's names, without the columns that a simulation makes."""
    if covariates is None:
        return pd.DataFrame()
    frame = as_frame(covariates(n, rng) if callable(covariates) else covariates)
    if not len(frame):
        raise DataError("covariates has no rows. Give some, or leave it out.")

    blueprint = graph.blueprint
    simulated_columns = list(outcome_names(blueprint))
    for variable in blueprint.assigned:
        simulated_columns.extend(variable.columns)
    table = read_table(frame)
    design_names = [*blueprint.variables, *layout_columns(graph), *simulated_columns]
    name_of_header = {table.find(name): name for name in design_names}
    return frame.rename(columns=name_of_header).drop(columns=simulated_columns, errors="ignore")
