"""Elementary functions without branches or calls, to within a few units of the last place.

Each reduces its argument to a short range, and sums a Taylor series there.
"""

import math
from collections.abc import Sequence

import numpy as np

from artstat.native.values import FLOAT, INTEGER, Value, multiply_add, where


def _bits_of(number: float) -> int:
    return int(np.float64(number).view(np.int64))


# The layout of an IEEE 754 double.
_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023

ONE = _bits_of(1)
"""The bits of 1.0. With any 52 bits below them, they make a number from 1 to 2."""
_ROOT_HALF = _bits_of(np.sqrt(0.5))
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS
"""Adding this rounds a float to a whole number, which is then its last bits."""

_LOG_2_HEAD = round(math.log(2) * 2**32) / 2**32
"""log 2 to 32 bits, so that its multiples by an exponent are exact."""
_LOG_2_REST = -4.2009150726810846e-11
"""log 2 less its head."""

# The whole numbers between which exp gives a normal, finite double.
_LEAST_POWER = -708
_GREATEST_POWER = 709

_SQUARE_HIDES_ONE = 2.0**27
"""From here on, x² + 1 rounds to x², which may overflow."""

# The series' coefficients. On its reduced range, the first term that each leaves out is below 2⁻⁵³.
_ARTANH_SERIES = [2 / k for k in range(1, 21, 2)]  # 2 artanh(s) / s, in powers of s², for |s| < 0.172
_EXPM1_SERIES = [1 / math.factorial(k) for k in range(1, 14)]  # expm1(r) / r, for |r| ≤ (log 2) / 2
_COSINE_SERIES = [(-1) ** k / math.factorial(2 * k) for k in range(9)]  # in powers of x², for |x| ≤ π/4
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(8)]  # sin(x) / x, likewise


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """The polynomial whose coefficients run from the constant up.

    The even and the odd terms are summed apart, so that the processor can work on both at once.
    """
    square = x * x
    even = _horner(square, coefficients[::2])
    odd = _horner(square, coefficients[1::2])
    return multiply_add(odd, x, even)


def _horner(x: Value, coefficients: Sequence[float]) -> Value:
    total = multiply_add(x, coefficients[-1], coefficients[-2])
    for coefficient in reversed(coefficients[:-2]):
        total = multiply_add(total, x, coefficient)
    return total


def log(x: Value) -> Value:
    """The logarithm of a positive, normal float.

    It is written as 2^e × m, with m from √½ to √2. Then log m is 2 artanh((m − 1) / (m + 1)).
    """
    moved = x.view(INTEGER) + (ONE - _ROOT_HALF)  # so that the exponent steps up at √2, and not at 2
    fraction = moved & (2**_FRACTION_BITS - 1)
    m = (fraction + _ROOT_HALF).view(FLOAT)
    biased_exponent = moved >> _FRACTION_BITS
    exponent = (biased_exponent + _bits_of(_ROUNDER)).view(FLOAT) - (_ROUNDER + _EXPONENT_BIAS)
    s = (m - 1) / (m + 1)
    log_m = s * polynomial(s * s, _ARTANH_SERIES)
    return multiply_add(exponent, math.log(2), log_m)


def log1p(x: Value) -> Value:
    """log(1 + x), for x well above -1. The second term makes up for the rounding of the sum."""
    total = x + 1
    return log(total) + (x - (total - 1)) / total


def arcsinh(x: Value) -> Value:
    """It is right to a few units of the last place of 1, or of itself if that is larger."""
    size = abs(x)
    root = where(size < _SQUARE_HIDES_ONE, np.sqrt(size * size + 1), size)
    return np.sign(x) * log(size + root)


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """A power of two, and the share of it by which exp(x) is larger."""
    rounded = multiply_add(x, 1 / math.log(2), _ROUNDER)
    exponent = rounded - _ROUNDER
    less_head = multiply_add(exponent, -_LOG_2_HEAD, x)
    rest = multiply_add(exponent, -_LOG_2_REST, less_head)
    power = ((rounded.view(INTEGER) << _FRACTION_BITS) + ONE).view(FLOAT)
    share = rest * polynomial(rest, _EXPM1_SERIES)
    return power, share


def exp(x: Value) -> Value:
    """The exponential. It is 0 for x below -708, and infinite for x above 709."""
    power, share = _exp_parts(x)
    underflows = x < _LEAST_POWER
    overflows = x > _GREATEST_POWER
    in_range = multiply_add(power, share, power)
    return where(underflows, 0.0, where(overflows, np.inf, in_range))


def expm1(x: Value) -> Value:
    """exp(x) − 1, for x up to 709."""
    power, share = _exp_parts(np.maximum(x, _LEAST_POWER))
    return multiply_add(power, share, power - 1)


def on_circle(turns: Value) -> tuple[Value, Value]:
    """The cosine and the sine of so many turns, from -1/2 to 1/2.

    They are those of a quarter of the angle, which is then doubled twice.
    """
    angle = turns * (math.pi / 2)
    square = angle * angle
    cos = polynomial(square, _COSINE_SERIES)
    sin = polynomial(square, _SINE_SERIES) * angle
    for _ in range(2):
        cos_of_double = multiply_add(-2 * sin, sin, 1.0)
        sin = 2 * sin * cos
        cos = cos_of_double
    return cos, sin
