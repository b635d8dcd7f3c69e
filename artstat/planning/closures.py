"""Which levels an experiment had opened when it stopped, and which of those it had dropped."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.data.table import read_table
from artstat.engine.chances import level_probabilities
from artstat.engine.setting import make_setting
from artstat.estimation.balancing import only_balances

_NO_CHANCE = 1e-9  # no experiment that can be simulated has rows enough to expect one draw at this chance


@dataclass(frozen=True)
class Closures:
    """Each array has an entry for each level."""

    opened: np.ndarray
    """Whether some row had a chance of it."""
    dropped: np.ndarray
    """Whether it had been opened, and was closed at the last row."""

    @classmethod
    def of(cls, graph: Graph, log: Log, target: str) -> Closures:
        rule = graph.rules[target]
        drawn_rows = np.flatnonzero(was_drawn(log, rule.variable))
        is_open = _is_open(graph, log, rule, drawn_rows)
        opened = np.asarray(is_open.any(axis=1))
        dropped = opened & ~is_open[:, -1]
        if dropped.any() and _only_balances(graph, log, rule):  # a level that is ahead only waits its turn
            return cls(opened, np.zeros_like(opened))

        own_columns = _own_columns(graph, rule)
        if own_columns:
            # The last row may be of a kind that never gets the level. So ask again, for a kind that did.
            for level in np.flatnonzero(dropped):
                last_eligible = drawn_rows[is_open[level]][-1]
                revisited = _with_row_repeated(log, own_columns, last_eligible, drawn_rows[-1])
                dropped[level] = not _is_open(graph, revisited, rule, drawn_rows[-1:])[level, 0]
        return cls(opened, dropped)


def _is_open(graph: Graph, log: Log, rule: Rule, rows: np.ndarray) -> np.ndarray:
    """Return whether each of these rows had a chance of each level, with shape (levels, rows)."""
    probabilities = level_probabilities(graph, log, rule, rows)
    if rule.variable.paired:
        n_levels = len(rule.variable.levels)
        by_sides = probabilities.reshape(n_levels, n_levels, -1)
        probabilities = by_sides.sum(axis=0) + by_sides.sum(axis=1)
    return probabilities > _NO_CHANCE


def _only_balances(graph: Graph, log: Log, rule: Rule) -> bool:
    plan = assignment_plan(graph, [rule]).without_noise()
    return only_balances(rule, plan, make_setting(plan, log))


def _own_columns(graph: Graph, rule: Rule) -> list[str]:
    """Return the columns that the rule reads of the row itself, other than its time and its cluster."""
    columns: list[str] = []
    for read in rule.reads:
        variable = graph.blueprint.variables[read.name]
        describes_row = variable.kind == "Covariate" or variable.assigned
        if describes_row and not read.earlier and not read.tie:
            columns.extend(variable.columns)
    return [column for column in dict.fromkeys(columns) if column not in rule.variable.cluster]


def _with_row_repeated(log: Log, columns: list[str], source: int, row: int) -> Log:
    """Return the log up to `row`, had that row been like the row `source` in these columns."""
    frame = log.table.frame.iloc[: row + 1].copy()
    for column in columns:
        frame.loc[frame.index[row], column] = frame[column].iloc[source]
    return Log(read_table(frame), log.blueprint)
