"""What a plan is run against: the log's columns as arrays, and its schedule."""

from __future__ import annotations

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import COLUMNS, Node, columns_of, label_number, ordered
from artstat.compiler.plan import Plan
from artstat.data.log import Log
from artstat.data.logged import logged_probabilities
from artstat.data.restrictions import first_rows, observed_shares
from artstat.data.spellings import folded
from artstat.engine.schedule import Schedule, make_schedule
from artstat.errors import DataError
from artstat.language.advice import as_name

Columns = dict[Node, np.ndarray]
"""Known values, each of shape (rows, copies) or (rows, 1). Most keys are leaves, but any node may be."""


@dataclass(frozen=True)
class Setting:
    n_rows: int
    columns: Columns
    schedule: Schedule
    order: np.ndarray | None
    """Each row's position in the user's table, for messages."""
    numbers: np.ndarray | None = None
    """The rows' numbers, if they are only some of a log's."""

    def with_effect(self, effect: float, treated: np.ndarray) -> Setting:
        """Fill in the leaves of a `Shift`."""
        values = {"effect": np.full((1, 1), effect), "treated": treated.astype(float)[:, None]}
        leaves = {node: values[node.op] for node in self.columns if node.op in values}
        return replace(self, columns=self.columns | leaves)


@functools.lru_cache(maxsize=64)
def leaves_of(plan: Plan) -> tuple[Node, ...]:
    roots = [*plan.roots, *(rule.column for rule in plan.rules)]
    roots += [leaf for rule in plan.rules for leaf in (rule.strata, rule.firsts) if leaf is not None]
    return tuple(x for x in ordered(roots, through_summaries=True) if x.op in (*COLUMNS, "n", "effect"))


def make_setting(plan: Plan, log: Log, absent: Collection[str] = ()) -> Setting:
    """`absent` names variables that the log doesn't hold yet, because they will be simulated."""
    leaves = (node for node in leaves_of(plan) if node.value not in absent)
    columns = {node: leaf_column(node, plan.graph, log).reshape(-1, 1) for node in leaves}
    return Setting(log.n_rows, columns, make_schedule(plan, log), log.order)


def leaf_column(node: Node, graph: Graph, log: Log) -> np.ndarray:
    name = node.value
    if name is None:
        if node.op == "t":
            return np.arange(log.n_rows, dtype=float)
        return np.full(log.n_rows if node.by_row else 1, log.planned_n * float(node.op == "n"))
    if node.op == "logged":  # any weight will do for a level that no row of its batch has
        return np.nan_to_num(logged_probabilities(log, graph.rules[name[0]].variable)[name[1]], nan=1e-300)
    if node.op == "group":
        return log.classes(columns_of(node))[0]
    if node.op == "first":
        return first_rows(log, columns_of(node))
    if node.op == "share":
        return observed_shares(log, graph.rules[name[0]].variable, np.arange(log.n_rows), [name[1]])[0]
    if name in graph.rules:
        return log.assigned(name)
    if graph.blueprint.variables[name].kind != "Batch":
        log.table.require(name, "read by the design")
    if node.op == "number":
        try:
            numbers = log.numbers(name)
        except DataError as error:
            if graph.blueprint.variables[name].kind != "Covariate" or log.values(name).dtype.kind in "iuf":
                raise
            raise DataError(
                f"{error} The design uses {name!r} as a number. If it is a category, compare it with == or "
                f"use within= there; in a design's formula, write C({as_name(name)}, levels=[...])."
            ) from None
        if name in graph.choices and (stray := ~np.isnan(numbers) & (numbers != 0) & (numbers != 1)).any():
            raise not_a_choice(name, numbers[stray][0], log.where(int(stray.argmax())))
        return numbers
    if node.op == "raw":
        return log.for_user_code(name).to_numpy(dtype=object)
    written = graph.compared_text.get(name, set())
    groups, distinct = pd.factorize(log.as_compared(name, written))
    meant = [as_written(value, written) for value in distinct]
    notes = [
        f"In column {name!r}, read {a!r} as {b!r}."
        for a, b in zip(distinct, meant, strict=True)
        if a is not b and a != b
    ]
    if absent := sorted(set(map(label_number, written)) - set(map(label_number, meant))):
        never = ", ".join(repr(text) for text in sorted(written) if label_number(text) in absent)
        notes.append(f"The design compares {name!r} with {never}, which no row has.")
    log.notes.extend(note for note in notes if note not in log.notes)
    return np.array([label_number(value) for value in meant])[groups]


def not_a_choice(name: str, value: float, place: str) -> DataError:
    return DataError(
        f"Inside each=, {name!r} must be 1 (left chosen) or 0 (right), but {place} has {value:g}. For "
        "another outcome, name the _left and _right columns in weights=pairs(...)."
    )


def as_written(value: object, written: Collection[str]) -> object:
    """A covariate's value as the design spells it, if they differ only in case or spaces."""
    if not isinstance(value, str) or value in written:
        return value
    matches = [text for text in written if folded(text) == folded(value)]
    return matches[0] if len(matches) == 1 else value
