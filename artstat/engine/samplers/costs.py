"""Rough times of the ways to draw copies, for choosing among them. An error here costs only time.

The constants are seconds on one core of a recent server, from `python -m benchmarks.speed grid`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from artstat.compiler.plan import Plan
from artstat.engine.samplers.compiled.parts import Parts
from artstat.engine.samplers.plain import BLOCK_BYTES
from artstat.engine.setting import Setting

_NUMPY_STEP, _NUMPY_SLOWER = 1e-4, 15
_QUADRATURE_STEP, _QUADRATURE_LEVEL = 5e-4, 3e-7
_LOOP_ROW, _LOOP_LEVEL = 1.3e-9, 2e-10
_LOOP_DRAW = {"Beta": 3.5e-9, "Normal": 1.5e-9}
_GROUPING_ROW, _COUNT = 1e-7, 1.3e-7
_USUAL_BLOCK = 1024


@dataclass(frozen=True)
class Size:
    rows: int
    steps: float
    copies: int

    @classmethod
    def of(cls, setting: Setting, rows: int, copies: int) -> Size:
        """For a log of so many rows that begins as this one does."""
        return cls(rows, (len(setting.schedule.steps) - 1) * rows / setting.n_rows, copies)

    def plain(self, plan: Plan) -> float:
        return self._steps_in_numpy(plan, self.rows) + _NUMPY_SLOWER * self._rows_in_lanes(plan)

    def loop(self, plan: Plan) -> float:
        """Infinite if the plan can't be compiled."""
        if (parts := Parts.of(plan)) is None:
            return math.inf
        return self._rows_in_lanes(plan) + bool(parts.outside) * self._steps_in_numpy(plan, self.rows)

    def cells(self, plan: Plan, counts: float) -> float:
        drawing = self.copies * counts * _COUNT + self._steps_in_numpy(plan, 16 * counts)
        return self.rows * _GROUPING_ROW + drawing

    def _rows_in_lanes(self, plan: Plan) -> float:
        levels = sum(max(rule.size, 1) for rule in plan.drawn)
        nodes = sum(_LOOP_DRAW.get(x.op, _LOOP_LEVEL) * max(x.width, 1) for x in plan.nodes if x.by_row)
        return self.rows * self.copies * (_LOOP_ROW + _LOOP_LEVEL * levels + nodes)

    def _blocks(self, bytes_per_copy: float) -> int:
        return math.ceil(self.copies / min(_USUAL_BLOCK, max(BLOCK_BYTES / bytes_per_copy, 1)))

    def _steps_in_numpy(self, plan: Plan, bytes_per_copy: float) -> float:
        widths = [node.width for node in plan.nodes if node.op == "prob_best"]
        calls = self._blocks(bytes_per_copy) * (_NUMPY_STEP + _QUADRATURE_STEP * len(widths))
        return self.steps * (calls + self.copies * sum(widths) * _QUADRATURE_LEVEL)
