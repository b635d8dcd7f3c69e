"""When each row is drawn, and when it becomes visible to later rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.compiler.nodes import ordered, summaries_in
from artstat.compiler.plan import Plan
from artstat.data.log import Log
from artstat.errors import DataError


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

    def by_row(self) -> np.ndarray:
        return self.times if self.rows is None else self.times[np.argsort(self.rows)]


@dataclass(frozen=True)
class Schedule:
    steps: np.ndarray
    """Boundaries, from 0 to n. The rows of one step all see the same history."""
    quota_spans: dict[int, int]
    """From the first row to the end of each stretch that a Quota fills."""
    arrivals: dict[frozenset[str], Arrivals]
    """By the outcomes that a summary waits for."""
    lacking: int = 0
    """How many rows of a Quota's last stretch lie beyond the log."""

    def on_rows(self, rows: np.ndarray) -> Schedule:
        """The schedule of a shorter log of just these rows, which include the first of every step."""
        spans = {int(rows.searchsorted(a)): int(rows.searchsorted(b)) for a, b in self.quota_spans.items()}
        arrivals = {key: Arrivals.of(rows.searchsorted(a.by_row()[rows])) for key, a in self.arrivals.items()}
        return Schedule(rows.searchsorted(self.steps), spans, arrivals, self.lacking)


def make_schedule(plan: Plan, log: Log) -> Schedule:
    n, batched = log.n_rows, log.batch_starts is not None
    batches = np.append(log.batch_starts, n) if log.batch_starts is not None else np.array([0, n])
    has_quota = any(rule.quota for rule in plan.rules)
    spans = dict(zip(batches[:-1].tolist(), batches[1:].tolist(), strict=True)) if has_quota else {}
    lacking = log.rows_lacking() if has_quota else 0
    if lacking and (plan.alike is not None or any(r.quota for s in plan.stages for r in s.evidence)):
        whole = f", or analyse only the first {batches[-2]:,} rows" * bool(batches[-2])
        raise DataError(
            f"The log stops {lacking:,} rows before the end of a Quota's batch, and this analysis needs "
            f"whole batches. Finish the batch{whole}."
        )
    if not any(node.reads_past or node.op == "estimate" for node in ordered(plan.roots)):
        return Schedule(batches if has_quota else np.array([0, n]), spans, {}, lacking)

    batch_ends = np.repeat(batches[1:], np.diff(batches)) if batched else np.arange(1, n + 1)
    # Every outcome of the design counts here, so that all its plans share one set of steps.
    visible = {name: log.visible_from(log.blueprint.variables[name]) for name in plan.graph.outcomes_read}
    late = {name: np.clip(first, batch_ends, n) for name, first in visible.items() if first is not None}
    steps = np.unique(np.concatenate([batches, *late.values()])) if batched else np.arange(n + 1)
    on_time = Arrivals(batch_ends, None)
    arrivals = {}
    for outcomes in {summary.outcomes for summary in summaries_in(plan.roots)}:
        waits = [late[name] for name in outcomes if name in late]
        arrivals[outcomes] = Arrivals.of(np.maximum.reduce(waits)) if waits else on_time
    return Schedule(steps, spans, arrivals, lacking)
