"""When each row is drawn, and the only rule for which row sees which outcome."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import sees_at_once
from artstat.compiler.nodes import Summary
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.errors import DataError

Spans = dict[int, tuple[int, int]]
"""By its first row, where each batch that is drawn together ends, and how many more rows the log lacks."""


@dataclass(frozen=True)
class Arrivals:
    """The rows in the order in which they become visible, and the first row that sees each."""

    times: np.ndarray
    """For each arrival, the first row that sees it. They never decrease."""
    rows: np.ndarray | None
    """For each arrival, the row that arrives. None when rows arrive in the order of the log."""

    @classmethod
    def of(cls, times: np.ndarray) -> Arrivals:
        """The arrivals of rows that are first seen at these `times`, given in the order of the log."""
        if (times[1:] >= times[:-1]).all():
            return cls(times, None)
        rows = np.argsort(times, kind="stable")
        return cls(times[rows], rows)

    def between(self, after: int, row: int, chunk: int) -> Iterator[slice | np.ndarray]:
        """The rows that `row` sees and the row `after` didn't, `chunk` of them at a time."""
        n_seen_before = int(self.times.searchsorted(after, "right"))
        n_seen = int(self.times.searchsorted(row, "right"))
        for first in range(n_seen_before, n_seen, chunk):
            index = slice(first, min(first + chunk, n_seen))
            yield index if self.rows is None else self.rows[index]

    def moments(self, after: int, row: int) -> list[int]:
        """The rows that are the first to see some arrival, from beyond `after` up to `row`."""
        first, stop = self.times.searchsorted([after, row], "right")
        return np.unique(self.times[first:stop]).tolist()

    def by_row(self) -> np.ndarray:
        """The `times` in the order of the log."""
        if self.rows is None:
            return self.times
        return self.times[np.argsort(self.rows)]


def first_seeing(batch_ends: np.ndarray, outcomes_from: Iterable[np.ndarray]) -> np.ndarray:
    """The first row that sees each row: its batch must have ended, and these of its outcomes be in."""
    return functools.reduce(np.maximum, outcomes_from, batch_ends)


def arrivals_for(
    summaries: Iterable[Summary],
    batch_ends: np.ndarray,
    late: Mapping[str, np.ndarray],
    next_rows: np.ndarray | None = None,
) -> dict[frozenset[str], Arrivals]:
    """The arrivals for each set of outcomes that some summary waits for.

    For each outcome that may be late, `late` has the row from which each row's value is in. If `next_rows`
    gives the row after each, a summary that needs no outcome doesn't wait for the batch's end.
    """
    on_time = Arrivals(batch_ends, None)
    arrivals = {}
    for outcomes in {summary.outcomes for summary in summaries}:
        awaited = [late[name] for name in outcomes if name in late]
        if awaited:
            arrivals[outcomes] = Arrivals.of(first_seeing(batch_ends, awaited))
        else:
            arrivals[outcomes] = on_time
    if next_rows is not None:
        arrivals[frozenset()] = Arrivals(next_rows, None)
    return arrivals


@dataclass(frozen=True)
class Schedule:
    """Which rows of a log see the same history, which are drawn together, and when each becomes visible."""

    steps: np.ndarray
    """Boundaries, from 0 to n. The rows of one step all see the same history."""
    spans: Spans
    arrivals: dict[frozenset[str], Arrivals]
    """By the outcomes that a summary waits for."""

    @property
    def n_steps(self) -> int:
        return len(self.steps) - 1

    def end_of_step(self, start: int) -> int:
        """The first row after `start` that sees another history, or else the log's end."""
        return int(self.steps[self.steps.searchsorted(start, "right")])

    def on_rows(self, rows: np.ndarray) -> Schedule:
        """The schedule of a shorter log of just these rows, which include the first of every step."""
        spans = {}
        for start, (stop, n_lacking) in self.spans.items():
            spans[int(rows.searchsorted(start))] = (int(rows.searchsorted(stop)), n_lacking)
        arrivals = {}
        for outcomes, of_all_rows in self.arrivals.items():
            times = of_all_rows.by_row()[rows]
            arrivals[outcomes] = Arrivals.of(rows.searchsorted(times))
        return Schedule(rows.searchsorted(self.steps), spans, arrivals)


def make_schedule(plan: Plan, log: Log) -> Schedule:
    """The schedule on which the plan draws this log's rows."""
    n = log.n_rows
    whole_log = np.array([0, n])
    batch_bounds = whole_log if log.batch_starts is None else np.append(log.batch_starts, n)
    spans = _spans(plan, log, batch_bounds)

    # An estimate needs steps even if it reads no history, since the rows of a step share its noise.
    if not any(node.reads_past or node.op == "estimate" for node in plan.nodes):
        has_joint_rule = any(rule.joint for rule in plan.rules)
        return Schedule(batch_bounds if has_joint_rule else whole_log, spans, {})

    batch_ends = log.batch_ends()
    late = _late_outcomes(plan, log, batch_ends)
    next_rows = np.arange(1, n + 1) if sees_at_once(log.blueprint, plan.roots) else None
    if log.batch_starts is not None and next_rows is None:
        steps = np.unique(np.concatenate([batch_bounds, *late.values()]))
    else:
        steps = np.arange(n + 1)
    return Schedule(steps, spans, arrivals_for(plan.summaries, batch_ends, late, next_rows))


def _late_outcomes(plan: Plan, log: Log, batch_ends: np.ndarray) -> dict[str, np.ndarray]:
    """For each outcome that may come after its batch has ended, the first row that sees each row's value.

    Every outcome that the design reads counts here, so that all its plans share one set of steps.
    """
    late = {}
    for name in plan.graph.outcomes_read:
        visible_from = log.visible_from(log.blueprint.variables[name])
        if visible_from is not None:
            late[name] = first_seeing(batch_ends, [visible_from]).clip(max=log.n_rows)
    return late


def _spans(plan: Plan, log: Log, batch_bounds: np.ndarray) -> Spans:
    """Every batch, if some rule draws a batch's rows together. Only the last can lack rows."""
    joint_rules = [rule for rule in plan.rules if rule.joint]
    if not joint_rules:
        return {}
    fills_batch = any(rule.variable.fills_batch for rule in joint_rules)
    n_lacking = log.rows_lacking() if fills_batch else 0
    if n_lacking:
        _check_unfinished_batch(plan, log, joint_rules, n_lacking, last_batch_start=batch_bounds[-2])

    spans = {}
    for start, stop in itertools.pairwise(batch_bounds.tolist()):
        spans[start] = (stop, n_lacking if stop == log.n_rows else 0)
    return spans


def _check_unfinished_batch(
    plan: Plan, log: Log, joint_rules: list[Rule], n_lacking: int, last_batch_start: int
) -> None:
    """Refuse a log that stops inside a batch, if the plan needs the rows that it lacks."""
    advice = "Finish the batch"
    if last_batch_start:
        advice += f", or analyse only the first {last_batch_start:,} rows"

    filling = [rule for rule in joint_rules if rule.variable.fills_batch]
    for rule in filling:
        if rule.strata or rule.firsts:
            raise DataError(
                f"There are {n_lacking:,} rows fewer than the design's n = {log.planned_n:,} needs to end a "
                f"batch, and the Quota {rule.name!r} depends on the strata and clusters of those rows. "
                f'{advice}. To analyse it as it is, use weights="observed". If there were no such rows, '
                "correct n."
            )
    are_all_drawn = set(filling) <= set(plan.drawn)
    if plan.alike is not None or not are_all_drawn:
        raise DataError(
            f"The log stops {n_lacking:,} rows before the end of a {joint_rules[0].variable.kind}'s batch, "
            f"and this analysis needs whole batches. {advice}."
        )
