"""Going through a log step by step, showing the copies each row when it becomes visible."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from artstat.compiler.nodes import Summary, ordered, summaries_in
from artstat.compiler.plan import Plan
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.setting import Setting

WORKING_NUMBERS = 2**18
"""How many numbers one intermediate array holds, so that memory doesn't grow with copies × rows."""


def most_copies_at_once(plan: Plan) -> int:
    """Fewer when there are very many levels to integrate or draw, so that a block ends, and shows, soon."""
    costly = [node.width for node in ordered(plan.roots) if node.op in ("prob_best", "Beta")]
    return int(np.clip(2**16 // max([1, *costly]), 1, 1024))


class Walk:
    def __init__(
        self, plan: Plan, setting: Setting, copies: int = 1, rng: np.random.Generator | None = None
    ) -> None:
        self.plan, self.setting = plan, setting
        self.scene = Scene(dict(setting.columns), copies, rng, order=setting.order)
        self.before_step: Callable[[int], None] = lambda first_row: None
        self._waiting: dict[frozenset[str], list[Summary]] = {}
        for summary in summaries_in(plan.roots):
            self._waiting.setdefault(summary.outcomes, []).append(summary)
        self._shown = dict.fromkeys(self._waiting, 0)
        sizes = [stage.size for stage in plan.stages if stage.evidence]
        widths = [
            node.width * len(node.args) if node.op.startswith("ridge") else node.width
            for node in ordered(plan.roots)
        ]
        self.chunk_rows = max(1, WORKING_NUMBERS // (copies * max(1, *sizes, *widths)))

    def __iter__(self) -> Iterator[Rows]:
        """Chunks of rows that see the same history. Fill in each before asking for the next."""
        steps = self.setting.schedule.steps
        for step in range(len(steps) - 1):
            start, stop = int(steps[step]), int(steps[step + 1])
            self.before_step(start)
            self._reveal(start)
            self.scene.per_step.clear()
            for first in range(start, stop, self.chunk_rows):
                yield Rows(self.scene, slice(first, min(first + self.chunk_rows, stop)))

    def quota_span(self, rows: Rows) -> slice | None:
        """The stretch that a Quota fills, if it starts with these rows."""
        start = rows.index.start  # type: ignore[union-attr]
        stop = self.setting.schedule.quota_spans.get(start)
        return None if stop is None else slice(start, stop)

    def lacking(self, span: slice) -> int:
        """How many rows of a Quota's stretch lie beyond the log."""
        return self.setting.schedule.lacking if span.stop == self.setting.n_rows else 0

    def add_to_history(self, summaries: list[Summary], rows: Rows) -> None:
        for summary in summaries:
            self.scene.history.add(summary, rows)

    def _reveal(self, row: int) -> None:
        for outcomes, summaries in self._waiting.items():
            arrivals = self.setting.schedule.arrivals[outcomes]
            due = int(arrivals.times.searchsorted(row, side="right"))
            for first in range(self._shown[outcomes], due, self.chunk_rows):
                index = slice(first, min(first + self.chunk_rows, due))
                self.add_to_history(
                    summaries, Rows(self.scene, index if arrivals.rows is None else arrivals.rows[index])
                )
            self._shown[outcomes] = due
