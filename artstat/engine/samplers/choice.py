"""Choosing the quickest way to draw a plan's copies. All ways draw from the same law.

The choice rests on the plan and the size of the job alone, never on timing or on a cache, so a seed
always gives the same copies.
"""

from collections.abc import Callable

import numpy as np

from artstat.compiler.nodes import Node, ordered
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.engine.samplers.cells import CellSampler
from artstat.engine.samplers.compiled.parts import Parts
from artstat.engine.samplers.compiled.row_loop import RowLoopSampler
from artstat.engine.samplers.costs import Size
from artstat.engine.samplers.given import with_fewest_steps
from artstat.engine.samplers.independent import IndependentSampler
from artstat.engine.samplers.plain import BLOCK_BYTES, Sampler
from artstat.engine.setting import Setting
from artstat.native.machine import can_compile
from artstat.native.program import LANES

LARGE_JOB = 5 * 10**5
"""Rows × copies from which it pays to look for cells, or to run any loop over them as compiled code."""
_WORTH_COMPILING = 0.008
"""A design is compiled if NumPy would take so many seconds, so that no job is noticeably slower than a
larger one. Compiling takes longer than that, but is done once on a machine."""
_LARGEST_TEAM = 4 * BLOCK_BYTES
_SHORT_STEP = 16
"""In NumPy, with fewer rows to a step, a quadrature costs more than a draw for each row does."""


def is_large(rows: int, copies: int, repeats: int) -> bool:
    return rows * copies * repeats >= LARGE_JOB


def repays_compiling(rows: int, copies: int, repeats: int) -> bool:
    return is_large(rows, copies, repeats) and can_compile()


def _has_short_steps(setting: Setting) -> bool:
    return setting.n_rows < _SHORT_STEP * (len(setting.schedule.steps) - 1)


def cheapest_forms(plan: Plan, setting: Setting) -> Plan:
    """Each rule with one quadrature for a whole step, or one draw per row, whichever is cheaper in NumPy.

    A checkpoint knows a simulation by its draws, which depend on this choice.
    """
    return _in_form(plan, _has_short_steps(setting))


def _in_form(plan: Plan, by_row: bool) -> Plan:
    conditioned = {rule for s in plan.stages if s.evidence or plan.alike is not None for rule in s.rules}

    def form(rule: Rule) -> tuple[Node, ...] | None:
        if rule in conditioned:
            return rule.without_noise
        integrals = [node for node in ordered(rule.without_noise or ()) if node.op == "prob_best"]
        if by_row or any(node.by_row for node in integrals):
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
    cheap, n = cheapest_forms(plan, setting), planned or setting.n_rows
    size = Size.of(setting, n, copies)
    loop = _row_loop(plan, cheap, setting, size) if repeats * size.plain(cheap) >= _WORTH_COMPILING else None
    by_rows = size.plain(cheap) if loop is None else size.loop(loop)
    if is_large(n, copies, repeats) and (cells := _cells(cheap, setting, statistic_reads, size, by_rows)):
        return cells
    if IndependentSampler.fits(cheap, n):
        return IndependentSampler.of(cheap, setting, compiled=repays_compiling(n, copies, repeats))
    if loop is not None:
        sampler = RowLoopSampler.of(loop, setting)
        # Its smallest block is a whole team. With short steps there is no other way in any reasonable time.
        if _has_short_steps(setting) or LANES * sampler.bytes_per_copy * n / setting.n_rows <= _LARGEST_TEAM:
            return sampler
    return Sampler(cheap, with_fewest_steps(cheap, setting))


def _row_loop(plan: Plan, cheap: Plan, setting: Setting, size: Size) -> Plan | None:
    """The form of the plan to compile, if that is possible and gains enough."""
    best = min((_in_form(plan, by_row) for by_row in (True, False)), key=size.loop)
    if (parts := Parts.of(best)) is None:
        return None
    if parts.outside:  # it computes those at every step, where NumPy would skip a branch that no row takes
        in_numpy = Size.of(with_fewest_steps(cheap, setting), size.rows, size.copies).plain(cheap)
        if 1.5 * size.loop(best) > in_numpy:
            return None
    return best if can_compile() else None


def _cells(
    plan: Plan, setting: Setting, reads: Callable[[], list[np.ndarray] | None], size: Size, to_beat: float
) -> CellSampler | None:
    if not CellSampler.fits(plan) or size.cells(plan, size.steps * plan.drawn[0].size) >= to_beat:
        return None  # not even if each step were one cell
    if (columns := reads()) is None or any(len(np.unique(column[:4096])) >= 2048 for column in columns):
        return None  # a quick look spares a long sort
    cells = CellSampler.of(plan, setting, columns)
    counts = cells.observed_counts.size * size.rows / setting.n_rows
    return cells if size.cells(plan, counts) < to_beat else None
