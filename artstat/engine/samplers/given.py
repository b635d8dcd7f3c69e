"""The parts of a plan that the log alone decides, so that a sampler can compute them once."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from artstat.compiler.nodes import Node, summary_of
from artstat.compiler.plan import Plan
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.setting import Columns, Setting


def given_parts(plan: Plan, setting: Setting) -> Columns:
    """The largest nodes that no copy can change. One that differs by row holds a single value per row."""
    evidence = [rule.column for stage in plan.stages for rule in stage.evidence]
    feeds = [node for summary in plan.summaries for node in summary.nodes]
    return given_among([*plan.roots, *evidence, *feeds], {rule.name for rule in plan.drawn}, setting)


def is_given(node: Node, drawn: set[str]) -> bool:
    return not (node.noise or node.reads_past or node.reads & drawn or (node.by_row and node.width))


def given_among(roots: list[Node], drawn: set[str], setting: Setting) -> Columns:
    unvisited, rows = list(roots), Rows(Scene(setting.columns), slice(0, setting.n_rows))
    seen: set[Node] = set()
    found: Columns = {}
    while unvisited:
        node = unvisited.pop()
        if node in seen:
            continue
        seen.add(node)
        if not is_given(node, drawn):
            unvisited.extend(node.args)
            continue
        with np.errstate(all="ignore"):
            value = rows.value(node)
        found[node] = np.broadcast_to(value, (setting.n_rows, 1)) if node.by_row else value
    return found


def with_fewest_steps(plan: Plan, setting: Setting, apart: Sequence[int] = ()) -> Setting:
    """Join to the step before it each step that needs no history, such as those of an even first stage.

    The steps with the rows `apart` are never joined.
    """
    schedule = setting.schedule
    if schedule.spans or not any(node.op == "where" for node in plan.nodes):
        return setting
    if any(summary.kind == "then" for summary in plan.summaries):  # every row is recorded
        return setting
    given = given_parts(plan, setting)
    needs: dict[Node, np.ndarray] = {}
    for node in plan.nodes:
        parts = [needs[arg] for arg in node.args]
        if summary_of(node) is not None or node.op == "estimate":
            needs[node] = np.ones(1, dtype=bool)
        elif node.op == "where" and node.args[0] in given and not node.args[0].width:
            needs[node] = np.where(given[node.args[0]][:, 0] != 0, *parts[1:])
        else:
            needs[node] = functools.reduce(np.logical_or, parts, np.zeros(1, dtype=bool))
    by_row = functools.reduce(
        np.logical_or, (needs[root] for root in plan.roots), np.zeros(setting.n_rows, dtype=bool)
    )
    by_row[list(apart)] = True
    kept = np.logical_or.reduceat(by_row, schedule.steps[:-1])
    return replace(setting, schedule=replace(schedule, steps=schedule.steps[[True, *kept[1:], True]]))
