"""Drawing copies whose rows are independent, from probabilities that are worked out once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.compiler.plan import Plan, Stage
from artstat.data.log import code_type
from artstat.engine import conditionals
from artstat.engine.distributions import draw_levels
from artstat.engine.replay import Draws, observed_codes, observed_draws
from artstat.engine.setting import Setting
from artstat.engine.walk import WORKING_NUMBERS, Walk

_LARGEST_TABLE = 2**24


def _alike_in_all_rows(plan: Plan, stage: Stage) -> bool:
    weights = stage.drawn[0].parameters[0]
    return not (stage.evidence or plan.alike is not None or weights.by_row or weights.reads_past)


@dataclass(frozen=True)
class IndependentSampler:
    plan: Plan
    setting: Setting
    tables: list[np.ndarray]
    """For each stage, (levels, rows) probabilities, or (levels, 1)."""
    compiled: bool

    @staticmethod
    def fits(plan: Plan, n_rows: int) -> bool:
        drawn = {rule.name for rule in plan.drawn}

        def settled(stage: Stage) -> bool:
            own = {rule.name for rule in stage.drawn}
            reads = (read for rule in stage.rules for read in rule.reads if read.name in drawn)
            return (
                all(rule.size for rule in stage.drawn)
                and not any(node.noise for rule in stage.rules for node in rule.parameters)
                and all(read.name in own and not read.earlier for read in reads)
                and (_alike_in_all_rows(plan, stage) or stage.size * n_rows <= _LARGEST_TABLE)
            )

        return not plan.weighted and all(map(settled, plan.stages))

    @classmethod
    def of(cls, plan: Plan, setting: Setting, compiled: bool) -> IndependentSampler:
        tables = [
            np.empty((s.size, 1 if _alike_in_all_rows(plan, s) else setting.n_rows)) for s in plan.stages
        ]
        walk = Walk(plan, setting)
        with np.errstate(all="ignore"):
            for rows in walk:
                for stage, table in zip(plan.stages, tables, strict=True):
                    chances, _ = conditionals.stage_law(
                        plan, stage, rows, observed_codes(walk, stage, rows.index)
                    )
                    table[:, rows.index if table.shape[1] > 1 else slice(1)] = chances[..., 0]
                if all(table.shape[1] == 1 for table in tables):
                    break
        return cls(plan, setting, tables, compiled)

    @property
    def block(self) -> int:
        return int(np.clip(2**22 // self.setting.n_rows, 1, 1024))

    def observed(self) -> Draws:
        return observed_draws(self.plan, self.setting)

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        values: dict[str, np.ndarray] = {}
        for stage, table in zip(self.plan.stages, self.tables, strict=True):
            codes = np.empty((copies, self.setting.n_rows), dtype=code_type(stage.size))
            if self.compiled:
                from artstat.engine.compiled.tables import draw_from_table

                draw_from_table(table, codes, rng)
            else:
                step = max(1, WORKING_NUMBERS // codes.shape[1])
                for first in range(0, copies, step):
                    some = codes[first : first + step]
                    some[:] = draw_levels(table[:, None], rng.random(some.shape))
            names = (rule.name for rule in stage.drawn)
            values |= dict(zip(names, conditionals.split_codes(stage, codes), strict=True))
        return Draws(values)
