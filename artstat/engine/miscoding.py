"""Finding and describing an outcome that a rule counts as successes and failures, but that isn't coded so."""

from collections.abc import Callable

import numpy as np

from artstat.compiler.rules import Rule
from artstat.engine.setting import Columns

_ADVICE = (
    "Recode it, with 1 for a success. For an outcome on another scale, use a rule such as "
    'thompson(..., family="normal") or epsilon_greedy.'
)


def outside_zero_to_one(values: np.ndarray) -> np.ndarray:
    """Which values can't be a share of successes. A missing value is not among them."""
    return (values < 0) | (values > 1)


def coding_requirement(rule: Rule, outcome: str) -> str:
    """A sentence, without its full stop, on how the rule needs the outcome to be coded."""
    return f"The rule for {rule.name!r} counts {outcome!r} as successes and failures, so it must be 0 or 1"


def miscoded(rule: Rule, columns: Columns, describe: Callable[[int], str]) -> str | None:
    """What is wrong, if some value of a counted outcome lies outside 0 to 1. `describe` names a row."""
    for column in rule.counted:
        if column not in columns:
            continue
        values = columns[column]
        is_outside = outside_zero_to_one(values)
        if is_outside.any():
            row, copy = np.unravel_index(is_outside.argmax(), is_outside.shape)
            example = f"{describe(int(row))} has {values[row, copy]:g}"
            requirement = coding_requirement(rule, column.value)
            return f"{requirement} (or a share between them), but {example}. {_ADVICE}"
    return None
