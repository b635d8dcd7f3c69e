"""What is known of when a log's rows were assigned, for trends and for folds.

A file may be sorted by level wherever the design doesn't read its order. A statistic that took such an order
for time, or dealt its folds by it, would read the observed assignment, and the p-value would be wrong.
"""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

from artstat.compiler.dependence import (
    changes_with_t,
    has_logged_rule,
    reads_batches,
    reads_other_rows,
    reads_the_past,
)
from artstat.compiler.graph import Graph, compile_graph
from artstat.data.log import Log
from artstat.language.blueprint import Blueprint
from artstat.model_frame.model import Model
from artstat.model_frame.terms import in_any_part
from artstat.system.cautions import collecting_cautions


class KnownTimes(NamedTuple):
    """Stretches of the log that are known to have come in this order. A stretch's own rows may be in any."""

    starts: np.ndarray
    """Each one's first row."""
    stretches: str
    """What they are, for a note."""

    def of_each_row(self, n_rows: int) -> np.ndarray:
        return np.arange(len(self.starts)).repeat(np.diff(self.starts, append=n_rows))


def known_times(log: Log) -> KnownTimes | None:
    """Return what the log's columns or the design vouch for. None if they vouch for nothing.

    Blocks give no times, since a trend from block to block is the same in every copy's sums.
    """
    blueprint = log.blueprint
    adapts = reads_the_past(blueprint) or has_logged_rule(blueprint)
    if log.has_given_order or log.has_ordered_batches or adapts:
        if log.batch_starts is None:
            return KnownTimes(_outside_ties(np.arange(log.n_rows), log), "rows")
        return KnownTimes(_outside_ties(log.batch_starts, log), "batches")
    if blueprint.batch is None and not reads_other_rows(blueprint):
        return None

    graph = _graph_of(blueprint)
    begins_stretch = changes_with_t(graph, log.times(), log.planned_n)
    reads_t = bool(begins_stretch.any())
    # Labels with no order say which rows share a batch, but not when that came.
    if reads_batches(graph) and log.ordering.batches is None:
        begins_stretch[log.batch_starts] = True
    begins_stretch[0] = True
    if not begins_stretch[1:].any():
        return None
    return KnownTimes(np.flatnonzero(begins_stretch), "design's values of t" if reads_t else "batches")


def has_true_batches(log: Log) -> bool:
    """Return False also for batches that are only counted off a file which may be in any order."""
    if log.batch_starts is None:
        return False
    return log.ordering.batches is not None or log.has_given_order or reads_batches(_graph_of(log.blueprint))


def places_for_folds(model: Model, log: Log) -> np.ndarray:
    """Return each row's place among the used ones, in an order that can't follow the assignment.

    Dealt in turn from a file that is sorted by level, every fold would have the levels in the same shares,
    which it wouldn't in the copies.
    """
    rows = np.arange(log.n_rows)
    if not log.is_as_assigned:
        with np.errstate(over="ignore"):
            outcomes = model.y[model.used].astype(np.float32) + 0  # a file may lose digits, or a zero's sign
        rows = _shuffled_within_times(log, seed=int(pd.util.hash_array(outcomes).sum()))
    places = np.empty(log.n_rows, dtype=np.intp)
    places[rows] = np.cumsum(in_any_part(model.used, model.parts)[rows]) - 1
    return places


def _shuffled_within_times(log: Log, seed: int) -> np.ndarray:
    """Return the rows in the order of their known times, and otherwise at random."""
    known = known_times(log)
    if known is not None and len(known.starts) == log.n_rows:
        return np.arange(log.n_rows)
    rows = np.random.default_rng(seed).permutation(log.n_rows)
    if known is None:
        return rows
    return rows[known.of_each_row(log.n_rows)[rows].argsort(kind="stable")]


def _outside_ties(starts: np.ndarray, log: Log) -> np.ndarray:
    """Return these first rows without any that is tied with the row before it."""
    if not log.has_ties:
        return starts
    is_untied = log.is_untied(starts)
    is_untied[0] = True
    return starts[is_untied]


@functools.lru_cache(maxsize=8)
def _graph_of(blueprint: Blueprint) -> Graph:
    """A statistic is given only the log. The design's cautions were given when it was first compiled."""
    with collecting_cautions():
        return compile_graph(blueprint)
