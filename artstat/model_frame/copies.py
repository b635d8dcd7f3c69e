"""The two forms in which copies of the targets reach a statistic: row by row, or as counts."""

from typing import Protocol

import numpy as np

Copies = dict[str, np.ndarray]
"""Each target's level codes or numbers, with shape (copies, rows)."""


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
