"""A summary along the observed history, at many rows at once, from cumulative totals in place of a walk."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.nodes import Node, Summary
from artstat.data.codes import code_type
from artstat.data.runs import sums_by_class
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.schedule import Arrivals
from artstat.engine.setting import Setting

_ROWS_AT_ONCE = 2**17
"""A long log is read in stretches that fit in the processor's cache, since fresh memory is slow to get."""


class VisibleValues:
    """The values that feed a summary, each filed under its level and the first of some rows that sees it.

    Those are the *asked* rows. A cell is one asked row and one level, numbered row by row. One more row of
    cells, past the end, takes the values that are missing or that no asked row sees.
    """

    def __init__(
        self, setting: Setting, summary: Summary, asked: np.ndarray, groups: np.ndarray | None
    ) -> None:
        """The `asked` rows are in order. With `within=`, `groups` has the group of each."""
        self._setting = setting
        self._summary = summary
        self._groups = groups
        self._n_asked = len(asked)
        self._n_levels = max(summary.width, 1)
        self._n_cells = (self._n_asked + 1) * self._n_levels

        feeds = summary.feeds
        arrivals = setting.schedule.arrivals[summary.outcomes]
        if groups is None:
            first_to_see = _first_to_see(asked, arrivals, code_type(self._n_cells))
            if len(feeds) > 1:
                first_to_see = first_to_see.repeat(len(feeds))
        else:
            whole_log = Rows(Scene(setting.columns), slice(0, setting.n_rows))
            times = arrivals.by_row().repeat(len(feeds))
            own_groups = _interleaved(whole_log, [feed.group for feed in feeds if feed.group])
            first_to_see = _first_in_group_to_see(asked, groups, times, own_groups, setting.n_rows)
        self._first_to_see = first_to_see.reshape(setting.n_rows, len(feeds))

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each stretch of the log, the cells and the values: one for each feed of each of its rows."""
        feeds = self._summary.feeds
        n_rows = self._setting.n_rows
        rows_at_once = max(self._n_cells, _ROWS_AT_ONCE)  # each stretch is totalled over all the cells
        for first in range(0, n_rows, rows_at_once):
            stretch = slice(first, min(first + rows_at_once, n_rows))
            rows = Rows(Scene(self._setting.columns), stretch)
            values = _interleaved(rows, [feed.values[0] for feed in feeds])
            cells = self._first_to_see[stretch].flatten()
            cells[np.isnan(values)] = self._n_asked
            cells *= self._n_levels
            if self._summary.width:
                levels = _interleaved(rows, [feed.level for feed in feeds if feed.level])
                np.add(cells, levels, out=cells, casting="unsafe")
            yield cells, values

    def first_value(self) -> float:
        """The first in the log that isn't missing, or else NaN."""
        for _, values in self:
            is_present = ~np.isnan(values)
            if is_present.any():
                return float(values[is_present.argmax()])
        return np.nan

    def running_sums(self, amounts_of: Callable[[np.ndarray], list[np.ndarray]]) -> list[np.ndarray]:
        """For each amount of a value, its sum over the values that each asked row sees: (rows, levels)."""
        by_cell: Any = 0.0
        for cells, values in self:
            by_cell += np.array([sums_by_class(cells, each, self._n_cells) for each in amounts_of(values)])
        return [self._by_asked_row(sums).cumsum().to_numpy() for sums in by_cell]

    def latest_values(self) -> np.ndarray:
        """The last of the values that each asked row sees, or NaN: (rows, levels)."""
        cells, values = (np.concatenate(stretches) for stretches in zip(*self, strict=True))
        by_cell = np.full(self._n_cells, -1)
        np.maximum.at(by_cell, cells, np.arange(len(cells)))
        positions = self._by_asked_row(by_cell).cummax().to_numpy()
        return np.append(values, np.nan)[positions]  # the position -1 picks the NaN

    def _by_asked_row(self, by_cell: np.ndarray) -> Any:
        """A frame of shape (rows, levels), whose cumulative methods work within each group."""
        frame = pd.DataFrame(by_cell.reshape(-1, self._n_levels)[:-1], copy=False)
        return frame if self._groups is None else frame.groupby(self._groups)


def _interleaved(rows: Rows, nodes: list[Node]) -> np.ndarray:
    """The nodes' values in the first row, then those in the second, and so on."""
    columns = [np.broadcast_to(rows.value(node), (rows.count, 1)) for node in nodes]
    if len(columns) == 1:
        return columns[0][:, 0]
    return np.hstack(columns).ravel()


def _first_to_see(asked: np.ndarray, arrivals: Arrivals, dtype: Any) -> np.ndarray:
    """For each row of the log, the position of the first asked row that sees it, or else `len(asked)`."""
    n_seen = arrivals.times.searchsorted(asked, "right")
    n_newly_seen = np.diff(n_seen, prepend=0, append=len(arrivals.times))
    by_arrival = np.arange(len(n_newly_seen), dtype=dtype).repeat(n_newly_seen)
    return Arrivals(by_arrival, arrivals.rows).by_row()


def _first_in_group_to_see(
    asked: np.ndarray, asked_groups: np.ndarray, times: np.ndarray, own_groups: np.ndarray, n_rows: int
) -> np.ndarray:
    """For each value, the position of the first asked row of its group that sees it, or else `len(asked)`.

    `times` has the first row of the log that sees each value, and `own_groups` has each value's group.
    """
    nobody = len(asked)
    # One key orders the asked rows by group and then by number, so that one search serves all groups.
    keys = asked_groups.astype(np.int64) * (n_rows + 1) + asked
    by_key = np.argsort(keys)
    places = keys[by_key].searchsorted(own_groups.astype(np.int64) * (n_rows + 1) + times)
    first = np.append(by_key, nobody)[places]
    is_of_another_group = np.append(asked_groups, -1)[first] != own_groups
    first[is_of_another_group] = nobody
    return first
