"""A real study as the population that simulated experiments draw their outcomes from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.table import read_table
from artstat.engine.simulation import Assigned, Cohort, Draw, ResponseModel, columns_of
from artstat.errors import ArtError, DataError, listing, one_of, suggestion
from artstat.stored import Stored

_CONSEQUENCES = {
    "reuse": "found their cell of the population used up, and drew from it again with replacement",
    "missing": "found their cell of the population used up, and have no outcome",
}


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
        self._by = [by] if isinstance(by, str) else None if by is None else list(by)
        self._table, self._outcome = read_table(data, expected=[outcome or "y", *(self._by or ())]), outcome
        self._exhausted = one_of(exhausted, "exhausted", (*_CONSEQUENCES, "error"))

    def __repr__(self) -> str:
        return (
            f"Population({len(self._table):,} rows, outcome={self._outcome!r}, by={self._by}, "
            f"exhausted={self._exhausted!r})"
        )

    def prepare(self, cohort: Cohort) -> Draw:
        name = self._outcome or next((outcome.name for outcome in cohort.blueprint.outcomes), "y")
        self._table.require(name, "the population's outcome; name another with outcome=")
        outcomes = self._table.numbers(name, allow_missing=True)
        known = ~np.isnan(outcomes)
        if not known.any():
            raise DataError(f"No row of the population has an outcome in {name!r}.")
        by = [variable.name for variable in cohort.blueprint.assigned] if self._by is None else self._by
        coded = {name: self._codes(name, cohort) for name in by}
        sizes = [size for _, size, _ in coded.values()]
        if np.prod(sizes, dtype=float) > 2**62:
            raise DataError("There are far more cells than rows to match. Name a few variables with by=.")

        def cell_of(codes: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
            return np.broadcast_to(np.ravel_multi_index(codes, sizes) if sizes else 0, shape)

        own_cells = cell_of([own for own, _, _ in coded.values()], outcomes.shape)
        urns = _Urns(own_cells[known], outcomes[known], cohort)

        def draw(index: slice, assigned: Assigned) -> np.ndarray:
            codes = [
                assigned[n] if given is None else given[index, None] for n, (_, _, given) in coded.items()
            ]
            cells = cell_of(codes, (index.stop - index.start, cohort.experiments)).ravel()

            def described(row: int) -> str:
                columns = columns_of(cohort, index, assigned)
                variables = cohort.blueprint.variables
                names = (c for n in by for c in (variables[n].columns if n in assigned else [n]))
                return ", ".join(f"{name} = {columns[name][row]}" for name in names)

            urn = urns.find(cells)
            if (urn < 0).any():
                raise DataError(
                    f"The population has no row with {described(int(urn.argmin()))}. Match on fewer "
                    "variables with by=, or give that combination no weight in the design."
                )
            values, beyond = urns.draw(urn)
            if beyond.any():
                if self._exhausted == "error":
                    raise DataError(
                        f"The population ran out of rows with {described(int(beyond.argmax()))}. Lower n, "
                        'or pass exhausted="reuse".'
                    )
                cohort.events[_CONSEQUENCES[self._exhausted]] += int(beyond.sum())
                if self._exhausted == "missing":
                    values[beyond] = np.nan
            return values

        return draw

    def _codes(self, name: str, cohort: Cohort) -> tuple[np.ndarray, int, np.ndarray | None]:
        """The population's codes, their number, and for a covariate the simulated rows' codes."""
        assigned = {variable.name: variable for variable in cohort.blueprint.assigned}
        if name in assigned:
            variable = assigned[name]
            if not variable.levels:
                raise ArtError(f"{name!r} is continuous, so no row can match it. Leave it out with by=.")
            codes = np.zeros(len(self._table), dtype=np.int64)
            for column in variable.columns:
                self._table.require(column, "to match the population on; for a conjoint, use read_conjoint")
                codes = codes * len(variable.levels) + self._table.codes(column, variable.levels)
            return codes, variable.size, None
        if name not in cohort.given:
            choices = [*assigned, *cohort.given]
            raise ArtError(
                f"by= names {name!r}, which is neither assigned nor a covariate."
                f"{suggestion(name, choices)} Choose from {listing(choices)}."
            )
        given = cohort.given[name].astype(object)
        texts = {cell for cell in given if isinstance(cell, str)}
        own = self._table.as_compared(name, texts) if texts else self._table.values(name)
        both = np.concatenate([own.to_numpy(object), given])
        codes, distinct = pd.factorize(both, use_na_sentinel=False)
        return codes[: len(self._table)], len(distinct), codes[len(self._table) :]


class _Urns:
    """One urn for each cell and experiment, shuffled once and then dealt from the top."""

    def __init__(self, cells: np.ndarray, outcomes: np.ndarray, cohort: Cohort) -> None:
        order = np.argsort(cells, kind="stable")
        self.cells, self.starts, self.sizes = np.unique(cells[order], return_index=True, return_counts=True)
        self.rng, self.experiments = cohort.rng, cohort.experiments
        # No experiment can take more than n from a cell, so a large population needn't be shuffled whole.
        self.decks = np.hstack(
            [
                [
                    self.rng.choice(urn, min(len(urn), cohort.n), replace=False)
                    for _ in range(self.experiments)
                ]
                for urn in np.split(outcomes[order], self.starts[1:])
            ]
        )
        self.sizes = np.minimum(self.sizes, cohort.n)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.taken = np.zeros(len(self.cells) * self.experiments, dtype=np.int64)

    def find(self, cells: np.ndarray) -> np.ndarray:
        """Each cell's urn, or -1."""
        urn = np.searchsorted(self.cells, cells).clip(max=len(self.cells) - 1)
        return np.where(self.cells[urn] == cells, urn, -1)

    def draw(self, urn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outcomes, and which came with replacement from an empty urn."""
        experiment = np.arange(len(urn)) % self.experiments
        keys = urn * self.experiments + experiment
        order = np.argsort(keys, kind="stable")
        place = self.taken[keys]
        place[order] += np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
        np.add.at(self.taken, keys, 1)
        if (beyond := place >= self.sizes[urn]).any():
            place[beyond] = self.rng.integers(self.sizes[urn[beyond]])
        return self.decks[experiment, self.starts[urn] + place], beyond
