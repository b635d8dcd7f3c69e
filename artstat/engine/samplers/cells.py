"""Drawing counts in place of rows.

Rows of one step that agree in everything the design and the statistic read are interchangeable.
Such a cell needs only the number of its rows at each level, so the work follows cells, not rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.compiler.nodes import Summary
from artstat.compiler.plan import Plan
from artstat.data.classes import crossed, row_classes
from artstat.data.codes import code_type
from artstat.engine.evaluate import Rows
from artstat.engine.given import given_parts
from artstat.engine.laws.base import law_of
from artstat.engine.samplers.plain import Sampler
from artstat.engine.setting import Columns, Setting
from artstat.engine.summaries.history import state_type
from artstat.engine.walk import Walk, most_copies_at_once

_COUNTS_IN_A_BLOCK = 2**22
"""Copies × cells × levels. At 8 bytes each, they take half of what a block may."""


@dataclass(frozen=True)
class Tallies:
    """Some copies of one variable, as the number of each cell's rows at each level."""

    name: str
    counts: np.ndarray
    """(copies, cells, levels)"""
    rows: np.ndarray
    """A row of the log from each cell."""


@dataclass(frozen=True)
class CellSampler(Sampler):
    """The sampler of counts. Its setting has one row for each cell."""

    rows: np.ndarray
    """Each cell's first row in the log."""
    sizes: np.ndarray
    """Each cell's number of rows."""
    observed_counts: np.ndarray
    """(1, cells, levels)"""

    @staticmethod
    def fits(plan: Plan) -> bool:
        if len(plan.drawn) != 1 or plan.weighted or plan.alike is not None:
            return False
        ignores_order = all(state_type(summary).order_free for summary in plan.summaries)
        return ignores_order and law_of(plan.drawn[0]).countable

    @classmethod
    def of(cls, plan: Plan, setting: Setting, statistic_reads: list[np.ndarray]) -> CellSampler:
        sampler, _ = cls.with_cells(plan, setting, statistic_reads)
        return sampler

    @classmethod
    def with_cells(
        cls, plan: Plan, setting: Setting, statistic_reads: list[np.ndarray]
    ) -> tuple[CellSampler, np.ndarray]:
        """The sampler, and each row's cell."""
        (rule,) = plan.drawn
        given = given_parts(plan, setting)
        cell_of_row, rows = row_classes([*_read_by_design(setting, given), *statistic_reads], setting.n_rows)
        n_cells = len(rows)

        columns = {node: values[rows] if node.by_row else values for node, values in given.items()}
        order = rows if setting.order is None else setting.order[rows]
        setting_of_cells = Setting(n_cells, columns, setting.schedule.on_rows(rows), order)

        codes = setting.columns[rule.column][:, 0]
        counts = crossed(cell_of_row, codes, (n_cells, rule.size))
        return cls(plan, setting_of_cells, rows, counts.sum(axis=1), counts[None]), cell_of_row

    @property
    def most_copies(self) -> int:
        """How many copies' counts may be held at once."""
        return _COUNTS_IN_A_BLOCK // self.observed_counts.size

    @property
    def block(self) -> int:
        return int(np.clip(self.most_copies, 1, most_copies_at_once(self.plan)))

    def observed(self) -> Tallies:
        return Tallies(self.plan.drawn[0].name, self.observed_counts, self.rows)

    @np.errstate(all="ignore")
    def draw(self, copies: int, rng: np.random.Generator, earlier: np.ndarray | None = None) -> Tallies:
        """So many copies. `earlier` has the counts of the first cells, if they are already drawn."""
        counts = np.zeros((copies, *self.observed_counts.shape[1:]), dtype=np.int64)
        walk = _CellWalk(self.plan, self.setting, counts, rng)
        if earlier is not None:
            walk.first_row = earlier.shape[1]
            counts[:, : walk.first_row] = earlier
        for _, distribution in walk.conditionals(self.plan.stages[:1]):
            cells = distribution.index
            counts[:, cells] = distribution.counts(self.sizes[cells], copies, rng)
        return Tallies(self.plan.drawn[0].name, counts, self.rows)


def _read_by_design(setting: Setting, given: Columns) -> list[np.ndarray]:
    """The columns by which the design tells rows apart: their steps, their arrivals, and what it reads."""
    schedule = setting.schedule
    step_numbers = np.arange(schedule.n_steps, dtype=code_type(schedule.n_steps))
    columns = [step_numbers.repeat(np.diff(schedule.steps))]
    # Several sets of outcomes may share one object, which need be read only once.
    distinct_arrivals = {id(arrivals): arrivals for arrivals in schedule.arrivals.values()}
    columns += [arrivals.by_row() for arrivals in distinct_arrivals.values()]
    columns += [values[:, 0] for node, values in given.items() if node.by_row]
    return columns


class _CellWalk(Walk):
    """A walk whose rows are cells. Whoever runs it fills in their `counts`: (copies, cells, levels)."""

    def __init__(self, plan: Plan, setting: Setting, counts: np.ndarray, rng: np.random.Generator) -> None:
        super().__init__(plan, setting, len(counts), rng)
        (self._rule,) = plan.drawn
        self._counts = counts

    def add_to_history(self, summaries: list[Summary], rows: Rows) -> None:
        """Each cell enters once at every level, as often as its count there."""
        rule = self._rule
        cells = np.tile(rows.numbers(), rule.size)
        levels = np.arange(rule.size).repeat(rows.count)
        at_every_level = Rows(rows.scene, cells, known={rule.column: levels[:, None]})
        times = self._counts[:, rows.index].T.reshape(-1, self.scene.copies)
        self.history.add(summaries, at_every_level, times)
