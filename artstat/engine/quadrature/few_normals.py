"""The chances of the largest of up to three normal draws, in closed form, as compiled code.

Among three, a level's chance is an orthant probability of its two differences from the others. Owen (1956)
gives that by Φ and by his function T, with one term for each difference. A pair's two levels have the same
term with opposite signs, so there are three in all.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from artstat.engine.quadrature.rules import gauss_legendre
from artstat.native import functions
from artstat.native.levels import ByLevel, ScratchTable, SomeLanes, at
from artstat.native.machine import doubles_in_a_register
from artstat.native.program import LANES, Program
from artstat.native.values import FLOAT, Value, multiply_add, where

MOST_NORMALS = 3

_FARTHEST = 9.0
"""So many sds out, a normal's tail is 10⁻¹⁹, which is below rounding."""
_TAIL_BEND = 4.0
"""A tail over its density is smooth in 1 / (x + this), so that a polynomial of `_TAIL_DEGREE` matches it."""
_TAIL_DEGREE = 17
_OWEN_NODES = 20
"""T's integrand has poles at ±i, so the error of so many nodes on [-1, 1] is about (1 + √2)⁻⁴⁰, or 10⁻¹⁵."""
_NUDGE = 1e-100
"""Equal means are parted by so many sds for each place between them. Owen's terms need their order."""
_LEAST_SHARE = 1e-50
"""Of the largest sigma. Beside a smaller sigma, or gap between means, the nudge would count for something."""


def write_few_normals(
    scratch: ScratchTable, mu: Any, sigma: Any, width: int, open_levels: Sequence[int]
) -> ByLevel:
    """Write a call that gives the chances. They are right to rounding, or NaN at extreme values."""
    n_open = len(open_levels)
    parameters = scratch.reserve(2 * n_open)
    of_open = scratch.reserve(n_open)
    for place, level in enumerate(open_levels):
        parameters.store(place, at(mu, level))
        parameters.store(n_open + place, at(sigma, level))
    scratch.program.call(f"few_normals_{n_open}", _over_lanes(n_open), parameters, of_open)
    chances = [scratch.program.value(0.0)] * width
    for place, level in enumerate(open_levels):
        chances[level] = of_open.load(place)
    return scratch.listed(chances)


@functools.cache
def _over_lanes(n_levels: int) -> Program:
    program = Program(doubles_in_a_register())  # no result depends on the width
    parameters = program.array("parameters")
    chances = program.array("chances")
    with program.loop(0, LANES, program.width) as lane:
        given = [SomeLanes(parameters + lane).load(row) for row in range(2 * n_levels)]
        for level, chance in enumerate(_chances(program, given[:n_levels], given[n_levels:])):
            SomeLanes(chances + lane).store(level, chance)
    return program


def _chances(program: Program, mu: Sequence[Value], sigma: Sequence[Value]) -> list[Value]:
    inverse_scale = np.divide(1, functools.reduce(np.maximum, sigma))
    variances = [np.square(own * inverse_scale) for own in sigma]
    is_valid = inverse_scale > 0
    for own_mu, own_sigma in zip(mu, sigma, strict=True):
        is_valid = is_valid & np.isfinite(own_mu) & (own_sigma * inverse_scale >= _LEAST_SHARE)
    for one_mu, other_mu in itertools.combinations(mu, 2):
        is_valid = is_valid & (
            (one_mu == other_mu) | (abs(one_mu - other_mu) * inverse_scale >= _LEAST_SHARE)
        )

    def lead(level: int, other: int) -> Value:
        difference = (mu[level] - mu[other]) * inverse_scale
        return where(difference == 0, (level - other) * _NUDGE, difference)

    levels = range(len(mu))
    chances = [program.value(1.0 if len(mu) == 1 else 0.5) for _ in levels]
    for one, other in itertools.combinations(levels, 2):
        variance = variances[one] + variances[other]
        h = lead(one, other) / np.sqrt(variance)
        if len(mu) == 2:
            term = np.sign(h) * (0.5 - _upper_tail(abs(h)))
        else:
            # Given that the pair's draws tie, g is the standard score by which they beat the third.
            (third,) = set(levels) - {one, other}
            share = variances[other] / variance
            mean = share * lead(one, third) + variances[one] / variance * lead(other, third)
            g = mean / np.sqrt(variances[third] + share * variances[one])
            term = _term_of_pair(program, h, g)
        chances[one] = chances[one] + term
        chances[other] = chances[other] - term

    if len(mu) == MOST_NORMALS:
        for level in levels:
            above_one, above_other = (lead(level, other) > 0 for other in levels if other != level)
            chances[level] = chances[level] - 0.5 * (above_one ^ above_other).to(FLOAT)
    return [where(is_valid, chance, np.nan) for chance in chances]


def _term_of_pair(program: Program, h: Value, g: Value) -> Value:
    """(Φ(h) - 1/2) / 2 - T(h, g / h). Where |g| > |h|, T is found from its value with the two swapped."""
    tail_of_h = _upper_tail(abs(h))
    tail_of_g = _upper_tail(abs(g))
    owen = _owens_t(program, np.maximum(abs(h), abs(g)), np.minimum(abs(h), abs(g)))
    if_swapped = (tail_of_h + tail_of_g) * 0.5 - tail_of_h * tail_of_g - owen
    owen = where(abs(g) > abs(h), if_swapped, owen)
    return np.sign(h) * ((0.5 - tail_of_h) * 0.5 - np.sign(g) * owen)


def _owens_t(program: Program, h: Value, g: Value) -> Value:
    """T(h, a), for a = g / h from 0 to 1: the integral of exp(-h² (1 + x²) / 2) / 2π (1 + x²) up to x = a."""
    a = g / h
    of_h = h * h * -0.5
    of_g = g * g * -0.5
    nodes, weights = gauss_legendre(_OWEN_NODES)
    total = program.value(0.0)
    for node, weight in zip(nodes[: _OWEN_NODES // 2], weights, strict=False):  # the integrand is even
        square = float(2 * node - 1) ** 2
        height = functions.exp(multiply_add(of_g, square, of_h)) / multiply_add(a * a, square, 1.0)
        total = multiply_add(height, float(weight), total)
    return total * a * (1 / math.pi)


def _upper_tail(x: Value) -> Value:
    """1 - Φ(x), for x of at least 0."""
    x = np.minimum(x, _FARTHEST)
    place = _place_in_fit(x)
    return functions.exp(x * x * -0.5) * functions.polynomial(place, _tail_series())


def _place_in_fit(x: Value) -> Value:
    """It runs from -1 at x = 0, to 1 at `_FARTHEST`."""
    return x / (x + _TAIL_BEND) * (2 * (_FARTHEST + _TAIL_BEND) / _FARTHEST) - 1


@functools.cache
def _tail_series() -> list[float]:
    """The coefficients of (1 - Φ(x)) exp(x² / 2), in powers of `_place_in_fit`."""

    def scaled_tail(place: float) -> float:
        share = (place + 1) / 2 * _FARTHEST / (_FARTHEST + _TAIL_BEND)
        x = _TAIL_BEND * share / (1 - share)
        return math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2)

    return chebyshev.cheb2poly(chebyshev.chebinterpolate(np.vectorize(scaled_tail), _TAIL_DEGREE)).tolist()
