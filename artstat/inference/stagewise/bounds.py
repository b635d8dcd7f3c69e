"""Where a log is cut into stages. No cut depends on a later row."""

import math
from typing import Any

import numpy as np

from artstat.compiler.plan import Plan
from artstat.data.log import Log
from artstat.engine.interchangeable import adapts, blind_batches
from artstat.errors import ArtError, whole_number
from artstat.inference.variance_shares import planned_size

Stages = int | tuple[int, ...] | None
"""The number of stages, the rows after which one ends, or None for the default."""

_SHORTEST_STAGE = 10
"""Shorter stages have so few assignments that most of their p-value is the tie-breaking draw."""


def checked_stages(stages: Any) -> Stages:
    """From `stages=` as a user gives it."""
    if stages is None:
        return None
    if np.ndim(stages) == 0:
        return whole_number(stages, "stages, a count or a list of row numbers,")
    rows = tuple(whole_number(row, "Each row number in stages", 0) for row in stages)
    if (np.diff(rows) <= 0).any():
        raise ArtError(f"stages must list the rows after which a stage ends, rising; got {list(rows)!r:.80}.")
    return rows


def stage_bounds(plan: Plan, log: Log, stages: Stages, may_span_updates: bool) -> np.ndarray:
    """The row at which each stage starts, and then the log's length."""
    if stages is None:
        cuts = _default_cuts(plan, log, may_span_updates)
    elif isinstance(stages, tuple):
        cuts = _listed_cuts(log, stages)
    else:
        cuts = _counted_cuts(log, stages)
    bounds = np.concatenate([[0], cuts, [log.n_rows]])
    return np.unique(bounds.clip(max=log.n_rows))


def _listed_cuts(log: Log, rows: tuple[int, ...]) -> np.ndarray:
    planned = planned_size(log)
    if rows and rows[-1] > planned:
        raise ArtError(f"stages has the row number {rows[-1]:,}, but there are {planned:,} rows. Lower it.")
    return np.array(rows, dtype=np.int64)


def _counted_cuts(log: Log, count: int) -> np.ndarray:
    """Cuts for so many even stages, each moved to the nearest end of a batch if there are batches."""
    planned = planned_size(log)
    if count > planned:
        raise ArtError(f"{planned:,} rows can't make {count:,} stages. Ask for fewer.")
    cuts = _even_cuts(log, count)
    if log.batch_starts is None:
        return cuts
    allowed = np.append(log.batch_starts, log.n_rows)
    midpoints = (allowed[:-1] + allowed[1:]) / 2
    return allowed[midpoints.searchsorted(cuts)]


def _default_cuts(plan: Plan, log: Log, may_span_updates: bool) -> np.ndarray:
    batch_starts = log.batch_starts
    # No row of a stage may see another if the rule can't be replayed, or if the counts that it gave are all
    # that is known of it.
    is_declared = all(rule.known and not rule.variable.as_observed for rule in plan.rules)
    if batch_starts is not None and not (is_declared and may_span_updates):
        return batch_starts
    if not may_span_updates or not all(rule.known for rule in plan.rules):
        return np.arange(log.n_rows)

    if not any(rule.joint for rule in plan.rules):
        batch_starts = blind_batches(log, plan.rules)
    if batch_starts is not None:
        return _joined_batches(batch_starts) if plan.has_density else batch_starts

    if adapts(plan.rules):
        planned = planned_size(log)
        count = max(planned // _adaptive_stage_length(plan, planned), 1)
        return _even_cuts(log, count)
    return np.zeros(0, dtype=np.int64)


def _adaptive_stage_length(plan: Plan, planned: int) -> int:
    """The rows in a stage of a design that adapts at every row: √n / 2, or the fewest that are of use.

    Weights spread with every row, and fastest where another variable adapts to the target or noise hides the
    density.
    """
    has_evidence = any(stage.evidence for stage in plan.stages)
    if has_evidence or not plan.has_density:
        return _SHORTEST_STAGE
    return max(_SHORTEST_STAGE, math.isqrt(planned) // 2)


def _even_cuts(log: Log, count: int) -> np.ndarray:
    """The starts of those of `count` even stages of the planned size that the log has reached."""
    length = planned_size(log) / count
    reached = math.ceil(log.n_rows / length)
    starts = np.arange(reached) * length
    return starts.round().astype(np.int64)


def _joined_batches(batch_starts: np.ndarray) -> np.ndarray:
    """Cuts by which each stage takes batches until it is long enough."""
    cuts = [0]
    for start in batch_starts.tolist():
        if start - cuts[-1] >= _SHORTEST_STAGE:
            cuts.append(start)
    return np.array(cuts)
