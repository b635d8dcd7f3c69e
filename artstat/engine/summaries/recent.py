"""`window=` and `discount=`, for a summary of any kind.

A row's age is the number of visible rows after it in the log. So an outcome that comes late takes its row's
own place, as it does for `past.last`.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from artstat.compiler.nodes import Node, Summary
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.summaries.base import STATES, SummaryState
from artstat.engine.summaries.row_buffer import RowBuffer

_LARGEST_EXACT = 2.0**26
"""A sum of up to 2²⁷ whole numbers of this size is at most 2⁵³, so a double holds it exactly."""


def are_small_whole_numbers(values: np.ndarray) -> bool:
    """Whether a sum of these values is the same in any order. A missing one passes."""
    return not ((values % 1 > 0) | (np.abs(values) > _LARGEST_EXACT)).any()


class Recent(RowBuffer):
    """The state of a summary that forgets. It wraps the summary's own kind of state.

    It holds the window's rows; or, with no window, those that a late row may yet come before.
    """

    def __init__(self, summary: Summary) -> None:
        self._held_nodes = list(dict.fromkeys(node for node in summary.nodes if node.by_row))
        super().__init__(summary, n_columns=len(self._held_nodes))
        self._inner = STATES[summary.kind](summary)
        self._empty_arrays = dict(self._inner.arrays)
        self._clear_inner()
        # With no window: how many of the log's first rows have all arrived, and been let go.
        self.arrays["dropped"] = np.zeros((1, 1), dtype=np.int64)
        # With a window: whether the summary is a plain sum, and every value so far a whole number.
        self.arrays["whole"] = np.full((1, 1), summary.kind == "sum" and summary.discount == 1)

    def _clear_inner(self) -> None:
        for name, array in self._empty_arrays.items():
            self.arrays[name] = array.copy()

    @contextmanager
    def _inner_state(self) -> Iterator[SummaryState]:
        """The wrapped state. Its arrays are kept among this one's, so that they are copied and saved too."""
        self._inner.arrays = {name: self.arrays[name] for name in self._empty_arrays}
        yield self._inner
        self.arrays |= self._inner.arrays

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        with self._inner_state() as state:
            return state.value(node, operands, rows)

    def take_in(self, rows: Rows, times: np.ndarray | None) -> None:
        if times is not None:
            self._take_in_roughly(rows, times)
            return
        first_changed, is_new = self.insert(rows.numbers(), [rows.value(node) for node in self._held_nodes])
        if self.summary.window:
            self._slide_window(rows)
        else:
            self._discount(rows, first_changed, is_new)
            self._drop_settled_rows()

    def _discount(self, rows: Rows, first_changed: int, is_new: np.ndarray) -> None:
        """Bring every row's weight to rate^age, now that `rows` have been inserted.

        All earlier rows fade as if every new row came after them. A row that some new ones came before has
        then faded too much, and gets the difference back. So nothing is ever subtracted.
        """
        rate = self.summary.discount
        ages = np.arange(len(is_new))[::-1]
        n_new_before = is_new.sum() - is_new[::-1].cumsum()[::-1]
        share_to_add = np.where(is_new, 1, 1 - rate**n_new_before)
        with self._inner_state() as state:
            state.fade(rate**rows.count)
        self._add_held_rows(rows, slice(first_changed, None), rate**ages * share_to_add)

    def _drop_settled_rows(self) -> None:
        """Let go of the rows before which every row has arrived, since no late one can come before them."""
        numbers = self.numbers
        n_dropped = int(self.arrays["dropped"][0, 0])
        if numbers[0] == n_dropped:
            n_settled = int(np.count_nonzero(numbers == n_dropped + np.arange(len(numbers))))
            self.drop_oldest(n_settled)
            self.arrays["dropped"] += n_settled

    def _slide_window(self, rows: Rows) -> None:
        """Add the new `rows` and subtract those that leave; or, if that could round, total the window again.

        Only whole numbers are subtracted, since others leave rounding behind, which breaks ties.
        """
        n_held = len(self.numbers)
        n_leaving = max(n_held - self.summary.window, 0)
        is_whole = self.arrays["whole"]
        if is_whole[0, 0] and not self._are_whole_numbers(rows):
            is_whole[0, 0] = False

        if is_whole[0, 0]:
            with self._inner_state() as state:
                state.take_in(rows, None)
            self._add_held_rows(rows, slice(0, n_leaving), np.full(n_leaving, -1.0))
        else:
            self._clear_inner()
            ages = np.arange(n_held - n_leaving)[::-1]
            self._add_held_rows(rows, slice(n_leaving, None), self.summary.discount**ages)
        self.drop_oldest(n_leaving)

    def _are_whole_numbers(self, rows: Rows) -> bool:
        return all(are_small_whole_numbers(rows.value(feed.values[0])) for feed in self.summary.feeds)

    def _add_held_rows(self, rows: Rows, places: slice, times: np.ndarray) -> None:
        """Add the held rows at these `places`, so many `times` each. `rows` gives what all rows share."""
        if not len(times):
            return
        columns = {node: rows.value(node) for node in self.summary.nodes if not node.by_row}
        for node, column in zip(self._held_nodes, self.columns(), strict=True):
            columns[node] = column[places]
        held = Rows(Scene(columns, numbers=self.numbers[places]), slice(0, len(times)))
        with self._inner_state() as state:
            state.take_in(held, times[:, None].astype(float))

    def _take_in_roughly(self, rows: Rows, times: np.ndarray) -> None:
        """Take in a forecast's made-up rows, which each stand for many, in no order.

        A window is taken as the discount 1 - 1 / window, whose weights have the same total. Each row gets the
        mean of the weights 1, rate, rate², ... of all the rows that arrive.
        """
        rate = self.summary.discount
        if self.summary.window:
            rate *= 1 - 1 / self.summary.window
        n_arriving = max(float(times.sum(axis=0).mean()), 1.0)
        fading = rate**n_arriving
        with self._inner_state() as state:
            state.fade(fading)
            state.take_in(rows, times * (1 - fading) / (1 - rate) / n_arriving)
