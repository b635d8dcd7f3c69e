"""The two forms in which copies of the targets reach a statistic: row by row, or as counts."""

from typing import Protocol

import numpy as np

Copies = dict[str, np.ndarray]
"""Each target's level codes or numbers, with shape (copies, rows)."""

_ROWS_AT_ONCE = 32
"""Transposing a few rows at a time keeps the work in the processor's cache."""


class Counted(Protocol):
    """Copies of one variable as counts, for statistics that offer `Scorer.reads`.

    A cell is a set of rows that the statistic can't tell apart.
    """

    @property
    def name(self) -> str:
        """The variable's name."""

    @property
    def counts(self) -> np.ndarray:
        """How many rows have each level, with shape (copies, cells, levels)."""

    @property
    def rows(self) -> np.ndarray:
        """One row of the log from each cell."""


def count(copies: Copies) -> int:
    """Return the number of copies."""
    first_target = next(iter(copies.values()))
    return len(first_target)


def some(copies: Copies, which: slice) -> Copies:
    """Return a slice of the copies."""
    return {name: values[which] for name, values in copies.items()}


def one_copy(copies: Copies, position: int) -> Copies:
    """Return one of the copies, with shape (1, rows)."""
    return some(copies, slice(position, position + 1))


def by_copy(codes: np.ndarray) -> np.ndarray:
    """Return the same codes, with each copy's rows adjacent in memory. A replay fills them row by row."""
    if codes.flags.c_contiguous:
        return codes
    contiguous = np.empty(codes.shape, dtype=codes.dtype)
    for start in range(0, codes.shape[1], _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        contiguous[:, rows] = codes[:, rows]
    return contiguous
