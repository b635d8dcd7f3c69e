"""Each level's chance of giving the largest draw."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from artstat.compiler.operations import OPERATIONS
from artstat.compiler.rules import REQUIREMENTS

SMALLEST = 1e-12
"""No continuous level's chance is reported as less. Below it the quadrature has no accuracy, and
zero would call a possible log impossible."""

_TAIL = 23.0  # each density is followed until it has fallen by exp(-_TAIL)
_TOLERANCE = 1e-8
_NODE_COUNTS = (40, 80, 160, 320, 640, 1280)
_CACHE_SIZED = 2**15


def prob_best(kind: str, parameters: list[np.ndarray], width: int) -> np.ndarray:
    """NaN for every level wherever a parameter is invalid."""
    shape = np.broadcast_shapes((width, 1, 1), *(p.shape for p in parameters))
    flat = [np.broadcast_to(p, shape).reshape(width, -1).T for p in parameters]
    # As noise, a normal with sigma = 0 is its mean.
    checked = [flat[0], np.where(flat[1] == 0, 1.0, flat[1])] if kind == "Normal" else flat
    valid = REQUIREMENTS[kind][1](*checked).all(axis=1)
    chances = np.full(flat[0].shape, np.nan)
    if valid.any():
        found = _METHODS[kind](*(p[valid] for p in flat))
        chances[valid] = found / found.sum(axis=1, keepdims=True)
    return chances.T.reshape(shape)


@functools.cache
def _rule(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1], and the matrix that integrates from each node to 1."""
    nodes, weights = legendre.leggauss(count)
    to_coefficients = (legendre.legvander(nodes, count - 1) * weights[:, None] * (np.arange(count) + 0.5)).T
    above = -legendre.legvander(nodes, count) @ legendre.legint(to_coefficients, lbnd=1)
    return (nodes + 1) / 2, weights / 2, np.ascontiguousarray(above.T / 2)


def _integrate(
    log_density: Callable[[np.ndarray, np.ndarray], np.ndarray],
    centre: np.ndarray,
    scale: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    """∫ f_k ∏ F_j over j ≠ k, for each case (first axis) and level k.

    The largest draw lies above the highest lower tail. Nodes crowd around the level that has that
    tail, and thin out from there, since any other level that matters is at least as wide. The
    chances must sum to 1; cases where they don't are done again with more nodes.
    """
    cases = np.arange(len(centre))
    leader = low.argmax(axis=1)
    origin, unit = centre[cases, leader], scale[cases, leader]
    start = np.arcsinh((low[cases, leader] - origin) / unit)
    length = np.arcsinh((high.max(axis=1) - origin) / unit) - start
    chances = np.empty(centre.shape)
    for count in _NODE_COUNTS:
        nodes, weights, above = _rule(count)
        step = max(1, _CACHE_SIZED // (count * centre.shape[1]))
        for first in range(0, len(cases), step):
            some = cases[first : first + step]
            u = start[some, None] + length[some, None] * nodes
            density = np.exp(log_density(some, origin[some, None] + unit[some, None] * np.sinh(u)))
            density *= ((unit * length)[some, None] * np.cosh(u))[:, None]
            below = 1 - (density.reshape(-1, count) @ above).reshape(density.shape)
            np.maximum(below, 1e-30, out=below)
            density /= below
            chances[some] = (density @ (below.prod(axis=1) * weights)[..., None])[..., 0]
        cases = cases[~(np.abs(chances[cases].sum(axis=1) - 1) < _TOLERANCE)]
        if not len(cases):
            break
    return np.maximum(chances, SMALLEST)


def _normal(mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    points = sigma == 0
    if not points.any():
        return _spread_normal(mu, sigma)
    # The highest points compete as very narrow normals. The other points never win.
    heights = np.where(points, mu, -np.inf)
    beaten = points & (OPERATIONS["best"](heights.T).T == 0)
    narrow = 1e-6 * np.nan_to_num(np.where(points, np.inf, sigma).min(axis=1, keepdims=True), posinf=1.0)
    centres = np.where(points, heights.max(axis=1, keepdims=True), mu) - 100 * narrow * beaten
    return np.where(beaten, 0.0, _spread_normal(centres, np.where(points, narrow, sigma)))


def _spread_normal(mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    mu = mu - mu.max(axis=1, keepdims=True)
    constant = np.log(sigma * np.sqrt(2 * np.pi))

    def log_density(cases: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (
            -0.5 * ((z[:, None] - mu[cases, :, None]) / sigma[cases, :, None]) ** 2 - constant[cases, :, None]
        )

    reach = np.sqrt(2 * _TAIL) * sigma
    return _integrate(log_density, mu, 3 * sigma, mu - reach, mu + reach)


def _beta(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """On the logit scale, where the density is smooth whatever a and b are."""
    from scipy.special import betaln

    coefficients = np.stack([a, -(a + b), -betaln(a, b)], axis=-1)

    def log_density(cases: np.ndarray, z: np.ndarray) -> np.ndarray:
        softplus = np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))
        return coefficients[cases] @ np.stack([z, softplus, np.ones_like(z)], axis=1)

    mode, sd = np.log(a / b), np.sqrt(1 / a + 1 / b)
    reach = np.sqrt(2 * _TAIL) * sd
    return _integrate(
        log_density, mode, 2 * np.minimum(sd, 1), mode - reach - _TAIL / a, mode + reach + _TAIL / b
    )


def _products_of_others(factors: np.ndarray) -> np.ndarray:
    """For each level (second axis), the product over the other levels."""
    ones = np.ones_like(factors[:, :1])
    before = np.cumprod(np.concatenate([ones, factors[:, :-1]], axis=1), axis=1)
    return before * np.cumprod(np.concatenate([ones, factors[:, :0:-1]], axis=1), axis=1)[:, ::-1]


def _uniform(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Between two bounds the integrand is a polynomial, so the rule is exact."""
    nodes, weights, _ = _rule(low.shape[1] // 2 + 1)
    bounds = np.sort(
        np.column_stack([low.max(axis=1), np.maximum(high, low.max(axis=1, keepdims=True))]), axis=1
    )
    chances = np.zeros(low.shape)
    for start, stop in zip(bounds.T[:-1, :, None], bounds.T[1:, :, None], strict=True):
        below = ((start + (stop - start) * nodes)[:, None] - low[..., None]) / (high - low)[..., None]
        chances += (
            (_products_of_others(below.clip(0, 1)) @ weights) * (stop <= high) * (stop - start) / (high - low)
        )
    return chances


def _bernoulli(p: np.ndarray) -> np.ndarray:
    """A tie among m levels gives each 1/m, which is the integral of u^(m - 1)."""
    nodes, weights, _ = _rule(p.shape[1] // 2 + 1)
    shared = _products_of_others(1 - p[..., None] * (1 - nodes)) @ weights
    return p * shared + (1 - p).prod(axis=1, keepdims=True) / p.shape[1]


_METHODS: dict[str, Callable[..., np.ndarray]] = {
    "Normal": _normal,
    "Beta": _beta,
    "Uniform": _uniform,
    "Bernoulli": _bernoulli,
}
