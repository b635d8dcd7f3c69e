"""The loop's form of a `Posterior` whose steps are long.

A row only adds to the shapes, and the chances catch up with them as the next step begins. A lane is lost as
in `posterior_form.py`.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.engine.loop.entries import Entry
from artstat.engine.loop.posteriors import Posterior
from artstat.engine.loop.ways_out import QuickChances
from artstat.engine.quadrature.long_steps import catch_up
from artstat.engine.quadrature.recursion import first_overlaps
from artstat.native.levels import ByLevel, ScratchTable
from artstat.native.program import LANES, Array
from artstat.native.values import Value, where

# Its table has so many sections with a row for each level, and then the old shapes' overlaps.
_OLD_A, _OLD_B, _A, _B, _N_SECTIONS = range(5)


@dataclass(frozen=True)
class StepPosteriorForm:
    """It has only one group."""

    summary: Posterior

    @property
    def size(self) -> int:
        return _N_SECTIONS * self.summary.width + 2 ** len(self.summary.open_levels)

    def initial(self) -> np.ndarray:
        return _first_numbers(self.summary.prior, self.summary.open_levels)

    def add(self, scratch: ScratchTable, table: Array, entry: Entry, weight: Any) -> None:
        """The weight is 1, since a posterior that is kept forgets nothing."""
        program = scratch.program
        levels = self.summary.open_levels
        to_a, to_b = entry.values
        for section, added in ((_A, to_a), (_B, to_b)):
            with program.when(added != 0):
                shapes = self._section(table, section)
                for level in levels:
                    shapes.store(level, shapes.load(level) + where(entry.level == level, added, 0.0))

        is_success = (to_a == 1) & (to_b == 0)
        is_failure = (to_a == 0) & (to_b == 1)
        is_neither = ((to_a != 0) | (to_b != 0)) & ~(is_success | is_failure)
        with program.when(is_neither):
            is_open = functools.reduce(np.bitwise_or, [entry.level == level for level in levels])
            overlaps = self._section(table, _N_SECTIONS)
            with program.loop(0, 2 ** len(levels)) as number:
                overlaps.store(number, where(is_neither & is_open, np.nan, overlaps.load(number)))

    def begin_step(self, scratch: ScratchTable, table: Array) -> None:
        """Bring the overlaps up to the shapes."""
        levels = self.summary.open_levels
        sections = [self._section(table, section) for section in (_OLD_A, _OLD_B, _A, _B)]
        old_a, old_b, a, b = ([section.load(level) for level in levels] for section in sections)
        catch_up(scratch, self._section(table, _N_SECTIONS), old=[*old_a, *old_b], new=[*a, *b])
        for place, level in enumerate(levels):
            sections[_OLD_A].store(level, a[place])
            sections[_OLD_B].store(level, b[place])

    def read(self, scratch: ScratchTable, table: Array, group: Value) -> QuickChances:
        """The chances are those that `begin_step` left."""
        width = self.summary.width
        levels = self.summary.open_levels
        overlaps = self._section(table, _N_SECTIONS)

        chances = [scratch.program.value(0.0)] * width
        for place, level in enumerate(levels):
            chance = overlaps.load(2**place)
            chances[level] = where(chance < 0, 0.0, chance)  # by rounding
        shapes = [ByLevel(scratch, width, self._section(table, section).load) for section in (_A, _B)]
        return QuickChances(scratch.listed(chances), shapes, levels)

    def _section(self, table: Array, number: int) -> Array:
        return table + number * self.summary.width * LANES


@functools.lru_cache(maxsize=64)
def _first_numbers(prior: tuple[tuple[float, ...], ...], open_levels: tuple[int, ...]) -> np.ndarray:
    """The table before any row."""
    a, b = np.array(prior)
    levels = list(open_levels)
    return np.concatenate([a, b, a, b, first_overlaps(a[levels], b[levels])])
