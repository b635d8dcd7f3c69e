"""A user's policy function as a summary: it keeps just the columns that it declared."""

from dataclasses import replace

import numpy as np

from artstat.compiler.lowering import SUMMARIES, Context, Lowering
from artstat.compiler.nodes import Feed, Node, Summary
from artstat.compiler.summaries import CustomCall, summary_of_feeds
from artstat.compiler.values import Lowered
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import SummaryState
from artstat.engine.summaries.policy_calls import policy_answers
from artstat.errors import DesignError
from artstat.language.expressions import Expr, ref


def _lower_custom(lowering: Lowering, expr: Expr, context: Context) -> Lowered:
    """Compile a call of `art.custom` to a node whose operands are the current row's columns."""
    if context.side is not None:
        raise DesignError("A custom policy gives the weights of whole pairs. Use it in weights=, not each=.")
    policy = expr.value
    past = [ref(name) for name in policy.past]
    current = [ref(name) for name in policy.current]

    row_number = lowering.build.node("t")
    earlier = replace(context, earlier=True)
    past_columns = [column_for_user_code(lowering, name, earlier) for name in past]
    past_levels = tuple(lowering.levels(name, context) for name in past)
    current_levels = tuple(lowering.levels(name, context) for name in current)
    if policy.takes_rng:
        lowering.drawn(expr, context, "Uniform", [], 0, None)  # claims the policy's noise for this variable

    summary = summary_of_feeds(lowering, "rows", [Feed((row_number, *past_columns))], 0)
    owner = lowering.owner.name if lowering.owner else ""
    call = CustomCall(policy, summary, past_levels, current_levels, context.axis, owner)
    current_columns = [column_for_user_code(lowering, name, context) for name in current]
    node = lowering.build.node("custom", *current_columns, value=call, width=len(context.axis or ()))
    return Lowered(node, context.axis)


def column_for_user_code(lowering: Lowering, name: Expr, context: Context) -> Node:
    """A column as the policy gets it: codes of levels, a covariate or batch as it was read, or numbers."""
    variable = lowering.variable(name)
    if variable is not None and variable.levels:
        return lowering.column(name, "code", context)
    if variable is not None and variable.kind in ("Covariate", "Batch"):
        return lowering.column(name, "raw", context)
    return lowering.single(name, context, name.value)


SUMMARIES["custom"] = _lower_custom


class VisibleColumns(SummaryState, kind="rows"):
    """Whole columns of the visible rows, in the order of their arrival. The first is the row's number."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        for position in range(len(summary.feeds[0].values)):
            self.arrays[str(position)] = np.zeros((0, 1), dtype=np.int8)  # it widens to fit what is added

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        for name, node in zip(list(self.arrays), feed.values, strict=True):
            old = self.arrays[name]
            new = rows.value(node)
            copies = max(old.shape[1], new.shape[1])
            old = np.broadcast_to(old, (len(old), copies))
            new = np.broadcast_to(new, (rows.count, copies))
            self.arrays[name] = np.concatenate([old, new])

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        call = node.value
        if call.policy.takes_rng and rows.scene.rng is None:  # its noise is unknown
            return np.full((1, 1), np.nan)
        numbers, *past = self.arrays.values()
        return policy_answers(call, rows, numbers[:, 0], past, operands)
