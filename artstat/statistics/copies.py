"""The two forms in which copies of the targets reach a statistic."""

from typing import Protocol

import numpy as np

_ROWS_TO_TURN = 32


class Counted(Protocol):
    """Copies of one variable as counts, for statistics that offer `Scorer.reads`."""

    @property
    def name(self) -> str: ...

    @property
    def counts(self) -> np.ndarray:
        """(copies, cells, levels)"""

    @property
    def rows(self) -> np.ndarray:
        """A row of the log from each cell."""


Copies = dict[str, np.ndarray]
"""Each target's codes or numbers, with shape (copies, rows)."""


def count(copies: Copies) -> int:
    return len(next(iter(copies.values())))


def some(copies: Copies, which: slice) -> Copies:
    return {name: values[which] for name, values in copies.items()}


def by_copy(codes: np.ndarray) -> np.ndarray:
    """A replay fills them row by row. Turning them a few rows at a time keeps the work in the cache."""
    if codes.flags.c_contiguous:
        return codes
    turned = np.empty(codes.shape, dtype=codes.dtype)
    for start in range(0, codes.shape[1], _ROWS_TO_TURN):
        turned[:, start : start + _ROWS_TO_TURN] = codes[:, start : start + _ROWS_TO_TURN]
    return turned
