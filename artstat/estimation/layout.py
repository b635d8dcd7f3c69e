"""One target's lines in one subgroup, laid out for the scores: their chances, periods and regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from artstat.data.classes import renumbered
from artstat.estimation.chances import Chances
from artstat.estimation.pooling import Lines
from artstat.estimation.regression import OutcomeRegression, indicators
from artstat.estimation.target import Columns, Target
from artstat.estimation.weights import Timeline, enough_draws, stretches

if TYPE_CHECKING:
    from scipy import sparse  # the functions import it when they run, since it is slow to load

_AMPLE_DRAWS = 10  # a level that expects so many in a cell is absent from it once in 20,000 times
_MOST_COLUMNS = 1000  # that the design adds to the regression; they only narrow the intervals


@dataclass(frozen=True)
class Layout:
    chances: Chances
    timeline: Timeline
    regression: OutcomeRegression
    period: np.ndarray
    """Each cell's. The timeline may have joined them."""

    @classmethod
    def of(cls, target: Target, lines: Lines, chosen: np.ndarray) -> Layout:
        allocation = target.allocation
        n_levels = len(target.variable.levels)
        level = target.level[lines.example].astype(np.intp)
        cells, cell = renumbered(allocation.cell[lines.example])
        periods, period = renumbered(allocation.period[cells])
        draws = _draws(target, lines)
        cell_draws = np.bincount(cell, draws)

        probabilities, uses_counts = _probabilities(target, lines, cells, cell, cell_draws)
        opponent = (
            np.zeros(len(level), np.int8) if target.opponent is None else target.opponent[lines.example]
        )
        timeline = Timeline.of(
            period=period[cell],
            draws=draws,
            ends=np.append(allocation.starts[1:], target.model.n_log_rows)[periods],
            n_levels=n_levels,
            reads_rows=_reads_rows(target, chosen, len(cells), len(periods), draws.sum()),
            own_only=allocation.own_probability_only,
            future=target.future,
        )

        if uses_counts or allocation.counts_are_fixed:
            stratum = cell
        elif len(periods) > 1:
            stratum = stretches(np.bincount(period, cell_draws))[period][cell]
        else:  # the small cells share one
            is_large = cell_draws >= enough_draws(draws.sum())
            stratum = renumbered(is_large * (1 + np.arange(len(cells))))[1][cell]
        # Where shares differ by stratum, so may effects, and each stratum's own are then the best prediction.
        fits_cells_apart = uses_counts and len(periods) == 1 and len(cells) * n_levels <= _MOST_COLUMNS
        constants = indicators(cell if fits_cells_apart else np.zeros_like(cell))
        modifiers = _side_by_side([constants, _matrix(target.modifiers, lines)])
        regression = OutcomeRegression(lines, level, n_levels, stratum, _covariates(target, lines), modifiers)
        chances = Chances(probabilities, cell, level, opponent, allocation.own_probability_only)
        return cls(chances, timeline, regression, period)


def _draws(target: Target, lines: Lines) -> np.ndarray:
    """A cluster's one draw is shared among its lines."""
    if target.draw is None:
        return lines.count
    draw = target.draw[lines.example]
    return lines.count / np.bincount(draw, lines.count)[draw]


def _probabilities(
    target: Target, lines: Lines, cells: np.ndarray, cell: np.ndarray, cell_draws: np.ndarray
) -> tuple[np.ndarray, bool]:
    """For these cells, and whether they are the observed shares.

    Given its counts, a cell is a completely randomized experiment, and its shares are the more precise. But a
    cell that happens to lack a level must then be left out, so they are used only where that is rare.
    """
    known = target.allocation.probabilities
    if known is not None:
        if len(cells) < known.shape[2]:
            known = known[..., cells]
        is_ample = (known == 0) | (known * cell_draws >= _AMPLE_DRAWS)
        if target.variable.paired or not is_ample.all():
            return known, False
    size = len(target.variable.levels) * len(cells)
    places = target.level[lines.example].astype(np.intp) * len(cells) + cell
    counts = np.bincount(places, lines.count, size).reshape(-1, 1, len(cells))
    if known is not None and not counts[known > 0].all():
        return known, False
    return counts / counts.sum(axis=0), True


def _reads_rows(target: Target, chosen: np.ndarray, n_cells: int, n_periods: int, n_draws: float) -> bool:
    """Whether, within this subgroup, the probabilities may follow a row's own covariates."""
    allocation = target.allocation
    if allocation.context_is_unknown:  # only periods of several rows, all alike, can show that they don't
        return n_cells > n_periods or n_draws < 2 * n_periods
    return allocation.context is not None and bool(np.ptp(allocation.context[chosen]))


def _covariates(target: Target, lines: Lines) -> sparse.csr_array:
    """The formula's, and the factors of a balancing rule: leaving those out would overstate the error."""
    blocks = [_matrix(target.covariates, lines)]
    for factor in target.allocation.balanced_factors:
        classes, codes = renumbered(factor[lines.example])
        # With under four rows to a class, a fit would use up more than it explains.
        if len(classes) <= min(_MOST_COLUMNS, lines.count.sum() / 4):
            blocks.append(indicators(codes))
    return _side_by_side(blocks)


def _side_by_side(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    from scipy import sparse

    return sparse.hstack(blocks, format="csr")


def _matrix(columns: Columns | None, lines: Lines) -> sparse.csr_array:
    from scipy import sparse

    if columns is None:
        return sparse.csr_array((len(lines.count), 0))
    values = columns.distinct[columns.classes[lines.example]]
    # Large values would lose their digits. A column that has zeros keeps them, since they take no room.
    values -= np.where((values == 0).any(axis=0), 0.0, values[0])
    return sparse.csr_array(values)
