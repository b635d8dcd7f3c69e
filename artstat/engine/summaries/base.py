"""What the states of running summaries share. Adding a row to one costs the same however long the log is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from artstat.compiler.nodes import Feed, Node, Summary
from artstat.engine.evaluate import Rows

STATES: dict[str, type[SummaryState]] = {}
"""The class of state for each kind of summary."""
NamedArrays = dict[str, np.ndarray]
Fields = dict[str, Any]
"""A cell's fields by name, as arrays or as the values of a compiled loop."""


class SummaryState:
    """What one summary holds of the rows so far. `class Name(SummaryState, kind=...)` registers a kind.

    All of it is in `arrays`, so that it can be copied and saved. Their last axis is the copies, and has
    length 1 until the copies differ.
    """

    order_free: ClassVar[bool] = False
    """Whether alike rows can be added in any order, by their number."""
    observed: ClassVar[Any] = None
    """A function from `VisibleValues` to the result at many rows at once. Without it, a trace must walk."""

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            STATES[kind] = cls

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.arrays: NamedArrays = {}

    def take_in(self, rows: Rows, times: np.ndarray | None) -> None:
        """Count each of `rows` once, or as many `times` as given: (rows, copies or 1)."""
        for feed in self.summary.feeds:
            self.add(feed, rows, times)

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        """Do the work of `take_in` for one feed."""
        raise NotImplementedError

    def fade(self, factor: float) -> None:
        """Multiply the weight of every row so far by `factor`. Only a kind with `discount=` needs it."""

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        """The value on these rows of a node that reads the summary."""
        raise NotImplementedError

    def keep(self, copies: np.ndarray) -> None:
        """Replace the copies with those that have these numbers, which may repeat."""
        for name, array in self.arrays.items():
            if array.shape[-1] != 1:
                self.arrays[name] = array.take(copies, axis=-1)


class CellState(SummaryState):
    """A state with a cell of a few fields for each group, level and copy.

    Each field is an array of shape (groups, levels, copies).
    """

    EMPTY: ClassVar[dict[str, float]]
    """A cell's fields, and what they hold at first."""
    WEIGHTED: ClassVar[tuple[str, ...]] = ()
    """The fields that are in proportion to the rows' weights. Only a kind with `discount=` needs them."""
    with_row: ClassVar[Callable[..., Fields] | None] = None
    """For the compiled loop: from a cell's fields, and a row's value x, weight and number, the new fields.
    Without it, no loop is compiled. The loop runs `merged` and `result` too, so all three may use only
    arithmetic, ufuncs and `values.where`."""
    before_rows: ClassVar[Callable[..., Fields] | None] = None
    """If given, the loop first runs it on the fields and x of each of the rows that enter together."""
    merged: ClassVar[Callable[..., Fields] | None] = None
    """For a window in the compiled loop: from the fields of two sets of rows, those of both together."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        shape = (1, max(summary.width, 1), 1)
        self.arrays = {name: np.full(shape, empty) for name, empty in self.EMPTY.items()}

    def update(
        self, flat: NamedArrays, cells: np.ndarray, x: np.ndarray, times: np.ndarray, rows: Rows
    ) -> None:
        """Add the values `x`, so many `times` each, to these `cells` of the flattened fields.

        `cells` has the shape (rows, copies), to which `x` and `times` broadcast. A missing value comes as a
        0 that is added 0 times.
        """
        raise NotImplementedError

    @staticmethod
    def result(fields: NamedArrays) -> np.ndarray:
        """The summary's value, from the fields of some cells."""
        return fields["value"]

    @classmethod
    def faded(cls, fields: Fields, factor: Any) -> Fields:
        """The fields with every row's weight multiplied by `factor`."""
        return fields | {name: fields[name] * factor for name in cls.WEIGHTED}

    def fade(self, factor: float) -> None:
        self.arrays = self.faded(self.arrays, factor)

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        values = rows.value(feed.values[0])
        slots = self._slots(feed, rows)
        if times is None:
            times = np.ones((1, 1))
        copies = self._widen(max(values.shape[1], slots.shape[1], times.shape[1]))

        is_missing = np.isnan(values)
        if is_missing.any():
            values = np.where(is_missing, 0.0, values)
            times = times * ~is_missing
        flat = {name: array.reshape(-1) for name, array in self.arrays.items()}
        self.update(flat, slots * copies + np.arange(copies), values, times, rows)

    def _slots(self, feed: Feed, rows: Rows) -> np.ndarray:
        """Each row's place among the (groups × levels), of shape (rows, copies or 1)."""
        slots = np.zeros((rows.count, 1), dtype=np.intp)
        if feed.group is not None:
            groups = rows.value(feed.group)
            self._make_room_for(groups)
            slots = slots + groups.astype(np.intp) * max(self.summary.width, 1)
        if feed.level is not None:
            slots = slots + rows.value(feed.level).astype(np.intp)
        return slots

    def _widen(self, copies: int) -> int:
        """Give each of so many copies its own cells, if they still share them. Returns how many have."""
        held = next(iter(self.arrays.values())).shape[-1]
        if copies <= held:
            return held
        self.arrays = {name: np.repeat(array, copies, axis=-1) for name, array in self.arrays.items()}
        return copies

    def _make_room_for(self, groups: np.ndarray) -> None:
        """Add empty cells for new groups. The room at least doubles, so that it is seldom needed."""
        n_needed = int(groups.max()) + 1
        for name, array in self.arrays.items():
            if len(array) < n_needed:
                n_added = max(n_needed - len(array), len(array))
                added = np.full((n_added, *array.shape[1:]), self.EMPTY[name])
                self.arrays[name] = np.concatenate([array, added])

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        """With `within=`, the one operand is each row's group."""
        fields = {}  # each of shape (levels, rows, copies)
        if operands:
            groups = operands[0]
            self._make_room_for(groups)
            for name, array in self.arrays.items():
                levels_last = array[groups, :, np.arange(array.shape[-1])]
                fields[name] = np.moveaxis(levels_last, -1, 0)
        else:
            for name, array in self.arrays.items():
                fields[name] = array[0, :, None]
        by_level = self.result(fields)
        return by_level if self.summary.width else by_level[0]


def accumulate(flat: np.ndarray, cells: np.ndarray, amounts: np.ndarray) -> None:
    """Add the amounts to these cells (rows, copies) of a flattened field, one row after another."""
    if len(cells) == 1:  # one row can't hit a cell twice
        flat[cells] += amounts
    else:
        np.add.at(flat, cells.ravel(), np.broadcast_to(amounts, cells.shape).ravel())
