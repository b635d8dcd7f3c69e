"""The recursion of `recursion.py` for all the rows of a long step at once.

The overlaps depend only on the shapes, so the rows may be taken in any order. Each lane takes all those of
its first level, and then *rotates* its levels, so that the next comes first. The level that moves is then
the first in every lane, which spares a third of the work. After a rotation for each level, all are in place.
"""

import functools
from collections.abc import Sequence

import numpy as np

from artstat.engine.quadrature.recursion import LEAST_OVERLAP
from artstat.native.levels import ScratchTable, SomeLanes
from artstat.native.machine import doubles_in_a_register
from artstat.native.program import LANES, Array, MutableValue, Program
from artstat.native.values import Value, multiply_add, where

MOST_ROTATED_LEVELS = 6
"""Every set is written out, so more would be slow to compile."""


def catch_up(scratch: ScratchTable, overlaps: Array, old: Sequence[Value], new: Sequence[Value]) -> None:
    """Move a team's overlaps from the old shapes to the new, which are greater by whole numbers.

    Each has every level's a, and then every level's b. The overlaps become NaN in a lane whose levels get too
    far apart on the way. Where they are NaN already, the new shapes may be anything.
    """
    n_levels = len(old) // 2
    is_lost = np.isnan(overlaps.load(2**n_levels - 1))
    shapes = [*old, *(where(is_lost, -np.inf, shape) for shape in new)]  # so that a lost lane has no moves
    table = scratch.reserve(len(shapes))
    for row, shape in enumerate(shapes):
        table.store(row, shape)
    scratch.program.call(f"catch_up_{n_levels}", _catching_up(n_levels), overlaps, table)


@functools.cache
def _catching_up(n_levels: int) -> Program:
    program = Program(doubles_in_a_register())  # no result depends on the width
    overlaps = program.array("overlaps")
    shapes = program.array("shapes")
    with program.loop(0, LANES, program.width) as lane:
        _Lanes(program, SomeLanes(overlaps + lane), SomeLanes(shapes + lane), n_levels).catch_up()
    return program


class _Lanes:
    """A register's lanes, each with its levels in its own rotation."""

    def __init__(self, program: Program, overlaps: SomeLanes, shapes: SomeLanes, n_levels: int) -> None:
        self._program = program
        self._n_levels = n_levels
        self._overlaps = overlaps
        of_levels = [program.variable(shapes.load(row)) for row in range(4 * n_levels)]
        self._sections = [of_levels[first : first + n_levels] for first in range(0, len(of_levels), n_levels)]
        self._a, self._b, self._new_a, self._new_b = self._sections

    def catch_up(self) -> None:
        program = self._program
        all_levels = 2**self._n_levels - 1
        n_rotations = program.variable(0.0)
        least_overlap = program.variable(np.inf)
        with program.as_long_as(lambda: n_rotations.get() < self._n_levels):
            rotates = (n_rotations.get() < self._n_levels) & ~(self._has_success() | self._has_failure())
            with program.when(rotates):
                self._rotate(rotates)
                n_rotations.set(n_rotations.get() + where(rotates, 1.0, 0.0))
            overlap = self._overlaps.load(all_levels)
            least_overlap.set(where(overlap < least_overlap.get(), overlap, least_overlap.get()))
            self._move_first_level()

        is_lost = least_overlap.get() < LEAST_OVERLAP
        with program.when(is_lost), program.loop(0, all_levels + 1) as number:
            self._overlaps.store(number, where(is_lost, np.nan, self._overlaps.load(number)))

    def _has_success(self) -> Value:
        return self._a[0].get() + 0.5 < self._new_a[0].get()  # the half keeps it clear of rounding

    def _has_failure(self) -> Value:
        return self._b[0].get() + 0.5 < self._new_b[0].get()

    def _rotate(self, in_lanes: Value) -> None:
        for section in self._sections:
            _rotate_variables(section, in_lanes)
        n_sets = 2**self._n_levels
        before = [self._overlaps.load(number) for number in range(n_sets)]
        for number in range(1, n_sets - 1):
            has_last_level, others = divmod(number, n_sets // 2)
            self._overlaps.store(number, where(in_lanes, before[2 * others + has_last_level], before[number]))

    def _move_first_level(self) -> None:
        """Add one of its successes, or else one of its failures, in the lanes that have any left."""
        is_success = self._has_success()
        is_failure = self._has_failure() & ~is_success
        moves = is_success | is_failure
        a = [each.get() for each in self._a]
        b = [each.get() for each in self._b]
        self._a[0].set(a[0] + where(is_success, 1.0, 0.0))
        self._b[0].set(b[0] + where(is_failure, 1.0, 0.0))

        shapes = [where(is_success, own_a, -own_b) for own_a, own_b in zip(a, b, strict=True)]
        sizes = [own_a + own_b for own_a, own_b in zip(a, b, strict=True)]
        inverse_shape = 1 / shapes[0]
        loss = where(moves, -inverse_shape, 0.0)
        growth = sizes[0] * inverse_shape

        # The odd sets have the first level. Each reads only sets that come after it.
        of_sets = zip(_sums_with_first(shapes), _sums_with_first(sizes), strict=True)
        for number, (shape, size) in zip(range(1, 2**self._n_levels, 2), of_sets, strict=True):
            overlap = self._overlaps.load(number)
            if number > 1:
                self._overlaps.store(number - 1, multiply_add(loss, overlap, self._overlaps.load(number - 1)))
            moved = shape * overlap
            for level in range(1, self._n_levels):
                if not number & 2**level:
                    moved = moved + self._overlaps.load(number | 2**level)
            moved = moved * inverse_shape if number == 1 else moved / size * growth
            self._overlaps.store(number, where(moves, moved, overlap))


def _rotate_variables(variables: list[MutableValue], in_lanes: Value) -> None:
    before = [variable.get() for variable in variables]
    for variable, own, following in zip(variables, before, [*before[1:], before[0]], strict=True):
        variable.set(where(in_lanes, following, own))


def _sums_with_first(values: list[Value]) -> list[Value]:
    """The sum over each set that has the first level, in the sets' order."""
    sums = values[:1]
    for value in values[1:]:
        sums = sums + [total + value for total in sums]
    return sums
