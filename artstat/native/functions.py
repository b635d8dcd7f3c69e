"""Elementary functions without branches or calls, to within a few units of the last place."""

import math
from collections.abc import Sequence

import numpy as np

from artstat.native.values import FLOAT, INTEGER, Value, multiply_add, where

ONE = int(np.float64(1).view(np.int64))
"""The bits of 1.0. With any 52 bits below them, they make a number from 1 to 2."""
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))
_WHOLE = 1.5 * 2.0**52
"""Adding this rounds a float to a whole number, which is then its last bits."""
_LOG_2_HEAD = round(math.log(2) * 2**32) / 2**32
_LOG_2_REST = -4.2009150726810846e-11
"""log 2 less its head, whose multiples are exact."""


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """From the constant up. The even and the odd terms are summed apart, so that each waits half as long."""
    square, halves = x * x, []
    for half in (coefficients[::2], coefficients[1::2]):
        total = multiply_add(square, half[-1], half[-2])
        for coefficient in half[-3::-1]:
            total = multiply_add(total, square, coefficient)
        halves.append(total)
    return multiply_add(halves[1], x, halves[0])


def log(x: Value) -> Value:
    """For a positive, normal float. It is 2^e m with m near 1, and log m is 2 artanh((m - 1) / (m + 1))."""
    moved = x.view(INTEGER) + (ONE - _ROOT_HALF)
    m = ((moved & (2**52 - 1)) + _ROOT_HALF).view(FLOAT)
    exponent = ((moved >> 52) + int(np.float64(_WHOLE).view(np.int64))).view(FLOAT) - (_WHOLE + 1023)
    s = (m - 1) / (m + 1)
    return multiply_add(exponent, math.log(2), s * _polynomial(s * s, [2 / k for k in range(1, 21, 2)]))


def log1p(x: Value) -> Value:
    """For x well above -1. The second term makes up for the rounding of the sum."""
    total = x + 1
    return log(total) + (x - (total - 1)) / total


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """A power of two, and the share of it by which exp(x) is larger."""
    rounded = multiply_add(x, 1 / math.log(2), _WHOLE)
    twos = rounded - _WHOLE
    rest = multiply_add(twos, -_LOG_2_REST, multiply_add(twos, -_LOG_2_HEAD, x))
    power = ((rounded.view(INTEGER) << 52) + ONE).view(FLOAT)
    return power, rest * _polynomial(rest, [1 / math.factorial(k) for k in range(1, 14)])


def exp(x: Value) -> Value:
    """It is 0 below exp(-708) and infinite above exp(709)."""
    power, share = _exp_parts(x)
    return where(x < -708, 0.0, where(x > 709, np.inf, multiply_add(power, share, power)))


def expm1(x: Value) -> Value:
    """For x up to 709."""
    power, share = _exp_parts(np.maximum(x, -708))
    return multiply_add(power, share, power - 1)


def on_circle(turns: Value) -> tuple[Value, Value]:
    """The cosine and the sine of so many turns, from -1/2 to 1/2: those of a quarter of it, doubled twice."""
    angle = turns * (math.pi / 2)
    square = angle * angle
    cos, sin = (
        _polynomial(square, [(-1) ** k / math.factorial(2 * k + odd) for k in range(9 - odd)])
        for odd in (0, 1)
    )
    sin = sin * angle
    for _ in range(2):
        cos, sin = multiply_add(-2 * sin, sin, 1.0), 2 * sin * cos
    return cos, sin
