"""Drawing counts in place of rows.

Rows of one step that agree in everything the design and the statistic read are interchangeable.
Such a cell needs only the number of its rows at each level, so the work follows cells, not rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.compiler.nodes import Noise, Summary, ordered, summaries_in
from artstat.compiler.plan import Plan
from artstat.data.classes import row_classes
from artstat.engine import conditionals
from artstat.engine.evaluate import Rows
from artstat.engine.given import given_parts
from artstat.engine.quota import QuotaLaw, deal
from artstat.engine.setting import Setting
from artstat.engine.walk import Walk, most_copies_at_once


@dataclass(frozen=True)
class Tallies:
    name: str
    counts: np.ndarray
    """(copies, cells, levels)"""
    rows: np.ndarray
    """A row of the log from each cell."""


@dataclass(frozen=True)
class CellSampler:
    plan: Plan
    setting: Setting
    """With one row for each cell."""
    rows: np.ndarray
    sizes: np.ndarray
    observed_counts: np.ndarray

    @classmethod
    def of(cls, plan: Plan, setting: Setting, statistic_reads: list[np.ndarray]) -> CellSampler:
        n, schedule, rule = setting.n_rows, setting.schedule, plan.drawn[0]
        given = given_parts(plan, setting)
        step = np.repeat(np.arange(len(schedule.steps) - 1), np.diff(schedule.steps))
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
        return cls(plan, reduced, rows, np.bincount(cell), observed.reshape(1, len(rows), rule.size))

    @staticmethod
    def fits(plan: Plan) -> bool:
        if len(plan.drawn) > 1 or not plan.drawn[0].size or plan.weighted or plan.alike is not None:
            return False
        order_free = all(summary.kind in ("sum", "squares", "ridge") for summary in summaries_in(plan.roots))
        # A Quota draws its noise once per batch, whatever kind it is.
        return order_free and (
            plan.drawn[0].quota or all(node.noise < Noise.PER_ROW for node in ordered(plan.roots))
        )

    @property
    def block(self) -> int:
        return int(np.clip(2**22 // self.observed_counts.size, 1, most_copies_at_once(self.plan)))

    def observed(self) -> Tallies:
        return Tallies(self.plan.drawn[0].name, self.observed_counts, self.rows)

    def draw(self, copies: int, rng: np.random.Generator) -> Tallies:
        stage, rule = self.plan.stages[0], self.plan.drawn[0]
        walk = _CellWalk(self.plan, self.setting, copies, rng)
        counts = walk.counts = np.zeros((copies, *self.observed_counts.shape[1:]), dtype=np.int64)
        with np.errstate(all="ignore"):
            for rows in walk:
                if not rule.quota:
                    chances, _ = conditionals.stage_law(self.plan, stage, rows, None)
                    sizes = np.broadcast_to(self.sizes[rows.index], (copies, rows.count))
                    counts[:, rows.index] = rng.multinomial(sizes, chances.T)
                elif (span := walk.quota_span(rows)) is not None:
                    shares, size = conditionals.quota_shares(rule, rows), int(self.sizes[span].sum())
                    left = next(QuotaLaw(shares, size, lacking=walk.lacking(span)).draw_counts(copies, rng))
                    for cell in range(span.start, span.stop):
                        counts[:, cell] = deal(left, self.sizes[cell], rng)
                        left = left - counts[:, cell]
        return Tallies(rule.name, counts, self.rows)


class _CellWalk(Walk):
    counts: np.ndarray

    def add_to_history(self, summaries: list[Summary], rows: Rows) -> None:
        rule = self.plan.drawn[0]
        for level in range(rule.size):
            supposed, times = rows.supposing({rule.column: level}), self.counts[:, rows.index, level].T
            for summary in summaries:
                self.scene.history.add(summary, supposed, times)
