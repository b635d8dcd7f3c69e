"""What is compared: a target's levels, or the policies that `policies=` puts in their place.

A level is the policy that gives it to every row, so one estimator serves both.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artstat.compiler.values import level_key, level_position
from artstat.errors import ArtError, DataError, listing, suggestion
from artstat.language.variables import Variable
from artstat.study.question import Question

_ROUNDING = 0.015  # three thirds, with two decimals each, sum to 0.99


@dataclass(frozen=True)
class PolicyRule:
    name: Any
    shares: dict[int, float]
    """By the code of each level that it gives to any row. With `picks`, each is 1."""
    picks: np.ndarray | None = None
    """Each row's level, if they differ."""
    column: str | None = None
    """The one that holds those."""

    def at(self, rows: np.ndarray) -> PolicyRule:
        """The same rule, for these rows alone."""
        if self.picks is None:
            return self
        picks = self.picks[rows]
        picked = np.flatnonzero(np.bincount(picks)).tolist()
        return replace(self, shares=dict.fromkeys(picked, 1.0), picks=picks if len(picked) > 1 else None)

    def share(self, level: int) -> np.ndarray | float:
        """Each row's chance of this level under the rule."""
        if self.picks is None:
            return self.shares.get(level, 0.0)
        return 1.0 * (self.picks == level)

    def could_give(self, levels: np.ndarray) -> np.ndarray:
        """Whether each row could have had this level of its own under the rule."""
        if self.picks is None:
            return np.isin(levels, list(self.shares))
        return self.picks == levels


def rules_of_levels(variable: Variable) -> list[PolicyRule]:
    return [PolicyRule(level, {code: 1.0}) for code, level in enumerate(variable.levels)]


def rules_of_policies(question: Question, variable: Variable, policies: Any) -> list[PolicyRule]:
    """From a user's `policies=`."""
    if not isinstance(policies, Mapping) or not policies:
        raise ArtError(
            "policies takes a dict from each policy's name to its rule: a level, a dict of shares by level, "
            f"or the name of a column with a level for each row; got {policies!r:.80}."
        )
    return [_read_rule(question, variable, name, rule) for name, rule in policies.items()]


def _read_rule(question: Question, variable: Variable, name: Any, rule: Any) -> PolicyRule:
    if isinstance(rule, Mapping):
        return PolicyRule(name, _checked_shares(variable, name, rule))
    if not np.isscalar(rule):
        raise ArtError(
            f"The policy {name!r} must be a level, a dict of shares by level, or the name of a column; got a "
            f"{type(rule).__name__}. Put each row's level in a column of the data, and give its name."
        )
    table = question.log.table
    is_column = isinstance(rule, str) and table.find(rule) is not None
    if level_key(rule) in map(level_key, variable.levels):
        if is_column and _holds_levels(question, variable, str(rule)):
            raise DataError(
                f"In the policy {name!r}, {rule!r} could be the level or the column. Rename the column, or "
                f"write { {rule: 1}!r} for the level."
            )
        return PolicyRule(name, {level_position(rule, variable.levels, variable.name): 1.0})
    if not is_column:
        hint = suggestion(rule, [*variable.levels, *table.frame.columns])
        raise DataError(
            f"In the policy {name!r}, {rule!r} is neither a level of {variable.name!r} "
            f"({listing(variable.levels)}) nor a column.{hint}"
        )

    picks = _read_picks(question, variable, str(rule))
    if variable.paired:
        picks = np.tile(picks, 2)
    return PolicyRule(name, {}, picks, str(rule)).at(np.arange(len(picks)))


def _read_picks(question: Question, variable: Variable, column: str) -> np.ndarray:
    """Rows outside the subset need none: the rule may have been learnt from them."""
    log = question.log
    if question.subset is None:
        return log.in_order(log.table.codes(column, variable.levels))
    in_subset = question.subset.rows
    needed = np.zeros(log.n_rows, dtype=bool)
    needed[log.in_order(np.arange(log.n_rows))] = in_subset
    picks = log.in_order(log.table.codes(column, variable.levels, needed))
    return np.where(in_subset, picks, picks[in_subset.argmax()])


def _holds_levels(question: Question, variable: Variable, column: str) -> bool:
    """A column that is named for a level mostly has its probabilities, or says which rows had it."""
    try:
        question.log.table.codes(column, variable.levels)
    except DataError:
        return False
    return True


def _checked_shares(variable: Variable, name: Any, given: Mapping[Any, Any]) -> dict[int, float]:
    shares: dict[int, float] = {}
    for level, share in given.items():
        code = level_position(level, variable.levels, f"{variable.name}, in the policy {name!r}")
        if not isinstance(share, numbers.Real) or not 0 <= float(share) < math.inf:
            raise ArtError(
                f"In the policy {name!r}, the share of {level!r} must be from 0 to 1; got {share!r:.80}. "
                "A contrast is the effect of one mix of levels against another."
            )
        shares[code] = shares.get(code, 0.0) + float(share)
    total = sum(shares.values())
    if abs(total - 1) > _ROUNDING:
        raise ArtError(f"The shares of the policy {name!r} sum to {total:g}. Make them sum to 1.")
    return {code: share / total for code, share in sorted(shares.items()) if share > 0}
