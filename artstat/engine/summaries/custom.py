"""A user's policy function as a summary: it keeps just the columns that it declared."""

from dataclasses import replace

import numpy as np

from artstat.compiler.lowering import SUMMARIES, Context, Lowering
from artstat.compiler.nodes import Feed, Node, Summary
from artstat.compiler.summaries import CustomCall, summary_of_feeds
from artstat.compiler.values import Value
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import State
from artstat.engine.summaries.calling import answers
from artstat.errors import DesignError
from artstat.language.expressions import Expr, ref


def _lower(lowering: Lowering, expr: Expr, context: Context) -> Value:
    policy, build = expr.value, lowering.build
    if context.side is not None:
        raise DesignError("A custom policy gives the weights of whole pairs. Use it in weights=, not each=.")

    def column(name: Expr, rows: Context) -> Node:
        variable = lowering.variable(name)
        if variable is not None and (variable.levels or variable.kind in ("Covariate", "Batch")):
            return lowering.column(name, "code" if variable.levels else "raw", rows)
        return lowering.single(name, rows, name.value)

    past, current = [*map(ref, policy.past)], [*map(ref, policy.current)]
    feed = Feed((build.node("t"), *(column(name, replace(context, earlier=True)) for name in past)))
    before, now = (tuple(lowering.levels(name, context) for name in names) for names in (past, current))
    if policy.takes_rng:
        lowering.drawn(expr, context, "Uniform", [], 0, None)  # claims the policy's noise for this variable
    owner = lowering.owner.name if lowering.owner else ""
    call = CustomCall(policy, summary_of_feeds(lowering, "rows", [feed], 0), before, now, context.axis, owner)
    columns = (column(name, context) for name in current)
    return Value(build.node("custom", *columns, value=call, width=len(context.axis or ())), context.axis)


SUMMARIES["custom"] = _lower


class Kept(State, kind="rows"):
    """Whole columns. The first is the row's number."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        self.arrays = {str(i): np.zeros((0, 1), dtype=np.int8) for i in range(len(summary.feeds[0].values))}

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        for name, node in zip(list(self.arrays), feed.values, strict=True):
            old, new = self.arrays[name], rows.value(node)
            copies = max(old.shape[1], new.shape[1])
            parts = [np.broadcast_to(old, (len(old), copies)), np.broadcast_to(new, (rows.count, copies))]
            self.arrays[name] = np.concatenate(parts)

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        if node.value.policy.takes_rng and rows.scene.rng is None:
            return np.full((1, 1), np.nan)
        return answers(node.value, rows, list(self.arrays.values()), operands)
