"""The probability that the design gives to a log."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, Stage
from artstat.compiler.rules import Rule
from artstat.data.log import Log, decoded
from artstat.engine import conditionals
from artstat.engine.evaluate import Rows
from artstat.engine.miscoding import miscoded
from artstat.engine.quota import QuotaLaw
from artstat.engine.setting import make_setting
from artstat.engine.walk import Walk
from artstat.errors import DataError
from artstat.language.source import warn


def row_log_probabilities(graph: Graph, log: Log, rules: list[Rule]) -> dict[str, np.ndarray]:
    """Each row's log probability under each rule, given the rows before it.

    It is NaN where unlogged noise hides it. A Quota's is booked whole on the last row of its batch, and
    is NaN if that is unfinished. After the first impossible row, weights that are invalid are passed over.
    """
    plan = Plan(graph, tuple(Stage((rule,)) for rule in rules))
    walk = Walk(plan, make_setting(plan, log))
    found = {rule.name: np.zeros(log.n_rows) for rule in rules}
    possible = True
    with np.errstate(all="ignore"):
        for rows in walk:
            for rule in rules:
                index = walk.quota_span(rows) if rule.quota else rows.index
                if index is None:
                    continue
                if rule.quota:
                    result = _quota_rows(rule, rows, walk, index, possible)
                else:
                    result = conditionals.log_probability(rule, rows, possible)[:, 0]
                found[rule.name][index] = result
                possible = possible and not (result == -np.inf).any()
    return found


def _quota_rows(rule: Rule, rows: Rows, walk: Walk, span: Any, relevant: bool) -> np.ndarray:
    shares, codes = conditionals.quota_shares(rule, rows, relevant), walk.scene.columns[rule.column][span]
    if np.isnan(shares).any():
        return np.where(shares[0, codes[:, 0]] == 0, -np.inf, np.nan)
    return QuotaLaw(shares, len(codes), lacking=walk.lacking(span)).log_probability(codes)[:, 0]


def impossible_rows(graph: Graph, log: Log) -> dict[str, np.ndarray]:
    """By variable, the rows that the design could not have assigned. Variables with none are left out."""
    doubtful = [
        replace(rule, parameters=rule.without_noise or rule.parameters)
        for rule in graph.rules.values()
        if not rule.allows_anything
    ]
    found = row_log_probabilities(graph, log, doubtful) if doubtful else {}
    return {name: rows for name, logs in found.items() if len(rows := np.flatnonzero(logs == -np.inf))}


def why_impossible(log: Log, row: int, rule: Rule) -> str:
    cells = decoded(rule.variable, log.assigned(rule.name)[row : row + 1])
    held = " and ".join(f"{column} = {values.tolist()[0]!r}" for column, values in cells.items())
    cause = "its Quota was already full" if rule.quota else "the design gives that probability zero there"
    return f"{log.where(row)} has {held}, but {cause}"


def refuse_impossible(graph: Graph, log: Log) -> None:
    """Refuse the first row that the design could not have assigned. Warn of a miscoded outcome."""
    impossible, causes = impossible_rows(graph, log), _miscoded_outcomes(graph, log)
    if impossible:
        name = min(impossible, key=lambda name: impossible[name][0])
        if name in causes:
            raise DataError(causes[name])
        why = why_impossible(log, int(impossible[name][0]), graph.rules[name])
        raise DataError(
            f"This log is impossible under the design: {why}. Check that the design is the one that ran, "
            "that the rows are in order (see order_by), and that none were removed."
        )
    for cause in causes.values():
        log.notes.append(cause)
        warn(cause)


def _miscoded_outcomes(graph: Graph, log: Log) -> dict[str, str]:
    """By variable. Such values needn't make any weights invalid, so they might pass unnoticed."""
    columns = {}
    for column in {column for rule in graph.rules.values() for column in rule.counted}:
        with contextlib.suppress(DataError):  # a test of another variable may not need this column
            columns[column] = log.numbers(column.value)[:, None]
    return {
        name: cause for name, rule in graph.rules.items() if (cause := miscoded(rule, columns, log.where))
    }
