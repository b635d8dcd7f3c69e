"""What the audit asks of a law: fresh draws of a log's rows, which never enter the history."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from artstat.engine.laws.distribution import Distribution

# A cell's count of one level takes as long to draw and sum as so many rows do.
_ROWS_PER_COUNT = 8
_COMPILED_ROWS_PER_COUNT = 64


class Redraw(NamedTuple):
    """How the audit wants a log's rows redrawn."""

    copies: int
    rng: np.random.Generator
    rows: int
    """About how many go in one `RedrawnRows`."""
    draws_itself: bool
    """Whether the audit will draw the rows that are independent draws from their `chances`."""
    cuts: np.ndarray | None
    """Between two of these rows, the audit needs only the counts of rows that have one law. With None, it
    needs every row."""

    def cells_in(self, step: Distribution) -> np.ndarray | None:
        """The first row of each of the step's cells, if it can be drawn as counts and that is quicker."""
        if self.cuts is None:
            return None
        n_levels, n_laws, _ = step.values[0].shape
        first, stop = self.cuts.searchsorted([step.index.start + 1, step.index.stop])
        n_counts = n_levels * (1 + stop - first)
        rows_per_count = _COMPILED_ROWS_PER_COUNT if self.draws_itself else _ROWS_PER_COUNT
        if n_laws > 1 or step.size < rows_per_count * n_counts:
            return None
        return np.append(step.index.start, self.cuts[first:stop])


class CountedCells(NamedTuple):
    """Runs of rows that have one law, and that the audit doesn't tell apart."""

    firsts: np.ndarray
    """Each one's first row in the log."""
    counts: np.ndarray
    """(cells, levels, redraws)"""


@dataclass(frozen=True)
class RedrawnRows:
    """Consecutive rows of a log, each with fresh draws from its law."""

    start: int
    chances: np.ndarray
    """(rows, levels), averaged over any unlogged noise."""
    observed: np.ndarray
    """Each row's code."""
    redrawn: np.ndarray | CountedCells | None
    """Codes of shape (rows, redraws), or their counts. None if an audit that `draws_itself` will."""
    propensity: np.ndarray
    """(rows, 2): the probability or density of the observed value, and its sd over unlogged noise."""
    laws: np.ndarray | None = None
    """(levels, rows or 1, redraws): the chances that each redraw had. None without levels and noise."""

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.observed))


def counted_rows(step: Distribution, firsts: np.ndarray, observed: np.ndarray, how: Redraw) -> RedrawnRows:
    """A step whose rows have one law, redrawn as counts in the cells that begin at `firsts`."""
    own = observed[step.index]
    chances = step.probabilities[:, 0]
    n_levels = len(chances)
    sizes = np.diff(firsts, append=step.index.stop)
    counts = step.counts(sizes, how.copies, how.rng)
    return RedrawnRows(
        start=step.index.start,
        chances=np.broadcast_to(chances.mean(axis=1), (step.size, n_levels)),
        observed=own,
        redrawn=CountedCells(firsts, np.moveaxis(counts, 0, -1)),
        propensity=mean_and_sd(chances).take(own, axis=0),
    )


def mean_and_sd(values: np.ndarray) -> np.ndarray:
    """The mean and standard deviation of each row of a matrix: (rows, 2)."""
    return np.column_stack([values.mean(axis=1), values.std(axis=1)])
