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
from artstat.native.levels import Scratch
from artstat.native.program import LANES, Array, Program
from artstat.native.values import FLOAT, INTEGER, Value, multiply_add, where

WORDS = 4
"""In a generator's state."""
SQUEEZE = 0.0221
"""A gamma draw from the normal x is accepted with a chance of at least 1 - SQUEEZE x⁴ / d."""
_SPARE_BITS = 12
_FAR = 300
_NORMALS_AT_ONCE = 32
_MOST_TO_COMPARE = 100
"""Beyond so many bounds, a binary search repays its reading from another place in each lane."""


def seeded(teams: int, rows: int, rng: np.random.Generator) -> np.ndarray:
    """For each team of lanes a table of so many rows, the first of which are its generators."""
    tables = aligned((teams, rows, LANES))
    tables.view(np.uint64)[:, :WORDS] = rng.integers(2**64, size=(teams, WORDS, LANES), dtype=np.uint64)
    return tables


def random_bits(state: Array) -> Value:
    """It moves on the generators, whose words are the table's first rows."""
    words = state.view(INTEGER)
    a, b, c, counter = map(words.load, range(WORDS))
    found = a + b + counter
    for row, word in enumerate([b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + found, counter + 1]):
        words.store(row, word)
    return found


def uniform(state: Array) -> Value:
    """From 0, up to but never 1."""
    return _from_one_to_two(random_bits(state)) - 1


@functools.cache
def _stocking() -> Program:
    """Fills a table with normals, each followed by a uniform's leading digits, from the bits left over."""
    program = Program()
    state, stock = program.array("state"), program.array("stock")
    # Three short loops, since the processor overlaps the turns of a short one.
    with program.loop(0, 2 * _NORMALS_AT_ONCE, 2) as row:
        bits = random_bits(state)
        stock.store(row, _from_one_to_two(bits))
        stock.store(row + 1, _from_one_to_two(bits << (64 - _SPARE_BITS)) - 1)
    with program.loop(0, 2 * _NORMALS_AT_ONCE, 4) as row:
        stock.store(row, np.sqrt(-2 * log(np.subtract(2, stock.load(row)))))
    with program.loop(0, 2 * _NORMALS_AT_ONCE, 4) as row:
        radius, (cos, sin) = stock.load(row), on_circle(stock.load(row + 2) - 1.5)
        stock.store(row, radius * cos)
        stock.store(row + 2, radius * sin)
    return program


class Generators:
    def __init__(self, scratch: Scratch, state: Array) -> None:
        self.scratch, self._program, self._state = scratch, scratch.program, state
        self._stock, self._left = scratch.reserve(2 * _NORMALS_AT_ONCE), self._program.variable(0, wide=False)

    def uniform(self) -> Value:
        return uniform(self._state)

    def _above_zero(self) -> Value:
        return -self.uniform() + 1

    def _normal(self) -> tuple[Value, Value]:
        """With the leading digits of an independent uniform draw."""
        with self._program.when(self._left.get() == 0):
            self._program.call("stock", _stocking(), self._state, self._stock)
            self._left.set(2 * _NORMALS_AT_ONCE)
        self._left.set(row := self._left.get() - 2)
        return self._stock.load(row), self._stock.load(row + 1)

    def _gamma(self, shape: Value) -> Value:
        """For a shape of at least 1. Nearly always the leading digits show that every lane is accepted."""
        program, d, step = self._program, shape - 1 / 3, 2.0**-_SPARE_BITS
        slope, (x, digits) = (1 / 3) / np.sqrt(d), self._normal()

        def is_doubtful(x: Value, u: Value) -> Value:
            return SQUEEZE * np.square(x * x) >= d * (1 - u)

        def cube(x: Value) -> Value:
            root = multiply_add(slope, x, 1.0)
            return root * root * root

        found, doubtful = program.variable(cube(x)), is_doubtful(x, digits + step)
        with program.when(doubtful):
            waiting, normal, leading = map(program.variable, (doubtful, x, digits))
            with program.as_long_as(waiting.get):
                x, u = normal.get(), leading.get() + step * self._above_zero()
                v = cube(x)
                rejected = (v <= 0) | (log(u) >= x * x / 2 + d * (1 - v + log(v)))
                found.set(where(waiting.get(), v, found.get()))
                waiting.set(waiting.get() & is_doubtful(x, u) & rejected)
                with program.when(waiting.get()):
                    for variable, drawn in zip((normal, leading), self._normal(), strict=True):
                        variable.set(drawn)
        return d * found.get()

    def Beta(self, a: Value, b: Value) -> Value:
        return self._beta(a, b, lambda x, y: x / (x + y), lambda logit: 1 / (exp(-logit) + 1))

    def ranked_Beta(self, a: Value, b: Value) -> Value:
        """Its odds, which don't round to a tie near 1. Beyond the range of a float they go on in a line."""

        def odds(logit: Value) -> Value:
            below, above = logit + _FAR, (logit - _FAR + 1) * math.exp(_FAR)
            return where(logit < -_FAR, below, where(logit > _FAR, above, exp(logit)))

        return self._beta(a, b, lambda x, y: x / y, odds)

    def _beta(
        self,
        a: Value,
        b: Value,
        of_gammas: Callable[[Value, Value], Value],
        of_logit: Callable[[Value], Value],
    ) -> Value:
        """Below 1, Gamma(s) is Gamma(s + 1) × U^(1/s): in logarithms, since the power can underflow."""
        program, usual = self._program, (a >= 1) & (b >= 1) & (a + b < np.inf)
        shapes = [program.variable(shape) for shape in (a, b)]
        with program.when(~usual):
            for shape in shapes:  # an invalid one is replaced too, so that its draw ends
                shape.set(where(shape.get() >= 1, shape.get(), np.fmax(shape.get(), 0) + 1))
        x, y = (self._gamma(shape.get()) for shape in shapes)
        found = program.variable(of_gammas(x, y))
        with program.when(~usual):
            less = [where(shape < 1, log(self._above_zero()) / shape, 0.0) for shape in (a, b)]
            small = of_logit(log(x / y) + less[0] - less[1])
            found.set(where(usual, found.get(), where((a > 0) & (b > 0) & (a + b < np.inf), small, np.nan)))
        return found.get()

    def Normal(self, mu: Value, sigma: Value) -> Value:
        return where(sigma >= 0, mu + sigma * self._normal()[0], np.nan)

    def Uniform(self, low: Value, high: Value) -> Value:
        return where(high >= low, low + (high - low) * self.uniform(), np.nan)

    def Bernoulli(self, p: Value) -> Value:
        return where((p >= 0) & (p <= 1), (self.uniform() < p).to(FLOAT), np.nan)


def level_at(u: Value, count: int, bound: Callable[[Value], Value]) -> Value:
    """How many of `count` ascending bounds are at most u."""
    program = cast(Program, u.code)
    if count <= _MOST_TO_COMPARE:
        level = program.variable(program.value(0, "i32"))
        with program.loop(0, count) as index:
            level.set(level.get() + (u >= bound(index)))
        return level.get().to(FLOAT)
    low, length = program.value(0).widened(), count + 1
    while half := length // 2:
        low, length = where(u >= bound(low + (half - 1)), low + half, low), length - half
    return low.to(FLOAT)


def _from_one_to_two(bits: Value) -> Value:
    """From the leading 52."""
    return ((bits >> _SPARE_BITS) | ONE).view(FLOAT)
