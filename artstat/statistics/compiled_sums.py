"""The inner loop of `LevelSums`, for large jobs. A row's features are added to a level's sums all at once."""

import functools

import numpy as np

from artstat.native.kernel import Kernel, aligned
from artstat.native.program import Program
from artstat.native.values import INTEGER, Value

_EXACT_BITS = 53
_MOST_AT_ONCE = 48
"""More features than these don't fit in the processor's registers."""
_ROWS_AT_ONCE = 512
"""So many stay in the processor's cache until every copy has had them."""
_COPIES_AT_ONCE = 16
"""They take turns, so that one sum needn't wait for the last addition to the same level."""


class Summer:
    """Sums features that are `columns @ mixing`. Columns of 0 and 1 are counted several to a float."""

    def __init__(self, columns: np.ndarray, mixing: np.ndarray | None = None) -> None:
        self._mixing, self._bits = mixing, len(columns).bit_length()
        is_flag = np.zeros(columns.shape[1], dtype=bool) if mixing is None else is_indicator(columns)
        self._flags, self._others = np.flatnonzero(is_flag), np.flatnonzero(~is_flag)
        self._floats, digits = np.divmod(np.arange(len(self._flags)), _EXACT_BITS // self._bits)
        self._floats, self._shifts = self._floats + len(self._others), digits * self._bits
        if len(self._flags):
            packing = np.zeros((columns.shape[1], self._floats[-1] + 1))
            packing[self._others, np.arange(len(self._others))] = 1
            packing[self._flags, self._floats] = 2.0**self._shifts
            columns = columns @ packing
        self._strips = _in_strips(columns)

    def __call__(self, codes: np.ndarray, offsets: np.ndarray | None, size: int) -> np.ndarray:
        """(copies, size, features). Each copy's rows are added in order, however the codes are laid out."""
        (copies, rows), width = codes.shape, self._strips.shape[2]
        sums = aligned((len(self._strips), copies, size, width))
        next_copy, next_row = (stride // codes.itemsize for stride in codes.strides)
        layout = {"copies": copies, "rows": rows, "size": size, "next_copy": next_copy, "next_row": next_row}
        kernel = _kernel(width, codes.dtype, offsets is not None)
        for strip, own in zip(self._strips, sums, strict=True):
            kernel(codes=codes, offsets=offsets, features=strip, sums=own, **layout)
        packed = np.concatenate(sums, axis=-1)
        if self._mixing is None:
            return packed[..., : len(self._others)]
        counts = (packed[..., self._floats].astype(np.int64) >> self._shifts) & (2**self._bits - 1)
        return (
            counts @ self._mixing[self._flags] + packed[..., : len(self._others)] @ self._mixing[self._others]
        )


def is_indicator(columns: np.ndarray) -> np.ndarray:
    return ((columns == 0) | (columns == 1)).all(axis=0)


def _in_strips(columns: np.ndarray) -> np.ndarray:
    """(strips, rows, lanes), with zeros to fill a width that suits the processor."""
    count = -(-columns.shape[1] // _MOST_AT_ONCE)
    width = -(-columns.shape[1] // count)
    width = next((few for few in (2, 4) if width <= few), -(-width // 8) * 8)
    strips = aligned((count, len(columns), width))
    for strip, first in zip(strips, range(0, columns.shape[1], width), strict=False):
        strip[:, : columns.shape[1] - first] = columns[:, first : first + width]
    return strips


@functools.cache
def _kernel(width: int, code_type: np.dtype, has_offsets: bool) -> Kernel:
    program = Program(width)
    codes, features, sums = (
        program.array("codes", code_type),
        program.array("features"),
        program.array("sums"),
    )
    copies, rows, size, next_copy, next_row = map(
        program.integer, ("copies", "rows", "size", "next_copy", "next_row")
    )
    offsets = program.array("offsets", np.int64) if has_offsets else None
    whole = copies & -_COPIES_AT_ONCE

    def add(row: Value, first_copy: Value, together: int) -> None:
        added, place = features.load(row), codes + first_copy * next_copy + row * next_row
        table = sums + (first_copy * size + (0 if offsets is None else offsets[row])) * width
        for _ in range(together):
            slot = place[0].to(INTEGER)
            table.store(slot, table.load(slot) + added)
            place, table = place + next_copy, table + size * width

    with program.loop(0, rows, _ROWS_AT_ONCE) as first_row:
        last_row = np.minimum(first_row + _ROWS_AT_ONCE, rows)
        for start, stop, together in ((0, whole, _COPIES_AT_ONCE), (whole, copies, 1)):
            with program.loop(start, stop, together) as first_copy, program.loop(first_row, last_row) as row:
                add(row, first_copy, together)
    return program.kernel()
