"""Values that differ by level. A program loops over the levels, so its length doesn't grow with them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from artstat.native.program import LANES, Array, Program
from artstat.native.values import Value


@dataclass(frozen=True)
class ByLevel:
    """A value for each of `width` levels."""

    scratch: ScratchTable
    width: int
    at: Callable[[Any], Value]
    """Writes the instructions that give one level's value."""

    def map(self, function: Callable[[Value], Value]) -> ByLevel:
        """The function of each level's value. It is run once for each, in order."""
        return self.scratch.filled(self.width, lambda level: function(self.at(level)))

    def reduce(self, function: Callable[[Value, Value], Value]) -> Value:
        """The values combined into one, from the first level to the last."""
        program = self.scratch.program
        so_far = program.variable(self.at(0))
        with program.loop(1, self.width) as level:
            so_far.set(function(so_far.get(), self.at(level)))
        return so_far.get()


def at(value: Value | ByLevel, level: Any) -> Value:
    """One level's value. A single value stands for itself at every level."""
    return value.at(level) if isinstance(value, ByLevel) else value


@dataclass(frozen=True)
class SomeLanes:
    """Part of a team's table, for a program that has fewer lanes so that its work fits in the registers.

    Each load and store stays where it is written, since LLVM would keep more rows than there are registers.
    """

    first: Array
    """Where its first lane is in the table's first row."""

    def load(self, row: Any) -> Value:
        return (self.first + row * LANES).load(0, volatile=True)

    def store(self, row: Any, value: Any) -> None:
        (self.first + row * LANES).store(0, value, volatile=True)


class ScratchTable:
    """Hands out the rows of a program's working table. Whoever runs it gives one that has `rows` of them."""

    def __init__(self, program: Program, table: Array) -> None:
        self.program = program
        self.rows = 0
        self._table = table

    def reserve(self, width: int) -> Array:
        """A table of so many rows that nothing else uses."""
        first_row = self.rows
        self.rows += width
        return self._table + first_row * self.program.width

    def filled(self, width: int, function: Callable[[Value], Value]) -> ByLevel:
        """The function's value at each level. It is run once for each, in order."""
        table = self.reserve(width)
        with self.program.loop(0, width) as level:
            table.store(level, function(level))
        return ByLevel(self, width, table.load)

    def listed(self, values: Sequence[Value]) -> ByLevel:
        """These values, one for each level."""
        table = self.reserve(len(values))
        for level, value in enumerate(values):
            table.store(level, value)
        return ByLevel(self, len(values), table.load)
