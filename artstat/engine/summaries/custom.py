"""Calling a user's policy function, once per copy, on just the columns that it declared."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.lowering import SUMMARIES, Context, Lowering
from artstat.compiler.nodes import Feed, Node, Summary
from artstat.compiler.summaries import CustomCall, summary_of_feeds
from artstat.compiler.values import Value, level_key
from artstat.data.log import level_values
from artstat.engine.evaluate import Rows
from artstat.engine.summaries.base import State
from artstat.errors import DesignError, listing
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
        return _answers(node.value, rows, list(self.arrays.values()), operands)


def _answers(
    call: CustomCall, rows: Rows, kept: list[np.ndarray], current_columns: list[np.ndarray]
) -> np.ndarray:
    policy, scene, (numbers, *past_columns) = call.policy, rows.scene, kept
    in_order = np.argsort(numbers[:, 0], kind="stable")
    past = [
        _decoded(column[in_order], levels)
        for column, levels in zip(past_columns, call.past_levels, strict=True)
    ]
    current = [
        _decoded(column, levels) for column, levels in zip(current_columns, call.current_levels, strict=True)
    ]
    copies = scene.copies if policy.takes_rng else max((x.shape[1] for x in (*past, *current)), default=1)
    count = rows.count if policy.takes_rng or any(len(x) > 1 for x in current) else 1

    def ask(row: int, copy: int) -> np.ndarray:
        # Each call gets a frame of its own, so a function that edits it can't affect another.
        columns = {name: x[:, copy % x.shape[1]].copy() for name, x in zip(policy.past, past, strict=True)}
        frame = pd.DataFrame(columns, index=numbers[in_order, 0].astype(int))
        now = {
            name: x[row % len(x), copy % x.shape[1]] for name, x in zip(policy.current, current, strict=True)
        }
        arguments = (frame.infer_objects(), now)[: 1 + policy.takes_current]
        return _as_numbers(
            call, policy.function(*arguments, **({"rng": scene.rng} if policy.takes_rng else {}))
        )

    result = np.array([[ask(row, copy) for copy in range(copies)] for row in range(count)])
    if not policy.takes_rng and not np.array_equal(ask(0, 0), result[0, 0], equal_nan=True):
        place = scene.describe(rows.numbers()[0])
        raise DesignError(
            f"The custom policy {policy.name} gave two answers for the same history, at {place}. It must "
            "keep no state. If it is random, give it a parameter named rng and draw from that."
        )
    return np.moveaxis(result, -1, 0) if call.axis else result


def _decoded(column: np.ndarray, levels: tuple[Any, ...] | None) -> np.ndarray:
    return column if levels is None else level_values(levels)[column]


def _as_numbers(call: CustomCall, answer: Any) -> np.ndarray:
    wanted = f"a weight for each of {listing(call.axis)}" if call.axis else "one number"
    try:
        if call.axis and isinstance(answer, Mapping | pd.Series):
            by_level = {level_key(level): weight for level, weight in answer.items()}
            if len(by_level) != len(call.axis):
                raise ValueError
            return np.array([float(by_level[level_key(level)]) for level in call.axis])
        if answer is None or isinstance(answer, str):
            raise ValueError
        return np.broadcast_to(np.asarray(answer, dtype=float), (len(call.axis),) if call.axis else ())
    except (KeyError, TypeError, ValueError):
        raise DesignError(
            f"The custom policy {call.policy.name} of {call.owner!r} must return {wanted}; got "
            f"{answer!r:.200}."
        ) from None
