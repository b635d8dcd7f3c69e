"""Drawing copies whose rows are independent, from probabilities that are worked out once."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import cast

import numpy as np

from artstat.compiler.plan import Plan, Stage
from artstat.data.log import code_type
from artstat.engine.laws.categorical import Levels, draw_levels
from artstat.engine.samplers.compiled.tables import draw_from_table
from artstat.engine.samplers.plain import Draws, Sampler
from artstat.engine.setting import Setting
from artstat.engine.trace import Trace
from artstat.engine.walk import WORKING_NUMBERS
from artstat.native.program import in_teams

_LARGEST_TABLE = 2**24


def _alike_in_all_rows(plan: Plan, stage: Stage) -> bool:
    weights = stage.drawn[0].parameters[0]
    return not (stage.evidence or plan.alike is not None or weights.by_row or weights.reads_past)


@dataclass(frozen=True)
class IndependentSampler(Sampler):
    tables: dict[Stage, np.ndarray]
    """For each stage, (levels, rows) probabilities, or (levels, 1)."""
    compiled: bool
    cuts: tuple[int, ...] = ()
    """Numbers of rows, each of whose draws must not depend on how many rows follow."""

    @staticmethod
    def fits(plan: Plan, n_rows: int) -> bool:
        drawn = {rule.name for rule in plan.drawn}

        def settled(stage: Stage) -> bool:
            own = {rule.name for rule in stage.drawn}
            reads = (read for rule in stage.rules for read in rule.reads if read.name in drawn)
            return (
                all(rule.row_by_row for rule in stage.drawn)
                and not any(rule.noisy for rule in stage.rules)
                and all(read.name in own and not read.earlier for read in reads)
                and (_alike_in_all_rows(plan, stage) or stage.size * n_rows <= _LARGEST_TABLE)
            )

        return not plan.weighted and all(map(settled, plan.stages))

    @classmethod
    def of(cls, plan: Plan, setting: Setting, compiled: bool) -> IndependentSampler:
        rows = {stage: 1 if _alike_in_all_rows(plan, stage) else setting.n_rows for stage in plan.stages}
        tables = {stage: np.empty((stage.size, count)) for stage, count in rows.items()}
        with np.errstate(all="ignore"):
            for stage, found in Trace(plan, setting).conditionals():
                if found.index.start >= max(rows.values()):
                    break
                chances = cast(Levels, found).normalised().values[0][..., 0]
                tables[stage][:, found.index if rows[stage] > 1 else slice(1)] = chances
        return cls(plan, setting, tables, compiled)

    @property
    def block(self) -> int:
        most = int(np.clip(2**22 // self.setting.n_rows, 1, 1024))
        return in_teams(most) if self.compiled else most

    @property
    def passes(self) -> int:
        return 1

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        n = self.setting.n_rows
        if self.compiled:
            return self._split(
                {stage: draw_from_table(x, copies, n, rng) for stage, x in self.tables.items()}
            )
        codes = {stage: np.empty((copies, n), dtype=code_type(stage.size)) for stage in self.tables}
        for start, stop in itertools.pairwise(sorted({0, *self.cuts, n})):
            step = max(1, WORKING_NUMBERS // (stop - start))
            for (stage, table), first in itertools.product(self.tables.items(), range(0, copies, step)):
                some = codes[stage][first : first + step, start:stop]
                chances = table[:, start:stop] if table.shape[1] > 1 else table
                some[:] = draw_levels(chances[:, None], rng.random(some.shape))
        return self._split(codes)

    @staticmethod
    def _split(codes: dict[Stage, np.ndarray]) -> Draws:
        return Draws({rule.name: part for stage in codes for rule, part in stage.split(codes[stage])})
