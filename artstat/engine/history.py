"""Running summaries of the visible rows. Adding a row costs the same however long the log is."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from artstat.compiler.nodes import Feed, Summary
from artstat.engine import ridge

if TYPE_CHECKING:
    from artstat.engine.evaluate import Rows


class State:
    """Named arrays whose last axis is the copies. It has length 1 until the copies differ."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.arrays: dict[str, np.ndarray] = {}

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        """Count each of `rows` once, or as many `times` as given."""
        raise NotImplementedError

    def _widen(self, copies: int) -> int:
        for name, array in self.arrays.items():
            if array.shape[-1] < copies:
                self.arrays[name] = np.repeat(array, copies, axis=-1)
        return next(iter(self.arrays.values())).shape[-1]

    def keep(self, copies: np.ndarray) -> None:
        self.arrays = {k: a if a.shape[-1] == 1 else a.take(copies, axis=-1) for k, a in self.arrays.items()}


class _Cells(State):
    """One cell for each group, level and copy."""

    EMPTY: tuple[tuple[str, float], ...]

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        self.arrays = {name: np.full((1, max(summary.width, 1), 1), empty) for name, empty in self.EMPTY}

    def _reserve(self, groups: np.ndarray) -> None:
        needed = int(groups.max()) + 1
        for name, empty in self.EMPTY:
            array = self.arrays[name]
            if len(array) < needed:
                extra = np.full((max(needed - len(array), len(array)), *array.shape[1:]), empty)
                self.arrays[name] = np.concatenate([array, extra])

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        values = rows.value(feed.values[0])
        slot = np.zeros((rows.count, 1), dtype=np.intp)
        if feed.group is not None:
            self._reserve(groups := rows.value(feed.group))
            slot = slot + groups.astype(np.intp) * max(self.summary.width, 1)
        if feed.level is not None:
            slot = slot + rows.value(feed.level)
        times = np.ones((1, 1)) if times is None else times
        copies = self._widen(max(values.shape[1], slot.shape[1], times.shape[1]))
        cells = slot * copies + np.arange(copies)
        missing = np.isnan(values)
        if missing.any():
            values, times = np.where(missing, 0.0, values), times * ~missing
        self._update({k: a.reshape(-1) for k, a in self.arrays.items()}, cells, values, times, rows)

    def _update(
        self,
        flat: dict[str, np.ndarray],
        cells: np.ndarray,
        values: np.ndarray,
        times: np.ndarray,
        rows: Rows,
    ) -> None:
        raise NotImplementedError

    def read(self, groups: np.ndarray | None) -> np.ndarray:
        if groups is None:
            picked = {name: array[0, :, None] for name, array in self.arrays.items()}
        else:
            self._reserve(groups)
            picked = {
                k: np.moveaxis(a[groups, :, np.arange(a.shape[-1])], -1, 0) for k, a in self.arrays.items()
            }
        result = self._result(picked)
        return result if self.summary.width else result[0]

    def _result(self, picked: dict[str, np.ndarray]) -> np.ndarray:
        return picked["value"]


def _accumulate(flat: np.ndarray, cells: np.ndarray, amounts: np.ndarray) -> None:
    if len(cells) == 1:  # one row can't hit a cell twice
        flat[cells] += amounts
    else:
        np.add.at(flat, cells.ravel(), np.broadcast_to(amounts, cells.shape).ravel())


class _Sum(_Cells):
    EMPTY = (("value", 0.0),)

    def _update(
        self,
        flat: dict[str, np.ndarray],
        cells: np.ndarray,
        values: np.ndarray,
        times: np.ndarray,
        rows: Rows,
    ) -> None:
        _accumulate(flat["value"], cells, values * times)


class _Squares(_Cells):
    """Squared deviations from the mean. Sums run from a value of the cell itself, so they don't cancel."""

    EMPTY = (("origin", np.nan), ("count", 0.0), ("sum", 0.0), ("squares", 0.0))

    def _update(
        self,
        flat: dict[str, np.ndarray],
        cells: np.ndarray,
        values: np.ndarray,
        times: np.ndarray,
        rows: Rows,
    ) -> None:
        first = np.isnan(flat["origin"][cells]) & (times > 0)
        flat["origin"][cells[first]] = np.broadcast_to(values, cells.shape)[first]
        deviations = np.where(times > 0, values - flat["origin"][cells], 0.0)
        for name, power in (("count", 0), ("sum", 1), ("squares", 2)):
            _accumulate(flat[name], cells, times * deviations**power)

    def _result(self, picked: dict[str, np.ndarray]) -> np.ndarray:
        return np.maximum(picked["squares"] - picked["sum"] ** 2 / picked["count"], 0.0)


class _Last(_Cells):
    """The value in the highest row, which is not the latest to arrive when outcomes are late."""

    EMPTY = (("value", np.nan), ("row", -1.0))

    def _update(
        self,
        flat: dict[str, np.ndarray],
        cells: np.ndarray,
        values: np.ndarray,
        times: np.ndarray,
        rows: Rows,
    ) -> None:
        numbers = np.broadcast_to(np.where(times > 0, rows.numbers()[:, None], -2.0), cells.shape)
        np.maximum.at(flat["row"], cells.ravel(), numbers.ravel())
        latest = flat["row"][cells] == numbers
        flat["value"][cells[latest]] = np.broadcast_to(values, cells.shape)[latest]


class _Ridge(State):
    """The model's columns and the response: the cross-products of mild rows, and a factor of the others."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        size = len(summary.feeds[0].values)
        self.arrays = {name: np.zeros((size, size, 1)) for name in ("products", "factor")}

    def _by_copy(self, name: str) -> np.ndarray:
        return self.arrays[name].transpose(2, 0, 1)

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        model = ridge.as_matrices([*map(rows.value, feed.values), np.zeros((rows.count, 1))])[..., :-1]
        model = np.where(np.isnan(model).any(axis=-1, keepdims=True), 0.0, model)
        if ridge.is_mild(model, self.summary.ridge):
            weighted = model if times is None else model * times.T[..., None]
            added = (weighted.swapaxes(1, 2) @ model).transpose(1, 2, 0)
            self.arrays["products"] = self.arrays["products"] + added
        else:
            weighted = model if times is None else model * np.sqrt(times.T[..., None])
            self.arrays["factor"] = ridge.joint_factor(self._by_copy("factor"), weighted).transpose(1, 2, 0)

    def fit(self) -> ridge.Fit:
        return ridge.Fit.of(self._by_copy("products"), self._by_copy("factor"), self.summary.ridge)


class _Kept(State):
    """Whole columns, for a custom policy. The first is the row's number."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        self.arrays = {str(i): np.zeros((0, 1), dtype=np.int8) for i in range(len(summary.feeds[0].values))}

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        for name, node in zip(list(self.arrays), feed.values, strict=True):
            old, new = self.arrays[name], rows.value(node)
            copies = max(old.shape[1], new.shape[1])
            parts = [np.broadcast_to(old, (len(old), copies)), np.broadcast_to(new, (rows.count, copies))]
            self.arrays[name] = np.concatenate(parts)


_STATES: dict[str, type[State]] = {
    "sum": _Sum,
    "squares": _Squares,
    "last": _Last,
    "ridge": _Ridge,
    "rows": _Kept,
}


class History(dict[Summary, State]):
    def __missing__(self, summary: Summary) -> State:
        return self.setdefault(summary, _STATES[summary.kind](summary))

    def add(self, summary: Summary, rows: Rows, times: np.ndarray | None = None) -> None:
        for feed in summary.feeds:
            self[summary].add(feed, rows, times)
