"""The terms of the error of a weighted sum of outcomes, Σ h y, and their degrees of freedom.

A term belongs to a row, or to a cluster. It is h times the residual, grown by as much as fitting shrank it.
For rows that is HC2. For clusters it does what CR2 does (Bell and McCaffrey 2002), with one number for each.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from artstat.estimation.pooling import Lines

MOST_UNSEEN = 0.005
"""The share of an estimate's variance that may go uncounted."""
_ROUNDING = 1e-8
_NO_SPREAD = 1e-56  # the fourth power of rounding, in outcomes that run from 0 to 1


@dataclass(frozen=True)
class WeightedSum:
    """Each array has an entry for each line."""

    coefficients: np.ndarray
    """h"""
    errors: np.ndarray
    """h times the line's mean residual. For a ratio metric, the denominator's residual counts against it."""
    spread: np.ndarray
    """How far the line's weighted prediction is from the average. Other rows would have given other ones."""
    in_spread: np.ndarray
    """The part of h whose error shows in that spread, even where the fit leaves no residual."""

    def __add__(self, other: WeightedSum) -> WeightedSum:
        return WeightedSum(
            self.coefficients + other.coefficients,
            self.errors + other.errors,
            self.spread + other.spread,
            self.in_spread + other.in_spread,
        )


@dataclass(frozen=True)
class Terms:
    values: np.ndarray
    variance: float
    freedom: float
    unseen: float
    """The share of the variance that lies where the fit leaves no residual, as in a level's only row."""
    effective_rows: float = math.nan
    """(Σ term²)² / Σ term⁴ for terms by row: their number, over their kurtosis."""
    third_moment: float = math.nan
    """Σ term³ for terms by row, were all weights positive."""


def row_terms(
    total: WeightedSum, lines: Lines, left: np.ndarray, level: np.ndarray, residuals: np.ndarray
) -> Terms:
    """`left` is the share of a row's variance that the fit leaves in its residual."""
    growth = _growth(left)
    slope = total.coefficients * growth
    errors = total.errors * growth
    centre = errors + total.spread
    values = lines.as_vector(centre, slope)
    variance = float(values @ values)
    fourth = lines.power_sum(centre, slope, 4)
    effective_rows = variance**2 / fourth if fourth > _NO_SPREAD else 0.0

    if lines.sample.is_binary:  # a variance that rests on k rare events has about 2k degrees of freedom
        freedom = 2 * effective_rows or math.inf
    else:  # Welch's, unless equal variances give fewer: a level that seems steady by luck earns none
        squares = total.coefficients**2 * lines.per
        by_level = _level_variances(lines, level, residuals)
        freedom = min(_satterthwaite(x, left, lines.count) for x in (squares, squares * by_level[level]))
    unseen = _unseen(total, lines, left)
    third_moment = lines.power_sum(np.sign(slope) * errors, np.abs(slope), 3)
    return Terms(values, variance, freedom, unseen, effective_rows, third_moment)


def _level_variances(lines: Lines, level: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Per unit of the denominator."""
    counts = np.bincount(level, lines.count)
    average_per = np.bincount(level, lines.count * lines.per) / counts.clip(min=1)
    variances = np.bincount(level, lines.squares_about(residuals)) / (counts - 1).clip(min=1)
    return variances / np.where(average_per > 0, average_per, 1.0)


def cluster_terms(
    total: WeightedSum,
    lines: Lines,
    left: np.ndarray,
    cluster: np.ndarray,
    piece: np.ndarray,
    loads: np.ndarray,
) -> Terms:
    """`cluster` numbers each line's from 0, with no gaps, and `left` has each one's share.

    `piece` is the mean that each line is part of, and `loads` has those means' coefficients.
    """
    values = np.bincount(cluster, lines.count * total.errors) * _growth(left)
    values += np.bincount(cluster, lines.count * total.spread)

    # The fewer of those for independent rows, and for rows that are all alike within a cluster and level.
    weights = lines.count * total.coefficients * lines.per
    if_independent = np.bincount(cluster, weights * total.coefficients)
    freedom = _satterthwaite(if_independent, left, np.ones(len(left)))
    compared = np.flatnonzero(loads)
    by_piece = np.abs(cluster_totals(weights, cluster, piece, compared))
    freedom = min(freedom, _freedom_if_alike(by_piece, np.abs(loads[compared]), left))
    unseen = _unseen(total, lines, left[cluster])
    return Terms(values, float(values @ values), freedom, unseen)


def cluster_totals(
    values: np.ndarray, cluster: np.ndarray, piece: np.ndarray, pieces: np.ndarray
) -> np.ndarray:
    """(clusters, pieces)"""
    return np.column_stack([np.bincount(cluster, values * (piece == one)) for one in pieces])


def _unseen(total: WeightedSum, lines: Lines, left: np.ndarray) -> float:
    if left.min() >= _ROUNDING:
        return 0.0
    beyond_spread = np.minimum(np.abs(total.coefficients), np.abs(total.coefficients - total.in_spread))
    hidden = beyond_spread * (left < _ROUNDING)
    return float(lines.count @ hidden**2 / (lines.count @ total.coefficients**2))


def _freedom_if_alike(weights: np.ndarray, loads: np.ndarray, left: np.ndarray) -> float:
    """Satterthwaite's tr(M)² / tr(M²), where M is the terms' covariance. `weights` is (clusters, means).

    It is exact for a sum of weighted means, and is then cut by whatever more the regression uses up.
    """
    shares = weights / weights.sum(axis=0).clip(min=1e-300)
    left_by_means = 1 - shares.max(axis=1)
    loadings = shares * loads * _growth(left_by_means)[:, None]
    diagonal = (loadings**2).sum(axis=1)
    # Taking out a mean with weights g turns the identity into I − 1g' − g1' + (g'g)11'.
    pulls = loadings * shares
    rows = np.hstack([loadings * (shares**2).sum(axis=0) - pulls, -loadings])
    columns = np.hstack([loadings, pulls])
    # So M = diag(diagonal) + rows @ columns.T, which is never formed.
    own = (rows * columns).sum(axis=1)
    small = columns.T @ rows
    squares = diagonal @ (diagonal + 2 * own) + (small * small.T).sum()
    if squares <= 0:
        return math.inf
    kept = min(diagonal @ left / (diagonal @ left_by_means), 1.0)
    return max(float((diagonal + own).sum() ** 2 / squares * kept), 1.0)


def _growth(left: np.ndarray) -> np.ndarray:
    return (left >= _ROUNDING) / np.sqrt(left.clip(min=_ROUNDING))


def _satterthwaite(variances: np.ndarray, left: np.ndarray, count: np.ndarray) -> float:
    """For terms with these variances, each of which keeps the share `left` of one degree of freedom."""
    seen = variances * (left >= _ROUNDING)
    squares = count @ (seen**2 / left.clip(min=_ROUNDING))
    return max(float((count @ seen) ** 2 / squares), 1.0) if squares > 0 else math.inf
