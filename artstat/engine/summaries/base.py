"""What running summaries share. Adding a row to one costs the same however long the log is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from artstat.compiler.nodes import Feed, Node, Summary
from artstat.data.log import code_type
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.schedule import Arrivals
from artstat.engine.setting import Setting

STATES: dict[str, type[State]] = {}
Arrays = dict[str, np.ndarray]
_ROWS_AT_ONCE = 2**20


class State:
    """Named arrays whose last axis is the copies. It has length 1 until the copies differ."""

    order_free: ClassVar[bool] = False
    """Whether alike rows can be added in any order, by their number."""
    observed: ClassVar[Any] = None
    """A function from `Visible` to the result at many rows at once. Without it, a trace walks the log."""

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            STATES[kind] = cls

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.arrays: Arrays = {}

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        """Count each of `rows` once, or as many `times` as given."""
        raise NotImplementedError

    def take_in(self, rows: Rows, times: np.ndarray | None) -> None:
        for feed in self.summary.feeds:
            self.add(feed, rows, times)

    def fade(self, factor: float) -> None:
        """Let every row so far count for this much less. Only a summary that takes `discount=` needs it."""

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        raise NotImplementedError

    def keep(self, copies: np.ndarray) -> None:
        self.arrays = {k: a if a.shape[-1] == 1 else a.take(copies, axis=-1) for k, a in self.arrays.items()}


class Cells(State):
    """One cell for each group, level and copy."""

    EMPTY: ClassVar[dict[str, float]]
    """A cell's fields, and what they hold at first."""
    with_row: ClassVar[Callable[..., dict[str, Any]] | None] = None
    """For the compiled loop: the fields after (fields, x, row), a row's value and its number. Without it, no
    loop is compiled. That runs `result` too, so both may use only arithmetic, ufuncs and `values.where`."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        self.arrays = {name: np.full((1, max(summary.width, 1), 1), x) for name, x in self.EMPTY.items()}

    def update(self, flat: Arrays, cells: np.ndarray, x: np.ndarray, times: np.ndarray, rows: Rows) -> None:
        """Add the values `x` so many `times` to these `cells` of the flattened fields. Missing is 0 times."""
        raise NotImplementedError

    @staticmethod
    def result(fields: Arrays) -> np.ndarray:
        return fields["value"]

    def _reserve(self, groups: np.ndarray) -> None:
        needed = int(groups.max()) + 1
        for name, array in self.arrays.items():
            if len(array) < needed:
                extra = np.full((max(needed - len(array), len(array)), *array.shape[1:]), self.EMPTY[name])
                self.arrays[name] = np.concatenate([array, extra])

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        values = rows.value(feed.values[0])
        slot = np.zeros((rows.count, 1), dtype=np.intp)
        if feed.group is not None:
            self._reserve(groups := rows.value(feed.group))
            slot = slot + groups.astype(np.intp) * max(self.summary.width, 1)
        if feed.level is not None:
            slot = slot + rows.value(feed.level).astype(np.intp)
        times = np.ones((1, 1)) if times is None else times
        held = next(iter(self.arrays.values())).shape[-1]
        if (copies := max(held, values.shape[1], slot.shape[1], times.shape[1])) > held:
            self.arrays = {name: np.repeat(array, copies, axis=-1) for name, array in self.arrays.items()}
        if (missing := np.isnan(values)).any():
            values, times = np.where(missing, 0.0, values), times * ~missing
        flat = {name: array.reshape(-1) for name, array in self.arrays.items()}
        self.update(flat, slot * copies + np.arange(copies), values, times, rows)

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        if operands:
            self._reserve(groups := operands[0])
            picked = {
                k: np.moveaxis(a[groups, :, np.arange(a.shape[-1])], -1, 0) for k, a in self.arrays.items()
            }
        else:
            picked = {name: array[0, :, None] for name, array in self.arrays.items()}
        return self.result(picked) if self.summary.width else self.result(picked)[0]


def accumulate(flat: np.ndarray, cells: np.ndarray, amounts: np.ndarray) -> None:
    if len(cells) == 1:  # one row can't hit a cell twice
        flat[cells] += amounts
    else:
        np.add.at(flat, cells.ravel(), np.broadcast_to(amounts, cells.shape).ravel())


class Visible:
    """The values that feed a summary, each filed under its level and the first of `rows` that sees it."""

    def __init__(
        self, setting: Setting, summary: Summary, rows: np.ndarray, groups: np.ndarray | None
    ) -> None:
        n, self.shape = setting.n_rows, (len(rows), max(summary.width, 1))
        whole = Rows(Scene(setting.columns), slice(0, n))

        def fed(nodes: list[Node]) -> np.ndarray:
            columns = [np.broadcast_to(whole.value(node), (n, 1)) for node in nodes]
            return (columns[0] if len(columns) == 1 else np.hstack(columns)).ravel()

        arrivals, feeds = setting.schedule.arrivals[summary.outcomes], len(summary.feeds)
        self.values, self.groups = fed([feed.values[0] for feed in summary.feeds]), groups
        if groups is None:
            newly_seen = np.diff(arrivals.times.searchsorted(rows, "right"), prepend=0, append=n)
            small = code_type((len(rows) + 1) * self.shape[1])  # a long log's memory is slow to get
            first = Arrivals(
                np.arange(len(newly_seen), dtype=small).repeat(newly_seen), arrivals.rows
            ).by_row()
            first = first if feeds == 1 else first.repeat(feeds)
        else:
            times = arrivals.by_row().repeat(feeds)
            own = fed([feed.group for feed in summary.feeds if feed.group]).astype(np.int64)
            keys = groups.astype(np.int64) * (n + 1) + rows
            order = np.append(np.argsort(keys), len(rows))
            first = order[keys[order[:-1]].searchsorted(own * (n + 1) + times)]
            first[np.append(groups, -1)[first] != own] = len(rows)
        first[np.isnan(self.values)] = len(rows)  # a row past the end takes what none of them sees
        first *= self.shape[1]
        if summary.width:
            np.add(first, fed([feed.level for feed in summary.feeds if feed.level]), first, casting="unsafe")
        self.cells = first

    def running(self, added: np.ndarray, how: str) -> np.ndarray:
        """(rows, levels), from what each cell adds."""
        frame = pd.DataFrame(added[: np.prod(self.shape)].reshape(self.shape), copy=False)
        return getattr(frame if self.groups is None else frame.groupby(self.groups), how)().to_numpy()

    def total(self, amounts: np.ndarray) -> np.ndarray:
        size = (self.shape[0] + 1) * self.shape[1]
        step = max(size, _ROWS_AT_ONCE)
        runs = (slice(first, first + step) for first in range(0, len(amounts), step))
        return self.running(sum(np.bincount(self.cells[x], amounts[x], size) for x in runs), "cumsum")  # type: ignore[arg-type]
