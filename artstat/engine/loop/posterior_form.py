"""The loop's form of a `Posterior`, which keeps its chances by recursion.

A lane is *lost* from the first row that is not one success or one failure, or once its levels are too far
apart for a double. Its chances are NaN from then on, and its shapes go on.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.engine.loop.entries import Entry
from artstat.engine.loop.posteriors import Posterior
from artstat.engine.loop.ways_out import QuickChances
from artstat.engine.quadrature.recursion import LEAST_OVERLAP, Overlaps, first_overlaps
from artstat.native.levels import ByLevel, ScratchTable, SomeLanes
from artstat.native.machine import doubles_in_a_register
from artstat.native.program import LANES, Array, Program
from artstat.native.values import Value, where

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

    def read(self, scratch: ScratchTable, table: Array, group: Value) -> QuickChances:
        def section(number: int) -> ByLevel:
            first = group * self.size + number * self.summary.width
            return ByLevel(scratch, self.summary.width, lambda level: table.load(first + level))

        return QuickChances(section(_CHANCES), [section(_A), section(_B)], self.summary.open_levels)


@functools.cache
def _adding(width: int, levels: tuple[int, ...]) -> Program:
    """The program that adds a row to a group's table. The row has its level, and what it adds to a and b."""
    program = Program(doubles_in_a_register())  # no result depends on the width
    table = program.array("table")
    row = program.array("row")
    with program.loop(0, LANES, program.width) as lane:
        chances, a, b, overlaps = (
            SomeLanes(table + lane + section * width * LANES) for section in range(_N_SECTIONS + 1)
        )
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
