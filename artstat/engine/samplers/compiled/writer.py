"""Writing a plan as one compiled loop over its rows, with a copy in each lane.

Nothing that a user wrote reaches the program. Constants are passed in an array, which also lets designs that
differ only in them share a compilation.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.nodes import RANKED, Feed, Node, Summary
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.plan import Plan
from artstat.engine.laws.base import Law, law_of
from artstat.engine.samplers.compiled.parts import LoopParts, cells_type, starts_of
from artstat.engine.samplers.plain import column_type
from artstat.native.draws import Generators
from artstat.native.kernel import Kernel
from artstat.native.levels import ByLevel, ScratchTable, at
from artstat.native.program import LANES, Array, Program
from artstat.native.values import FLOAT, INTEGER, Value, where

_MOST_TO_VISIT = 8
"""Up to so many levels, it is quicker to visit each in all lanes than to find each lane its own."""
_NO_LEVEL = -1.0
"""It stands for the level of a row whose value is missing, since it equals no level's code."""


@dataclass(frozen=True)
class WrittenLoop:
    """A plan's loop, and what is needed to call it."""

    parts: LoopParts
    kernel: Kernel
    scratch_rows: int


@functools.lru_cache(maxsize=64)
def write_loop(plan: Plan) -> WrittenLoop:
    """The loop that draws the steps from `first_step` up to `stop_step`, for each of `n_teams` in turn.

    Its other arguments are `n_rows` and these arrays, where "awaited" counts the `awaited_outcomes`:

    - `steps`: the schedule's bounds.
    - `given`, (nodes, rows); `constants`, end to end; and `from_numpy`, (teams, values, lanes).
    - `states`, (teams, numbers, lanes): a team's generators, and then each field of each summary.
    - `field_starts`: where each of those fields begins in a state, and then where the last ends.
    - `arrivals`, (awaited, rows): the rows in the order in which they become visible.
    - `n_seen`, (steps + 1, awaited): how many of those each step sees.
    - `column0` and so on, (rows, teams × lanes): each drawn variable, which the loop fills in.
    - `scratch`, (`scratch_rows`, lanes).

    It returns -1; or where a distribution was undefined, as a flat index into (teams, rows, drawn variables).
    """
    parts = LoopParts.of(plan)
    assert parts is not None
    return _LoopWriter(plan, parts).write()


class _LoopWriter:
    """Its methods write instructions. A node's value is a `Value`, or a `ByLevel` if it has levels."""

    # Where the writing has got to in the program's loops:
    _team: Value
    _team_state: Array
    _generators: Generators
    _row: Value

    def __init__(self, plan: Plan, parts: LoopParts) -> None:
        self._plan = plan
        self._parts = parts
        program = Program()
        self._program = program
        self._n_rows = program.integer("n_rows")
        self._n_teams = program.integer("n_teams")
        self._first_step = program.integer("first_step")
        self._stop_step = program.integer("stop_step")
        self._steps = program.array("steps", np.int64)
        self._given = program.array("given")
        self._from_numpy = program.array("from_numpy")
        self._states = program.array("states")
        self._field_starts = program.array("field_starts", np.int64)
        self._arrivals = program.array("arrivals", np.int64)
        self._n_seen = program.array("n_seen", np.int64)
        self._columns = {}
        for number, rule in enumerate(plan.drawn):
            self._columns[rule.column] = program.array(f"column{number}", column_type(rule))
        self._scratch = ScratchTable(program, program.array("scratch"))

        self._constants = self._read_constants(program.array("constants"))
        self._known: dict[Node, Any] = {}
        """The values that have been written, and may be used at this point of the program."""

    def write(self) -> WrittenLoop:
        program = self._program
        with program.loop(0, self._n_teams) as team:
            state_length = self._field_starts[len(self._parts.fields)]
            self._team = team
            self._team_state = self._states + team * state_length * LANES
            self._generators = Generators(self._scratch, self._team_state)
            with program.loop(self._first_step, self._stop_step) as step:
                self._draw_step(step)
                self._take_in_arrivals(step + 1)
        return WrittenLoop(self._parts, program.kernel(), self._scratch.rows)

    def _read_constants(self, constants: Array) -> dict[Node, Value | ByLevel]:
        nodes = self._parts.constants
        *starts, _ = starts_of([node.width for node in nodes])
        values = {}
        for node, start in zip(nodes, starts, strict=True):
            own = constants + start
            values[node] = self._read(node, own.__getitem__)
        return values

    def _read_from_numpy(self) -> dict[Node, Value | ByLevel]:
        nodes = self._parts.from_numpy
        *starts, n_values = starts_of([node.width for node in nodes])
        of_team = self._from_numpy + self._team * n_values * LANES
        values = {}
        for node, start in zip(nodes, starts, strict=True):
            own = of_team + start * LANES
            values[node] = self._read(node, own.load)
        return values

    def _read(self, node: Node, at_level: Callable[[Any], Value]) -> Value | ByLevel:
        """A node's value, from a function that reads it at one level."""
        if node.width:
            return ByLevel(self._scratch, node.width, at_level)
        return at_level(0)

    def _draw_step(self, step: Value) -> None:
        """Draw a step's rows. What they share is computed before the loop over them."""
        program = self._program
        laws = [law_of(rule) for rule in self._plan.drawn]
        self._known = self._constants | self._read_from_numpy()
        for node in self._plan.nodes:
            if not node.by_row and node in self._parts.computed:
                self._value(node)
        shared = {}
        for law in laws:
            if not any(node.by_row for node in law.parameters):
                shared[law] = self._prepare(law)

        with program.loop(self._steps[step], self._steps[step + 1]) as row:
            self._row = row
            for number, law in enumerate(laws):
                is_valid, prepared = shared[law] if law in shared else self._prepare(law)
                with program.when(~is_valid):
                    program.leave((self._team * self._n_rows + row) * len(laws) + number)
                drawn = law.emit(self._generators, prepared)
                self._known[law.column] = drawn
                self._row_of_column(law.column).store(self._team, drawn)

    def _prepare(self, law: Law) -> tuple[Value, Any]:
        """Whether the law's parameters are valid, and what it needs of them to draw a row."""
        return law.prepare([self._value(node) for node in law.parameters])

    def _row_of_column(self, column: Node) -> Array:
        return self._columns[column] + self._row * self._n_teams * LANES

    def _value(self, node: Node) -> Any:
        """The node's value. First it writes whatever must be computed for that."""
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: Node) -> Value | ByLevel:
        if node in self._parts.given:
            return self._given[self._n_rows * self._parts.given.index(node) + self._row]
        if node in self._columns:
            return self._row_of_column(node).load(self._team).to(FLOAT)

        operands = [self._value(arg) for arg in node.args]
        if node.op == "past":
            return self._read_summary(node, *operands)
        if node.op not in OPERATIONS:
            return self._elementwise(node, self._noise_function(node), operands)
        operation = OPERATIONS[node.op]
        function: Any = operation.compiled
        if operation.shape == "elementwise":
            return self._elementwise(node, function, operands)
        if node.value is None:
            return function(self._scratch, *operands)
        return function(self._scratch, *operands, node.value)

    def _elementwise(
        self, node: Node, function: Callable[..., Value], operands: list[Any]
    ) -> Value | ByLevel:
        """A function of single values, applied at each of the node's levels if it has any."""
        if not node.width:
            return function(*operands)

        def at_level(level: Value) -> Value:
            return function(*(at(operand, level) for operand in operands))

        return self._scratch.filled(node.width, at_level)

    def _noise_function(self, node: Node) -> Callable[..., Value]:
        """The generators' method for the node's distribution. Some have another for ranked draws."""
        ranked_name = f"ranked_{node.op}"
        if node.value[-1] == RANKED and hasattr(self._generators, ranked_name):
            return getattr(self._generators, ranked_name)
        return getattr(self._generators, node.op)

    def _read_summary(self, node: Node, group: Value | None = None) -> Value | ByLevel:
        summary = node.value
        first_cell = self._first_cell(summary, group)
        result: Any = cells_type(summary).result

        def at_level(level: Any) -> Value:
            return result(self._fields(summary, first_cell + level))

        return self._read(node, at_level)

    def _first_cell(self, summary: Summary, group: Value | None) -> Any:
        """The cell of a group's first level. Its other levels follow."""
        if group is None:
            return 0
        return group.to(INTEGER) * max(summary.width, 1)

    def _tables(self, summary: Summary) -> dict[str, Array]:
        """Where each of the summary's fields is in the team's state."""
        tables = {}
        for position, (owner, field) in enumerate(self._parts.fields):
            if owner is summary:
                tables[field] = self._team_state + self._field_starts[position] * LANES
        return tables

    def _fields(self, summary: Summary, cell: Any) -> dict[str, Value]:
        return {field: table.load(cell) for field, table in self._tables(summary).items()}

    def _take_in_arrivals(self, step: Value) -> None:
        """Add to the summaries the rows that this step is the first to see."""
        awaited = self._parts.awaited_outcomes
        for position, outcomes in enumerate(awaited):
            n_seen_before = self._n_seen[(step - 1) * len(awaited) + position]
            n_seen = self._n_seen[step * len(awaited) + position]
            with self._program.loop(n_seen_before, n_seen) as arrival:
                self._row = self._arrivals[self._n_rows * position + arrival]
                self._known = dict(self._constants)
                for summary in self._parts.summaries:
                    if summary.outcomes == outcomes:
                        for feed in summary.feeds:
                            self._add_row(summary, feed)

    def _add_row(self, summary: Summary, feed: Feed) -> None:
        """Add the row's value to the cell of its group and level, in each lane where it isn't missing."""
        x = self._value(feed.values[0])
        group = None if feed.group is None else self._value(feed.group)
        first_cell = self._first_cell(summary, group)
        level = self._program.value(0) if feed.level is None else self._value(feed.level)
        row = self._row.to(FLOAT)
        is_present = x == x  # NaN is unequal to itself

        differs_by_lane = level.wide
        if differs_by_lane and summary.width <= _MOST_TO_VISIT:
            level_if_present = where(is_present, level, _NO_LEVEL)
            with self._program.loop(0, summary.width) as code:
                self._update_cell(summary, first_cell + code, x, row, level_if_present == code)
        else:
            self._update_cell(summary, first_cell + level.to(INTEGER), x, row, is_present)

    def _update_cell(self, summary: Summary, cell: Value, x: Value, row: Value, in_lanes: Value) -> None:
        with_row = cells_type(summary).with_row
        assert with_row is not None
        before = self._fields(summary, cell)
        tables = self._tables(summary)
        for field, after in with_row(before, x, row).items():
            tables[field].store(cell, where(in_lanes, after, before[field]))
