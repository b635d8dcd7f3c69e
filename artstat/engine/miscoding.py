"""Words for an outcome that a rule counts as successes and failures, but that isn't coded so."""

from collections.abc import Callable

import numpy as np

from artstat.compiler.rules import Rule
from artstat.engine.setting import Columns

_FIX = (
    "Recode it, with 1 for a success. For an outcome on another scale, use a rule such as "
    'thompson(..., family="normal") or epsilon_greedy.'
)


def beyond_a_share(values: np.ndarray) -> np.ndarray:
    return (values < 0) | (values > 1)


def needs(rule: Rule, outcome: str) -> str:
    return f"The rule for {rule.name!r} counts {outcome!r} as successes and failures, so it must be 0 or 1"


def miscoded(rule: Rule, columns: Columns, describe: Callable[[int], str]) -> str | None:
    """What is wrong, if some value of a counted outcome lies outside 0 to 1. `describe` names a row."""
    for column in rule.counted:
        if column in columns and (stray := beyond_a_share(columns[column])).any():
            row, copy = np.unravel_index(stray.argmax(), stray.shape)
            held = f"{describe(int(row))} has {columns[column][row, copy]:g}"
            return f"{needs(rule, column.value)} (or a share between them), but {held}. {_FIX}"
    return None
