"""The outcomes of which the design reads more than the formula's left side keeps.

A bandit may follow revenue, while `I(revenue > 0) ~ arm` asks only who buys. An arm that makes buyers spend
more then steers the design, though the null that was asked about is true.
"""

import ast
from collections.abc import Collection

import numpy as np

from artstat.model_frame.columns import outcome_columns, with_sides
from artstat.model_frame.response import scored
from artstat.study.question import Question

_ONE_TO_ONE = ("I", "rank", "Surv", "log", "log1p", "log2", "log10", "exp", "sqrt", "arcsinh")
"""The functions that lose nothing of their arguments, with or without "np."."""


def coarsened_outcomes(question: Question) -> list[str]:
    """Those that the design and the left side both read, and that can't be told from the left side."""
    formula = question.formula
    log = question.log
    own = outcome_columns(formula, log)
    declared = {outcome.name for outcome in log.blueprint.outcomes}
    outcomes = set()
    for alias, column in formula.aliases.items():
        if declared.intersection(with_sides([column], log)):
            outcomes.add(alias)

    left_side = ast.parse(formula.response, mode="eval").body
    kept = with_sides([formula.aliases[alias] for alias in _kept_by(left_side, outcomes)], log)
    kept += _whole_event(question)
    names = [name for name in question.graph.outcomes_read if name in own and name not in kept]
    if len(names) == len(own) == 1 and _is_binary(question, names[0]):
        return []  # whatever is made of two values keeps both, or is constant
    return names


def _whole_event(question: Question) -> list[str]:
    """The column of an event such as `status == 2`, if it has only that value and one other."""
    arguments = scored(question.formula, {}) or {}
    if "event" not in arguments or "horizon" in arguments:  # rmst() drops the events after its horizon
        return []
    names = question.formula.columns(arguments["event"])
    if len(names) != 1 or question.log.table.find(names[0]) is None:
        return []
    return names if question.log.table.values(names[0]).nunique() <= 2 else []


def _kept_by(node: ast.expr, outcomes: Collection[str]) -> list[str]:
    """Those of these aliases that this code surely keeps whole. Anything unfamiliar keeps none."""
    match node:
        case ast.Name(name) if name in outcomes:
            return [name]
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            return _kept_by(operand, outcomes)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), right):
            with_outcome = [side for side in (left, right) if _reads_any(side, outcomes)]
            return _kept_by(with_outcome[0], outcomes) if len(with_outcome) == 1 else []
        case ast.Call(function, arguments, keywords) if _is_one_to_one(function):
            kept = []
            for argument in arguments + [keyword.value for keyword in keywords]:
                kept.extend(_kept_by(argument, outcomes))
            return kept
    return []


def _is_one_to_one(function: ast.expr) -> bool:
    return ast.unparse(function).removeprefix("np.") in _ONE_TO_ONE


def _reads_any(node: ast.expr, aliases: Collection[str]) -> bool:
    return any(isinstance(part, ast.Name) and part.id in aliases for part in ast.walk(node))


def _is_binary(question: Question, name: str) -> bool:
    """Whether the outcome has two values at most, with a missing one counted as a value."""
    log = question.log
    values = log.values(name, needed=np.zeros(log.n_rows, dtype=bool))
    return values.nunique(dropna=False) <= 2
