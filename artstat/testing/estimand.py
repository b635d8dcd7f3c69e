"""What an estimator is asked for, in the terms that a made-up world needs to know the true answer."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.values import level_position
from artstat.data.table import read_table
from artstat.errors import ArtError, DataError, listing
from artstat.estimation.metrics import metrics_of
from artstat.estimation.policy_rules import PolicyRule, rules_of_levels, rules_of_policies
from artstat.language.variables import Variable
from artstat.study.question import Question
from artstat.testing.covariate_population import CovariatePopulation
from artstat.testing.simulator import outcome_names


@dataclass(frozen=True)
class Estimand:
    """Columns are named as the made-up logs spell them."""

    outcome: str
    target: Variable
    scale: str = "difference"
    per: str | None = None
    weights: str | None = None
    policies: tuple[PolicyRule, ...] = ()

    @classmethod
    def of(
        cls,
        question: Question,
        target: Variable,
        population: CovariatePopulation,
        scale: Any = None,
        per: Any = None,
        policies: Any = None,
        weights: Any = None,
    ) -> Estimand:
        """Read the options as `effects` does. `question` is about a log from the population."""
        outcome = question.formula.aliases[question.formula.response]
        (metric,) = metrics_of([question], scale, per, better=None, margin=None)
        if not isinstance(weights, str | None):
            raise ArtError(f"weights takes the name of a column; got {weights!r:.80}.")
        other_outcomes = [name for name in outcome_names(question.graph.blueprint) if name != outcome]
        per = _header(question, metric.per, "per", [*population.covariates, *other_outcomes])
        weights = _header(question, weights, "weights", population.covariates)
        if per is not None and per == weights and per not in population.covariates:
            raise ArtError(f"per and weights both name {per!r}. Give it in covariates, or use two names.")

        rules = [] if policies is None else rules_of_policies(question, target, policies)
        if len(rules) == 1:
            raise ArtError("An effect compares two policies, but policies has one. Add a reference.")
        rules = [_with_header(question, rule, population.covariates) for rule in rules]
        estimand = cls(outcome, target, metric.scale.name, per, weights, tuple(rules))
        estimand._check_columns(population)
        return estimand

    @property
    def rules(self) -> list[PolicyRule]:
        """What is compared: the policies, or else the levels."""
        return list(self.policies) or rules_of_levels(self.target)

    @property
    def names(self) -> tuple[Any, ...]:
        """Of the `rules`."""
        return tuple(rule.name for rule in self.rules)

    def position(self, name: Any) -> int:
        """Return where a level or a policy, as an estimator's table names it, stands among the `rules`."""
        return level_position(name, self.names, "policies" if self.policies else self.target.name)

    def shares(self, position: int, rows: pd.DataFrame) -> np.ndarray:
        """Return each row's chance of each level under one of the `rules`, with shape (rows, levels)."""
        rule = self.rules[position]
        levels = range(len(self.target.levels))
        if rule.column is not None:
            return 1.0 * np.equal.outer(level_codes(rows, rule.column, self.target), levels)
        return np.tile([rule.shares.get(level, 0.0) for level in levels], (len(rows), 1))

    def effect(self, value: float, reference: float) -> float:
        """Return one value's effect against another, on the scale."""
        match self.scale:
            case "ratio":
                return value / reference
            case "lift":
                return value / reference - 1
            case "odds_ratio":
                return value * (1 - reference) / (reference * (1 - value))
            case _:
                return value - reference

    @property
    def policy_columns(self) -> list[str]:
        return [rule.column for rule in self.policies if rule.column is not None]

    @property
    def columns(self) -> list[str | None]:
        """All that the true answer reads of a row, but for its response."""
        return [self.per, self.weights, *self.policy_columns]

    def _check_columns(self, population: CovariatePopulation) -> None:
        """Refuse a bad value anywhere in the population, since any of its rows may be drawn."""
        rows, _ = population.enumerated(self.columns)
        for column in self.policy_columns:
            level_codes(rows, column, self.target)
        is_counted = np.ones(len(rows), dtype=bool)
        for name in (self.per, self.weights):
            if name is None or name not in population.covariates:
                continue
            values = amounts(rows, name)
            if (values < 0).any():
                raise DataError(f"The column {name!r} of covariates has {values.min():g}. Give none under 0.")
            is_counted &= values > 0
            if not is_counted.any():
                raise DataError(f"The column {name!r} of covariates is 0 in every row that would count.")


def level_codes(rows: pd.DataFrame, column: str, target: Variable) -> np.ndarray:
    """Return the position among the target's levels of each value in a column."""
    return read_table(rows[[column]]).codes(column, target.levels)


def amounts(rows: pd.DataFrame, column: str) -> np.ndarray:
    """Return a column of denominators or weights."""
    return read_table(rows[[column]]).numbers(column, allow_missing=False, two_levels=False)


def _header(question: Question, name: str | None, option: str, allowed: Collection[str]) -> str | None:
    """Return the logs' spelling of a column, or the name itself if they have no such column."""
    header = None if name is None else question.log.table.find(name)
    if header is None:
        return name
    if header not in allowed:
        raise DataError(
            f"{option} names {name!r}, which has another role in the experiment. The true effects are known "
            f"only if it is one of {listing(allowed)}, or a new name."
        )
    return header


def _with_header(question: Question, rule: PolicyRule, covariates: Collection[str]) -> PolicyRule:
    """Return the rule with the logs' spelling of its column, which must be a covariate."""
    if rule.column is None:
        return rule
    header = question.log.table.find(rule.column)
    if header not in covariates:
        raise DataError(
            f"The policy {rule.name!r} reads {rule.column!r}, which is not drawn for each row before its "
            "assignment. Give its levels in a column of covariates."
        )
    return replace(rule, column=header)
