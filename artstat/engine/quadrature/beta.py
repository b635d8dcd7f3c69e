"""Each level's chance of the largest beta draw. Arrays have the shape (cases, levels).

The integral is on the logit scale, where the density is smooth whatever the shapes a and b are. The logit of
a beta draw is the difference between the logs of two gamma draws, and its density is proportional to
exp(a z) / (1 + exp(z))^(a + b). The forms here keep their precision at any shapes.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from artstat.engine.quadrature.adaptive import LogDensities, integrate
from artstat.engine.quadrature.compiled import Family, TeamDensities, highest_open, of_leader
from artstat.engine.quadrature.rules import TAIL
from artstat.native import functions
from artstat.native.levels import ByLevel
from artstat.native.program import Program
from artstat.native.values import Value, where

_SCALE_IN_SDS = 3.3
"""Nodes are nearly even within so many sds of the leading level's mode."""
_WIDEST_SD = 1
"""A larger sd counts as this. It comes from a long tail, and the density still bends within a few units."""
_LARGEST_EXPONENT = 700
"""exp overflows a double a little above 709."""
_STIRLING_FROM = 12
"""From here on, Stirling's series is right to rounding. SciPy's gammaln is slow to load."""


def beta_chances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    mode, sd, low, high = extent(a, b, np)
    leader = low.argmax(axis=1)
    origin = mode[np.arange(len(a)), leader, None]
    scale = _SCALE_IN_SDS * np.minimum(sd, _WIDEST_SD)
    return integrate(_log_densities(a, b, origin), scale, low - origin, high - origin)


def extent(a: Any, b: Any, maths: Any) -> tuple[Any, Any, Any, Any]:
    """The density's mode and sd, and the ends of its reach. `maths` is NumPy, or the compiled `functions`."""
    mode = maths.log(a / b)
    sd = np.sqrt(1 / a + 1 / b)  # from the curvature at the mode
    a_below, a_above = _log_gamma_reach(a, maths)
    b_below, b_above = _log_gamma_reach(b, maths)
    low = mode - np.sqrt(np.square(a_below) + np.square(b_above))
    high = mode + np.sqrt(np.square(a_above) + np.square(b_below))
    return mode, sd, low, high


def _log_gamma_reach(shape: Any, maths: Any) -> tuple[Any, Any]:
    """How far below its mode, and above, the density of a gamma draw's log has fallen by about exp(-TAIL).

    At a distance d above the mode, the log density has fallen by shape × (exp(d) - 1 - d). Each reach is one
    step of a fixed-point iteration for d.
    """
    fall = TAIL / shape
    normal_reach = np.sqrt(2 * fall)
    below = fall - maths.expm1(-normal_reach - fall)
    above = maths.log1p(normal_reach + fall)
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
    at_origin = log_density_of_logit(a, b, origin)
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

    return log_density


def _log_rise(x: np.ndarray, away: np.ndarray) -> np.ndarray:
    """log(1 - x + x exp(away)), to full relative precision."""
    if away.max() > _LARGEST_EXPONENT:  # the line is straight by then
        curved = _log_rise(x, np.minimum(away, _LARGEST_EXPONENT))
        return curved + np.maximum(away - _LARGEST_EXPONENT, 0)
    return np.log1p(x * np.expm1(away))


def log_density_of_logit(a: np.ndarray, b: np.ndarray, z: np.ndarray) -> np.ndarray:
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


def _stirling_series(x: Any) -> Any:
    """The first five terms of Σ B_2k / (2k (2k - 1) x^(2k - 1)), where B are Bernoulli's numbers."""
    r = 1 / (x * x)
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / x


# The same as compiled code


def _beta_densities(a: ByLevel, b: ByLevel, is_open: ByLevel) -> TeamDensities:
    scratch = a.scratch
    filled = functools.partial(scratch.filled, a.width)
    tables = [scratch.reserve(a.width) for _ in range(4)]
    with scratch.program.loop(0, a.width) as level:
        for table, value in zip(tables, extent(a.at(level), b.at(level), functions), strict=True):
            table.store(level, value)
    mode, sd, low, high = (ByLevel(scratch, a.width, table.load) for table in tables)
    origin, leading_sd, highest_low = of_leader(low, is_open, [mode, sd, low])

    is_nearer_one = origin > 0
    direction = where(is_nearer_one, -1.0, 1.0)
    x = np.divide(1, functions.exp(abs(origin)) + 1)
    of_away = filled(lambda level: where(is_nearer_one, b.at(level), a.at(level)))
    of_fall = filled(lambda level: a.at(level) + b.at(level))
    at_origin = filled(
        lambda level: _compiled_log_density(
            scratch.program, a.at(level), b.at(level), origin - mode.at(level)
        )
    )

    def log_density(z: Value) -> Callable[[Value], Value]:
        away = z * direction
        rise = _compiled_log_rise(x, away)
        return lambda level: of_away.at(level) * away - of_fall.at(level) * rise + at_origin.at(level)

    unit = _SCALE_IN_SDS * np.minimum(leading_sd, _WIDEST_SD)
    return TeamDensities(log_density, unit, highest_low - origin, highest_open(high, is_open) - origin)


def _compiled_log_rise(x: Value, away: Value) -> Value:
    curved = functions.log1p(x * functions.expm1(np.minimum(away, _LARGEST_EXPONENT)))
    return curved + np.maximum(away - _LARGEST_EXPONENT, 0)


def _compiled_log_density(program: Program, a: Value, b: Value, above_mode: Value) -> Value:
    total = a + b
    smaller = np.minimum(a, b)
    away = where(a <= b, above_mode, -above_mode)
    normal_peak = 0.5 * functions.log(a / total * b / (2 * math.pi))
    of_total, of_a, of_b = (_compiled_stirling_error(program, shape) for shape in (total, a, b))
    peak = normal_peak + of_total - of_a - of_b
    return peak + smaller * away - total * _compiled_log_rise(smaller / total, away)


def _compiled_stirling_error(program: Program, x: Value) -> Value:
    is_small = x < _STIRLING_FROM
    raised = x + _STIRLING_FROM
    error = program.variable(_stirling_series(where(is_small, raised, x)))
    with program.when(is_small):
        log_product = functions.log(
            functools.reduce(np.multiply, [x + step for step in range(_STIRLING_FROM)])
        )
        of_raised = (raised - 0.5) * functions.log(raised)
        of_small = (x - 0.5) * functions.log(x)
        error.set(error.get() + where(is_small, of_raised - _STIRLING_FROM - log_product - of_small, 0.0))
    return error.get()


BETA = Family(lambda a, b: np.isfinite(a + b) & (a > 0) & (b > 0), _beta_densities)
