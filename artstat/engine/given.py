"""The parts of a plan that the log alone decides, so that a sampler can compute them once."""

from __future__ import annotations

import numpy as np

from artstat.compiler.nodes import Node, summaries_in
from artstat.compiler.plan import Plan
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.setting import Columns, Setting


def given_parts(plan: Plan, setting: Setting) -> Columns:
    """The largest nodes that no copy can change. One that differs by row holds a single value per row."""
    drawn = {rule.name for rule in plan.drawn}
    evidence = [rule.column for stage in plan.stages for rule in stage.evidence]
    unvisited = [
        *plan.roots,
        *evidence,
        *(node for summary in summaries_in(plan.roots) for node in summary.nodes),
    ]
    rows = Rows(Scene(setting.columns), slice(0, setting.n_rows))
    seen: set[Node] = set()
    found: Columns = {}
    while unvisited:
        node = unvisited.pop()
        if node in seen:
            continue
        seen.add(node)
        if node.noise or node.reads_past or node.reads & drawn or (node.by_row and node.width):
            unvisited.extend(node.args)
            continue
        with np.errstate(all="ignore"):
            value = rows.value(node)
        found[node] = np.broadcast_to(value, (setting.n_rows, 1)) if node.by_row else value
    return found
