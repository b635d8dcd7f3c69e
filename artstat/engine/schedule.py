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
from artstat.data.log import Log
from artstat.errors import DataError

Spans = dict[int, tuple[int, int]]
"""By its first row, where each batch that is drawn together ends, and how many more rows the log lacks."""


@dataclass(frozen=True)
class Arrivals:
    """The rows in the order in which they become visible, and the first row that sees each."""

    times: np.ndarray
    rows: np.ndarray | None
    """None when that is the order of the log."""

    @classmethod
    def of(cls, times: np.ndarray) -> Arrivals:
        if (times[1:] >= times[:-1]).all():
            return cls(times, None)
        rows = np.argsort(times, kind="stable")
        return cls(times[rows], rows)

    def between(self, after: int, row: int, chunk: int) -> Iterator[slice | np.ndarray]:
        """The rows that `row` sees and the row `after` didn't, so many at a time."""
        shown, due = int(self.times.searchsorted(after, "right")), int(self.times.searchsorted(row, "right"))
        for first in range(shown, due, chunk):
            index = slice(first, min(first + chunk, due))
            yield index if self.rows is None else self.rows[index]

    def by_row(self) -> np.ndarray:
        return self.times if self.rows is None else self.times[np.argsort(self.rows)]


def first_seeing(batch_ends: np.ndarray, outcomes_from: Iterable[np.ndarray]) -> np.ndarray:
    """The first row that sees each row: its batch must have ended, and these of its outcomes be in."""
    return functools.reduce(np.maximum, outcomes_from, batch_ends)


def arrivals_for(
    summaries: Iterable[Summary],
    batch_ends: np.ndarray,
    late: Mapping[str, np.ndarray],
    next_rows: np.ndarray | None = None,
) -> dict[frozenset[str], Arrivals]:
    """By the outcomes that a summary waits for. `late` says from which row some of them are in.

    Given the row after each, a summary that needs no outcome doesn't wait for the batch's end.
    """
    on_time, arrivals = Arrivals(batch_ends, None), {}
    for outcomes in {summary.outcomes for summary in summaries}:
        waits = [late[name] for name in outcomes if name in late]
        arrivals[outcomes] = Arrivals.of(first_seeing(batch_ends, waits)) if waits else on_time
    return arrivals if next_rows is None else arrivals | {frozenset(): Arrivals(next_rows, None)}


@dataclass(frozen=True)
class Schedule:
    steps: np.ndarray
    """Boundaries, from 0 to n. The rows of one step all see the same history."""
    spans: Spans
    arrivals: dict[frozenset[str], Arrivals]

    def on_rows(self, rows: np.ndarray) -> Schedule:
        """The schedule of a shorter log of just these rows, which include the first of every step."""
        place = rows.searchsorted
        spans = {int(place(start)): (int(place(stop)), more) for start, (stop, more) in self.spans.items()}
        arrivals = {key: Arrivals.of(place(a.by_row()[rows])) for key, a in self.arrivals.items()}
        return Schedule(place(self.steps), spans, arrivals)


def make_schedule(plan: Plan, log: Log) -> Schedule:
    n, batched = log.n_rows, log.batch_starts is not None
    batches = np.append(log.batch_starts, n) if log.batch_starts is not None else np.array([0, n])
    joint = [rule for rule in plan.rules if rule.joint]
    filling = [rule for rule in joint if rule.variable.fills_batch]
    lacking = log.rows_lacking() if filling else 0
    spans = {a: (b, lacking * (b == n)) for a, b in itertools.pairwise(batches.tolist() if joint else ())}
    whole = f", or analyse only the first {batches[-2]:,} rows" * bool(batches[-2])
    for rule in (rule for rule in filling if lacking and (rule.strata or rule.firsts)):
        raise DataError(
            f"There are {lacking:,} rows fewer than the design's n = {log.planned_n:,} needs to end a batch, "
            f"and the Quota {rule.name!r} depends on the strata and clusters of those rows. Finish the "
            f'batch{whole}. To analyse it as it is, use weights="observed". If there were no such rows, '
            "correct n."
        )
    if lacking and (plan.alike is not None or not set(filling) <= set(plan.drawn)):
        raise DataError(
            f"The log stops {lacking:,} rows before the end of a {joint[0].variable.kind}'s batch, and this "
            f"analysis needs whole batches. Finish the batch{whole}."
        )
    if not any(node.reads_past or node.op == "estimate" for node in plan.nodes):
        return Schedule(batches if joint else np.array([0, n]), spans, {})

    ends = log.batch_ends()
    # Every outcome of the design counts here, so that all its plans share one set of steps.
    visible = {name: log.visible_from(log.blueprint.variables[name]) for name in plan.graph.outcomes_read}
    late = {name: first_seeing(ends, [first]) for name, first in visible.items() if first is not None}
    late = {name: first.clip(max=n) for name, first in late.items()}
    next_rows = np.arange(1, n + 1) if sees_at_once(log.blueprint, plan.roots) else None
    by_batch = batched and next_rows is None
    steps = np.unique(np.concatenate([batches, *late.values()])) if by_batch else np.arange(n + 1)
    return Schedule(steps, spans, arrivals_for(plan.summaries, ends, late, next_rows))
