"""Draws and densities of the basic distributions."""

from __future__ import annotations

import numpy as np

from artstat.compiler.rules import REQUIREMENTS


def draw_noise(
    kind: str, parameters: list[np.ndarray], shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """NaN where the parameters are invalid, which is an error only if the value is used."""
    if kind == "Bernoulli":
        return np.where(REQUIREMENTS[kind][1](*parameters), rng.random(shape) < parameters[0], np.nan)
    first, second = parameters
    if kind == "Normal":
        return first + np.where(second >= 0, second, np.nan) * rng.standard_normal(shape)
    if kind == "Uniform":
        return first + np.where(second >= first, second - first, np.nan) * rng.random(shape)
    valid = REQUIREMENTS[kind][1](first, second)
    if valid.all():
        return rng.beta(first, second, shape)
    return np.where(valid, rng.beta(np.where(valid, first, 1), np.where(valid, second, 1), shape), np.nan)


def log_density(kind: str, parameters: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    first, second = parameters
    if kind == "Normal":
        return -0.5 * ((x - first) / second) ** 2 - np.log(second * np.sqrt(2 * np.pi))
    if kind == "Uniform":
        return np.where((x < first) | (x > second), -np.inf, -np.log(second - first))
    from scipy.special import betaln

    inside = np.clip(x, np.finfo(float).tiny, 1 - np.finfo(float).epsneg)  # a draw can round to 0 or 1
    density = (first - 1) * np.log(inside) + (second - 1) * np.log1p(-inside) - betaln(first, second)
    return np.where((x < 0) | (x > 1), -np.inf, density)


def draw_levels(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The level whose stretch of the cumulative weights holds each uniform number."""
    cumulative = np.array(weights, dtype=float)
    if cumulative[0].size < 64:
        cumulative = cumulative.cumsum(axis=0)
    else:  # cumsum is slow along a first axis
        for level in range(1, len(weights)):
            cumulative[level] += cumulative[level - 1]
    # Dividing makes the last bound exactly 1, so a level of zero weight is never drawn.
    bounds = cumulative[:-1] / cumulative[-1]
    if weights[0].size == 1 and len(weights) > 32:
        return np.searchsorted(bounds.ravel(), uniform, side="right")
    kind = np.min_scalar_type(-len(weights))
    if uniform.size * len(weights) < 2**18:
        return (uniform >= bounds).sum(axis=0, dtype=kind)
    levels = np.zeros(uniform.shape, dtype=kind)
    for bound in bounds:
        levels += uniform >= bound
    return levels
