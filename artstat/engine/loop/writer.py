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

from artstat.compiler.nodes import RANKED, Node, Summary, ordered
from artstat.compiler.operations import OPERATIONS
from artstat.engine.laws.base import Law, law_of
from artstat.engine.loop.entries import Entry
from artstat.engine.loop.forms import form_of
from artstat.engine.loop.intake import Feeding, Store, declare_timetable, intake_for
from artstat.engine.loop.parts import LoopParts, starts_of
from artstat.engine.loop.posteriors import Posterior
from artstat.engine.loop.second_choice import write_top_two
from artstat.engine.loop.timetable import Horizon
from artstat.engine.loop.ways_out import QuickChances, near_a_tie
from artstat.engine.quadrature import FAMILIES
from artstat.engine.quadrature.compiled import write_chances
from artstat.engine.quadrature.few_normals import write_few_normals
from artstat.engine.setting import column_type
from artstat.native.draws import Generators
from artstat.native.kernel import Kernel
from artstat.native.levels import ByLevel, ScratchTable, at
from artstat.native.program import LANES, Array, Program
from artstat.native.triangles import Triangle
from artstat.native.values import FLOAT, INTEGER, Value, where


@dataclass(frozen=True)
class WrittenLoop:
    """A plan's loop, and what is needed to call it."""

    parts: LoopParts
    kernel: Kernel
    scratch_rows: int


@functools.lru_cache(maxsize=64)
def write_loop(parts: LoopParts) -> WrittenLoop:
    """The loop that draws the steps from `first_step` up to `stop_step`, for each of `n_teams` in turn.

    `LoopInputs` has the arguments that depend only on the log. The others are these arrays:

    - `states`, (teams, numbers, lanes): a team's generators, and then each table of each summary.
    - `from_numpy`, (teams, values, lanes); and `for_numpy`, likewise, which it fills in for the `stop_step`.
    - `column0` and so on, (rows, teams × lanes): each drawn variable, which it fills in.
    - `scratch`, (`scratch_rows`, lanes).
    - If it follows nodes: `followed`, (asked rows, values), which it fills in; and `asked`, which has each
      row's place there, or -1.

    It returns -1; or where a distribution was undefined, as a flat index into (teams, rows, drawn variables).
    """
    return _LoopWriter(parts).write()


class _LoopWriter:
    """Its methods write instructions. A node's value is a `Value`, or a `ByLevel` if it has levels."""

    # Where the writing has got to in the program's loops:
    _team: Value
    _team_state: Array
    _generators: Generators
    _step: Value
    _row: Value
    _fits: dict[Summary, Triangle]

    def __init__(self, parts: LoopParts) -> None:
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
        self._table_starts = program.array("table_starts", np.int64)
        self._ring_rows = program.integer("ring_rows")
        self._ring_steps = program.integer("ring_steps")
        self._step_of_row = program.array("step_of_row", np.int64)
        self._keys = program.array("keys")
        self._penalties = program.array("penalties")
        self._n_groups = program.array("n_groups", np.int64)
        self._columns = {}
        for number, rule in enumerate(parts.drawn):
            self._columns[rule.column] = program.array(f"column{number}", column_type(rule))
        self._scratch = ScratchTable(program, program.array("scratch"))
        self._intakes = {}
        for number, (horizon, summaries) in enumerate(parts.horizons.items()):
            timetable = declare_timetable(program, number)
            stores = functools.partial(self._stores, summaries)
            feeding = Feeding(stores, functools.partial(self._entries, summaries))
            self._intakes[horizon] = intake_for(horizon, self._scratch, timetable, feeding)

        self._constants = self._read_constants(program.array("constants"))
        self._known: dict[Any, Any] = {}
        """The values that have been written, and may be used at this point of the program."""

    def write(self) -> WrittenLoop:
        program = self._program
        with program.loop(0, self._n_teams) as team:
            state_length = self._table_starts[len(self._parts.tables)]
            self._team = team
            self._team_state = self._states + team * state_length * LANES
            self._generators = Generators(self._scratch, self._team_state)
            with program.loop(self._first_step, self._stop_step) as step:
                self._draw_step(step)
                with program.when(self._steps[step + 1] < self._n_rows):  # no row sees the last step
                    for intake in self._intakes.values():
                        intake.take_in(step + 1)
            if self._parts.for_numpy:
                self._write_for_numpy()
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

    def _write_for_numpy(self) -> None:
        nodes = self._parts.for_numpy
        *starts, n_values = starts_of([node.width for node in nodes])
        of_team = self._program.array("for_numpy") + self._team * n_values * LANES
        self._begin_step(self._stop_step)
        for node, start in zip(nodes, starts, strict=True):
            self._store_levels(node, of_team + start * LANES)

    def _store_levels(self, node: Node, table: Array) -> None:
        """Put the node's value at each level in a row of the table."""
        value = self._value(node)
        with self._program.loop(0, max(node.width, 1)) as level:
            table.store(level, at(value, level))

    def _begin_step(self, step: Value) -> None:
        self._step = step
        self._known = dict(self._constants)
        self._fits = {}
        for number, summary in enumerate(self._parts.summaries):
            if summary.kind == "ridge":
                form, portions = self._form_and_portions(summary, self._group(None))
                self._fits[summary] = form.fit(self._scratch, portions, self._penalties[number])
            elif isinstance(summary, Posterior) and summary.moves_by_step:
                form, (portion,) = self._form_and_portions(summary, self._group(None))
                form.begin_step(self._scratch, portion.table)

    def _draw_step(self, step: Value) -> None:
        """Draw a step's rows. What they share is computed before the loop over them."""
        program = self._program
        laws = [law_of(rule) for rule in self._parts.drawn]
        self._begin_step(step)
        self._known |= self._read_from_numpy()
        for node in self._parts.read_in_a_step:
            if not node.by_row and node in self._parts.computed:
                self._value(node)
        shared = {}
        for law in laws:
            if not any(node.by_row for node in law.parameters):
                shared[law] = self._prepare(law)
        self._row = self._steps[step]
        self._write_records(by_row=False)

        with program.loop(self._steps[step], self._steps[step + 1]) as row:
            self._row = row
            for number, law in enumerate(laws):
                fault = (self._team * self._n_rows + row) * len(laws) + number
                if law.firsts is None:
                    self._known[law.column] = self._draw(law, shared.get(law), fault)
                else:
                    self._draw_by_cluster(law, law.firsts, shared.get(law), fault)
            self._write_records(by_row=True)
            if self._parts.followed:
                self._write_followed()

    def _write_records(self, by_row: bool) -> None:
        for record in self._parts.records:
            if record.nodes[0].by_row == by_row:
                self._store_levels(record.nodes[0], self._place_in_ring(record))

    def _draw(self, law: Law, shared: tuple[Value, Any] | None, fault: Value) -> Value:
        """Draw the row, or leave with the `fault`. `shared` is the step's `_prepare`, if it has one."""
        is_valid, prepared = shared or self._prepare(law)
        with self._program.when(~is_valid):
            self._program.leave(fault)
        drawn = law.emit(self._generators, prepared)
        self._row_of_column(law.column, self._row).store(self._team, drawn)
        return drawn

    def _draw_by_cluster(
        self, law: Law, firsts: Node, shared: tuple[Value, Any] | None, fault: Value
    ) -> None:
        """A cluster's first row is drawn, and its later rows repeat that."""
        first_row = self._value(firsts).to(INTEGER)
        known_outside = dict(self._known)
        with self._program.when(first_row == self._row):
            self._draw(law, shared, fault)
        self._known = known_outside
        of_cluster = self._row_of_column(law.column, first_row).load(self._team)
        self._row_of_column(law.column, self._row).store(self._team, of_cluster)

    def _write_followed(self) -> None:
        """All lanes are alike, since nothing is drawn, so the first stands for them."""
        program = self._program
        nodes = self._parts.followed
        *starts, n_values = starts_of([node.width for node in nodes])
        place = program.array("asked", np.int64)[self._row]
        of_row = program.array("followed") + place * n_values
        with program.when(place >= 0):
            for node, start in zip(nodes, starts, strict=True):
                value = self._value(node)
                with program.loop(0, max(node.width, 1)) as level:
                    of_row[start + level] = at(value, level).lane(0)

    def _prepare(self, law: Law) -> tuple[Value, Any]:
        """Whether the law's parameters are valid, and what it needs of them to draw a row."""
        return law.prepare([self._value(node) for node in law.parameters])

    def _row_of_column(self, column: Node, row: Value) -> Array:
        return self._columns[column] + row * self._n_teams * LANES

    def _value(self, node: Node) -> Any:
        """The node's value. First it writes whatever must be computed for that."""
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: Node) -> Value | ByLevel:
        if node in self._parts.given:
            return self._given[self._n_rows * self._parts.given.index(node) + self._row]
        if node in self._columns:
            return self._row_of_column(node, self._row).load(self._team).to(FLOAT)
        if node in self._parts.shortcuts:
            return self._by_shortcut(node)
        if node.op == "top_two":
            return self._top_two(*node.args)

        operands = [self._value(arg) for arg in node.args]
        if node.op == "prob_best":
            rules = self._program.array("rules")
            return write_chances(FAMILIES[node.value], self._scratch, rules, node.width, operands)
        if node.op == "past":
            return self._read_summary(node, *operands)
        if node.op == "then":
            return self._read(node, self._place_in_ring(node.value).load)
        if node.op in ("ridge_mean", "ridge_sd"):
            return self._read_fit(node, operands)
        if node.op == "position":
            return self._elementwise(node, functools.partial(self._position, node), operands)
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

    def _top_two(self, first: Node, keeps_first: Node, chances: Node) -> ByLevel:
        (draw,) = first.args

        def redrawn() -> ByLevel:
            best: Any = OPERATIONS["best"].compiled
            return best(self._scratch, self._compute(draw))

        integrated: Any = functools.partial(self._compute, chances)
        return write_top_two(self._value(first), self._value(keeps_first), redrawn, integrated)

    def _by_shortcut(self, node: Node) -> ByLevel:
        quick = self._quick_chances(node)
        if node.op == "best":
            return quick.or_drawn(self._generators)
        is_near_a_tie = self._foresees_a_tie(node, quick.chances)
        return quick.or_integrated(FAMILIES[node.value], self._program.array("rules"), is_near_a_tie)

    def _quick_chances(self, node: Node) -> QuickChances:
        shortcut = self._parts.shortcuts[node]
        if shortcut.posterior is None:
            mu, sigma = map(self._value, node.args[:2])
            chances = write_few_normals(self._scratch, mu, sigma, node.width, shortcut.open_levels)
            return QuickChances(chances, [mu, sigma], shortcut.open_levels)
        reader = shortcut.posterior
        group = self._group(self._value(reader.args[0]) if reader.args else None)
        form, (portion,) = self._form_and_portions(reader.value, group)
        return form.read(self._scratch, portion.table, group)

    def _foresees_a_tie(self, chances: Node, quick: ByLevel) -> Value:
        """Whether a shortcut's chances would nearly tie a comparison, in any row that they serve."""
        shortcuts = self._parts.shortcuts
        comparisons = shortcuts[chances].comparisons
        first = self._row if chances.by_row else self._steps[self._step]
        rows_differ = not chances.by_row and any(node.by_row for node in comparisons)
        stop = self._steps[self._step + 1] if rows_differ else first + 1

        known_outside = dict(self._known)
        self._known[chances] = quick
        has_tie = self._program.variable(False)
        with self._program.loop(first, stop) as self._row:
            for node in ordered(comparisons):
                if node in shortcuts and node not in self._known:
                    self._known[node] = self._quick_chances(node).chances
            for comparison in comparisons:
                left, right = map(self._value, comparison.args)
                has_tie.set(has_tie.get() | near_a_tie(self._scratch, left, right, comparison.width))
        self._known = known_outside
        self._row = first
        return has_tie.get()

    def _position(self, lookup: Node, x: Value) -> Value:
        """Where x stands among the look-up's keys, or -1."""
        lookups = self._parts.lookups
        keys = self._keys + starts_of([len(node.value) for node in lookups])[lookups.index(lookup)]
        position = self._program.variable(-1.0)
        with self._program.loop(0, len(lookup.value)) as place:
            position.set(where(x == keys[place], place.to(FLOAT), position.get()))
        return position.get()

    def _noise_function(self, node: Node) -> Callable[..., Value]:
        """The generators' method for the node's distribution. Some have another for ranked draws."""
        ranked_name = f"ranked_{node.op}"
        if node.value[-1] == RANKED and hasattr(self._generators, ranked_name):
            return getattr(self._generators, ranked_name)
        return getattr(self._generators, node.op)

    def _read_summary(self, node: Node, own_group: Value | None = None) -> Value | ByLevel:
        group = self._group(own_group)
        form, portions = self._form_and_portions(node.value, group)
        return self._read(node, functools.partial(form.result, portions, group))

    def _read_fit(self, node: Node, features: list[Any]) -> ByLevel:
        """A fit's mean and sd at the same features are computed together."""
        summary = node.value
        key = (summary, node.args)
        if key not in self._known:
            form: Any = form_of(summary)
            self._known[key] = form.predictions(self._scratch, self._fits[summary], features, node.width)
        return self._known[key][node.op]

    def _group(self, group: Value | None) -> Value:
        return self._program.value(0 if group is None else group, INTEGER)

    def _form_and_portions(self, summary: Summary, group: Value) -> tuple[Any, Any]:
        store = self._store(summary)
        return store.form, self._intakes[Horizon.of(summary)].portions(store, group, self._step)

    def _store(self, summary: Summary) -> Store:
        form: Any = form_of(summary)
        by_lane = any(feed.group in self._parts.computed for feed in summary.feeds)
        n_groups = self._n_groups[self._parts.summaries.index(summary)]
        return Store(form, self._tables(summary), n_groups, by_lane)

    def _stores(self, summaries: list[Summary]) -> list[Store]:
        return [self._store(summary) for summary in summaries]

    def _tables(self, summary: Summary) -> dict[str, Array]:
        """Where each of the summary's tables is in the team's state."""
        tables = {}
        for position, (owner, name) in enumerate(self._parts.tables):
            if owner is summary:
                tables[name] = self._team_state + self._table_starts[position] * LANES
        return tables

    def _place_in_ring(self, record: Summary) -> Array:
        """Where the row's recorded value is, until another takes its place. A step's rows may share one."""
        if record.nodes[0].by_row:
            place = self._row & (self._ring_rows - 1)  # the remainder, since the length is a power of two
        else:
            place = self._step_of_row[self._row] & (self._ring_steps - 1)
        return self._tables(record)["ring"] + place * max(record.width, 1) * LANES

    def _entries(self, summaries: list[Summary], row: Value) -> list[tuple[Store, Entry]]:
        """What an earlier row gives to each feed of these summaries."""
        self._row = row
        self._known = dict(self._constants)
        entries = []
        for summary in summaries:
            store = self._store(summary)
            for number, feed in enumerate(summary.feeds):
                values = [self._value(node) for node in feed.values]
                level = self._program.value(0) if feed.level is None else self._value(feed.level)
                group = self._group(None if feed.group is None else self._value(feed.group))
                entries.append((store, Entry(values, level, group, row.to(FLOAT), number)))
        return entries
