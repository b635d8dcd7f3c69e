"""The inner loop of `LevelSums`, for large jobs. A row's features are added to a level's sums all at once."""

import functools
import math

import numpy as np

from artstat.native.kernel import Kernel, aligned
from artstat.native.program import Program
from artstat.native.values import INTEGER, Value

_EXACT_BITS = 53
"""A float holds every whole number of this many bits exactly."""
_WIDEST_STRIP = 48
"""More features than these don't fit in the processor's registers."""
_VECTOR_WIDTHS = (2, 4, 8)
"""The floats in a vector register of 128, 256 and 512 bits."""
_ROWS_AT_ONCE = 512
"""So many stay in the processor's cache until every copy has had them."""
_COPIES_AT_ONCE = 16
"""They take turns, so that one sum needn't wait for the last addition to the same level. A power of two."""


class Summer:
    """Sums features by slot. The features are `columns`, or `columns @ mixing`.

    With `mixing`, the columns of 0 and 1 are packed several to a float. Each has a field of bits that is wide
    enough to count every row, so one addition counts them all.
    """

    def __init__(self, columns: np.ndarray, mixing: np.ndarray | None = None) -> None:
        self._mixing = mixing
        is_packed = np.zeros(columns.shape[1], dtype=bool) if mixing is None else is_indicator(columns)
        self._packed = np.flatnonzero(is_packed)
        self._plain = np.flatnonzero(~is_packed)

        # The plain columns come first, and then the floats that hold the fields.
        self._field_bits = len(columns).bit_length()
        fields_per_float = _EXACT_BITS // self._field_bits
        floats, fields = np.divmod(np.arange(len(self._packed)), fields_per_float)
        self._field_columns = len(self._plain) + floats
        self._field_shifts = fields * self._field_bits
        if len(self._packed):
            columns = columns @ self._packing(columns.shape[1])
        self._strips = _in_strips(columns)

    def __call__(self, codes: np.ndarray, offsets: np.ndarray | None, size: int) -> np.ndarray:
        """Return the sums, with shape (copies, size, features). A row's slot is its code plus its offset.

        Each copy's rows are added in order, however the codes are laid out in memory.
        """
        sums = self._sum_strips(codes, offsets, size)
        plain_sums = sums[..., : len(self._plain)]
        if self._mixing is None:
            return plain_sums
        field_mask = 2**self._field_bits - 1
        counts = (sums[..., self._field_columns].astype(np.int64) >> self._field_shifts) & field_mask
        return counts @ self._mixing[self._packed] + plain_sums @ self._mixing[self._plain]

    def _packing(self, n_columns: int) -> np.ndarray:
        """Return the matrix that takes the given columns to those that are summed."""
        packing = np.zeros((n_columns, self._field_columns[-1] + 1))
        packing[self._plain, np.arange(len(self._plain))] = 1
        packing[self._packed, self._field_columns] = 2.0**self._field_shifts
        return packing

    def _sum_strips(self, codes: np.ndarray, offsets: np.ndarray | None, n_slots: int) -> np.ndarray:
        n_copies, n_rows = codes.shape
        n_strips, _, width = self._strips.shape
        sums = aligned((n_strips, n_copies, n_slots, width))
        kernel = _kernel(width, codes.dtype, offsets is not None)
        for strip, strip_sums in zip(self._strips, sums, strict=True):
            kernel(
                codes=codes,
                offsets=offsets,
                features=strip,
                sums=strip_sums,
                n_copies=n_copies,
                n_rows=n_rows,
                n_slots=n_slots,
                copy_stride=codes.strides[0] // codes.itemsize,
                row_stride=codes.strides[1] // codes.itemsize,
            )
        return np.concatenate(sums, axis=-1)


def is_indicator(columns: np.ndarray) -> np.ndarray:
    """Return whether each column holds only 0 and 1."""
    return ((columns == 0) | (columns == 1)).all(axis=0)


def _in_strips(columns: np.ndarray) -> np.ndarray:
    """Cut the columns into strips of one width, padded with zeros: (strips, rows, width)."""
    n_rows, n_columns = columns.shape
    n_strips = math.ceil(n_columns / _WIDEST_STRIP)
    width = _in_whole_vectors(math.ceil(n_columns / n_strips))
    strips = aligned((n_strips, n_rows, width))
    for place, strip in enumerate(strips):
        own_columns = columns[:, place * width : (place + 1) * width]
        strip[:, : own_columns.shape[1]] = own_columns
    return strips


def _in_whole_vectors(width: int) -> int:
    """Round a width up to one vector, or to several of the widest kind."""
    for vector_width in _VECTOR_WIDTHS:
        if width <= vector_width:
            return vector_width
    widest = _VECTOR_WIDTHS[-1]
    return math.ceil(width / widest) * widest


@functools.cache
def _kernel(width: int, code_type: np.dtype, has_offsets: bool) -> Kernel:
    """Compile `sums[copy, offsets[row] + codes[copy, row]] += features[row]`, for each copy and row."""
    program = Program(width)
    codes = program.array("codes", code_type)
    features = program.array("features")
    sums = program.array("sums")
    n_copies = program.integer("n_copies")
    n_rows = program.integer("n_rows")
    n_slots = program.integer("n_slots")
    copy_stride = program.integer("copy_stride")
    row_stride = program.integer("row_stride")
    offsets = program.array("offsets", np.int64) if has_offsets else None
    n_grouped = n_copies & -_COPIES_AT_ONCE  # rounded down to a multiple

    def add_row(row: Value, first_copy: Value, group_size: int) -> None:
        added = features.load(row)
        code = codes + first_copy * copy_stride + row * row_stride
        first_slot = first_copy * n_slots + (0 if offsets is None else offsets[row])
        own_sums = sums + first_slot * width
        for _ in range(group_size):  # unrolled in the compiled code
            slot = code[0].to(INTEGER)
            own_sums.store(slot, own_sums.load(slot) + added)
            code = code + copy_stride
            own_sums = own_sums + n_slots * width

    def add_rows(first_row: Value, end_row: Value, start: Value | int, stop: Value, group_size: int) -> None:
        with program.loop(start, stop, group_size) as first_copy, program.loop(first_row, end_row) as row:
            add_row(row, first_copy, group_size)

    with program.loop(0, n_rows, _ROWS_AT_ONCE) as first_row:
        end_row = np.minimum(first_row + _ROWS_AT_ONCE, n_rows)
        add_rows(first_row, end_row, start=0, stop=n_grouped, group_size=_COPIES_AT_ONCE)
        add_rows(first_row, end_row, start=n_grouped, stop=n_copies, group_size=1)
    return program.kernel()
