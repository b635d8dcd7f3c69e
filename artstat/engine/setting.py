"""What a plan is run against: the log's columns as arrays, and its schedule."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import COLUMNS, Node, columns_of, label_number, ordered
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.data.codes import code_type
from artstat.data.log import Log
from artstat.data.restrictions import first_rows, observed_shares
from artstat.data.runs import InRuns
from artstat.data.spellings import folded
from artstat.engine.schedule import Schedule, make_schedule
from artstat.errors import DataError
from artstat.language.advice import as_name

Columns = dict[Node, np.ndarray]
"""Known values, each of shape (rows, copies) or (rows, 1). Most keys are leaves, but any node may be.
A logged probability may be kept `InRuns`, so take its rows by one index alone."""

_LEAVES = (*COLUMNS, "n", "effect")


@dataclass(frozen=True)
class Setting:
    """All that a plan needs of a log."""

    n_rows: int
    columns: Columns
    schedule: Schedule
    order: np.ndarray | None
    """Each row's position in the user's table, for messages."""
    numbers: np.ndarray | None = None
    """The rows' numbers, if they are only some of a log's."""

    def with_effect(self, effect: float, treated: np.ndarray) -> Setting:
        """The same setting with the leaves of a `Shift` filled in."""
        values = {"effect": np.full((1, 1), effect), "treated": treated.astype(float)[:, None]}
        leaves = {node: values[node.op] for node in self.columns if node.op in values}
        return replace(self, columns=self.columns | leaves)


def column_type(rule: Rule) -> Any:
    """The dtype of a variable's codes or numbers."""
    return code_type(rule.size) if rule.size else float


@functools.lru_cache(maxsize=64)
def leaves_of(plan: Plan) -> tuple[Node, ...]:
    """The nodes whose values the plan takes from a log."""
    roots = list(plan.roots)
    roots += [rule.column for rule in plan.rules]
    for rule in plan.rules:
        roots += [leaf for leaf in (rule.strata, rule.firsts) if leaf is not None]
    return tuple(node for node in ordered(roots, through_summaries=True) if node.op in _LEAVES)


def make_setting(plan: Plan, log: Log, absent: Collection[str] = ()) -> Setting:
    """The plan's setting on this log. `absent` names variables that are yet to be simulated."""
    columns: dict[Node, Any] = {}
    for leaf in leaves_of(plan):
        if leaf.value not in absent:
            values = _leaf_values(leaf, plan.graph, log)
            columns[leaf] = values if isinstance(values, InRuns) else values.reshape(-1, 1)
    return Setting(log.n_rows, columns, make_schedule(plan, log), log.order)


def _leaf_values(leaf: Node, graph: Graph, log: Log) -> np.ndarray | InRuns:
    """A leaf's value in each row, or its one value. `COLUMNS` says what each kind of leaf holds."""
    if leaf.value is None:
        return _unnamed_leaf_values(leaf, log)
    if leaf.op == "logged":
        name, code = leaf.value
        return graph.rules[name].logged_weight(log, code)
    if leaf.op == "share":
        name, level = leaf.value
        return observed_shares(log, graph.rules[name].variable, np.arange(log.n_rows), [level])[0]
    if leaf.op == "time":
        return log.entry_times()
    if leaf.op == "group":
        return log.classes(columns_of(leaf))[0]
    if leaf.op == "first":
        return first_rows(log, columns_of(leaf))
    return _variable_values(leaf, graph, log)


def _unnamed_leaf_values(leaf: Node, log: Log) -> np.ndarray:
    if leaf.op == "t":
        return np.arange(log.n_rows, dtype=float)
    if leaf.op == "n":
        return np.full(1, float(log.planned_n))
    if leaf.op == "batch_end":
        ends = log.batch_ends()
        n_lacking = 0 if log.batch_starts is None else log.rows_lacking()
        return np.where(ends == log.n_rows, ends + n_lacking, ends)
    return np.zeros(log.n_rows if leaf.by_row else 1)  # until `Setting.with_effect` fills it in


def _variable_values(leaf: Node, graph: Graph, log: Log) -> np.ndarray:
    """A variable's column, in the form in which the leaf reads it."""
    name = leaf.value
    if name in graph.rules:
        return log.assigned(name)
    if graph.blueprint.variables[name].kind != "Batch":
        log.table.require(name, "read by the design")
    if leaf.op == "number":
        return _numbers(name, graph, log)
    if leaf.op == "raw":
        return log.for_user_code(name).to_numpy(dtype=object)
    return _label_numbers(name, graph, log)


def _numbers(name: str, graph: Graph, log: Log) -> np.ndarray:
    """A column that the design uses as a number."""
    try:
        numbers = log.numbers(name)
    except DataError as error:
        is_covariate = graph.blueprint.variables[name].kind == "Covariate"
        if not is_covariate or log.values(name).dtype.kind in "iuf":
            raise
        raise DataError(
            f"{error} The design uses {name!r} as a number. If it is a category, compare it with == or "
            f"use within= there; in a design's formula, write C({as_name(name)}, levels=[...])."
        ) from None

    if name in graph.choices:
        is_invalid = ~np.isnan(numbers) & (numbers != 0) & (numbers != 1)
        if is_invalid.any():
            row = int(is_invalid.argmax())
            raise not_a_choice(name, numbers[row], log.where(row))
    return numbers


def not_a_choice(name: str, value: float, place: str) -> DataError:
    """The error for an outcome that should say which of two profiles was chosen, and doesn't."""
    return DataError(
        f"Inside each=, {name!r} must be 1 (left chosen) or 0 (right), but {place} has {value:g}. For "
        "another outcome, name the _left and _right columns in weights=pairs(...)."
    )


def _label_numbers(name: str, graph: Graph, log: Log) -> np.ndarray:
    """A column that the design compares with text, with each value as its `label_number`."""
    written = graph.compared_text.get(name, set())
    codes, distinct = pd.factorize(log.as_compared(name, written))
    meant = [as_written(value, written) for value in distinct]
    for note in _spelling_notes(name, distinct, meant, written):
        if note not in log.notes:
            log.notes.append(note)
    return np.array([label_number(value) for value in meant])[codes]


def _spelling_notes(
    name: str, distinct: Iterable[object], meant: list[object], written: Collection[str]
) -> list[str]:
    """Notes on values that were read in the design's spelling, and on text of the design that no row has."""
    notes = []
    for value, reading in zip(distinct, meant, strict=True):
        if value is not reading and value != reading:  # NaN is unequal even to itself
            notes.append(f"In column {name!r}, read {value!r} as {reading!r}.")

    in_log = {label_number(value) for value in meant}
    unmatched = [repr(text) for text in sorted(written) if label_number(text) not in in_log]
    if unmatched:
        notes.append(f"The design compares {name!r} with {', '.join(unmatched)}, which no row has.")
    return notes


def as_written(value: object, written: Collection[str]) -> object:
    """A covariate's value as the design spells it, if they differ only in case or spaces."""
    if not isinstance(value, str) or value in written:
        return value
    matches = [text for text in written if folded(text) == folded(value)]
    return matches[0] if len(matches) == 1 else value
