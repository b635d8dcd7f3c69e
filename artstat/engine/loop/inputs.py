"""What a compiled loop needs of a log, and the size of each table in its state."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Node, Summary
from artstat.engine.given import given_among
from artstat.engine.loop.forms import form_of
from artstat.engine.loop.parts import LoopParts
from artstat.engine.loop.rounding import horizons_as_in_numpy
from artstat.engine.loop.timetable import Horizon, Timetable, type_of_field
from artstat.engine.quadrature.compiled import rule_table
from artstat.engine.setting import Columns, Setting
from artstat.native import draws


@dataclass(frozen=True)
class LoopInputs:
    """It is the same for every block of copies."""

    arguments: dict[str, Any]
    """
    - `n_rows`, and `steps`: the schedule's bounds.
    - `given`, (nodes, rows); `constants` and the look-ups' `keys`, end to end.
    - `penalties` and `n_groups`: one for each summary.
    - `table_starts`: where each of the summaries' tables begins in a state, and then where the last ends.
    - `rules`: the quadrature's, if it has one.
    - `ring_rows`: how many rows' recorded values are kept. `ring_steps` is the same for values that hold
      for a whole step, which a row finds by `step_of_row`.
    - Each field of each horizon's `Timetable`, with the horizon's number after its name.
    """
    initial: list[np.ndarray]
    """For each table, the numbers that it repeats before any row. There are none if it starts as zeros."""

    @classmethod
    def of(cls, parts: LoopParts, setting: Setting) -> LoopInputs:
        given = given_among([*parts.given, *parts.constants], {rule.name for rule in parts.drawn}, setting)
        steps = np.ascontiguousarray(setting.schedule.steps, dtype=np.int64)
        as_in_numpy = horizons_as_in_numpy(parts, given, setting.n_rows)
        timetables = {}
        for horizon in parts.horizons:
            timetables[horizon] = Timetable.of(horizon, setting.schedule, horizon in as_in_numpy)

        ring_rows = 1
        ring_steps = 1
        step_of_row = np.zeros(0, dtype=np.int64)
        if parts.records:
            reach = max(timetable.reach(steps) for timetable in timetables.values())
            step_of_row = np.arange(len(steps) - 1, dtype=np.int64).repeat(np.diff(steps))
            earliest_read = step_of_row[(steps[1:] - max(reach, 1)).clip(min=0)]
            ring_rows = _ring_length(reach)
            ring_steps = _ring_length(int((np.arange(1, len(steps)) - earliest_read).max(initial=1)))

        n_groups = {summary: _most_groups(summary, parts, given) for summary in parts.summaries}
        sizes = []
        initial = []
        for summary, name in parts.tables:
            timetable = timetables.get(Horizon.of(summary))
            ring_length = ring_rows if summary.nodes[0].by_row else ring_steps
            size, numbers = _table(summary, name, n_groups[summary], ring_length, timetable)
            sizes.append(size)
            initial.append(numbers)

        arguments = {
            "n_rows": setting.n_rows,
            "steps": steps,
            "given": np.array([given[node][:, 0] for node in parts.given], dtype=float),
            "constants": np.concatenate([np.zeros(0), *(given[node].ravel() for node in parts.constants)]),
            "keys": np.array([key for node in parts.lookups for key in node.value], dtype=float),
            "penalties": np.array([summary.ridge for summary in parts.summaries], dtype=float),
            "n_groups": np.array(list(n_groups.values()), dtype=np.int64),
            "table_starts": np.cumsum([draws.WORDS, *sizes], dtype=np.int64),
            "ring_rows": ring_rows,
            "ring_steps": ring_steps,
            "step_of_row": step_of_row,
        }
        if parts.top_twos or any(node.op == "prob_best" for node in parts.computed):
            arguments["rules"] = rule_table()
        for number, timetable in enumerate(timetables.values()):
            for name, array in vars(timetable).items():
                arguments[f"{name}{number}"] = np.ascontiguousarray(array, dtype=type_of_field(name))
        return cls(arguments, initial)

    @property
    def numbers_in_state(self) -> int:
        return int(self.arguments["table_starts"][-1])

    def first_states(self, n_teams: int, rng: np.random.Generator) -> np.ndarray:
        """The teams' states before any row: (teams, numbers, lanes)."""
        states = draws.seeded(n_teams, self.numbers_in_state, rng)
        bounds = itertools.pairwise(self.arguments["table_starts"])
        for numbers, (start, stop) in zip(self.initial, bounds, strict=True):
            if len(numbers):
                states[:, start:stop] = np.tile(numbers, (stop - start) // len(numbers))[:, None]
        return states


def _ring_length(n_kept: int) -> int:
    """The least power of two that holds so many."""
    return 2 ** max(n_kept - 1, 0).bit_length()


def _table(
    summary: Summary, name: str, n_groups: int, ring_length: int, timetable: Timetable | None
) -> tuple[int, np.ndarray]:
    """The size of one of the tables that `tables_of` names, and its entry in `LoopInputs.initial`."""
    zeros = np.zeros(0)
    if name == "ring":
        return ring_length * max(summary.width, 1), zeros
    if name == "faded_at":
        return n_groups, zeros
    form: Any = form_of(summary)
    assert timetable is not None
    if name == "saved":
        return timetable.longest_stack * len(summary.feeds) * form.size_of_change, zeros
    return n_groups * form.size, form.initial()


def _most_groups(summary: Summary, parts: LoopParts, given: Columns) -> int:
    """How many groups the summary needs room for.

    Compiled code checks no bounds, so this covers the groups that are read as well as those that are fed.
    """
    groups = [feed.group for feed in summary.feeds]
    for node in parts.computed:
        if node.op == "past" and node.value is summary and node.args:
            groups.append(node.args[0])
    return max(_group_count(group, parts.graph, given) for group in groups)


def _group_count(group: Node | None, graph: Graph, given: Columns) -> int:
    """One more than the highest number that this node can give a row's group."""
    if group is None:
        return 1
    if group in given:
        return int(given[group].max()) + 1
    if group.op == "nest":  # each outer group is split by a variable with `value` levels
        return _group_count(group.args[0], graph, given) * group.value
    if group.op == "side":  # one profile of a pair
        return group.value[0]
    return graph.rules[group.value].size
