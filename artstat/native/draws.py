"""Random draws in every lane at once, in double precision.

Each lane has a generator of its own: Doty-Humphrey's SFC64, which NumPy has too. Normals come in pairs (Box
and Muller 1958), and gammas from them (Marsaglia and Tsang 2000). The laws have their names in the language.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from artstat.native.functions import ONE, exp, log, on_circle
from artstat.native.kernel import aligned
from artstat.native.levels import ScratchTable
from artstat.native.program import LANES, Array, Program
from artstat.native.values import FLOAT, INTEGER, SHORT_INTEGER, Value, multiply_add, where

WORDS = 4
"""The 64-bit words in a generator's state."""
SQUEEZE = 0.0221
"""A gamma draw from the normal x is accepted with a chance of at least 1 - SQUEEZE x⁴ / d.

At the least d, which is 2/3, that is Marsaglia and Tsang's own bound of 1 - 0.0331 x⁴, rounded safely.
"""
_SPARE_BITS = 12
"""What a random word has left, once 52 of its bits have made a double."""
_LARGEST_LOGIT = 300
"""Odds are exact within this. exp(300) is about 10¹³⁰, which leaves a double room to go on from there."""
_NORMALS_AT_ONCE = 32
_STOCK_ROWS = 2 * _NORMALS_AT_ONCE
"""Each normal in stock is followed by the leading digits of a uniform draw."""
_MOST_TO_COMPARE = 100
"""Beyond so many bounds, a binary search repays its reading from another place in each lane."""


def seeded(teams: int, rows: int, rng: np.random.Generator) -> np.ndarray:
    """For each team of lanes a table of so many rows, the first of which are its generators."""
    tables = aligned((teams, rows, LANES))
    tables.view(np.uint64)[:, :WORDS] = rng.integers(2**64, size=(teams, WORDS, LANES), dtype=np.uint64)
    return tables


def random_bits(state: Array) -> Value:
    """The next 64 bits of each generator. Their words are the table's first rows. The shifts are SFC64's."""
    words = state.view(INTEGER)
    a, b, c, counter = map(words.load, range(WORDS))
    output = a + b + counter
    next_a = b ^ (b >> 11)
    next_b = c + (c << 3)
    next_c = ((c << 24) | (c >> 40)) + output
    for row, word in enumerate([next_a, next_b, next_c, counter + 1]):
        words.store(row, word)
    return output


def _from_one_to_two(bits: Value) -> Value:
    """A number in [1, 2), from the leading 52 bits."""
    return ((bits >> _SPARE_BITS) | ONE).view(FLOAT)


def uniform(state: Array) -> Value:
    """A draw from 0, up to but never 1."""
    return _from_one_to_two(random_bits(state)) - 1


@functools.cache
def _stocking() -> Program:
    """The program that fills the stock of normals. The uniforms' digits come from the spare bits.

    It has three short loops, since the processor overlaps the turns of a short one.
    """
    program = Program()
    state = program.array("state")
    stock = program.array("stock")
    with program.loop(0, _STOCK_ROWS, 2) as row:
        bits = random_bits(state)
        stock.store(row, _from_one_to_two(bits))
        stock.store(row + 1, _from_one_to_two(bits << (64 - _SPARE_BITS)) - 1)
    # Of each two numbers in [1, 2), the first gives a radius and the second an angle.
    with program.loop(0, _STOCK_ROWS, 4) as row:
        above_zero = np.subtract(2, stock.load(row))
        stock.store(row, np.sqrt(-2 * log(above_zero)))
    with program.loop(0, _STOCK_ROWS, 4) as row:
        radius = stock.load(row)
        turns = stock.load(row + 2) - 1.5
        cos, sin = on_circle(turns)
        stock.store(row, radius * cos)
        stock.store(row + 2, radius * sin)
    return program


class Generators:
    """Writes a program's random draws. A law gives NaN in the lanes where its parameters are invalid."""

    def __init__(self, scratch: ScratchTable, state: Array) -> None:
        self.scratch = scratch
        self._program = scratch.program
        self._state = state
        self._stock = scratch.reserve(_STOCK_ROWS)
        self._rows_in_stock = self._program.variable(0, wide=False)

    def uniform(self) -> Value:
        return uniform(self._state)

    def _above_zero(self) -> Value:
        """A uniform draw that may be 1 but never 0."""
        return -self.uniform() + 1

    def _normal(self) -> tuple[Value, Value]:
        """A standard normal draw, and the leading digits of an independent uniform draw."""
        with self._program.when(self._rows_in_stock.get() == 0):
            self._program.call("stock", _stocking(), self._state, self._stock)
            self._rows_in_stock.set(_STOCK_ROWS)
        row = self._rows_in_stock.get() - 2
        self._rows_in_stock.set(row)
        return self._stock.load(row), self._stock.load(row + 1)

    def _gamma(self, shape: Value) -> Value:
        """A gamma draw for a shape of at least 1. The letters are Marsaglia and Tsang's.

        The proposal is d × v, with v = (1 + c x)³ for a normal x. Nearly always the squeeze accepts it in
        every lane, on the uniform's leading digits alone. Only otherwise are the rest of them drawn.
        """
        program = self._program
        last_digit = 2.0**-_SPARE_BITS
        d = shape - 1 / 3
        c = (1 / 3) / np.sqrt(d)

        def fails_squeeze(x: Value, u: Value) -> Value:
            return SQUEEZE * np.square(x * x) >= d * (1 - u)

        def cube(x: Value) -> Value:
            root = multiply_add(c, x, 1.0)
            return root * root * root

        x, digits = self._normal()
        accepted = program.variable(cube(x))
        is_doubtful = fails_squeeze(x, digits + last_digit)
        with program.when(is_doubtful):
            is_waiting = program.variable(is_doubtful)
            next_x = program.variable(x)
            next_digits = program.variable(digits)
            with program.as_long_as(is_waiting.get):
                x = next_x.get()
                u = next_digits.get() + last_digit * self._above_zero()
                v = cube(x)
                is_rejected = (v <= 0) | (log(u) >= x * x / 2 + d * (1 - v + log(v)))
                accepted.set(where(is_waiting.get(), v, accepted.get()))
                is_waiting.set(is_waiting.get() & fails_squeeze(x, u) & is_rejected)
                with program.when(is_waiting.get()):
                    x, digits = self._normal()
                    next_x.set(x)
                    next_digits.set(digits)
        return d * accepted.get()

    def Beta(self, a: Value, b: Value) -> Value:
        return self._beta(a, b, of_gammas=lambda x, y: x / (x + y), of_logit=_logistic)

    def ranked_Beta(self, a: Value, b: Value) -> Value:
        """A number in the order of a Beta draw: its odds, which don't round to a tie near 1."""
        return self._beta(a, b, of_gammas=lambda x, y: x / y, of_logit=_extended_odds)

    def _beta(
        self,
        a: Value,
        b: Value,
        of_gammas: Callable[[Value, Value], Value],
        of_logit: Callable[[Value], Value],
    ) -> Value:
        """One function of a Beta draw, given both in terms of its two gammas and in terms of its logit.

        For a shape s below 1, Gamma(s) is Gamma(s + 1) × U^(1/s). That is worked out in logarithms, since the
        power can underflow.
        """
        program = self._program
        is_usual = (a >= 1) & (b >= 1) & (a + b < np.inf)
        shapes = [program.variable(a), program.variable(b)]
        with program.when(~is_usual):
            for shape in shapes:  # an invalid one is replaced too, so that its draw ends
                shape.set(where(shape.get() >= 1, shape.get(), np.fmax(shape.get(), 0) + 1))
        x = self._gamma(shapes[0].get())
        y = self._gamma(shapes[1].get())
        result = program.variable(of_gammas(x, y))
        with program.when(~is_usual):
            log_factor_x = self._log_factor(a)
            log_factor_y = self._log_factor(b)
            of_small_shapes = of_logit(log(x / y) + log_factor_x - log_factor_y)
            of_usual_shapes = result.get()
            is_valid = (a > 0) & (b > 0) & (a + b < np.inf)
            result.set(where(is_usual, of_usual_shapes, where(is_valid, of_small_shapes, np.nan)))
        return result.get()

    def _log_factor(self, shape: Value) -> Value:
        """A draw of log U^(1/shape) where the shape is below 1, and 0 elsewhere."""
        return where(shape < 1, log(self._above_zero()) / shape, 0.0)

    def Normal(self, mu: Value, sigma: Value) -> Value:
        is_valid = sigma >= 0
        standard, _ = self._normal()
        return where(is_valid, mu + sigma * standard, np.nan)

    def Uniform(self, low: Value, high: Value) -> Value:
        is_valid = high >= low
        return where(is_valid, low + (high - low) * self.uniform(), np.nan)

    def Bernoulli(self, p: Value) -> Value:
        is_valid = (p >= 0) & (p <= 1)
        is_success = self.uniform() < p
        return where(is_valid, is_success.to(FLOAT), np.nan)


def _logistic(logit: Value) -> Value:
    return 1 / (exp(-logit) + 1)


def _extended_odds(logit: Value) -> Value:
    """exp(logit), but going on in a straight line at both ends, so that far logits keep their order."""
    far_below = logit + _LARGEST_LOGIT
    far_above = (logit - _LARGEST_LOGIT + 1) * math.exp(_LARGEST_LOGIT)
    is_far_below = logit < -_LARGEST_LOGIT
    is_far_above = logit > _LARGEST_LOGIT
    return where(is_far_below, far_below, where(is_far_above, far_above, exp(logit)))


def level_at(u: Value, count: int, bound: Callable[[Value], Value]) -> Value:
    """How many of `count` ascending bounds are at most u, as a float."""
    program = cast(Program, u.code)
    if count <= _MOST_TO_COMPARE:
        level = program.variable(program.value(0, SHORT_INTEGER))
        with program.loop(0, count) as index:
            level.set(level.get() + (u >= bound(index)))
        return level.get().to(FLOAT)

    low = program.value(0).widened()
    n_candidates = count + 1
    while n_candidates > 1:
        half = n_candidates // 2
        is_in_upper_half = u >= bound(low + (half - 1))
        low = where(is_in_upper_half, low + half, low)
        n_candidates -= half
    return low.to(FLOAT)
