"""Each level's chance of the largest normal draw. Arrays have the shape (cases, levels)."""

from collections.abc import Callable

import numpy as np

from artstat.compiler.operations import OPERATIONS
from artstat.engine.quadrature.adaptive import TAIL, LogDensities, integrate
from artstat.native.values import Value

_SCALE_IN_SDS = 4.5
"""Nodes are nearly even within so many sds of the leading level's mean, where almost all its mass is."""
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
    reach = np.sqrt(2 * TAIL) * sigma  # where the density has fallen by exp(-TAIL)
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

    densities = LogDensities(
        log_density, _compiled_log_density, by_case=[], by_level=[mu, steepness, log_divisor]
    )
    return integrate(densities, _SCALE_IN_SDS * sigma, mu - reach, mu + reach)


def _compiled_log_density(z: Value) -> Callable[..., Value]:
    def of_level(mu: Value, steepness: Value, log_divisor: Value) -> Value:
        return -log_divisor - np.square((z - mu) * steepness)

    return of_level
