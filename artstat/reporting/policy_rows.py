"""How many rows a comparison of two policies rests on.

A table of effects counts every row that had a level which the policy could have given it. But a mix may owe
all its effect to a rare level, and two rules may differ on only a handful of rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from artstat.estimation.metrics import Metric
from artstat.estimation.options import EstimateOptions
from artstat.estimation.pending import complete_rows
from artstat.estimation.policy_rules import PolicyRule
from artstat.estimation.result import Estimates
from artstat.estimation.sample import Sample
from artstat.estimation.subgroups import Subgroups
from artstat.estimation.target import Target
from artstat.study.question import Question


def rows_behind_policies(
    questions: Sequence[Question], effects: Estimates, rules: Sequence[PolicyRule]
) -> dict[tuple[Any, ...], float]:
    """By outcome, target, subgroup and policy: the rows on the thinner side of its comparison."""
    (target,) = effects.methods
    log = questions[0].log
    levels = np.concatenate(log.blueprint.variables[target].split(log.assigned(target)))
    subgroups = Subgroups.of(questions[0], effects.by)
    numbers = np.resize(subgroups.numbers, len(levels))
    reference = next(rule for rule in rules if rule.name == effects.table["reference"].iloc[0])

    counts = {}
    for question, per in zip(questions, effects.outcomes["per"], strict=True):
        used = _used_rows(question, target, subgroups, per if isinstance(per, str) else None, effects.weights)
        for number, values in enumerate(subgroups.values):
            rows = np.flatnonzero(used & (numbers == number))
            base = reference.at(rows)
            for rule in rules:
                own = rule.at(rows)
                sides = [_effective_rows(own, base, levels[rows]), _effective_rows(base, own, levels[rows])]
                counts[question.outcome, target, *values, rule.name] = min(sides)
    return counts


def _used_rows(
    question: Question, name: str, subgroups: Subgroups, per: str | None, weights: str | None
) -> np.ndarray:
    target = Target.of(question, name, EstimateOptions(are_means=False, anytime=True))  # it needs no forecast
    n_complete = complete_rows(question, target.model, per).rows
    return Sample.read([target], subgroups, Metric(question.outcome), weights, n_complete).used


def _effective_rows(rule: PolicyRule, other: PolicyRule, levels: np.ndarray) -> float:
    """Of the rows that show what `rule` gives and `other` doesn't, by Kish's formula.

    For one level against another, it is the level's rows. It is infinite if the two rules are the same.
    """
    total = 0.0
    squares = 0.0
    for level in rule.shares:
        excess = np.broadcast_to(rule.share(level) - other.share(level), levels.shape)
        is_given_more = excess > 0
        if not is_given_more.any():
            continue
        count = int((is_given_more & (levels == level)).sum())
        if count == 0:
            return 0.0
        weight = float(excess[is_given_more].sum())
        total += weight
        squares += weight**2 / count
    if total == 0:
        return np.inf
    return round(total**2 / squares, 6)  # 20 rows must not come out as 19.999...
