"""Which levels an experiment had opened when it stopped, and which of those it had dropped."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.data.table import read_table
from artstat.engine.chances import level_probabilities
from artstat.inference.variance_shares import may_follow_outcomes

_NO_CHANCE = 1e-9  # no experiment that can be simulated has rows enough to expect one draw at this chance
_FEWEST_TURNS = 5
"""So often, a row shares no open level with the one before it, under a rule that leaves nothing to chance.
A rule that drops levels does that once or twice, if its last level falls."""


@dataclass(frozen=True)
class Closures:
    """Each array has an entry for each level."""

    opened: np.ndarray
    """Whether some row had a chance of it."""
    dropped: np.ndarray
    """1 if it had been opened and was closed at the last row, and else 0. NaN if that would say nothing."""

    @classmethod
    def of(cls, graph: Graph, log: Log, target: str) -> Closures:
        rule = graph.rules[target]
        if not rule.known:
            return cls._of_learner(log, rule)
        drawn_rows = np.flatnonzero(was_drawn(log, rule.variable))
        is_open = _is_open(graph, log, rule, drawn_rows)
        opened = np.asarray(is_open.any(axis=1))
        dropped = 1.0 * (opened & ~is_open[:, -1])

        own_columns = _own_columns(graph, rule)
        may_balance = _may_balance(graph, rule)
        n_turns = np.count_nonzero(~(is_open[:, 1:] & is_open[:, :-1]).any(axis=0))
        if n_turns >= _FEWEST_TURNS and not own_columns and not may_balance:
            return cls(opened, np.where(dropped, np.nan, 0.0))

        # A level isn't closed if the last row is only of a kind that never gets it, or if it is only ahead.
        last = drawn_rows[-1]
        for level in np.flatnonzero(dropped) if own_columns or may_balance else ():
            frame = log.table.frame.iloc[: last + 1].copy()
            _copy_row(frame, own_columns, source=drawn_rows[is_open[level]][-1], row=last)
            if may_balance:
                levels = rule.variable.levels
                frame.loc[log.assigned(target)[: last + 1] == level, target] = levels[is_open[:, -1].argmax()]
            revisited = Log(read_table(frame), log.blueprint).planned_for(log.planned_n)
            dropped[level] = not _is_open(graph, revisited, rule, drawn_rows[-1:])[level, 0]
        return cls(opened, dropped)

    @classmethod
    def _of_learner(cls, log: Log, rule: Rule) -> Closures:
        """Only its weights can show that a level was closed, and only if the last batch's rows all agree."""
        if not rule.has_row_laws:
            return cls(np.ones(rule.size, dtype=bool), np.full(rule.size, np.nan))
        is_open = rule.logged_probabilities(log) > _NO_CHANCE
        opened = np.asarray(is_open.any(axis=1))
        is_closed = opened & ~is_open[:, log.batch_ends() == log.n_rows].any(axis=1)
        return cls(opened, np.where(is_closed, np.nan if rule.reads_order_in_batch else 1.0, 0.0))


def _is_open(graph: Graph, log: Log, rule: Rule, rows: np.ndarray) -> np.ndarray:
    """Return whether each of these rows had a chance of each level, with shape (levels, rows)."""
    probabilities = level_probabilities(graph, log, rule, rows)
    if rule.variable.paired:
        n_levels = len(rule.variable.levels)
        by_sides = probabilities.reshape(n_levels, n_levels, -1)
        probabilities = by_sides.sum(axis=0) + by_sides.sum(axis=1)
    return probabilities > _NO_CHANCE


def _may_balance(graph: Graph, rule: Rule) -> bool:
    """Return whether the rule reads its own earlier levels, and no outcome."""
    reads_own_past = any(read.name == rule.name and read.earlier and not read.tie for read in rule.reads)
    return reads_own_past and not rule.variable.paired and not may_follow_outcomes(graph, rule)


def _own_columns(graph: Graph, rule: Rule) -> list[str]:
    """Return the columns that the rule reads of the row itself, other than its time and its cluster."""
    columns: list[str] = []
    for read in rule.reads:
        variable = graph.blueprint.variables[read.name]
        describes_row = variable.kind == "Covariate" or variable.assigned
        if describes_row and not read.earlier and not read.tie:
            columns.extend(variable.columns)
    return [column for column in dict.fromkeys(columns) if column not in rule.variable.cluster]


def _copy_row(frame: pd.DataFrame, columns: list[str], source: int, row: int) -> None:
    """Make a row like the row `source` in these columns."""
    for column in columns:
        frame.loc[frame.index[row], column] = frame[column].iloc[source]
