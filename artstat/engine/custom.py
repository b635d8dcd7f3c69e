"""Calling a user's policy function, once per copy, on just the columns that it declared."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from artstat.compiler.summaries import CustomCall
from artstat.compiler.values import level_key
from artstat.data.log import level_values
from artstat.errors import DesignError, listing

if TYPE_CHECKING:
    from artstat.engine.evaluate import Rows


def answers(call: CustomCall, rows: Rows, current_columns: list[np.ndarray]) -> np.ndarray:
    policy, scene = call.policy, rows.scene
    numbers, *past_columns = scene.history[call.summary].arrays.values()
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
        raise DesignError(
            f"The custom policy {policy.name} gave two answers for the same history, at {rows.describe(0)}. "
            "It must keep no state. If it is random, give it a parameter named rng and draw from that."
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
