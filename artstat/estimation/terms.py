"""The terms of the error of a weighted sum of outcomes, Σ h y, and their degrees of freedom.

A term belongs to a row, or to a cluster. It is h times the residual, grown by as much as fitting shrank it.
For rows that is HC2. For clusters it does what CR2 does (Bell and McCaffrey 2002), with one number for each.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from artstat.data.classes import row_classes
from artstat.estimation.pooling import Lines
from artstat.estimation.regression import Regression

_ROUNDING = 1e-8


@dataclass(frozen=True)
class WeightedSum:
    """Each array has an entry for each line."""

    coefficients: np.ndarray
    """h"""
    residuals: np.ndarray
    spread: np.ndarray
    """How far the line's weighted prediction is from the average. Other rows would have given other ones."""
    shares: np.ndarray
    """One row's share of the weight of its level's mean. It pulls that mean toward itself by as much."""


@dataclass(frozen=True)
class Terms:
    values: np.ndarray
    variance: float
    third_moment: float
    freedom: float
    unseen: float
    """The share of the variance that lies where the fit leaves no residual, as in a level's only row."""


def row_terms(
    total: WeightedSum, lines: Lines, level: np.ndarray, regression: Regression, is_binary: bool
) -> Terms:
    squares = total.coefficients**2
    left = 1 - np.maximum(regression.leverages, total.shares)
    slope = total.coefficients * _growth(left)
    centre = slope * total.residuals + total.spread
    values = lines.as_vector(centre, slope)
    variance = float(values @ values)

    if is_binary:  # a variance that rests on k rare events has about 2k degrees of freedom
        fourth = lines.power_sum(centre, slope, 4)
        freedom = 2 * variance**2 / fourth if fourth > 0 else math.inf
    else:  # Welch's, unless equal variances give fewer: a level that seems steady by luck earns none
        counts = np.bincount(level, lines.count)
        by_level = np.bincount(level, lines.squares_about(total.residuals)) / (counts - 1).clip(min=1)
        freedom = min(_satterthwaite(x, left, lines.count) for x in (squares, squares * by_level[level]))
    unseen = lines.count @ (squares * (left < _ROUNDING)) / (lines.count @ squares)
    return Terms(values, variance, lines.power_sum(centre, slope, 3), freedom, float(unseen))


def cluster_terms(
    total: WeightedSum, lines: Lines, level: np.ndarray, regression: Regression, cluster: np.ndarray
) -> Terms:
    """`cluster` numbers each line's from 0, with no gaps."""
    weights = lines.count * total.coefficients
    pair, example = row_classes([cluster, level], len(level))
    largest_share = np.zeros(cluster.max() + 1)
    np.maximum.at(largest_share, cluster[example], np.bincount(pair, lines.count * total.shares))
    left = 1 - np.maximum(regression.cluster_leverages(cluster, total.coefficients), largest_share)
    values = np.bincount(cluster, weights * total.residuals) * _growth(left)
    values += np.bincount(cluster, lines.count * total.spread)

    # The fewer of those for independent rows, and for rows that are all alike within a cluster and level.
    if_independent = np.bincount(cluster, weights * total.coefficients)
    if_alike = np.bincount(cluster[example], np.bincount(pair, weights) ** 2)
    freedom = min(_satterthwaite(x, left, np.ones(len(left))) for x in (if_independent, if_alike))
    unseen = if_independent @ (left < _ROUNDING) / if_independent.sum()
    return Terms(values, float(values @ values), float(values @ values**2), freedom, float(unseen))


def _growth(left: np.ndarray) -> np.ndarray:
    return (left >= _ROUNDING) / np.sqrt(left.clip(min=_ROUNDING))


def _satterthwaite(variances: np.ndarray, left: np.ndarray, count: np.ndarray) -> float:
    """For terms with these variances, each of which keeps the share `left` of one degree of freedom."""
    seen = variances * (left >= _ROUNDING)
    squares = count @ (seen**2 / left.clip(min=_ROUNDING))
    return max(float((count @ seen) ** 2 / squares), 1.0) if squares > 0 else math.inf
