"""What the loop does in the lanes where a shortcut's chances won't serve: it integrates, or it draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.operations import OPERATIONS
from artstat.engine.quadrature.compiled import Family, write_chances
from artstat.native.draws import Generators
from artstat.native.levels import ByLevel, ScratchTable, at
from artstat.native.program import Array
from artstat.native.values import Value, where

_LEAST_CHANCE = 1e-7
"""The quadrature's stated error. Weights such as top-two's rest on ratios of chances, however small. So below
this they are the quadrature's own, as they were when the rows were assigned."""
_NEAR_A_TIE = 1e-9
"""Far more than a shortcut's error. A chance may be just 1/10, and the quadrature says on which side."""


@dataclass(frozen=True)
class QuickChances:
    """A shortcut's chances, which are NaN where it fails, and the parameters that they are for."""

    chances: ByLevel
    parameters: list[Any]
    open_levels: tuple[int, ...]

    def or_drawn(self, generators: Generators) -> ByLevel:
        """The chances; or where they are NaN, the best of a beta draw, of which they are the mean."""
        a, b = self.parameters

        def drawn() -> ByLevel:
            is_open = self._marker()

            def ranked(level: Value) -> Value:
                draw = generators.ranked_Beta(a.at(level), b.at(level))
                return where(is_open.at(level) != 0, draw, -np.inf)

            best: Any = OPERATIONS["best"].compiled
            return best(generators.scratch, generators.scratch.filled(a.width, ranked))

        return self._replaced(np.isnan(self.chances.at(self.open_levels[0])), drawn)

    def or_integrated(self, family: Family, rules: Array, is_near_a_tie: Value) -> ByLevel:
        """The chances; or the quadrature's, where they are NaN or the two could lead to different weights."""

        def integrated() -> ByLevel:
            operands = [*self.parameters, self._marker()]
            return write_chances(family, self.chances.scratch, rules, self.chances.width, operands)

        is_doubtful = is_near_a_tie
        for level in self.open_levels:
            is_doubtful = is_doubtful | ~(self.chances.at(level) >= _LEAST_CHANCE)
        return self._replaced(is_doubtful, integrated)

    def _marker(self) -> ByLevel:
        scratch = self.chances.scratch
        is_open = [float(level in self.open_levels) for level in range(self.chances.width)]
        return scratch.listed([scratch.program.value(each) for each in is_open])

    def _replaced(self, in_lanes: Value, replacement: Callable[[], ByLevel]) -> ByLevel:
        """The `replacement` is run only if some lane needs it."""
        scratch = self.chances.scratch
        width = self.chances.width
        table = scratch.reserve(width)
        for level in range(width):
            table.store(level, self.chances.at(level))
        with scratch.program.when(in_lanes):
            others = replacement()
            with scratch.program.loop(0, width) as level:
                table.store(level, where(in_lanes, others.at(level), table.load(level)))
        return ByLevel(scratch, width, table.load)


def near_a_tie(scratch: ScratchTable, left: Any, right: Any, width: int) -> Value:
    """Whether a comparison's two sides nearly tie at some level. A side that is NaN might."""

    def at_level(level: Any) -> Value:
        one = at(left, level)
        other = at(right, level)
        return ~(abs(one - other) >= _NEAR_A_TIE * (1 + abs(other)))

    return ByLevel(scratch, max(width, 1), at_level).reduce(np.bitwise_or)
