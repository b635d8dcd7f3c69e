"""A real study as the population that simulated experiments draw their outcomes from.

The rows that agree on all the matched variables form a cell. A simulated row draws from its own cell.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.table import Table, read_table
from artstat.engine.responding import Assigned, Cohort, Draw, ResponseModel, response_columns
from artstat.errors import ArtError, DataError, listing, one_of, suggestion
from artstat.language.variables import Variable
from artstat.stored import Stored

_WHEN_EXHAUSTED = {
    "reuse": "found their cell of the population used up, and drew from it again with replacement",
    "missing": "found their cell of the population used up, and have no outcome",
}
"""What a note says of the rows whose cell had run out, for each `exhausted=` that lets a simulation go on."""
_MOST_CELLS = 2**62  # a cell's number must fit a signed 64-bit integer


class Population(ResponseModel, Stored):
    """Outcomes drawn without replacement from the rows of `data` that match the assignment.

    Parameters
    ----------
    data
        A real study, as a table or a path. Rows with no outcome are left out.
    outcome
        Its outcome column. By default, the design's outcome.
    by
        The assigned variables and covariates to match on. By default, all that are assigned. Leave the target
        out to get a world in which it has no effect.
    exhausted
        What a row gets when its cell has run out: "reuse" draws from the whole cell with replacement,
        "missing" gives no outcome, and "error" stops. Such rows are counted and reported.

    Examples
    --------
    >>> world = art.responses.Population({"arm": ["A", "A", "B", "B"], "y": [1, 2, 10, 20]})
    >>> art.simulate(art.parse('arm ~ Quota(["A", "B"])'), world, 4).groupby("arm")["y"].sum().to_dict()
    {'A': 3.0, 'B': 30.0}
    """

    def __init__(
        self,
        data: Any,
        *,
        outcome: str | None = None,
        by: str | Sequence[str] | None = None,
        exhausted: str = "reuse",
    ) -> None:
        if isinstance(by, str):
            by = [by]
        self._by = None if by is None else list(by)
        expected_columns = [outcome or "y", *(self._by or ())]
        self._table = read_table(data, expected=expected_columns)
        self._outcome = outcome
        self._exhausted = one_of(exhausted, "exhausted", (*_WHEN_EXHAUSTED, "error"))

    def __repr__(self) -> str:
        return (
            f"Population({len(self._table):,} rows, outcome={self._outcome!r}, by={self._by}, "
            f"exhausted={self._exhausted!r})"
        )

    def prepare(self, cohort: Cohort) -> Draw:
        outcomes = self._outcomes(cohort)
        names = self._by
        if names is None:
            names = [variable.name for variable in cohort.blueprint.assigned]
        cells = _MatchingCells(self._table, names, cohort)
        has_outcome = ~np.isnan(outcomes)
        urns = _Urns(cells.of_population()[has_outcome], outcomes[has_outcome], cohort)

        def draw(rows: slice, assigned: Assigned) -> np.ndarray:
            urn_of_row = urns.find(cells.of_simulated(rows, assigned))
            if (urn_of_row < 0).any():
                cell = cells.describe(rows, assigned, int(urn_of_row.argmin()))
                raise DataError(
                    f"The population has no row with {cell}. Match on fewer variables with by=, or give that "
                    "combination no weight in the design."
                )
            values, is_reused = urns.draw(urn_of_row)
            if not is_reused.any():
                return values
            if self._exhausted == "error":
                cell = cells.describe(rows, assigned, int(is_reused.argmax()))
                raise DataError(
                    f'The population ran out of rows with {cell}. Lower n, or pass exhausted="reuse".'
                )
            cohort.events[_WHEN_EXHAUSTED[self._exhausted]] += int(is_reused.sum())
            if self._exhausted == "missing":
                values[is_reused] = np.nan
            return values

        return draw

    def _outcomes(self, cohort: Cohort) -> np.ndarray:
        """Return the outcome of each row of the population, with NaN where it has none."""
        name = self._outcome
        if not name:
            declared = cohort.blueprint.outcomes
            name = declared[0].name if declared else "y"
        self._table.require(name, "the population's outcome; name another with outcome=")
        outcomes = self._table.numbers(name, allow_missing=True)
        if np.isnan(outcomes).all():
            raise DataError(f"No row of the population has an outcome in {name!r}.")
        return outcomes


@dataclass(frozen=True)
class _MatchedVariable:
    """A variable's values as codes from 0, which mean the same in the population and in a simulation."""

    name: str
    n_codes: int
    population_codes: np.ndarray
    simulated_codes: np.ndarray | None
    """A covariate's code in each simulated row. None for a variable that is yet to be assigned."""


class _MatchingCells:
    """Numbers the cells, and finds the cell of each real or simulated row."""

    def __init__(self, table: Table, names: list[str], cohort: Cohort) -> None:
        self._n_population_rows = len(table)
        self._names = names
        self._cohort = cohort
        self._variables = [_matched_variable(table, name, cohort) for name in dict.fromkeys(names)]
        self._shape = [variable.n_codes for variable in self._variables]
        if math.prod(self._shape) > _MOST_CELLS:
            raise DataError("There are far more cells than rows to match. Name a few variables with by=.")

    def of_population(self) -> np.ndarray:
        """Return the cell of each row of the population."""
        codes = [variable.population_codes for variable in self._variables]
        return np.broadcast_to(self._cell_numbers(codes), self._n_population_rows)

    def of_simulated(self, rows: slice, assigned: Assigned) -> np.ndarray:
        """Return the cells of a stretch of rows, flattened from the shape (rows, experiments)."""
        codes = []
        for variable in self._variables:
            if variable.simulated_codes is None:
                codes.append(assigned[variable.name])
            else:
                codes.append(variable.simulated_codes[rows, None])
        shape = (rows.stop - rows.start, self._cohort.experiments)
        return np.broadcast_to(self._cell_numbers(codes), shape).ravel()

    def describe(self, rows: slice, assigned: Assigned, position: int) -> str:
        """Return in words the cell at one position of what `of_simulated` gives."""
        column_names: list[str] = []
        for name in self._names:
            if name in assigned:
                column_names.extend(self._cohort.blueprint.variables[name].columns)
            else:
                column_names.append(name)
        columns = response_columns(self._cohort, rows, assigned)
        return ", ".join(f"{name} = {columns[name][position]}" for name in column_names)

    def _cell_numbers(self, codes: list[np.ndarray]) -> np.ndarray | int:
        if not codes:
            return 0  # with nothing to match on, all rows share one cell
        return np.ravel_multi_index(codes, self._shape)


def _matched_variable(table: Table, name: str, cohort: Cohort) -> _MatchedVariable:
    assigned = {variable.name: variable for variable in cohort.blueprint.assigned}
    if name in assigned:
        return _matched_assignment(table, assigned[name])
    if name in cohort.given:
        return _matched_covariate(table, name, cohort.given[name])
    choices = [*assigned, *cohort.given]
    raise ArtError(
        f"by= names {name!r}, which is neither assigned nor a covariate."
        f"{suggestion(name, choices)} Choose from {listing(choices)}."
    )


def _matched_assignment(table: Table, variable: Variable) -> _MatchedVariable:
    if not variable.levels:
        raise ArtError(f"{variable.name!r} is continuous, so no row can match it. Leave it out with by=.")
    # A pair has two columns, and its code is the left level's times the number of levels, plus the right's.
    codes = np.zeros(len(table), dtype=np.int64)
    for column in variable.columns:
        table.require(column, "to match the population on; for a conjoint, use read_conjoint")
        codes = codes * len(variable.levels) + table.codes(column, variable.levels)
    return _MatchedVariable(variable.name, variable.size, codes, None)


def _matched_covariate(table: Table, name: str, simulated: np.ndarray) -> _MatchedVariable:
    simulated = simulated.astype(object)
    texts = {value for value in simulated if isinstance(value, str)}
    in_population = table.as_compared(name, texts) if texts else table.values(name)
    both = np.concatenate([in_population.to_numpy(object), simulated])
    codes, distinct = pd.factorize(both, use_na_sentinel=False)
    return _MatchedVariable(name, len(distinct), codes[: len(table)], codes[len(table) :])


class _Urns:
    """An urn of outcomes for each cell. Each experiment puts it in a random order, and draws in that."""

    def __init__(self, cells: np.ndarray, outcomes: np.ndarray, cohort: Cohort) -> None:
        self._rng = cohort.rng
        self._n_experiments = cohort.experiments
        by_cell = np.argsort(cells, kind="stable")
        self._cells, first_rows, sizes = np.unique(cells[by_cell], return_index=True, return_counts=True)

        # No experiment can take more than n from a cell, so a large population needn't be shuffled whole.
        self._sizes = np.minimum(sizes, cohort.n)
        self._starts = np.cumsum(self._sizes) - self._sizes
        # A row for each experiment, in which the urns lie end to end.
        self._shuffled = np.empty((self._n_experiments, self._sizes.sum()), dtype=outcomes.dtype)
        urns = np.split(outcomes[by_cell], first_rows[1:])
        for urn, start, size in zip(urns, self._starts.tolist(), self._sizes.tolist(), strict=True):
            for experiment in range(self._n_experiments):
                self._shuffled[experiment, start : start + size] = self._rng.choice(urn, size, replace=False)

        # Flattened from the shape (urns, experiments).
        self._n_drawn = np.zeros(len(self._cells) * self._n_experiments, dtype=np.int64)

    def find(self, cells: np.ndarray) -> np.ndarray:
        """Return each cell's urn, or -1 for a cell that the population lacks."""
        nearest = np.searchsorted(self._cells, cells).clip(max=len(self._cells) - 1)
        return np.where(self._cells[nearest] == cells, nearest, -1)

    def draw(self, urn_of_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's outcome, and whether its urn was empty, so that it was drawn with replacement.

        All three arrays are flattened from the shape (rows, experiments).
        """
        experiment = np.arange(len(urn_of_row)) % self._n_experiments
        counter = urn_of_row * self._n_experiments + experiment
        position = self._n_drawn[counter] + _count_earlier_equals(counter)
        np.add.at(self._n_drawn, counter, 1)

        is_reused = position >= self._sizes[urn_of_row]
        if is_reused.any():
            position[is_reused] = self._rng.integers(self._sizes[urn_of_row[is_reused]])
        return self._shuffled[experiment, self._starts[urn_of_row] + position], is_reused


def _count_earlier_equals(keys: np.ndarray) -> np.ndarray:
    """Return for each key how many of those before it are equal to it."""
    order = np.argsort(keys, kind="stable")
    sorted_keys = keys[order]
    first_equal = np.searchsorted(sorted_keys, sorted_keys)
    counts = np.empty(len(keys), dtype=np.int64)
    counts[order] = np.arange(len(keys)) - first_equal
    return counts


def without_end(population: Population) -> Population:
    """Return the same population, with cells that never run out."""
    other = copy.copy(population)
    other._exhausted = "reuse"
    return other
