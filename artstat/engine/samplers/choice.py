"""Choosing the quickest way to draw a plan's copies. All ways draw from the same law.

The choice rests on the plan and the size of the job alone, never on timing or on a cache, so a seed
always gives the same copies.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from artstat.compiler.nodes import Node, ordered
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.engine.samplers.cells import CellSampler
from artstat.engine.samplers.compiled.row_loop import RowLoopSampler
from artstat.engine.samplers.given import with_fewest_steps
from artstat.engine.samplers.independent import IndependentSampler
from artstat.engine.samplers.plain import Sampler
from artstat.engine.setting import Setting

LARGE_JOB = 5 * 10**7
"""Rows × copies from which it pays to look for cells, or to load numba."""
_SHORT_STEP = 16
"""With fewer rows to a step, a quadrature or a pass through NumPy costs more than the rows do."""
_ROWS_PER_COUNT = 32
"""Drawing one count of a cell takes about as long as drawing this many rows."""
_SECONDS_TO_COMPILE, _SECONDS_PER_STEP, _SECONDS_PER_WEIGHT = 2.5, 1e-4, 3e-8


def _has_short_steps(setting: Setting) -> bool:
    return setting.n_rows < _SHORT_STEP * (len(setting.schedule.steps) - 1)


def cheapest_forms(plan: Plan, setting: Setting) -> Plan:
    """Each rule with one quadrature for a whole step, or one draw per row, whichever is cheaper."""
    conditioned = {rule for s in plan.stages if s.evidence or plan.alike is not None for rule in s.rules}

    def form(rule: Rule) -> tuple[Node, ...] | None:
        if rule in conditioned:
            return rule.without_noise
        integrals = [node for node in ordered(rule.without_noise or ()) if node.op == "prob_best"]
        if _has_short_steps(setting) or any(node.by_row for node in integrals):
            return rule.without_quadrature
        # A uniform draw of no width is allowed, but can't be integrated.
        return None if any(node.value == "Uniform" for node in integrals) else rule.without_noise

    return plan.with_parameters(form)


def choose_sampler(
    plan: Plan,
    setting: Setting,
    copies: int,
    statistic_reads: Callable[[], list[np.ndarray] | None] = lambda: None,
    repeats: int = 1,
    planned: int | None = None,
) -> Sampler:
    """`statistic_reads` gives the columns that tell rows apart, if the statistic can work from counts.

    `repeats` is how many jobs like this one will share the cost of compiling. If the setting is the start of
    a log, `planned` is the number of rows to choose for.
    """
    plan, n = cheapest_forms(plan, setting), planned or setting.n_rows
    large = n * copies * repeats >= LARGE_JOB
    if (
        large
        and not _has_short_steps(setting)
        and CellSampler.fits(plan)
        and (reads := statistic_reads()) is not None
    ) and all(len(np.unique(column[:4096])) < 2048 for column in reads):  # a quick look spares a long sort
        cells = CellSampler.of(plan, setting, reads)
        if _ROWS_PER_COUNT * cells.observed_counts.size <= setting.n_rows:
            return cells
    if IndependentSampler.fits(plan, n):
        return IndependentSampler.of(plan, setting, compiled=large)
    if _has_short_steps(setting) and RowLoopSampler.fits(plan):
        blocks = math.ceil(copies / Sampler(plan, replace(setting, n_rows=n)).block)
        steps = len(setting.schedule.steps) * blocks * (n / setting.n_rows)
        weights = n * copies * sum(max(rule.size, 1) for rule in plan.drawn)
        if repeats * (steps * _SECONDS_PER_STEP + weights * _SECONDS_PER_WEIGHT) >= _SECONDS_TO_COMPILE:
            return RowLoopSampler.of(plan, setting)
    return Sampler(plan, with_fewest_steps(plan, setting))
