"""The loop's form of a `Posterior`, which keeps its chances by recursion, and the ways out of that.

A lane is *lost* from the first row that is not one success or one failure, or once its levels are too far
apart for a double. Its chances are NaN from then on, and its shapes go on.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.operations import OPERATIONS
from artstat.engine.loop.entries import Entry, Portion
from artstat.engine.loop.posteriors import Posterior
from artstat.engine.quadrature.beta import BETA
from artstat.engine.quadrature.compiled import write_chances
from artstat.engine.quadrature.recursion import LEAST_OVERLAP, Overlaps, first_overlaps
from artstat.native.draws import Generators
from artstat.native.levels import ByLevel, ScratchTable, SomeLanes, at
from artstat.native.machine import doubles_in_a_register
from artstat.native.program import LANES, Array, Program
from artstat.native.values import FLOAT, Value, where

_LEAST_KEPT = 1e-7
"""The quadrature's stated error. Weights such as top-two's rest on ratios of chances, however small. So below
this they are the quadrature's own, as they were when the rows were assigned."""
_NEAR_A_TIE = 1e-9
"""Far more than the recursion's error. A chance may be just 1/10, and the quadrature says on which side."""

# A group's table has so many sections with a row for each level, and then the overlaps.
_CHANCES, _A, _B, _N_SECTIONS = range(4)


@dataclass(frozen=True)
class PosteriorForm:
    summary: Posterior

    @property
    def size(self) -> int:
        return _N_SECTIONS * self.summary.width + 2 ** len(self.summary.open_levels)

    def initial(self) -> np.ndarray:
        return _first_numbers(self.summary.prior, self.summary.open_levels)

    def add(self, scratch: ScratchTable, table: Array, entry: Entry, weight: Any) -> None:
        """The weight is 1, since a posterior that is kept forgets nothing."""
        width = self.summary.width
        levels = self.summary.open_levels
        if len(levels) == 1:  # its chance stays 1
            return
        row = scratch.reserve(1 + len(entry.values))
        for place, value in enumerate([entry.level, *entry.values]):
            row.store(place, value)
        name = "_".join(map(str, ["add_to_posterior", width, *levels]))
        scratch.program.call(name, _adding(width, levels), table + entry.group * (self.size * LANES), row)

    def result(self, portions: Sequence[Portion], group: Value, level: Any) -> Value:
        return portions[0].table.load(self._row(_CHANCES, group, level))

    def or_drawn(self, table: Array, group: Value, generators: Generators) -> ByLevel:
        """The chances; or in a lane that is lost, the best of a draw, of which they are the mean."""
        scratch = generators.scratch
        chances, a, b = self._sections(scratch, table, group)

        def drawn() -> ByLevel:
            is_open = self._marker(scratch)

            def ranked(level: Value) -> Value:
                return where(
                    is_open.at(level) != 0, generators.ranked_Beta(a.at(level), b.at(level)), -np.inf
                )

            best: Any = OPERATIONS["best"].compiled
            return best(scratch, scratch.filled(a.width, ranked))

        is_lost = np.isnan(chances.at(self.summary.open_levels[0]))
        return _replaced(chances, is_lost, drawn)

    def or_integrated(
        self, table: Array, group: Value, scratch: ScratchTable, rules: Array, is_near_a_tie: Value
    ) -> ByLevel:
        """The chances; or the quadrature's, in a lane that is lost or where the two could act otherwise."""
        chances, a, b = self._sections(scratch, table, group)

        def integrated() -> ByLevel:
            return write_chances(BETA, scratch, rules, a.width, [a, b, self._marker(scratch)])

        is_doubtful = is_near_a_tie
        for level in self.summary.open_levels:
            is_doubtful = is_doubtful | ~(chances.at(level) >= _LEAST_KEPT)
        return _replaced(chances, is_doubtful, integrated)

    def _row(self, section: int, group: Value, level: Any) -> Value:
        return group * self.size + section * self.summary.width + level

    def _sections(self, scratch: ScratchTable, table: Array, group: Value) -> list[ByLevel]:
        def read(section: int, level: Any) -> Value:
            return table.load(self._row(section, group, level))

        width = self.summary.width
        return [ByLevel(scratch, width, functools.partial(read, section)) for section in (_CHANCES, _A, _B)]

    def _marker(self, scratch: ScratchTable) -> ByLevel:
        is_open = [level in self.summary.open_levels for level in range(self.summary.width)]
        return scratch.listed([scratch.program.value(float(each), FLOAT) for each in is_open])


@functools.cache
def _adding(width: int, levels: tuple[int, ...]) -> Program:
    """The program that adds a row to a group's table. The row has its level, and what it adds to a and b."""
    program = Program(doubles_in_a_register())  # no result depends on the width
    table = program.array("table")
    row = program.array("row")
    with program.loop(0, LANES, program.width) as lane:
        chances, a, b, overlaps = (SomeLanes(table + lane + section * width * LANES) for section in range(4))
        own_level, to_a, to_b = map(SomeLanes(row + lane).load, range(3))
        is_own = [own_level == level for level in levels]
        old_a = [a.load(level) for level in levels]
        old_b = [b.load(level) for level in levels]
        for place, level in enumerate(levels):
            a.store(level, old_a[place] + where(is_own[place], to_a, 0.0))
            b.store(level, old_b[place] + where(is_own[place], to_b, 0.0))

        kept = Overlaps(overlaps, len(levels))
        is_success = (to_a == 1) & (to_b == 0)
        is_failure = (to_a == 0) & (to_b == 1)
        adds_something = (to_a != 0) | (to_b != 0)
        is_moving = functools.reduce(np.bitwise_or, is_own) & adds_something & ~np.isnan(kept.of_all())
        with program.when(is_moving):
            is_lost = is_moving & (~(is_success | is_failure) | (kept.of_all() < LEAST_OVERLAP))
            with program.when(is_lost):
                kept.forget(is_lost)
            moved_level = where(is_moving, own_level, np.nan)
            kept.move(old_a, old_b, [moved_level == level for level in levels], is_success)
            for place, level in enumerate(levels):
                chance = kept.of_level(place)
                chances.store(level, where(chance < 0, 0.0, chance))  # by rounding
    return program


def near_a_tie(scratch: ScratchTable, left: Any, right: Any, width: int) -> Value:
    """Whether a comparison's two sides nearly tie at some level. A side that is NaN might."""

    def at_level(level: Any) -> Value:
        one = at(left, level)
        other = at(right, level)
        return ~(abs(one - other) >= _NEAR_A_TIE * (1 + abs(other)))

    return ByLevel(scratch, max(width, 1), at_level).reduce(np.bitwise_or)


def _replaced(chances: ByLevel, in_lanes: Value, replacement: Callable[[], ByLevel]) -> ByLevel:
    """The `replacement` is run only if some lane needs it."""
    scratch = chances.scratch
    table = scratch.reserve(chances.width)
    for level in range(chances.width):
        table.store(level, chances.at(level))
    with scratch.program.when(in_lanes):
        others = replacement()
        with scratch.program.loop(0, chances.width) as level:
            table.store(level, where(in_lanes, others.at(level), table.load(level)))
    return ByLevel(scratch, chances.width, table.load)


@functools.lru_cache(maxsize=64)
def _first_numbers(prior: tuple[tuple[float, ...], ...], open_levels: tuple[int, ...]) -> np.ndarray:
    """A group's table before any row."""
    a, b = np.array(prior)
    levels = list(open_levels)
    overlaps = first_overlaps(a[levels], b[levels])
    alone = overlaps[2 ** np.arange(len(levels))]
    chances = np.zeros(len(a))
    chances[levels] = np.maximum(alone, 0) / alone.sum()
    return np.concatenate([chances, a, b, overlaps])
