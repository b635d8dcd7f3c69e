"""The running states of all of a plan's summaries, and the values that are recorded for them.

A summary inside another, or a propensity, is read as it was when its row was drawn. So it is recorded then,
and kept until that row has entered the summaries that read it.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from artstat.compiler.nodes import Feed, Node, Summary
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import STATES, SummaryState
from artstat.engine.summaries.recent import Recent
from artstat.engine.summaries.row_buffer import RowBuffer


def state_type(summary: Summary) -> type[SummaryState]:
    """The class of the summary's state, allowing for its window or discount."""
    return Recent if summary.forgets else STATES[summary.kind]


class History(dict[Summary, SummaryState]):
    """Each summary's state, which is all that row number `row` sees of the earlier ones."""

    def __init__(self, summaries: Iterable[Summary]) -> None:
        super().__init__({summary: state_type(summary)(summary) for summary in summaries})
        self.row = -1
        self.records = [state for state in self.values() if isinstance(state, ValuesWhenDrawn)]
        self.waiting: dict[frozenset[str], list[Summary]] = {}
        """The summaries, by the outcomes that a row needs before it enters them."""

        # Recorded values come last, since a row that enters one is let go, and the others must read it first.
        others = [summary for summary, state in self.items() if not isinstance(state, ValuesWhenDrawn)]
        recorded = [state.summary for state in self.records]
        for summary in others + recorded:
            self.waiting.setdefault(summary.outcomes, []).append(summary)

    def remember(self, rows: Rows) -> None:
        """Record these rows' values. Call it once they are drawn, and before the history moves on."""
        for record in self.records:
            record.remember(rows)

    def add(self, summaries: list[Summary], rows: Rows, times: np.ndarray | None = None) -> None:
        """Enter each of `rows` into these summaries once, or as many `times` as given."""
        for summary in summaries:
            self[summary].take_in(rows, times)

    def copy(self) -> History:
        """A history that shares no array with this one."""
        other = History(self)
        other.row = self.row
        for summary, state in self.items():
            other[summary].arrays = {name: array.copy() for name, array in state.arrays.items()}
        return other


class ValuesWhenDrawn(RowBuffer, kind="then"):
    """What a value was when each row was drawn. A second column says whether the row has entered."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary, n_columns=2)

    def remember(self, rows: Rows) -> None:
        values = rows.value(self.summary.feeds[0].values[0])
        if self.summary.width:
            values = values.swapaxes(0, 1)  # a buffer has the rows on the first axis
        has_entered = np.zeros((1, 1), dtype=np.int8)
        self.insert(rows.numbers(), [values.astype(float), has_entered])

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        places = self._places(rows)
        if places is None:
            return np.full((1, 1), np.nan)
        all_values, _ = self.columns()
        values = all_values[places]
        return values.swapaxes(0, 1) if self.summary.width else values

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        """Mark these rows as entered, and let go of all before the oldest that is still awaited."""
        places = self._places(rows)
        if places is None:
            return
        _, has_entered = self.columns()
        has_entered[places] = 1
        if not has_entered[0, 0]:
            return
        if has_entered.all():
            self.drop_oldest(len(has_entered))
        else:
            self.drop_oldest(int(has_entered.argmin()))

    def _places(self, rows: Rows) -> np.ndarray | None:
        """Where these rows are held. It is None for a forecast's made-up rows, which were never drawn."""
        held = self.numbers
        wanted = rows.numbers()
        places = held.searchsorted(wanted)
        if places.max() < len(held) and (held[places] == wanted).all():
            return places
        return None
