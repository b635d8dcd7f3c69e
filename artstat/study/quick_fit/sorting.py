"""How far a log's order can be taken for the order of assignment.

A design that reads no history may come with its rows in any order, and people sort by level or by outcome.
Patterns in such an order say nothing about the draws.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.statistics.row_times import has_true_batches
from artstat.study.quick_fit.columns import OtherColumn
from artstat.study.quick_fit.rows import adapts
from artstat.system.forks import cached_property

_WINDOW = 100  # rows in a row; a long log is read in windows, which stay sorted if it is
_WINDOWS = 50
_FEWEST_ROWS_PER_KEY = 2  # a column with smaller groups is nearly an id, and any order has it in runs
_FEWEST_STEPS = 8  # so many steps go one way by chance in under 1% of columns
_LONGEST_PERIOD = 24  # of a pattern that was typed in or tiled


@dataclass(frozen=True)
class Sorting:
    """That the rows seem to have been sorted by something other than time."""

    key: str
    """The column, or what was done, in a message's words."""
    starts: np.ndarray
    """The first row of each stretch that was sorted by itself. The stretches are still in order."""


class RowOrder:
    def __init__(self, graph: Graph, log: Log, columns: list[OtherColumn]) -> None:
        self._graph = graph
        self._log = log
        self._columns = columns

    @cached_property
    def known_starts(self) -> np.ndarray | None:
        """The first row of each stretch that is known to follow the one before. None if nothing says so."""
        log = self._log
        if log.tie_starts is not None and not log.has_own_order:
            return log.tie_starts
        if has_true_batches(log):
            return log.batch_starts
        if log.has_order_by:
            return np.flatnonzero(np.diff(log.times(), prepend=-1))
        if any(adapts(rule) for rule in self._graph.rules.values()):
            return np.arange(log.n_rows)
        return None

    @property
    def is_known(self) -> bool:
        """Whether the design, or the user, vouches for every row's place."""
        return self.known_starts is not None and len(self.known_starts) == self._log.n_rows

    @cached_property
    def sorting(self) -> Sorting | None:
        """What the rows seem to be sorted by, where their order isn't known."""
        if self.is_known:
            return None
        starts = np.zeros(1, dtype=np.intp) if self.known_starts is None else self.known_starts
        if not self._log.has_own_order:
            return Sorting("the way in which they were stored", starts)
        key = self._key_within(starts) or self._dealt_in_turn()
        if key is not None:
            return Sorting(key, starts)
        for clock in self._clocks_with_ties():
            ticks = np.flatnonzero(np.diff(clock.groups(), prepend=-2))
            own_starts = np.union1d(starts, ticks)
            key = self._key_within(own_starts)
            if key is not None:
                return Sorting(key, own_starts)
        return None

    @cached_property
    def _sample(self) -> np.ndarray:
        n_rows = self._log.n_rows
        if n_rows <= _WINDOW * _WINDOWS:
            return np.arange(n_rows)
        firsts = np.linspace(0, n_rows - _WINDOW, _WINDOWS).astype(np.intp)
        return (firsts[:, None] + np.arange(_WINDOW)).ravel()

    def _key_within(self, starts: np.ndarray) -> str | None:
        """A column, other than a clock, by which each of these stretches is sorted."""
        rows = self._sample
        stretches = starts.searchsorted(rows, side="right")
        for variable in self._log.blueprint.assigned:
            by_column = variable.split(self._log.assigned(variable.name)[rows])
            for header, values in zip(variable.columns, by_column, strict=True):
                if _is_monotonic(values, stretches) or _is_in_runs(values, stretches):
                    return repr(header)
        for column in self._columns:
            is_sorted = _is_in_runs(column.groups(rows), stretches)
            is_sorted = is_sorted or _is_monotonic(column.numbers(rows), stretches)
            if is_sorted and not column.may_be_clock:
                return repr(column.header)
        return None

    def _clocks_with_ties(self) -> list[OtherColumn]:
        one_stretch = np.zeros(len(self._sample))
        clocks = []
        for column in self._columns:
            if _is_in_runs(column.groups(self._sample), one_stretch) and column.may_be_clock:
                clocks.append(column)
        return clocks

    def _dealt_in_turn(self) -> str | None:
        """If the levels take turns until one runs out. Blocks or alternation would leave none over."""
        for variable in self._log.blueprint.assigned:
            codes = self._log.assigned(variable.name)
            if variable.levels and np.ptp(np.bincount(codes)) > 1 and takes_turns(codes):
                return f"each row's number within its level of {variable.name!r}"
        return None


def takes_turns(codes: np.ndarray) -> bool:
    """Whether no level comes again until all that are still to come have come as often."""
    turns = pd.Series(codes).groupby(codes).cumcount()
    return bool(turns.is_monotonic_increasing)


def count_runs(values: np.ndarray) -> int:
    return 1 + int(np.count_nonzero(np.diff(values)))


def is_periodic(codes: np.ndarray) -> bool:
    return any(np.array_equal(codes[period:], codes[:-period]) for period in range(1, _LONGEST_PERIOD + 1))


def _is_monotonic(values: np.ndarray, stretches: np.ndarray) -> bool:
    """Whether the values change within the stretches, and only ever one way."""
    is_seen = np.isfinite(values)
    changes = np.diff(values[is_seen].astype(float))[np.diff(stretches[is_seen]) == 0]
    n_rises = int(np.count_nonzero(changes > 0))
    n_falls = int(np.count_nonzero(changes < 0))
    return min(n_rises, n_falls) == 0 and max(n_rises, n_falls) >= _FEWEST_STEPS


def _is_in_runs(values: np.ndarray, stretches: np.ndarray) -> bool:
    """Whether the values change within the stretches, and equal ones stand together."""
    classes, firsts = row_classes([stretches, values], len(values))
    n_runs = count_runs(classes)
    n_stretches = count_runs(stretches)
    n_distinct = len(pd.unique(values))
    return n_stretches < n_runs == len(firsts) and _FEWEST_ROWS_PER_KEY * n_distinct <= len(values)


def stretch_starts(unit_starts: np.ndarray | None, n_rows: int, count: int) -> np.ndarray:
    """The first rows of up to `count` stretches of about equal length, which never split a unit.

    With no `unit_starts`, each row is a unit.
    """
    even_starts = np.arange(count) * n_rows // count
    if unit_starts is None:
        return np.unique(even_starts)
    if len(unit_starts) <= count:
        return unit_starts
    units = unit_starts.searchsorted(even_starts, side="right") - 1
    return np.unique(unit_starts[units])
