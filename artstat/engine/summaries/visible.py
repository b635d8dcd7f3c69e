"""A summary along the observed history, at many rows at once, from cumulative totals in place of a walk."""

from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.nodes import Node, Summary
from artstat.data.codes import code_type
from artstat.data.runs import sums_by_class
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.schedule import Arrivals
from artstat.engine.setting import Setting

_ROWS_AT_ONCE = 2**20
"""`np.bincount` copies small integers into wide ones, so a long log is given to it in runs."""


class VisibleValues:
    """The values that feed a summary, each filed under its level and the first of some rows that sees it.

    Those are the *asked* rows. A cell is one asked row and one level, numbered row by row. One more row of
    cells, past the end, takes the values that are missing or that no asked row sees.
    """

    def __init__(
        self, setting: Setting, summary: Summary, asked: np.ndarray, groups: np.ndarray | None
    ) -> None:
        """The `asked` rows are in order. With `within=`, `groups` has the group of each."""
        whole_log = Rows(Scene(setting.columns), slice(0, setting.n_rows))
        feeds = summary.feeds
        arrivals = setting.schedule.arrivals[summary.outcomes]
        self._groups = groups
        self._n_asked = len(asked)
        self._n_levels = max(summary.width, 1)
        self.n_cells = (self._n_asked + 1) * self._n_levels
        self.values = _interleaved(whole_log, [feed.values[0] for feed in feeds])
        """One for each feed of each row of the log."""

        # The cells are worked out in place, since a long log's memory is slow to get.
        if groups is None:
            cells = _first_to_see(asked, arrivals, code_type(self.n_cells))
            if len(feeds) > 1:
                cells = cells.repeat(len(feeds))
        else:
            times = arrivals.by_row().repeat(len(feeds))
            own_groups = _interleaved(whole_log, [feed.group for feed in feeds if feed.group])
            cells = _first_in_group_to_see(asked, groups, times, own_groups, setting.n_rows)
        cells[np.isnan(self.values)] = self._n_asked
        cells *= self._n_levels
        if summary.width:
            levels = _interleaved(whole_log, [feed.level for feed in feeds if feed.level])
            np.add(cells, levels, out=cells, casting="unsafe")
        self.cells = cells
        """Each value's cell."""

    def running_sum(self, amounts: np.ndarray) -> np.ndarray:
        """Given an amount for each value, the sum of those that each asked row sees: (rows, levels)."""
        run_length = max(self.n_cells, _ROWS_AT_ONCE)
        by_cell = np.zeros(self.n_cells)
        for first in range(0, len(amounts), run_length):
            run = slice(first, first + run_length)
            by_cell += sums_by_class(self.cells[run], amounts[run], self.n_cells)
        return self._by_asked_row(by_cell).cumsum().to_numpy()

    def latest_positions(self) -> np.ndarray:
        """The position of the last of the values that each asked row sees, or -1: (rows, levels)."""
        by_cell = np.full(self.n_cells, -1)
        np.maximum.at(by_cell, self.cells, np.arange(len(self.cells)))
        return self._by_asked_row(by_cell).cummax().to_numpy()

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
