"""Drawing a design that adapts, row by row in a compiled loop, with many copies side by side."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from artstat.compiler.nodes import Node, Summary
from artstat.compiler.plan import Plan
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import UndefinedDraw, law_of
from artstat.engine.laws.categorical import WEIGHTS_MUST
from artstat.engine.samplers.compiled.parts import LoopParts, cells_type, starts_of
from artstat.engine.samplers.compiled.writer import WrittenLoop, write_loop
from artstat.engine.samplers.given import given_parts
from artstat.engine.samplers.plain import BLOCK_BYTES, FLOAT_BYTES, Draws, Sampler, column_type, empty_column
from artstat.engine.setting import Columns, Setting
from artstat.engine.summaries.history import History
from artstat.engine.trace import Trace
from artstat.native import draws
from artstat.native.kernel import aligned
from artstat.native.program import LANES, in_teams

_CODES_IN_CACHE = 2**21
"""The copies × rows of a block that stays in the processor's cache."""

_FieldTables = dict[tuple[Summary, str], np.ndarray]
"""Each field of each summary, as a view of the teams' states: (teams, cells, lanes)."""


@dataclass(frozen=True)
class RowLoopSampler(Sampler):
    """The sampler that runs a plan's compiled loop."""

    loop: WrittenLoop
    arguments: dict[str, Any]
    """Those of the loop's arguments that are the same for every block. `write_loop` describes them."""

    @classmethod
    def of(cls, plan: Plan, setting: Setting) -> RowLoopSampler:
        loop = write_loop(plan)
        return cls(plan, setting, loop, _shared_arguments(plan, setting, loop.parts))

    @property
    def bytes_per_copy(self) -> int:
        bytes_per_row = sum(np.dtype(column_type(rule)).itemsize for rule in self.plan.drawn)
        numbers_in_state = int(self.arguments["field_starts"][-1])
        return bytes_per_row * self.setting.n_rows + FLOAT_BYTES * numbers_in_state

    @property
    def block(self) -> int:
        """Few copies, whose rows then stay in the processor's cache; but many if each step calls NumPy."""
        most = min(super().block, BLOCK_BYTES // self.bytes_per_copy)
        if not self.loop.parts.from_numpy:
            most = min(most, _CODES_IN_CACHE // self.setting.n_rows)
        return in_teams(most)

    @property
    def passes(self) -> int:
        return super().passes if self.loop.parts.from_numpy else 1

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        n_teams = -(-copies // LANES)
        states = draws.seeded(n_teams, self.arguments["field_starts"][-1], rng)
        tables = self._emptied_tables(states)
        columns = [empty_column(rule, self.setting.n_rows, n_teams * LANES) for rule in self.plan.drawn]
        run = functools.partial(
            self.loop.kernel,
            **self.arguments,
            **{f"column{number}": column for number, column in enumerate(columns)},
            n_teams=n_teams,
            states=states,
            scratch=aligned((self.loop.scratch_rows, LANES)),
        )

        # The loop runs through all steps at once, unless NumPy has values to compute before each.
        n_steps = len(self.arguments["steps"]) - 1
        pauses = range(n_steps + 1) if self.loop.parts.from_numpy else (0, n_steps)
        for first_step, stop_step in itertools.pairwise(pauses):
            from_numpy = self._values_from_numpy(tables, n_teams, rng)
            fault = run(first_step=first_step, stop_step=stop_step, from_numpy=from_numpy)
            if fault >= 0:
                self._refuse(fault, columns, rng)

        drawn = zip(self.plan.drawn, columns, strict=True)
        return Draws({rule.name: column.T[:copies] for rule, column in drawn})

    def _emptied_tables(self, states: np.ndarray) -> _FieldTables:
        """The summaries' tables in these states, set to what they hold before any row."""
        bounds = itertools.pairwise(self.arguments["field_starts"])
        tables = {}
        for (summary, field), (start, stop) in zip(self.loop.parts.fields, bounds, strict=True):
            table = states[:, start:stop]
            table[:] = cells_type(summary).EMPTY[field]
            tables[summary, field] = table
        return tables

    def _values_from_numpy(self, tables: _FieldTables, n_teams: int, rng: np.random.Generator) -> np.ndarray:
        """The values that NumPy computes for a step, as the loop reads them: (teams, values, lanes)."""
        parts = self.loop.parts
        if not parts.from_numpy:
            return np.zeros(0)
        copies = n_teams * LANES
        history = History(parts.summaries)
        for (summary, field), table in tables.items():
            # These values hold for a whole step, so they read no summary that has `within=`.
            only_group = table[:, : max(summary.width, 1)]
            history[summary].arrays[field] = only_group.swapaxes(0, 1).reshape(1, -1, copies)

        any_row = Rows(Scene(self.setting.columns, copies, rng, history), slice(0, 1))
        values = []
        with np.errstate(all="ignore"):
            for node in parts.from_numpy:
                values.append(np.broadcast_to(any_row.value(node), (max(node.width, 1), 1, copies)))
        by_team = np.concatenate(values).reshape(-1, n_teams, LANES).swapaxes(0, 1)
        return np.ascontiguousarray(by_team, dtype=float)

    @np.errstate(all="ignore")
    def _refuse(self, fault: int, columns: list[np.ndarray], rng: np.random.Generator) -> NoReturn:
        """Raise the error for an undefined distribution. NumPy goes over the same copies, to name it."""
        place, number = divmod(fault, len(columns))
        team, row = divmod(place, self.setting.n_rows)
        law = law_of(self.plan.drawn[number])

        trace = Trace(self.plan, self.setting, LANES, rng)
        for rule, column in zip(self.plan.drawn, columns, strict=True):
            trace.scene.columns[rule.column] = column[:, team * LANES : (team + 1) * LANES]
        trace.history_at(row)
        law.checked(Rows(trace.scene, slice(row, row + 1)))

        # NumPy found no fault, since it drew other noise.
        requirement = WEIGHTS_MUST if law.size else f"It needs {law.needs}."
        raise UndefinedDraw(
            f"{law.name!r} has no valid distribution at {trace.scene.describe(row)} of a copy, for some "
            f"values of its noise. {requirement}"
        )


def _shared_arguments(plan: Plan, setting: Setting, parts: LoopParts) -> dict[str, Any]:
    """The loop's arguments that depend only on the log."""
    n_rows = setting.n_rows
    given = given_parts(plan, setting)
    constants = [given[node].ravel() for node in parts.constants]

    n_cells = {}
    for summary in parts.summaries:
        n_cells[summary] = _most_groups(summary, plan, given) * max(summary.width, 1)
    field_sizes = [n_cells[summary] for summary, _ in parts.fields]

    steps = np.ascontiguousarray(setting.schedule.steps, dtype=np.int64)
    all_arrivals = [setting.schedule.arrivals[outcomes] for outcomes in parts.awaited_outcomes]
    n_seen = np.array([each.times.searchsorted(steps, "right") for each in all_arrivals], dtype=np.int64)
    arriving_rows = [np.arange(n_rows) if each.rows is None else each.rows for each in all_arrivals]
    return {
        "n_rows": n_rows,
        "steps": steps,
        "given": np.array([given[node][:, 0] for node in parts.given], dtype=float),
        "constants": np.concatenate([np.zeros(0), *constants]),
        "field_starts": np.array(starts_of(field_sizes, first=draws.WORDS), dtype=np.int64),
        "n_seen": np.ascontiguousarray(n_seen.T),
        "arrivals": np.array(arriving_rows, dtype=np.int64),
    }


def _most_groups(summary: Summary, plan: Plan, given: Columns) -> int:
    """How many groups the summary needs room for.

    Compiled code checks no bounds, so this covers the groups that are read as well as those that are fed.
    """
    groups = [feed.group for feed in summary.feeds]
    for node in plan.nodes:
        if node.op == "past" and node.value is summary and node.args:
            groups.append(node.args[0])
    return max(_group_count(group, plan, given) for group in groups)


def _group_count(group: Node | None, plan: Plan, given: Columns) -> int:
    """One more than the highest number that this node can give a row's group."""
    if group is None:
        return 1
    if group in given:
        return int(given[group].max()) + 1
    if group.op == "nest":  # each outer group is split by a variable with `value` levels
        return _group_count(group.args[0], plan, given) * group.value
    if group.op == "side":  # one profile of a pair
        return group.value[0]
    return plan.graph.rules[group.value].size
