"""Each level's chance of the largest normal draw. Arrays have the shape (cases, levels)."""

import functools
import math
from collections.abc import Callable

import numpy as np

from artstat.compiler.operations import OPERATIONS
from artstat.engine.quadrature.adaptive import integrate
from artstat.engine.quadrature.compiled import Family, TeamDensities, highest_open, of_leader
from artstat.engine.quadrature.rules import TAIL
from artstat.native import functions
from artstat.native.levels import ByLevel
from artstat.native.values import Value

_SCALE_IN_SDS = 4.5
"""Nodes are nearly even within so many sds of the leading level's mean, where almost all its mass is."""
_REACH_IN_SDS = math.sqrt(2 * TAIL)
"""There a density has fallen by exp(-TAIL)."""
_POINT_WIDTH = 1e-8
"""A level with sigma = 0 stands as a normal with this share of the least positive sigma."""
_OUT_OF_REACH = 100
"""A point that is beaten is put so many such widths below the highest, where it takes nothing from it."""


def normal_chances(mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """A level with sigma = 0 is a point. The highest points share their chance, and the others have none."""
    is_point = sigma == 0
    if not is_point.any():
        return _chances_without_points(mu, sigma)

    heights = np.where(is_point, mu, -np.inf)
    is_beaten = is_point & (OPERATIONS["best"].numpy(heights.T).T == 0)
    highest_point = np.nan_to_num(heights.max(axis=1, keepdims=True), neginf=0.0)
    least_sigma = np.where(is_point, np.inf, sigma).min(axis=1, keepdims=True)
    width = _POINT_WIDTH * np.nan_to_num(least_sigma, posinf=1.0)

    # Means are measured from the highest point, so that its width isn't lost to rounding.
    point_centres = np.where(is_beaten, -_OUT_OF_REACH * width, 0.0)
    centres = np.where(is_point, point_centres, mu - highest_point)
    chances = _chances_without_points(centres, np.where(is_point, width, sigma))
    return np.where(is_beaten, 0.0, chances)


def _chances_without_points(mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    reach = _REACH_IN_SDS * sigma
    # Zero is put where the nodes crowd, so that a narrow level there isn't lost to rounding.
    leader = (mu - reach).argmax(axis=1)
    mu = mu - mu[np.arange(len(mu)), leader, None]

    # The log density is -((z - mu) × steepness)² - log_divisor.
    steepness = np.sqrt(0.5) / sigma
    log_divisor = np.log(sigma * np.sqrt(2 * np.pi))

    def log_density(cases: np.ndarray, z: np.ndarray) -> np.ndarray:
        result = z - mu.T[:, cases, None]
        result *= steepness.T[:, cases, None]
        result *= result
        return np.subtract(-log_divisor.T[:, cases, None], result, out=result)

    return integrate(log_density, _SCALE_IN_SDS * sigma, mu - reach, mu + reach)


def _normal_densities(mu: ByLevel, sigma: ByLevel, is_open: ByLevel) -> TeamDensities:
    """`_chances_without_points` as compiled code."""
    filled = functools.partial(mu.scratch.filled, mu.width)
    roughly_low = filled(lambda level: mu.at(level) - _REACH_IN_SDS * sigma.at(level))
    (origin,) = of_leader(roughly_low, is_open, [mu])
    centre = mu.map(lambda own: own - origin)
    # Before the centring, rounding may have hidden which level leads.
    low = filled(lambda level: centre.at(level) - _REACH_IN_SDS * sigma.at(level))
    leading_sigma, highest_low = of_leader(low, is_open, [sigma, low])
    high = filled(lambda level: centre.at(level) + _REACH_IN_SDS * sigma.at(level))
    steepness = sigma.map(lambda own: np.divide(math.sqrt(0.5), own))
    log_divisor = sigma.map(lambda own: functions.log(own * math.sqrt(2 * math.pi)))

    def log_density(z: Value) -> Callable[[Value], Value]:
        return lambda level: -log_divisor.at(level) - np.square((z - centre.at(level)) * steepness.at(level))

    unit = leading_sigma * _SCALE_IN_SDS
    return TeamDensities(log_density, unit, highest_low, highest_open(high, is_open))


NORMAL = Family(lambda mu, sigma: np.isfinite(mu + sigma) & (sigma > 0), _normal_densities)
"""It takes no points."""
