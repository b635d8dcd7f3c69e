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
from artstat.engine.samplers.compiled.parts import Parts, cells_of, starts_of
from artstat.engine.samplers.compiled.writer import Writer
from artstat.engine.samplers.given import given_parts
from artstat.engine.samplers.plain import BLOCK_BYTES, Draws, Sampler, empty_column
from artstat.engine.setting import Columns, Setting
from artstat.engine.summaries.history import History
from artstat.engine.trace import Trace
from artstat.native import draws
from artstat.native.kernel import Kernel, aligned
from artstat.native.program import LANES, in_teams


@functools.lru_cache(maxsize=64)
def _written(plan: Plan) -> tuple[Parts, Kernel, int]:
    """With the rows of scratch that it needs."""
    parts = Parts.of(plan)
    assert parts is not None
    writer = Writer(plan, parts)
    return parts, writer.kernel, writer.scratch.rows


@dataclass(frozen=True)
class RowLoopSampler(Sampler):
    parts: Parts
    kernel: Kernel
    scratch_rows: int
    arguments: dict[str, Any]

    @classmethod
    def of(cls, plan: Plan, setting: Setting) -> RowLoopSampler:
        (parts, kernel, scratch_rows), n = _written(plan), setting.n_rows
        given = given_parts(plan, setting)
        cells = {x: _most_groups(x, plan, given) * max(x.width, 1) for x in parts.summaries}
        steps = np.ascontiguousarray(setting.schedule.steps, dtype=np.int64)
        arrivals = [setting.schedule.arrivals[outcomes] for outcomes in parts.waits]
        shown = np.array([x.times.searchsorted(steps, "right") for x in arrivals], dtype=np.int64)
        arguments = {
            "n": n,
            "steps": steps,
            "given": np.array([given[node][:, 0] for node in parts.given], dtype=float),
            "constants": np.concatenate([np.zeros(0), *(given[node].ravel() for node in parts.constants)]),
            "starts": np.array(starts_of([cells[x] for x, _ in parts.fields], draws.WORDS), dtype=np.int64),
            "shown": np.ascontiguousarray(shown.T),
            "arrivals": np.array(
                [np.arange(n) if x.rows is None else x.rows for x in arrivals], dtype=np.int64
            ),
        }
        return cls(plan, setting, parts, kernel, scratch_rows, arguments)

    @property
    def bytes_per_copy(self) -> int:
        columns = sum(empty_column(rule, 0, 0).itemsize for rule in self.plan.drawn)
        return columns * self.setting.n_rows + 8 * int(self.arguments["starts"][-1])

    @property
    def block(self) -> int:
        """Few copies, whose rows then stay in the processor's cache; but many if each step calls NumPy."""
        most = min(super().block, BLOCK_BYTES // self.bytes_per_copy)
        return in_teams(most if self.parts.outside else min(most, 2**21 // self.setting.n_rows))

    @property
    def passes(self) -> int:
        return super().passes if self.parts.outside else 1

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        teams, starts = -(-copies // LANES), self.arguments["starts"]
        states = draws.seeded(teams, starts[-1], rng)
        fields = dict(
            zip(self.parts.fields, (states[:, a:b] for a, b in itertools.pairwise(starts)), strict=True)
        )
        for (summary, field), table in fields.items():
            table[:] = cells_of(summary).EMPTY[field]
        columns = [empty_column(rule, self.setting.n_rows, teams * LANES) for rule in self.plan.drawn]
        run = functools.partial(
            self.kernel,
            **self.arguments,
            **{f"column{i}": column for i, column in enumerate(columns)},
            teams=teams,
            states=states,
            scratch=aligned((self.scratch_rows, LANES)),
        )
        steps = len(self.arguments["steps"]) - 1
        for first, last in itertools.pairwise(range(steps + 1) if self.parts.outside else (0, steps)):
            outside = self._outside(fields, teams, rng)
            if (fault := run(first_step=first, last_step=last, outside=outside)) >= 0:
                self._refuse(fault, columns, rng)
        return Draws({rule.name: x.T[:copies] for rule, x in zip(self.plan.drawn, columns, strict=True)})

    def _outside(
        self, fields: dict[tuple[Summary, str], np.ndarray], teams: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The values that NumPy computes for a step, as the loop reads them. None has `within=`."""
        if not self.parts.outside:
            return np.zeros(0)
        history, copies = History(self.parts.summaries), teams * LANES
        for (summary, field), table in fields.items():
            history[summary].arrays[field] = (
                table[:, : max(summary.width, 1)].swapaxes(0, 1).reshape(1, -1, copies)
            )
        rows = Rows(Scene(self.setting.columns, copies, rng, history), slice(0, 1))
        with np.errstate(all="ignore"):
            values = [
                np.broadcast_to(rows.value(x), (max(x.width, 1), 1, copies)) for x in self.parts.outside
            ]
        return np.ascontiguousarray(
            np.concatenate(values).reshape(-1, teams, LANES).swapaxes(0, 1), dtype=float
        )

    @np.errstate(all="ignore")
    def _refuse(self, fault: int, columns: list[np.ndarray], rng: np.random.Generator) -> NoReturn:
        """NumPy goes over the same copies, to name the weights."""
        place, number = divmod(fault, len(columns))
        (team, row), trace = divmod(place, self.setting.n_rows), Trace(self.plan, self.setting, LANES, rng)
        for rule, column in zip(self.plan.drawn, columns, strict=True):
            trace.scene.columns[rule.column] = column[:, team * LANES : (team + 1) * LANES]
        trace.history_at(row)
        (law := law_of(self.plan.drawn[number])).checked(Rows(trace.scene, slice(row, row + 1)))
        raise UndefinedDraw(  # other noise was drawn this time
            f"{law.name!r} has no valid distribution at {trace.scene.describe(row)} of a copy, for some "
            f"values of its noise. {WEIGHTS_MUST if law.size else f'It needs {law.needs}.'}"
        )


def _most_groups(summary: Summary, plan: Plan, given: Columns) -> int:
    """Compiled code checks no bounds, so this covers the groups that are read and those that are fed."""
    read = [node.args[0] for node in plan.nodes if node.op == "past" and node.value is summary and node.args]
    return max(_group_count(group, plan, given) for group in (*read, *(feed.group for feed in summary.feeds)))


def _group_count(group: Node | None, plan: Plan, given: Columns) -> int:
    if group is None:
        return 1
    if group in given:
        return int(given[group].max()) + 1
    if group.op == "nest":
        return _group_count(group.args[0], plan, given) * group.value
    return group.value[0] if group.op == "side" else plan.graph.rules[group.value].size
