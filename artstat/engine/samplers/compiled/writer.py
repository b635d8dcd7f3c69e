"""Writing a plan as one compiled loop over its rows, with a copy in each lane.

Nothing that a user wrote reaches the program. Constants are passed in an array, which also lets designs that
differ only in them share a compilation.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from artstat.compiler.nodes import RANKED, Feed, Node, Summary
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.plan import Plan
from artstat.data.log import code_type
from artstat.engine.laws.base import Law, law_of
from artstat.engine.samplers.compiled.parts import Parts, cells_of, starts_of
from artstat.native.draws import Generators
from artstat.native.levels import ByLevel, Scratch, at
from artstat.native.program import LANES, Array, Program
from artstat.native.values import FLOAT, INTEGER, Value, where

_MOST_TO_VISIT = 8
"""Up to so many levels, it is quicker to visit each in all lanes than to find each lane its own."""


class Writer:
    """The loop draws the steps from `first_step` up to `last_step`, for each of `teams` of lanes in turn.

    A team has a table in `states`, with its generators and then each summary's fields from their `starts`,
    and another in `outside`. The loop gives -1; or where a distribution was undefined, as an index into
    (teams, rows, drawn variables).
    """

    def __init__(self, plan: Plan, parts: Parts) -> None:
        self._plan, self._parts, self._program = plan, parts, (program := Program())
        self._n, self._teams = program.integer("n"), program.integer("teams")
        self._given, self._constants = program.array("given"), program.array("constants")
        self._starts = program.array("starts", np.int64)
        self._columns = {
            rule.column: program.array(f"column{i}", code_type(rule.size) if rule.size else float)
            for i, rule in enumerate(plan.drawn)
        }
        self.scratch = Scratch(program, program.array("scratch"))
        self._known: dict[Node, Any] = {}
        starts = starts_of([node.width for node in parts.constants])
        self._always = {
            node: self._read(node, (self._constants + start).__getitem__)
            for node, start in zip(parts.constants, starts, strict=False)
        }
        states = program.array("states")
        with program.loop(0, self._teams) as self._team:
            self._state = states + self._team * self._starts[len(parts.fields)] * LANES
            self._generators = Generators(self.scratch, self._state)
            with program.loop(program.integer("first_step"), program.integer("last_step")) as step:
                self._draw(step)
                self._reveal(step + 1)
        self.kernel = program.kernel()

    def _draw(self, step: Value) -> None:
        """What the step's rows share comes before the loop over them."""
        program, parts, laws = self._program, self._parts, [*map(law_of, self._plan.drawn)]
        *starts, height = starts_of([node.width for node in parts.outside])
        steps = program.array("steps", np.int64)
        outside = program.array("outside") + self._team * height * LANES
        self._known = self._always | {
            node: self._read(node, (outside + start * LANES).load)
            for node, start in zip(parts.outside, starts, strict=True)
        }
        for node in (x for x in self._plan.nodes if not x.by_row and x in parts.computed):
            self._value(node)
        shared = {law: self._prepared(law) for law in laws if not any(x.by_row for x in law.parameters)}
        with program.loop(steps[step], steps[step + 1]) as self._row:
            for number, law in enumerate(laws):
                valid, prepared = shared.get(law) or self._prepared(law)
                with program.when(~valid):
                    program.leave((self._team * self._n + self._row) * len(laws) + number)
                self._known[law.column] = drawn = law.emit(self._generators, prepared)
                self._column(law.column).store(self._team, drawn)

    def _prepared(self, law: Law) -> tuple[Value, Any]:
        return law.prepare([self._value(node) for node in law.parameters])

    def _value(self, node: Node) -> Any:
        """A `Value`, or a `ByLevel`. First it writes whatever must be computed for that."""
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _read(self, node: Node, level: Callable[[Any], Value]) -> Value | ByLevel:
        return ByLevel(self.scratch, node.width, level) if node.width else level(0)

    def _column(self, node: Node) -> Array:
        return self._columns[node] + self._row * self._teams * LANES

    def _compute(self, node: Node) -> Value | ByLevel:
        if node in self._parts.given:
            return self._given[self._n * self._parts.given.index(node) + self._row]
        if node in self._columns:
            return self._column(node).load(self._team).to(FLOAT)
        operands = [self._value(arg) for arg in node.args]
        if node.op == "past":
            first, result = self._first_cell(node.value, *operands), cells_of(node.value).result
            return self._read(node, lambda level: result(self._fields(node.value, first + level)))  # type: ignore[arg-type, return-value]
        form: Any = OPERATIONS[node.op].compiled if node.op in OPERATIONS else self._noise(node)
        if node.op in OPERATIONS and OPERATIONS[node.op].shape != "elementwise":
            return form(self.scratch, *operands, *[node.value] * (node.value is not None))
        if not node.width:
            return form(*operands)
        return self.scratch.filled(node.width, lambda level: form(*(at(x, level) for x in operands)))

    def _noise(self, node: Node) -> Callable[..., Value]:
        draw = getattr(self._generators, node.op)
        return getattr(self._generators, f"ranked_{node.op}", draw) if node.value[-1] == RANKED else draw

    def _first_cell(self, summary: Summary, group: Value | None = None) -> Any:
        return 0 if group is None else group.to(INTEGER) * max(summary.width, 1)

    def _tables(self, summary: Summary) -> dict[str, Array]:
        places = enumerate(self._parts.fields)
        return {field: self._state + self._starts[i] * LANES for i, (own, field) in places if own is summary}

    def _fields(self, summary: Summary, cell: Any) -> dict[str, Value]:
        return {field: table.load(cell) for field, table in self._tables(summary).items()}

    def _reveal(self, step: Value) -> None:
        """Take in the rows that this step is the first to see. `shown` has how many each step sees in all."""
        program, waits = self._program, self._parts.waits
        shown, arrivals = program.array("shown", np.int64), program.array("arrivals", np.int64)
        for i, outcomes in enumerate(waits):
            with program.loop(shown[(step - 1) * len(waits) + i], shown[step * len(waits) + i]) as arrival:
                self._row, self._known = arrivals[self._n * i + arrival], dict(self._always)
                for summary in (x for x in self._parts.summaries if x.outcomes == outcomes):
                    for feed in summary.feeds:
                        self._feed(summary, feed)

    def _feed(self, summary: Summary, feed: Feed) -> None:
        x, with_row = self._value(feed.values[0]), cast(Any, cells_of(summary).with_row)
        first = self._first_cell(summary, self._value(feed.group) if feed.group else None)
        level, row = self._value(feed.level) if feed.level else self._program.value(0), self._row.to(FLOAT)

        def add(code: Value, counts: Value) -> None:
            old, tables = self._fields(summary, first + code), self._tables(summary)
            for field, new in with_row(old, x, row).items():
                tables[field].store(first + code, where(counts, new, old[field]))

        if not level.wide or summary.width > _MOST_TO_VISIT:
            add(level.to(INTEGER), x == x)
            return
        present = where(x == x, level, -1.0)
        with self._program.loop(0, summary.width) as code:
            add(code, present == code)
