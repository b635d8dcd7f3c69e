"""Drawing counts in place of rows.

Rows of one step that agree in everything the design and the statistic read are interchangeable.
Such a cell needs only the number of its rows at each level, so the work follows cells, not rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.compiler.nodes import Summary
from artstat.compiler.plan import Plan
from artstat.data.classes import row_classes
from artstat.data.log import code_type
from artstat.engine.evaluate import Rows
from artstat.engine.laws.base import law_of
from artstat.engine.samplers.given import given_parts
from artstat.engine.samplers.plain import Sampler
from artstat.engine.setting import Setting
from artstat.engine.summaries.history import state_type
from artstat.engine.walk import Walk, most_copies_at_once


@dataclass(frozen=True)
class Tallies:
    name: str
    counts: np.ndarray
    """(copies, cells, levels)"""
    rows: np.ndarray
    """A row of the log from each cell."""


@dataclass(frozen=True)
class CellSampler(Sampler):
    """Its setting has one row for each cell."""

    rows: np.ndarray
    sizes: np.ndarray
    observed_counts: np.ndarray

    @classmethod
    def of(cls, plan: Plan, setting: Setting, statistic_reads: list[np.ndarray]) -> CellSampler:
        return cls.with_cells(plan, setting, statistic_reads)[0]

    @classmethod
    def with_cells(
        cls, plan: Plan, setting: Setting, statistic_reads: list[np.ndarray]
    ) -> tuple[CellSampler, np.ndarray]:
        """With each row's cell."""
        n, schedule, rule = setting.n_rows, setting.schedule, plan.drawn[0]
        given = given_parts(plan, setting)
        step = np.arange(len(sizes := np.diff(schedule.steps)), dtype=code_type(len(sizes))).repeat(sizes)
        arrivals = [a.by_row() for a in {id(a): a for a in schedule.arrivals.values()}.values()]
        read = [values[:, 0] for node, values in given.items() if node.by_row]
        cell, rows = row_classes([step, *arrivals, *read, *statistic_reads], n)
        columns = {node: values[rows] if node.by_row else values for node, values in given.items()}
        reduced = Setting(
            len(rows), columns, schedule.on_rows(rows), rows if setting.order is None else setting.order[rows]
        )
        observed = np.bincount(
            cell * rule.size + setting.columns[rule.column][:, 0], minlength=len(rows) * rule.size
        )
        return cls(plan, reduced, rows, np.bincount(cell), observed.reshape(1, len(rows), rule.size)), cell

    @staticmethod
    def fits(plan: Plan) -> bool:
        alone = len(plan.drawn) == 1 and not plan.weighted and plan.alike is None
        order_free = all(state_type(summary).order_free for summary in plan.summaries)
        return alone and order_free and law_of(plan.drawn[0]).countable

    @property
    def most_copies(self) -> int:
        """Whose counts may be held at once."""
        return 2**22 // self.observed_counts.size

    @property
    def block(self) -> int:
        return int(np.clip(self.most_copies, 1, most_copies_at_once(self.plan)))

    def observed(self) -> Tallies:
        return Tallies(self.plan.drawn[0].name, self.observed_counts, self.rows)

    @np.errstate(all="ignore")
    def draw(self, copies: int, rng: np.random.Generator, earlier: np.ndarray | None = None) -> Tallies:
        """The first cells may have their counts from `earlier`."""
        (rule,), walk = self.plan.drawn, Walk(self.plan, self.setting, copies, rng)
        history = walk.history  # a closure over the walk itself would keep each block's counts alive
        counts = np.zeros((copies, *self.observed_counts.shape[1:]), dtype=np.int64)
        if earlier is not None:
            walk.first_row = earlier.shape[1]
            counts[:, : walk.first_row] = earlier

        def add_to_history(summaries: list[Summary], rows: Rows) -> None:
            """Each cell enters once at every level, as often as its count there."""
            cells, levels = rows.numbers(), np.arange(rule.size).repeat(rows.count)
            spread = Rows(rows.scene, np.tile(cells, rule.size), {rule.column: levels[:, None]})
            history.add(summaries, spread, counts[:, rows.index].T.reshape(-1, copies))

        walk.add_to_history = add_to_history  # type: ignore[method-assign]
        for _, found in walk.conditionals(self.plan.stages[:1]):
            counts[:, found.index] = found.counts(self.sizes[found.index], copies, rng)
        return Tallies(rule.name, counts, self.rows)
