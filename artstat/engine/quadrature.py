"""Each level's chance of giving the largest draw."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from artstat.compiler.operations import OPERATIONS
from artstat.compiler.rules import LAWS
from artstat.engine import compiled_quadrature, logit_beta
from artstat.native.functions import expm1, log1p
from artstat.native.machine import can_compile
from artstat.native.values import Value

SMALLEST = 1e-12
"""No continuous level's chance is reported as less. Below it the quadrature has no accuracy, and
zero would call a possible log impossible."""

_TAIL = 23.0  # each density is followed until it has fallen by exp(-_TAIL)
_TOLERANCE = 1e-8
_ROUGHNESS = 1e-6
"""The most that an integrand's last Legendre terms may hold. The error is then a hundredth of it or less."""
_NODES_PER_UNIT = 6
"""With fewer to each e-fold of distance, a level could hide between two nodes."""
_RULES = ((1, 48), (1, 72), (1, 108), *((2**doublings, 160) for doublings in range(8)))
"""The numbers of panels, and of nodes in each, that are tried in turn."""
_CACHE_SIZED = 2**16
_WORTH_COMPILING = 512
"""Cases × levels from which the first rules run as compiled code. The two agree to rounding."""


@dataclass(frozen=True)
class _Densities:
    """The levels' log densities, in two forms."""

    numpy: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """From some cases, and their places (cases, nodes), to (levels, cases, nodes)."""
    compiled: compiled_quadrature.LogDensity
    shared: list[np.ndarray]
    own: list[np.ndarray]


def prob_best(kind: str, parameters: list[np.ndarray], width: int) -> np.ndarray:
    """NaN for every level wherever a parameter is invalid, or too extreme to integrate."""
    shape = np.broadcast_shapes((width, 1, 1), *(p.shape for p in parameters))
    flat = [np.broadcast_to(p, shape).reshape(width, -1).T for p in parameters]
    # As noise, a normal with sigma = 0 is its mean.
    checked = [flat[0], np.where(flat[1] == 0, 1.0, flat[1])] if kind == "Normal" else flat
    valid = LAWS[kind].holds(*checked).all(axis=1)
    chances = np.full_like(flat[0], np.nan, dtype=float)
    if valid.any():
        cases = slice(None) if valid.all() else valid  # which keeps each level's cases together in memory
        found = _METHODS[kind](*(p[cases] for p in flat))
        chances[cases] = found / found.sum(axis=1, keepdims=True)
    return chances.T.reshape(shape)


@functools.cache
def _rule(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1], and the matrix that integrates from each node to 1."""
    nodes, weights = legendre.leggauss(count)
    to_coefficients = (legendre.legvander(nodes, count - 1) * weights[:, None] * (np.arange(count) + 0.5)).T
    above = -legendre.legvander(nodes, count) @ legendre.legint(to_coefficients, lbnd=1)
    return (nodes + 1) / 2, weights / 2, np.ascontiguousarray(above.T / 2)


@functools.cache
def _measures(count: int) -> np.ndarray:
    """Columns that give a function's integral over [0, 1], and its two last Legendre terms."""
    nodes, weights, _ = _rule(count)
    return legendre.legvander(2 * nodes - 1, count - 1)[:, [0, -2, -1]] * weights[:, None]


@functools.cache
def _evened(panels: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of all panels on [0, 1], and the slopes of the map that put them there.

    Gauss's nodes crowd at the ends, where there is least to integrate. A cubic moves them inwards.
    """
    x = 2 * _rule(count)[0] - 1
    moved, slopes = 0.75 * x + 0.25 * x**3, 0.75 + 0.75 * x**2
    return ((np.arange(panels)[:, None] + (moved + 1) / 2) / panels).ravel(), np.tile(slopes / panels, panels)


def _integrate(densities: _Densities, scale: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """∫ f_k ∏ F_j over j ≠ k, for each case (first axis) and level k.

    The largest draw lies above the highest lower tail. The level that has that tail must be centred on 0.
    Nodes crowd there, and thin out from there, since any other level that matters is at least as wide.

    A case is done again with more nodes unless its chances sum to 1 and every level's integrand is smooth
    at the scale of the nodes. The sum alone is no proof: what one level wrongly loses, the others gain.
    A case that never settles is NaN.
    """
    cases = np.arange(len(low))
    leader = low.argmax(axis=1)
    unit = scale[cases, leader]
    start = np.arcsinh(low[cases, leader] / unit)
    length = np.arcsinh(high.max(axis=1) / unit) - start
    chances = np.full_like(low, np.nan)
    is_large = low.size >= _WORTH_COMPILING and can_compile()

    def heights(some: np.ndarray, nodes: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        rising = np.exp(start[some, None] + length[some, None] * nodes)
        rising, falling = rising * (half := unit[some, None] / 2), half / rising  # for sinh and cosh
        density = densities.numpy(some, rising - falling)
        np.exp(np.maximum(density, -300, out=density), out=density)  # underflow is slow
        density *= (rising + falling) * (length[some, None] * slopes)
        return density

    for panels, count in _RULES:
        nodes, slopes = _evened(panels, count)
        if is_large and panels == 1 and count % compiled_quadrature.SUMS_AT_ONCE == 0:
            some = cases if len(cases) < len(low) else slice(None)
            shared, own = (
                [x[some] for x in xs] for xs in ([start, length, unit, *densities.shared], densities.own)
            )
            rule = nodes, slopes, _rule(count)[2], _measures(count)
            measured = compiled_quadrature.measured(densities.compiled, shared, own, rule)[:, :, None]
        else:
            step = max(1, _CACHE_SIZED // (len(nodes) * low.shape[1]))
            parts = (cases[first : first + step] for first in range(0, len(cases), step))
            measured = np.concatenate([_by_panels(heights(x, nodes, slopes), count) for x in parts], axis=1)
        found, roughness = (
            measured[..., 0].sum(axis=2),
            np.abs(measured[..., 1:]).max(axis=0).sum(axis=(1, 2)),
        )
        settled = (np.abs(found.sum(axis=0) - 1) < _TOLERANCE) & (roughness < _ROUGHNESS)
        settled &= len(nodes) >= _NODES_PER_UNIT * length[cases]
        chances[cases[settled]] = found.T[settled]
        if not len(cases := cases[~settled]):
            break
    return np.maximum(chances, SMALLEST)


def _by_panels(density: np.ndarray, count: int) -> np.ndarray:
    """The `_measures` of each integrand in each panel. `density` is (levels, cases, nodes), and is spoilt."""
    _, weights, above = _rule(count)
    density = density.reshape(*density.shape[:2], -1, count)
    below = (density.reshape(-1, count) @ above).reshape(density.shape)
    if density.shape[2] > 1:
        below[:, :, -2::-1] += (density[:, :, :0:-1] @ weights).cumsum(axis=2)[..., None]
    np.subtract(1, below, out=below)
    np.maximum(below, 1e-30, out=below)
    density /= below
    density *= below.prod(axis=0)
    return (density.reshape(-1, count) @ _measures(count)).reshape(*density.shape[:3], 3)


def _normal(mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    points = sigma == 0
    if not points.any():
        return _spread_normal(mu, sigma)
    # The highest points compete as very narrow normals. The other points never win.
    heights = np.where(points, mu, -np.inf)
    beaten = points & (OPERATIONS["best"].numpy(heights.T).T == 0)
    narrow = 1e-8 * np.nan_to_num(np.where(points, np.inf, sigma).min(axis=1, keepdims=True), posinf=1.0)
    top = np.nan_to_num(heights.max(axis=1, keepdims=True), neginf=0.0)
    centres = np.where(points, -100 * narrow * beaten, mu - top)
    return np.where(beaten, 0.0, _spread_normal(centres, np.where(points, narrow, sigma)))


def _spread_normal(mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    reach, constant = np.sqrt(2 * _TAIL) * sigma, np.log(sigma * np.sqrt(2 * np.pi))
    # Zero is put where the nodes crowd, so that a narrow level there isn't lost to rounding.
    mu = mu - mu[np.arange(len(mu)), (mu - reach).argmax(axis=1), None]

    def log_density(cases: np.ndarray, z: np.ndarray) -> np.ndarray:
        found = z - mu.T[:, cases, None]
        found *= np.sqrt(0.5) / sigma.T[:, cases, None]
        found *= found
        return np.subtract(-constant.T[:, cases, None], found, out=found)

    densities = _Densities(log_density, _compiled_normal, [], [mu, np.sqrt(0.5) / sigma, constant])
    return _integrate(densities, 4.5 * sigma, mu - reach, mu + reach)


def _compiled_normal(z: Value) -> Callable[..., Value]:
    return lambda mu, steepness, constant: -constant - np.square((z - mu) * steepness)


def _beta(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """On the logit scale, where the density is smooth whatever a and b are."""
    mode, sd = np.log(a / b), np.sqrt(1 / a + 1 / b)
    (a_down, a_up), (b_down, b_up) = (logit_beta.log_gamma_reach(shape, _TAIL) for shape in (a, b))
    low, high = mode - np.sqrt(a_down**2 + b_up**2), mode + np.sqrt(a_up**2 + b_down**2)
    # Densities are measured from where the nodes crowd, and from the nearer of 0 and 1. Otherwise the
    # terms of a large shape would cancel.
    origin = mode[np.arange(len(a)), low.argmax(axis=1), None]
    side, x = np.where(origin > 0, -1.0, 1.0), 1 / (1 + np.exp(np.abs(origin)))
    own = [np.where(origin > 0, b, a), -(a + b), logit_beta.log_density(a, b, origin)]

    def log_density(cases: np.ndarray, z: np.ndarray) -> np.ndarray:
        terms, found = np.ones((3, *z.shape)), np.empty((a.shape[1], *z.shape))
        away = np.multiply(z, side[cases], out=terms[0])
        terms[1] = logit_beta.log_rise(x[cases], away)
        coefficients = np.stack([coefficient[cases] for coefficient in own], axis=-1)
        np.matmul(coefficients, terms.swapaxes(0, 1), out=found.swapaxes(0, 1))
        return found

    densities = _Densities(log_density, _compiled_beta, [side[:, 0], x[:, 0]], own)
    return _integrate(densities, 3.3 * np.minimum(sd, 1), low - origin, high - origin)


def _compiled_beta(z: Value, side: Value, x: Value) -> Callable[..., Value]:
    away = z * side
    rise = log1p(x * expm1(np.minimum(away, 700))) + np.maximum(away - 700, 0)  # as in `logit_beta.log_rise`
    return lambda of_away, of_rise, constant: of_away * away + of_rise * rise + constant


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
        below = ((start - low)[..., None] + ((stop - start) * nodes)[:, None]) / (high - low)[..., None]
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
