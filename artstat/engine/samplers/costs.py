"""Rough times of the ways to draw copies, for choosing among them. An error here costs only time.

The constants are seconds on one core of a recent server, from `python -m benchmarks.speed grid`. A change to
one can change which sampler a job gets, and so its seeded results.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from artstat.compiler.nodes import Node
from artstat.compiler.plan import Plan
from artstat.engine.loop.forms import RidgeForm
from artstat.engine.loop.parts import LoopParts
from artstat.engine.loop.posteriors import Posterior
from artstat.engine.samplers.plain import BLOCK_BYTES
from artstat.engine.setting import Setting
from artstat.engine.walk import LARGEST_BLOCK

# For one step of one block of copies, in NumPy:
_NUMPY_STEP = 1e-4  # the calls that any step makes
_QUADRATURE_STEP = 5e-4  # the calls of each quadrature
_QUADRATURE_LEVEL = 1e-7  # its work for each level of each copy, which is the same in the loop

# For one row of one copy, in the compiled loop:
_LOOP_ROW = 1.3e-9  # what any row takes
_LOOP_LEVEL = 2e-10  # each level of a drawn variable, or of an operation
_LOOP_DRAW = {"Beta": 3.5e-9, "Normal": 1.5e-9}  # each level of these kinds of noise
_LOOP_FIT = 1e-10  # each number in the triangle of a ridge fit
_LOOP_RECURSION = 5e-11  # each level of each set of levels, in a posterior whose chances are kept
_LOOP_FEW_NORMALS = 3e-8  # their chances in closed form
_LOOP_TOP_TWO = 7e-8  # each level of a second choice: its redraws, and a quadrature in about half the rows
_NUMPY_SLOWER = 15  # NumPy takes so many times as long for the same rows

# For the sampler of cells:
_GROUPING_ROW = 1e-7  # finding one row's cell
_COUNT = 1.3e-7  # drawing one count of one copy
_BYTES_PER_COUNT = 16  # twice a count's own 8, as a rough allowance for working arrays


@dataclass(frozen=True)
class JobSize:
    """The size of a job, and the seconds that each sampler would take over it."""

    rows: int
    steps: float
    copies: int

    @classmethod
    def of(cls, setting: Setting, rows: int, copies: int) -> JobSize:
        """The size for a log of so many rows that begins as this setting does."""
        steps = setting.schedule.n_steps * rows / setting.n_rows
        return cls(rows, steps, copies)

    def plain_seconds(self, plan: Plan) -> float:
        steps = self._steps_in_numpy(plan, bytes_per_copy=self.rows)
        return steps + _NUMPY_SLOWER * self._rows_in_loop(plan)

    def loop_seconds(self, plan: Plan) -> float:
        """It is infinite if the plan can't be compiled."""
        parts = LoopParts.of(plan)
        if parts is None:
            return math.inf
        fits = [RidgeForm(summary) for summary in plan.summaries if summary.kind == "ridge"]
        fitting = self.rows * self.copies * _LOOP_FIT * sum(fit.size for fit in fits)
        seconds = self._rows_in_loop(plan, parts) + fitting + self._chances_in_loop(parts)
        if parts.from_numpy:
            seconds += self._steps_in_numpy(plan, bytes_per_copy=self.rows)
        return seconds

    def cell_seconds(self, plan: Plan, n_counts: float) -> float:
        """`n_counts` is the number of cells times the number of levels."""
        steps = self._steps_in_numpy(plan, bytes_per_copy=_BYTES_PER_COUNT * n_counts)
        drawing = self.copies * n_counts * _COUNT + steps
        return self.rows * _GROUPING_ROW + drawing

    def _chances_in_loop(self, parts: LoopParts) -> float:
        def times(node: Node) -> float:
            return self.rows if node.by_row else self.steps

        integrated = sum(node.width * times(node) for node in parts.quadratures)
        closed = sum(times(node) for node, shortcut in parts.shortcuts.items() if not shortcut.posterior)
        kept = [len(each.open_levels) for each in parts.summaries if isinstance(each, Posterior)]
        moved = self.rows * sum(n_levels * 2**n_levels for n_levels in kept)
        redrawn = self.rows * sum(node.width for node in parts.top_twos)
        of_chances = integrated * _QUADRATURE_LEVEL + closed * _LOOP_FEW_NORMALS + moved * _LOOP_RECURSION
        return self.copies * (of_chances + redrawn * _LOOP_TOP_TWO)

    def _rows_in_loop(self, plan: Plan, parts: LoopParts | None = None) -> float:
        n_levels = sum(max(rule.size, 1) for rule in plan.drawn)
        by_row = [node for node in plan.nodes if node.by_row]
        if parts is not None:  # a recursion stands in for some
            by_row = [node for node in by_row if node in parts.computed or node in parts.given]
        operations = sum(_LOOP_DRAW.get(node.op, _LOOP_LEVEL) * max(node.width, 1) for node in by_row)
        one_row = _LOOP_ROW + _LOOP_LEVEL * n_levels + operations
        return self.rows * self.copies * one_row

    def _steps_in_numpy(self, plan: Plan, bytes_per_copy: float) -> float:
        block = min(LARGEST_BLOCK, max(BLOCK_BYTES / bytes_per_copy, 1))
        n_blocks = math.ceil(self.copies / block)
        quadrature_widths = [node.width for node in plan.nodes if node.op == "prob_best"]
        calls = n_blocks * (_NUMPY_STEP + _QUADRATURE_STEP * len(quadrature_widths))
        integrating = self.copies * sum(quadrature_widths) * _QUADRATURE_LEVEL
        return self.steps * (calls + integrating)
