"""A state that holds on to some rows' own values."""

import numpy as np

from artstat.compiler.nodes import Summary
from artstat.engine.summaries.base import SummaryState


class RowBuffer(SummaryState):
    """A queue of rows in the order of their numbers. Adding near the end, or dropping the oldest, is quick.

    The rows' numbers and each column have an array with the rows on its first axis, and room to spare.
    `arrays["ends"]` says which part of those is in use.
    """

    def __init__(self, summary: Summary, n_columns: int) -> None:
        super().__init__(summary)
        self._column_names = [f"column {position}" for position in range(n_columns)]
        # They begin with the narrowest type and shape, and widen to fit what is put in.
        for name in ("numbers", *self._column_names):
            self.arrays[name] = np.zeros((0, 1), dtype=np.int8)
        self.arrays["ends"] = np.zeros((2, 1), dtype=np.int64)

    @property
    def numbers(self) -> np.ndarray:
        """The held rows' numbers."""
        low, high = self.arrays["ends"][:, 0]
        return self.arrays["numbers"][low:high, 0]

    def columns(self) -> list[np.ndarray]:
        """A view of each column of the held rows."""
        low, high = self.arrays["ends"][:, 0]
        return [self.arrays[name][low:high] for name in self._column_names]

    def insert(self, numbers: np.ndarray, columns: list[np.ndarray]) -> tuple[int, np.ndarray]:
        """Put these rows in their places among those held.

        It returns the first place that changed, and for the rows from there on, whether each is new.
        """
        low, high = self.arrays["ends"][:, 0]
        new_arrays = dict(zip(("numbers", *self._column_names), (numbers[:, None], *columns), strict=True))
        if self._go_at_the_end(new_arrays):  # the usual case
            for name, new in new_arrays.items():
                self.arrays[name][high : high + len(numbers)] = new
            self.arrays["ends"][1] += len(numbers)
            return int(high - low), np.ones(len(numbers), dtype=bool)

        held_numbers = self.numbers
        # The held rows before every new one stay. The rest are merged with the new ones.
        n_staying = int(held_numbers.searchsorted(numbers.min()))
        n_moved = len(held_numbers) - n_staying
        order = np.argsort(np.append(held_numbers[n_staying:], numbers), kind="stable")
        n_held = n_staying + len(order)

        # When the room runs out, the rows move to the front of arrays that hold twice as many.
        is_full = low + n_held > len(self.arrays["numbers"])
        capacity = 2 * n_held if is_full else len(self.arrays["numbers"])
        start = 0 if is_full else low

        for name, new in new_arrays.items():
            old = self.arrays[name]
            tail = _stacked(old[low + n_staying : high], new, len(order))
            if is_full or tail.shape[1:] != old.shape[1:] or tail.dtype != old.dtype:
                self.arrays[name] = np.zeros((capacity, *tail.shape[1:]), dtype=tail.dtype)
                if n_staying:
                    self.arrays[name][start : start + n_staying] = old[low : low + n_staying]
            self.arrays[name][start + n_staying : start + n_held] = tail[order]
        self.arrays["ends"][:, 0] = (start, start + n_held)
        return n_staying, order >= n_moved

    def _go_at_the_end(self, new_arrays: dict[str, np.ndarray]) -> bool:
        """Whether these rows follow those held, in order, and fit the arrays as they are."""
        low, high = self.arrays["ends"][:, 0].tolist()
        held = self.arrays["numbers"]
        numbers = new_arrays["numbers"]
        if high + len(numbers) > len(held) or (low < high and numbers[0, 0] <= held[high - 1, 0]):
            return False
        for name, new in new_arrays.items():
            if new.dtype != self.arrays[name].dtype or new.shape[1:] != self.arrays[name].shape[1:]:
                return False
        return len(numbers) == 1 or bool((numbers[1:] > numbers[:-1]).all())

    def drop_oldest(self, count: int) -> None:
        self.arrays["ends"][0] += count


def _stacked(old: np.ndarray, new: np.ndarray, n_rows: int) -> np.ndarray:
    """The old rows and then the new, in a shape and type that fit both. One new row may stand for all."""
    row_shape = np.broadcast_shapes(old.shape[1:], new.shape[1:])
    stacked = np.empty((n_rows, *row_shape), dtype=np.result_type(old, new))
    if len(old):
        stacked[: len(old)] = old
    stacked[len(old) :] = new
    return stacked
