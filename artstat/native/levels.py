"""Values that differ by level. A program loops over the levels, so its length doesn't grow with them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from artstat.native.program import Array, Program
from artstat.native.values import Value


@dataclass(frozen=True)
class ByLevel:
    scratch: Scratch
    width: int
    at: Callable[[Any], Value]
    """Writes the instructions that give one level's value."""

    def map(self, function: Callable[[Value], Value]) -> ByLevel:
        return self.scratch.filled(self.width, lambda level: function(self.at(level)))

    def reduce(self, function: Callable[[Value, Value], Value]) -> Value:
        program = self.scratch.program
        found = program.variable(self.at(0))
        with program.loop(1, self.width) as level:
            found.set(function(found.get(), self.at(level)))
        return found.get()


def at(value: Value | ByLevel, level: Any) -> Value:
    """A single value stands for itself at every level."""
    return value.at(level) if isinstance(value, ByLevel) else value


class Scratch:
    """Hands out the rows of a table. Whoever runs the program gives it one with `rows` of them."""

    def __init__(self, program: Program, table: Array) -> None:
        self.program, self._table, self.rows = program, table, 0

    def reserve(self, width: int) -> Array:
        self.rows += width
        return self._table + (self.rows - width) * self.program.width

    def filled(self, width: int, function: Callable[[Value], Value]) -> ByLevel:
        """The function is run once for each level, in order."""
        table = self.reserve(width)
        with self.program.loop(0, width) as level:
            table.store(level, function(level))
        return ByLevel(self, width, table.load)

    def listed(self, values: Sequence[Value]) -> ByLevel:
        table = self.reserve(len(values))
        for level, value in enumerate(values):
            table.store(level, value)
        return ByLevel(self, len(values), table.load)
