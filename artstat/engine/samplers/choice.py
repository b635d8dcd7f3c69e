"""Choosing the quickest way to draw a plan's copies. All ways draw from the same law.

The choice rests on the plan and the size of the job alone, never on timing or on a cache, so a seed
always gives the same copies.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from artstat.compiler.nodes import Node, ordered
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.compiler.top_two import draw_top_two
from artstat.engine.given import with_fewest_steps
from artstat.engine.loop.inputs import LoopInputs
from artstat.engine.loop.parts import LoopParts
from artstat.engine.loop.rounding import decides_as_numpy
from artstat.engine.samplers.cells import CellSampler
from artstat.engine.samplers.costs import JobSize
from artstat.engine.samplers.independent import IndependentSampler
from artstat.engine.samplers.plain import BLOCK_BYTES, FLOAT_BYTES, Sampler
from artstat.engine.samplers.row_loop import RowLoopSampler
from artstat.engine.setting import Setting
from artstat.native.machine import can_compile
from artstat.native.program import LANES

StatisticReads = Callable[[], list[np.ndarray] | None]
"""It gives the columns by which a statistic tells rows apart, or None if that can't work from counts."""

LARGE_JOB = 5 * 10**5
"""Rows × copies from which it pays to look for cells, or to run any loop over them as compiled code."""
_WORTH_COMPILING = 0.008
"""A design is compiled if NumPy would take so many seconds, so that no job is noticeably slower than a
larger one. Compiling takes longer than that, but is done once on a machine."""
_LEAST_GAIN = 1.5
"""A loop that calls NumPy at each step must promise to be so many times as fast, as the times are rough."""
_LARGEST_TEAM_BYTES = 4 * BLOCK_BYTES
"""The loop's smallest block is a whole team of lanes, so it is allowed more memory than other blocks."""
_SHORT_STEP = 16
"""In NumPy, with fewer rows to a step, a quadrature costs more than a draw for each row does."""
_GLANCE_ROWS = 4096
"""If half of a column's first so many values are distinct, its rows won't fall into few cells."""


def _is_large(rows: int, copies: int, repeats: int) -> bool:
    return rows * copies * repeats >= LARGE_JOB


def repays_compiling(rows: int, copies: int, repeats: int) -> bool:
    """Whether a simple loop over so many rows and copies should run as compiled code."""
    return _is_large(rows, copies, repeats) and can_compile()


def choose_sampler(
    plan: Plan,
    setting: Setting,
    copies: int,
    statistic_reads: StatisticReads = lambda: None,
    repeats: int = 1,
    planned: int | None = None,
    has_all_forms: bool = True,
) -> Sampler:
    """The sampler that should be quickest for so many copies.

    `repeats` is how many jobs like this one will share the cost of compiling. If the setting is the start of
    a log, `planned` is the number of rows to choose for. Unless it `has_all_forms`, the loop
    does only what it did for checkpoints up to version 3, so that they keep their copies.
    """
    n_rows = planned or setting.n_rows
    size = JobSize.of(setting, n_rows, copies)
    numpy_plan = cheapest_forms(plan, setting)
    numpy_seconds = size.plain_seconds(numpy_plan)
    loop_plan = None
    if repeats * numpy_seconds >= _WORTH_COMPILING:
        loop_plan = _plan_for_row_loop(plan, numpy_plan, setting, size, has_all_forms)

    if _is_large(n_rows, copies, repeats):
        seconds_by_rows = numpy_seconds if loop_plan is None else size.loop_seconds(loop_plan)
        cell_sampler = _cells(numpy_plan, setting, statistic_reads, size, seconds_by_rows)
        if cell_sampler is not None:
            return cell_sampler

    if IndependentSampler.fits(numpy_plan, n_rows):
        return IndependentSampler.of(numpy_plan, setting, compiled=repays_compiling(n_rows, copies, repeats))

    if loop_plan is not None:
        row_loop = RowLoopSampler.of(loop_plan, setting)
        team_bytes = LANES * row_loop.bytes_per_copy * n_rows / setting.n_rows
        # With short steps there is no other way in any reasonable time, whatever the memory.
        if _has_short_steps(setting) or team_bytes <= _LARGEST_TEAM_BYTES:
            return row_loop

    return Sampler(numpy_plan, with_fewest_steps(numpy_plan, setting))


def every_sampler(
    plan: Plan,
    setting: Setting,
    copies: int,
    statistic_reads: StatisticReads,
    repeats: int,
    planned: int,
    has_all_forms: bool,
) -> Iterator[Sampler]:
    """The quickest, and then each that another release, or a machine that can't compile, may have chosen."""
    quickest = choose_sampler(plan, setting, copies, statistic_reads, repeats, planned, has_all_forms)
    yield quickest

    numpy_plan = cheapest_forms(plan, setting)
    others: list[Sampler] = []
    if IndependentSampler.fits(numpy_plan, planned):
        compiled = repays_compiling(planned, copies, repeats)
        others.append(IndependentSampler.of(numpy_plan, setting, compiled))
    else:
        for form in dict.fromkeys([_in_form(plan, draw_per_row=True), numpy_plan]):
            if LoopParts.of(form) is not None and can_compile():
                others.append(RowLoopSampler.of(form, setting))
        others.append(Sampler(numpy_plan, with_fewest_steps(numpy_plan, setting)))
    if _is_large(planned, copies, repeats):
        size = JobSize.of(setting, planned, copies)
        cell_sampler = _cells(numpy_plan, setting, statistic_reads, size, size.plain_seconds(numpy_plan))
        if cell_sampler is not None:
            others.insert(0, cell_sampler)

    for other in others:
        if type(other) is not type(quickest) or other.plan is not quickest.plan:
            yield other


def cheapest_forms(plan: Plan, setting: Setting) -> Plan:
    """The plan with one quadrature for a whole step, or one draw per row, whichever is cheaper in NumPy.

    A checkpoint knows a simulation by its draws, which depend on this choice.
    """
    return _in_form(plan, draw_per_row=_has_short_steps(setting))


def _has_short_steps(setting: Setting) -> bool:
    return setting.n_rows < _SHORT_STEP * setting.schedule.n_steps


@functools.lru_cache(maxsize=64)
def _in_form(plan: Plan, draw_per_row: bool) -> Plan:
    """The plan with each rule's `prob_best` as a draw per row or as a quadrature, where it has the choice."""
    conditioned: set[Rule] = set()
    for stage in plan.stages:
        if stage.evidence or plan.alike is not None:
            conditioned.update(stage.rules)

    def parameters_of(rule: Rule) -> tuple[Node, ...] | None:
        if rule in conditioned:  # conditioning needs the probabilities themselves
            return rule.without_noise
        integrals = [node for node in ordered(rule.without_noise or ()) if node.op == "prob_best"]
        if draw_per_row or any(node.by_row for node in integrals):
            return rule.without_quadrature
        if any(node.value == "Uniform" for node in integrals):
            return rule.parameters  # a uniform draw of no width is allowed, but can't be integrated
        return rule.without_noise

    return plan.with_parameters(parameters_of)


def _plan_for_row_loop(
    plan: Plan, numpy_plan: Plan, setting: Setting, size: JobSize, has_all_forms: bool
) -> Plan | None:
    """The form of the plan to compile, if that is possible and gains enough."""
    quickest = _quickest_form(plan, setting, size) if has_all_forms else _in_form(plan, draw_per_row=True)
    parts = LoopParts.of(quickest)
    if parts is None or not decides_as_numpy(parts, setting):
        return None
    if not (has_all_forms or parts.has_only_first_forms):
        return None
    if parts.from_numpy or parts.quadratures or parts.top_twos:
        # The loop needs those at every step, where the plain sampler skips a branch that no row takes.
        joined = JobSize.of(with_fewest_steps(numpy_plan, setting), size.rows, size.copies)
        least_gain = _LEAST_GAIN if parts.from_numpy else 1
        if least_gain * size.loop_seconds(quickest) > joined.plain_seconds(numpy_plan):
            return None
    return quickest if can_compile() else None


def _quickest_form(plan: Plan, setting: Setting, size: JobSize) -> Plan:
    with_draws = _in_form(plan, draw_per_row=True)
    quickest = min(with_draws, _in_form(plan, draw_per_row=False), key=size.loop_seconds)
    with_shortcuts = with_draws.with_shortcuts
    if not _has_short_steps(setting):
        with_shortcuts = with_draws.with_shortcuts_for_long_steps
    shortcuts_gain = size.loop_seconds(with_shortcuts) < size.loop_seconds(quickest)
    if shortcuts_gain and _has_room(with_shortcuts, setting, size):
        quickest = with_shortcuts
    return min(quickest, _with_top_two_drawn(with_draws), key=size.loop_seconds)


@functools.lru_cache(maxsize=64)
def _with_top_two_drawn(plan: Plan) -> Plan:
    """It must take no shortcuts, which would put a first choice's mean in place of the choice."""

    def parameters_of(rule: Rule) -> tuple[Node, ...] | None:
        return (draw_top_two(rule.parameters[0]),) if rule.row_by_row else None

    return plan.with_parameters(parameters_of)


def _has_room(with_shortcuts: Plan, setting: Setting, size: JobSize) -> bool:
    """Whether a team can hold a posterior's tables, of which `within=` needs one for each group."""
    parts = LoopParts.of(with_shortcuts)
    assert parts is not None
    if not any(each.posterior and each.posterior.args for each in parts.shortcuts.values()):
        return True
    numbers = LoopInputs.of(parts, setting).numbers_in_state * size.rows / setting.n_rows
    return LANES * FLOAT_BYTES * numbers <= _LARGEST_TEAM_BYTES


def _cells(
    plan: Plan, setting: Setting, statistic_reads: StatisticReads, size: JobSize, seconds_to_beat: float
) -> CellSampler | None:
    """The sampler of cells, if it fits and is quicker. Finding the cells is slow, so it comes last."""
    if not CellSampler.fits(plan):
        return None
    fewest_counts = size.steps * plan.drawn[0].size  # if each step were one cell
    if size.cell_seconds(plan, fewest_counts) >= seconds_to_beat:
        return None
    columns = statistic_reads()
    if columns is None or any(_has_many_values(column) for column in columns):
        return None

    sampler = CellSampler.of(plan, setting, columns)
    n_counts = sampler.observed_counts.size * size.rows / setting.n_rows
    return sampler if size.cell_seconds(plan, n_counts) < seconds_to_beat else None


def _has_many_values(column: np.ndarray) -> bool:
    return len(np.unique(column[:_GLANCE_ROWS])) >= _GLANCE_ROWS // 2
