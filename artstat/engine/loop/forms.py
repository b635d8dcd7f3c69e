"""What a row does to each kind of summary in a compiled loop, and how its value is read.

A form knows nothing of windows and discounts. It works on a table of `size` numbers for each group.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from artstat.compiler.nodes import Summary
from artstat.engine.loop.entries import Entry, Portion
from artstat.engine.loop.posterior_form import PosteriorForm
from artstat.engine.loop.posteriors import Posterior
from artstat.engine.loop.step_posterior_form import StepPosteriorForm
from artstat.engine.summaries.base import STATES, CellState, Fields
from artstat.native import triangles
from artstat.native.levels import ByLevel, ScratchTable, at
from artstat.native.program import Array
from artstat.native.values import Value, where

_MOST_TO_VISIT = 8
"""Up to so many levels, it is quicker to visit each in all lanes than to find each lane its own."""
_NO_LEVEL = -1.0
"""It stands for the level of a row whose value is missing, since it equals no level's code."""
_MOST_SAVED = 2**21
"""A window saves a fit's whole triangle for each row. So many numbers in each lane take about 270 MB."""


def form_of(summary: Summary) -> CellForm | RidgeForm | PosteriorForm | StepPosteriorForm | None:
    """It is None if the summary has no compiled form."""
    if isinstance(summary, Posterior):
        return StepPosteriorForm(summary) if summary.moves_by_step else PosteriorForm(summary)
    if summary.kind == "ridge":
        form = RidgeForm(summary)
        return form if summary.window * form.size <= _MOST_SAVED else None
    state = STATES[summary.kind]
    if not issubclass(state, CellState) or state.with_row is None:
        return None
    if summary.window and state.merged is None:
        return None
    return CellForm(summary)


@dataclass(frozen=True)
class CellForm:
    """The form of a `CellState`. A group has its levels' cells in turn, and a cell has its fields."""

    summary: Summary

    @property
    def _state(self) -> Any:
        return cast(type[CellState], STATES[self.summary.kind])

    @property
    def _n_levels(self) -> int:
        return max(self.summary.width, 1)

    @property
    def size(self) -> int:
        return self._n_levels * self.size_of_change

    @property
    def size_of_change(self) -> int:
        """How many numbers one entry changes."""
        return len(self._state.EMPTY)

    def initial(self) -> np.ndarray:
        """A group's numbers before any row."""
        return np.tile(list(self._state.EMPTY.values()), self._n_levels)

    def clear(self, table: Array, group: Value) -> None:
        with table.program.loop(0, self._n_levels) as level:
            self._store(table, self._cell(group, level), self._state.EMPTY)

    def fade(self, table: Array, group: Value, factor: Value) -> None:
        with table.program.loop(0, self._n_levels) as level:
            cell = self._cell(group, level)
            self._store(table, cell, self._state.faded(self._load(table, cell), factor))

    @property
    def previews(self) -> bool:
        """Whether it must see all the rows that enter together before it adds any."""
        return self._state.before_rows is not None

    def preview(self, table: Array, entry: Entry) -> None:
        self._change(table, entry, self._state.before_rows)

    def add(self, scratch: ScratchTable, table: Array, entry: Entry, weight: Any) -> None:
        self._change(table, entry, lambda fields, x: self._state.with_row(fields, x, weight, entry.row))

    def _change(self, table: Array, entry: Entry, changed: Callable[[Fields, Value], Fields]) -> None:
        """Change the cell of the entry's group and level, in each lane where its value isn't missing."""
        (x,) = entry.values
        is_present = x == x  # NaN is unequal to itself

        def change(cell: Value, in_lanes: Value) -> None:
            before = self._load(table, cell)
            self._store(table, cell, _chosen(in_lanes, changed(before, x), before))

        if self._visits_levels(entry):
            level_if_present = where(is_present, entry.level, _NO_LEVEL)
            with table.program.loop(0, self._n_levels) as level:
                change(self._cell(entry.group, level), level_if_present == level)
        else:
            change(self._own_cell(entry), is_present)

    def save(self, table: Array, entry: Entry, saved: Array) -> None:
        """Keep in `saved` the numbers that the entry would change."""
        if not self._visits_levels(entry):
            self._store(saved, 0, self._load(table, self._own_cell(entry)))
            return
        with table.program.loop(0, self._n_levels) as level:
            fields = self._load(table, self._cell(entry.group, level))
            self._store(saved, 0, _chosen(entry.level == level, fields, self._load(saved, 0)))

    def restore(self, table: Array, entry: Entry, saved: Array) -> None:
        """Put back what `save` kept."""
        fields = self._load(saved, 0)
        if not self._visits_levels(entry):
            self._store(table, self._own_cell(entry), fields)
            return
        with table.program.loop(0, self._n_levels) as level:
            cell = self._cell(entry.group, level)
            self._store(table, cell, _chosen(entry.level == level, fields, self._load(table, cell)))

    def result(self, portions: Sequence[Portion], group: Value, level: Any) -> Value:
        """The summary's value in one cell."""
        cell = self._cell(group, level)
        fields, *others = (self._state.faded(self._load(table, cell), factor) for table, factor in portions)
        for other in others:
            fields = self._state.merged(fields, other)
        return self._state.result(fields)

    def _visits_levels(self, entry: Entry) -> bool:
        return entry.level.wide and self._n_levels <= _MOST_TO_VISIT

    def _cell(self, group: Value, level: Any) -> Value:
        return group * self._n_levels + level

    def _own_cell(self, entry: Entry) -> Value:
        return self._cell(entry.group, entry.level.to(entry.group.kind))

    def _load(self, table: Array, cell: Any) -> dict[str, Value]:
        first = cell * self.size_of_change
        return {field: table.load(first + place) for place, field in enumerate(self._state.EMPTY)}

    def _store(self, table: Array, cell: Any, fields: dict[str, Any]) -> None:
        first = cell * self.size_of_change
        for place, field in enumerate(self._state.EMPTY):
            # Unless it is volatile, LLVM makes it a masked store, which is slow on AMD's processors.
            table.store(first + place, fields[field], volatile=True)


def _chosen(in_lanes: Value, then: dict[str, Value], otherwise: dict[str, Value]) -> dict[str, Value]:
    return {field: where(in_lanes, then[field], otherwise[field]) for field in then}


@dataclass(frozen=True)
class RidgeForm:
    """The form of `past.predict`: a triangular factor of [X y]. It has only one group.

    The penalty never fades or leaves. So a fit that forgets keeps it out of its tables, and adds it at each
    step. Any other starts from it.
    """

    summary: Summary

    @property
    def n_features(self) -> int:
        return len(self.summary.feeds[0].values) - 1

    @property
    def _order(self) -> list[int]:
        """The features in the triangle's order: first those of the variable that the most of them read.

        That is usually the arm. One arm's columns are 0 in the others' rows, and in this order they stay so.
        """
        *features, _ = self.summary.feeds[0].values
        n_readers = Counter(name for feature in features for name in sorted(feature.reads))
        commonest = {name for name, _ in n_readers.most_common(1)}
        return sorted(range(len(features)), key=lambda column: commonest.isdisjoint(features[column].reads))

    @property
    def size(self) -> int:
        return triangles.size(self.n_features)

    @property
    def size_of_change(self) -> int:
        return self.size

    def initial(self) -> np.ndarray:
        penalty = 0.0 if self.summary.forgets else self.summary.ridge
        return triangles.diagonal(self.n_features, penalty)

    def clear(self, table: Array, group: Value) -> None:
        self._triangle(table).clear()

    def fade(self, table: Array, group: Value, factor: Value) -> None:
        self._triangle(table).scale(factor)

    def add(self, scratch: ScratchTable, table: Array, entry: Entry, weight: Any) -> None:
        """A row with a missing value is added as zeros."""
        row = scratch.reserve(len(entry.values))
        is_complete = scratch.program.value(True)
        for value in entry.values:
            is_complete = is_complete & (value == value)  # NaN is unequal to itself
        for place, column in enumerate([*self._order, self.n_features]):
            row.store(place, where(is_complete, entry.values[column], 0.0))
        self._triangle(table).add_row(row, weight)

    def save(self, table: Array, entry: Entry, saved: Array) -> None:
        self._triangle(saved).copy_from(self._triangle(table))

    def restore(self, table: Array, entry: Entry, saved: Array) -> None:
        self._triangle(table).copy_from(self._triangle(saved))

    def fit(self, scratch: ScratchTable, portions: Sequence[Portion], penalty: Value) -> triangles.Triangle:
        """The factor of all the visible rows and the penalty."""
        first, *others = portions
        if not self.summary.forgets:
            return self._triangle(first.table)
        whole = self._triangle(scratch.reserve(self.size))
        whole.copy_from(self._triangle(first.table))
        whole.scale(first.factor)
        row = scratch.reserve(self.n_features + 1)
        for table, factor in others:
            whole.add_rows_of(self._triangle(table), factor, row)
        whole.add_to_diagonal(penalty, row)
        return whole

    def predictions(
        self, scratch: ScratchTable, fit: triangles.Triangle, features: list[Any], width: int
    ) -> dict[str, ByLevel]:
        """The values of the nodes that read the fit at these features, by their `op`."""
        point = scratch.reserve(self.n_features + 1)
        means = scratch.reserve(width)
        sds = scratch.reserve(width)
        with scratch.program.loop(0, width) as level:
            for place, column in enumerate(self._order):
                point.store(place, at(features[column], level))
            mean, variance = fit.predict(point)
            means.store(level, mean)
            sds.store(level, np.sqrt(variance))
        return {
            "ridge_mean": ByLevel(scratch, width, means.load),
            "ridge_sd": ByLevel(scratch, width, sds.load),
        }

    def _triangle(self, table: Array) -> triangles.Triangle:
        return triangles.Triangle(table, self.n_features)
