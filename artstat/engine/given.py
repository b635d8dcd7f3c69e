"""The parts of a plan that the log alone decides, so that a sampler can compute them once."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from artstat.compiler.nodes import Node, summary_of
from artstat.compiler.plan import Plan
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.setting import Columns, Setting


def is_given(node: Node, drawn: set[str]) -> bool:
    """Whether the node is the same in all copies of the `drawn` variables, and small enough to keep."""
    may_differ_by_copy = node.noise or node.reads_past or node.reads & drawn
    has_levels_in_each_row = node.by_row and node.width
    return not (may_differ_by_copy or has_levels_in_each_row)


def given_parts(plan: Plan, setting: Setting) -> Columns:
    """The values of the plan's largest nodes that no copy can change."""
    roots = list(plan.roots)
    roots += [rule.column for stage in plan.stages for rule in stage.evidence]
    roots += [node for summary in plan.summaries for node in summary.nodes]
    return given_among(roots, {rule.name for rule in plan.drawn}, setting)


def given_among(roots: list[Node], drawn: set[str], setting: Setting) -> Columns:
    """The values of the largest given nodes under these roots. One that differs by row is (rows, 1)."""
    all_rows = Rows(Scene(setting.columns), slice(0, setting.n_rows))
    given: Columns = {}
    seen: set[Node] = set()
    unvisited = list(roots)
    while unvisited:
        node = unvisited.pop()
        if node in seen:
            continue
        seen.add(node)
        if not is_given(node, drawn):
            unvisited.extend(node.args)
            continue
        with np.errstate(all="ignore"):
            value = all_rows.value(node)
        given[node] = np.broadcast_to(value, (setting.n_rows, 1)) if node.by_row else value
    return given


def with_fewest_steps(plan: Plan, setting: Setting, apart: Sequence[int] = ()) -> Setting:
    """Join to the step before it each step that needs no history, such as those of an even first stage.

    The steps with the rows `apart` are never joined.
    """
    schedule = setting.schedule
    if schedule.spans or not any(node.op == "where" for node in plan.nodes):
        return setting
    if any(summary.kind == "then" for summary in plan.summaries):  # what every row saw is recorded
        return setting

    row_needs_step = _rows_needing_own_step(plan, setting)
    row_needs_step[list(apart)] = True
    step_is_needed = np.logical_or.reduceat(row_needs_step, schedule.steps[:-1])
    steps = schedule.steps[[True, *step_is_needed[1:], True]]  # the log's two ends always stay
    return replace(setting, schedule=replace(schedule, steps=steps))


def _rows_needing_own_step(plan: Plan, setting: Setting) -> np.ndarray:
    """Whether each row reads the history, or noise that its step shares, in the branches that it takes."""
    given = given_parts(plan, setting)
    needs: dict[Node, np.ndarray] = {}  # each has one entry per row, or one for all
    for node in plan.nodes:
        of_operands = [needs[arg] for arg in node.args]
        if summary_of(node) is not None or node.op == "estimate":
            needs[node] = np.ones(1, dtype=bool)
        elif node.op == "where" and node.args[0] in given and not node.args[0].width:
            condition = given[node.args[0]][:, 0]
            _, if_true, if_false = of_operands
            needs[node] = np.where(condition != 0, if_true, if_false)
        else:
            needs[node] = functools.reduce(np.logical_or, of_operands, np.zeros(1, dtype=bool))

    by_row = np.zeros(setting.n_rows, dtype=bool)
    for root in plan.roots:
        by_row |= needs[root]
    return by_row
