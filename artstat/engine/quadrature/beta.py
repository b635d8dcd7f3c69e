"""Each level's chance of the largest beta draw. Arrays have the shape (cases, levels).

The integral is on the logit scale, where the density is smooth whatever the shapes a and b are. The logit of
a beta draw is the difference between the logs of two gamma draws, and its density is proportional to
exp(a z) / (1 + exp(z))^(a + b). The forms here keep their precision at any shapes.
"""

from collections.abc import Callable

import numpy as np

from artstat.engine.quadrature.adaptive import TAIL, LogDensities, integrate
from artstat.native.functions import expm1, log1p
from artstat.native.values import Value

_SCALE_IN_SDS = 3.3
"""Nodes are nearly even within so many sds of the leading level's mode."""
_WIDEST_SD = 1
"""A larger sd counts as this. It comes from a long tail, and the density still bends within a few units."""
_LARGEST_EXPONENT = 700
"""exp overflows a double a little above 709."""
_STIRLING_FROM = 12
"""From here on, Stirling's series is right to rounding. SciPy's gammaln is slow to load."""


def beta_chances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    mode = np.log(a / b)
    sd = np.sqrt(1 / a + 1 / b)  # from the curvature at the mode
    a_below, a_above = _log_gamma_reach(a)
    b_below, b_above = _log_gamma_reach(b)
    low = mode - np.sqrt(a_below**2 + b_above**2)
    high = mode + np.sqrt(a_above**2 + b_below**2)

    leader = low.argmax(axis=1)
    origin = mode[np.arange(len(a)), leader, None]
    scale = _SCALE_IN_SDS * np.minimum(sd, _WIDEST_SD)
    return integrate(_log_densities(a, b, origin), scale, low - origin, high - origin)


def _log_gamma_reach(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far below its mode, and above, the density of a gamma draw's log has fallen by about exp(-TAIL).

    At a distance d above the mode, the log density has fallen by shape × (exp(d) - 1 - d). Each reach is one
    step of a fixed-point iteration for d.
    """
    fall = TAIL / shape
    normal_reach = np.sqrt(2 * fall)
    below = fall - np.expm1(-normal_reach - fall)
    above = np.log1p(normal_reach + fall)
    return below, above


def _log_densities(a: np.ndarray, b: np.ndarray, origin: np.ndarray) -> LogDensities:
    """The log densities as functions of the distance z from `origin`, which has the shape (cases, 1).

    They are measured from there, where the nodes crowd, and from the nearer of 0 and 1. Otherwise the terms
    of a large shape would cancel. With x the origin's distance from that end, and `away` the logit's
    distance from the origin towards the other end, each is linear in `away` and `_log_rise(x, away)`.
    """
    is_nearer_one = origin > 0
    direction = np.where(is_nearer_one, -1.0, 1.0)
    x = 1 / (1 + np.exp(np.abs(origin)))
    of_away = np.where(is_nearer_one, b, a)
    of_rise = -(a + b)
    at_origin = _log_density_of_logit(a, b, origin)
    coefficients = [of_away, of_rise, at_origin]

    def log_density(cases: np.ndarray, z: np.ndarray) -> np.ndarray:
        terms = np.ones((len(coefficients), *z.shape))
        away = np.multiply(z, direction[cases], out=terms[0])
        terms[1] = _log_rise(x[cases], away)
        # For each case, (levels, terms) @ (terms, nodes).
        by_level = np.stack([coefficient[cases] for coefficient in coefficients], axis=-1)
        result = np.empty((a.shape[1], *z.shape))
        np.matmul(by_level, terms.swapaxes(0, 1), out=result.swapaxes(0, 1))
        return result

    return LogDensities(
        log_density, _compiled_log_density, by_case=[direction[:, 0], x[:, 0]], by_level=coefficients
    )


def _compiled_log_density(z: Value, direction: Value, x: Value) -> Callable[..., Value]:
    away = z * direction
    # This is `_log_rise`.
    curved = log1p(x * expm1(np.minimum(away, _LARGEST_EXPONENT)))
    rise = curved + np.maximum(away - _LARGEST_EXPONENT, 0)

    def of_level(of_away: Value, of_rise: Value, at_origin: Value) -> Value:
        return of_away * away + of_rise * rise + at_origin

    return of_level


def _log_rise(x: np.ndarray, away: np.ndarray) -> np.ndarray:
    """log(1 - x + x exp(away)), to full relative precision."""
    if away.max() > _LARGEST_EXPONENT:  # the line is straight by then
        curved = _log_rise(x, np.minimum(away, _LARGEST_EXPONENT))
        return curved + np.maximum(away - _LARGEST_EXPONENT, 0)
    return np.log1p(x * np.expm1(away))


def _log_density_of_logit(a: np.ndarray, b: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The log density at z, as its height at the mode less the fall from there."""
    total = a + b
    smaller = np.minimum(a, b)
    away = (z - np.log(a / b)) * np.where(a <= b, 1, -1)
    normal_peak = 0.5 * np.log(a / total * b / (2 * np.pi))
    peak = normal_peak + _stirling_error(total) - _stirling_error(a) - _stirling_error(b)
    return peak + smaller * away - total * _log_rise(smaller / total, away)


def _stirling_error(x: np.ndarray) -> np.ndarray:
    """What log Γ(x) has beyond Stirling's formula, (x - 1/2) log x - x + log(2π) / 2."""
    is_small = x < _STIRLING_FROM
    if not is_small.any():
        return _stirling_series(x)
    error = _stirling_series(np.where(is_small, x + _STIRLING_FROM, x))

    # By Γ(x + 1) = x Γ(x), a small x's error follows from that of the raised one.
    small = x[is_small]
    raised = small + _STIRLING_FROM
    log_product = np.log(np.prod(small + np.arange(_STIRLING_FROM)[:, None], axis=0))
    of_raised = (raised - 0.5) * np.log(raised)
    of_small = (small - 0.5) * np.log(small)
    error[is_small] += of_raised - _STIRLING_FROM - log_product - of_small
    return error


def _stirling_series(x: np.ndarray) -> np.ndarray:
    """The first five terms of Σ B_2k / (2k (2k - 1) x^(2k - 1)), where B are Bernoulli's numbers."""
    r = 1 / (x * x)
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / x
