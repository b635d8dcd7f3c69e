"""Drawing independent rows and summing their scores, in one loop of machine code.

A few rows are drawn together, as one draw among the combinations of their levels. Walker's (1977) alias
method makes that as quick as a draw between two. Its table, and each combination's sums, serve every redraw.
"""

import functools
import math

import numpy as np

from artstat.native import draws
from artstat.native.kernel import Kernel, aligned
from artstat.native.program import Array, Program
from artstat.native.values import INTEGER, Value, where
from artstat.study.audit.summing import Sums, in_vectors

_REDRAWS_PER_COMBINATION = 8  # with fewer, a table takes longer to make than it saves
_MOST_COMBINATIONS = 128  # so that their sums stay in the processor's cache
_WIDEST = 16  # more sums than these take longer to add at once than a level's own does apart


def draw_and_sum(
    chances: np.ndarray,
    scales: np.ndarray,
    residuals: list[np.ndarray],
    redraws: int,
    rng: np.random.Generator,
) -> Sums:
    """The sums of `summing.py`, over so many draws of each row from its `chances`: (rows, levels)."""
    n_rows, n_levels = chances.shape
    # If there is room, each level's scale has a place after the residuals. Only then can rows be joined.
    has_room = len(residuals) + n_levels <= _WIDEST
    n_places = len(residuals) + n_levels * has_room
    table = in_vectors(residuals, chances.shape, n_places)
    group_size = 1
    if has_room:
        for level in range(n_levels):
            table[:, level, len(residuals) + level] = scales[:, level]
        group_size = _group_size(n_levels, redraws)

    width = table.shape[-1]
    n_combinations = n_levels**group_size
    n_turns = math.ceil(redraws / width)
    by_level = np.zeros((redraws, n_levels))
    totals = aligned((redraws, width))
    _kernel(width, sums_scales=not has_room)(
        chances=np.ascontiguousarray(chances),
        scales=np.ascontiguousarray(scales),
        table=table,
        by_level=by_level,
        totals=totals,
        state=rng.integers(2**64, size=(draws.WORDS, width), dtype=np.uint64).view(float),
        heights=np.empty(n_combinations),
        joint_table=aligned((n_combinations, width)),
        queue=np.empty(n_combinations, dtype=np.int32),
        choices=np.empty((n_combinations, 2), dtype=np.int32),
        points=aligned((n_turns, width)),
        columns=aligned((n_turns, width), np.int32),
        n_rows=n_rows,
        n_levels=n_levels,
        group_size=group_size,
        n_redraws=redraws,
        n_turns=n_turns,
    )
    if has_room:
        by_level = totals[:, len(residuals) : n_places]
    return Sums(by_level.T, totals.T[: len(residuals)])


def _group_size(n_levels: int, redraws: int) -> int:
    """How many rows to draw together."""
    most = min(redraws // _REDRAWS_PER_COMBINATION, _MOST_COMBINATIONS)
    size = 1
    while max(n_levels, 2) ** (size + 1) <= most:
        size += 1
    return size


@functools.cache
def _kernel(width: int, sums_scales: bool) -> Kernel:
    """With `sums_scales` a group must be one row, so that a combination is a level."""
    program = Program(width)
    chances = program.array("chances")
    scales = program.array("scales")
    table = program.array("table")
    by_level = program.array("by_level")
    totals = program.array("totals")
    state = program.array("state")
    joint_table = program.array("joint_table")
    n_rows = program.integer("n_rows")
    n_levels = program.integer("n_levels")
    group_size = program.integer("group_size")
    n_redraws = program.integer("n_redraws")
    alias = _AliasTable(program)

    def join_row(row: Value, n_earlier: Value) -> None:
        """Cross the earlier rows' combinations with this row's levels, in place and so from the last."""
        with program.loop(0, n_levels) as from_last:
            level = n_levels - 1 - from_last
            chance = chances[row * n_levels + level]
            scores = table.load(row * n_levels + level)
            with program.loop(0, n_earlier) as earlier:
                alias.heights[level * n_earlier + earlier] = alias.heights[earlier] * chance
                joint_table.store(level * n_earlier + earlier, joint_table.load(earlier) + scores)

    next_row = program.variable(0, wide=False)
    with program.as_long_as(lambda: next_row.get() < n_rows):
        first_row = next_row.get()
        next_row.set(np.minimum(first_row + group_size, n_rows))
        n_combinations = program.variable(1, wide=False)
        alias.heights[0] = 1.0
        joint_table.store(0, 0.0)
        with program.loop(first_row, next_row.get()) as row:
            join_row(row, n_combinations.get())
            n_combinations.set(n_combinations.get() * n_levels)

        alias.level_off(n_combinations.get())
        alias.throw_points(n_combinations.get(), state)
        with program.loop(0, n_redraws) as redraw:
            drawn = alias.choice(redraw)
            totals.store(redraw, totals.load(redraw) + joint_table.load(drawn))
            if sums_scales:
                own = by_level + redraw * n_levels
                own[drawn] = own[drawn] + scales[first_row * n_levels + drawn]
    return program.kernel()


class _AliasTable:
    """Writes draws among many outcomes. Each has a column, which it shares with one other: its alias."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.heights = program.array("heights")
        """Fill these with the chances. They become the part of each column that is its own outcome's."""
        self._queue = program.array("queue", np.int32)
        self._choices = program.array("choices", np.int32)
        """For each column, its own outcome and then its alias."""
        self._points = program.array("points")
        self._columns = program.array("columns", np.int32)
        self._n_turns = program.integer("n_turns")

    def level_off(self, count: Value) -> None:
        """Fill each short column up to 1 from a tall one. A tall one that falls short is filled in turn."""
        program = self._program
        heights = self.heights
        queue = self._queue
        # The short columns go to the front of the queue, and the tall ones to its back.
        n_short = program.variable(0, wide=False)
        with program.loop(0, count) as column:
            heights[column] = heights[column] * count
            is_short = heights[column] < 1
            n_tall = column - n_short.get()
            queue[where(is_short, n_short.get(), count - 1 - n_tall)] = column
            n_short.set(n_short.get() + is_short)
            self._choices[2 * column] = column
            self._choices[2 * column + 1] = column

        n_filled = program.variable(0, wide=False)
        with program.as_long_as(lambda: (n_filled.get() < n_short.get()) & (n_short.get() < count)):
            short = queue[n_filled.get()].to(INTEGER)
            tall = queue[n_short.get()].to(INTEGER)
            self._choices[2 * short + 1] = tall
            heights[tall] = heights[tall] - np.subtract(1, heights[short])
            n_short.set(n_short.get() + (heights[tall] < 1))
            n_filled.set(n_filled.get() + 1)

    def throw_points(self, count: Value, state: Array) -> None:
        """For each redraw, a column and a height in it, from one uniform draw."""
        with self._program.loop(0, self._n_turns) as turn:
            point = draws.uniform(state) * count
            self._columns.store(turn, point)  # which rounds it down
            self._points.store(turn, point - np.floor(point))

    def choice(self, redraw: Value) -> Value:
        """The outcome on which a redraw's point fell."""
        column = self._columns[redraw].to(INTEGER)
        is_alias = self._points[redraw] >= self.heights[column]
        return self._choices[2 * column + is_alias].to(INTEGER)
