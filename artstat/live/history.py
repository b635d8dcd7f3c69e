"""The observed history, kept up to date with the log, and its snapshot in the file."""

from __future__ import annotations

import bisect
import functools
import hashlib
import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from artstat.compiler.nodes import Summary, ordered, summary_of
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.schedule import Schedule, arrivals_for
from artstat.engine.setting import Setting
from artstat.engine.summaries.history import History
from artstat.engine.trace import Trace
from artstat.live.design import Groups, LiveDesign
from artstat.live.tables import Entry, ExperimentTables

ROWS_PER_SNAPSHOT = 256
"""About the most rows that are traced again on reopening a file. Saving more often would slow assignments."""
_GROUPS_PER_EXTRA_ROW = 4
"""A snapshot grows with the number of groups. So does the gap between two, to keep the cost per row level."""


class ObservedHistory:
    """What row number `row` sees of the earlier ones. It follows from the log, so it can be thrown away."""

    def __init__(self, design: LiveDesign) -> None:
        self._design = design
        self._summaries = History(design.summaries)
        self.groups: Groups = {}
        self.step_start = 0
        """The first row that saw just what `row` sees."""
        self._batch_start = 0
        """The first row of `row`'s batch. All rows before it are in batches that have ended."""
        self._per_step: dict[Any, Any] = {}
        """The engine's values that hold until the history changes."""
        self._rows_since_snapshot = 0
        """How many entries were read since the snapshot, and would be read again on reopening."""
        self._at_batch_start: ObservedHistory | None = None

    @property
    def row(self) -> int:
        """The row whose view this is, or -1 before the first."""
        return self._summaries.row

    def rows(self, entries: list[Entry]) -> Rows:
        """Return these entries as the engine reads them, each seeing what `row` sees."""
        columns = self._design.leaf_columns(entries, self.groups)
        numbers = np.array([entry.row for entry in entries])
        scene = Scene(columns, history=self._summaries, numbers=numbers, per_step=self._per_step)
        return Rows(scene, slice(0, len(entries)))

    def at_batch_start(self, tables: ExperimentTables, batch_start: int) -> ObservedHistory:
        """Return what the batch's first row saw. If more has come since, a second history traces the log."""
        if self.step_start == batch_start:
            return self
        if self._at_batch_start is None:
            self._at_batch_start = ObservedHistory(self._design)
        if self._at_batch_start.row != batch_start:
            self._at_batch_start.advance(tables, batch_start, batch_start)
        return self._at_batch_start

    def advance(self, tables: ExperimentTables, row: int, batch_start: int) -> None:
        """Move on to `row`, whose batch starts at `batch_start`."""
        design = self._design
        has_records = bool(self._summaries.records)
        if not design.cluster_leaves and not has_records:
            self._jump_to(tables, row, batch_start)
            return

        # Clusters and records need every row on the way, whether or not it is visible yet.
        entries = tables.between(max(self.row, 0), row)
        self._rows_since_snapshot += len(entries)
        for leaf in design.cluster_leaves:
            design.leaf_values(leaf, entries, self.groups)  # it numbers the new clusters
        if has_records:
            self._walk_to(tables, row, entries)
        if self.row != row:
            self._jump_to(tables, row, batch_start)

    def _walk_to(self, tables: ExperimentTables, row: int, entries: list[Entry]) -> None:
        """Move on to `row` a step at a time, through the entries before it.

        A record, such as a propensity that later rows read, holds a value as its own row saw it.
        """
        first_row = max(self.row, 0)
        for step_stop, batch_start in self._steps_to(tables, row):
            step_start = max(self.row, 0)
            in_step = entries[step_start - first_row : step_stop - first_row]
            if in_step:
                self._summaries.remember(self.rows(in_step))
            self._jump_to(tables, step_stop, batch_start)

    def _steps_to(self, tables: ExperimentTables, row: int) -> Iterator[tuple[int, int]]:
        """Yield each later row up to this one at which the history may change, and where its batch starts."""
        starts = self._batch_starts(tables, row)
        stop = self.row
        while stop < row:
            if self._design.batch is None:
                stop += 1
                yield stop, stop
                continue
            if self._design.sees_at_once:
                stop += 1
            else:
                next_batch = starts[bisect.bisect(starts, stop)]
                next_arrival = tables.next_arrival(stop) or row
                stop = min(row, next_batch, next_arrival)
            yield stop, starts[bisect.bisect(starts, stop) - 1]

    def _batch_starts(self, tables: ExperimentTables, row: int) -> list[int]:
        """Return where this history's batch and later ones start. `row` + 1 stands for the last one's end."""
        return [*tables.batch_starts(since=self._batch_start), row + 1]

    def _jump_to(self, tables: ExperimentTables, row: int, batch_start: int) -> None:
        """Move straight to `row`, reading only the entries that may have become visible on the way."""
        # A step starts with each batch, and wherever an outcome that the design reads arrives.
        step_start = row if self._design.sees_at_once else max(self.step_start, batch_start)
        if self._design.summaries:
            entries = self._newly_visible(tables, row, batch_start)
            if entries:
                self._add_to_summaries(tables, entries, row)
            step_start = max(step_start, self._last_arrival(entries, row))

        if step_start != self.step_start:
            self._per_step.clear()
        self._summaries.row = row
        self._batch_start = batch_start
        self.step_start = step_start

    def _newly_visible(self, tables: ExperimentTables, row: int, batch_start: int) -> list[Entry]:
        """Return, in the log's order, the entries of which `row` may see more than the present row does."""
        with_late_outcomes = tables.arrived(self.row, row, among=self._batch_start)
        of_ended_batches = tables.between(self._batch_start, batch_start)
        entries = with_late_outcomes + of_ended_batches
        if self._design.sees_at_once:
            entries += tables.between(max(self.row, batch_start), row)
        return entries

    def _last_arrival(self, entries: list[Entry], row: int) -> int:
        """Return the last row, up to `row`, at which one of their outcomes that the design reads arrived."""
        outcomes_read = self._design.outcomes_read
        last = 0
        for entry in entries:
            for name in outcomes_read:
                arrival = entry.visible_from.get(name, 0)
                if last < arrival <= row:
                    last = arrival
        return last

    def _add_to_summaries(self, tables: ExperimentTables, entries: list[Entry], row: int) -> None:
        """Trace the summaries on to `row`, as if the log had only these entries.

        The replay's own trace decides which are visible, and adds them in the replay's order.
        """
        self._rows_since_snapshot += len(entries)
        numbers = np.array([entry.row for entry in entries])
        schedule = self._schedule(tables, entries, numbers, row)
        columns = self._design.leaf_columns(entries, self.groups)
        setting = Setting(len(entries), columns, schedule, None, numbers)
        Trace(self._design.plan, setting, start=self._summaries).move_on(row)

    def _schedule(
        self, tables: ExperimentTables, entries: list[Entry], numbers: np.ndarray, row: int
    ) -> Schedule:
        """Return when each entry becomes visible. `numbers` has their rows. It has no steps to draw."""
        design = self._design
        next_rows = numbers + 1
        if design.batch is None:
            batch_ends = next_rows
        else:
            starts = np.array(self._batch_starts(tables, row))
            batch_ends = starts[starts.searchsorted(next_rows)]

        not_yet = row + 1
        visible_from = {}
        for name in design.outcomes:
            visible_from[name] = np.array([entry.visible_from.get(name, not_yet) for entry in entries])
        seen_at_once = next_rows if design.sees_at_once else None
        arrivals = arrivals_for(design.summaries, batch_ends, visible_from, seen_at_once)
        return Schedule(np.array([0]), {}, arrivals)

    # The snapshot is a NumPy archive of the summaries' arrays, and of "place": the other fields, as JSON.

    def save_if_due(self, tables: ExperimentTables) -> None:
        """Replace the file's snapshot, if enough rows have been read since the last."""
        n_groups = sum(len(numbers) for numbers in self.groups.values())
        if self._rows_since_snapshot < ROWS_PER_SNAPSHOT + n_groups // _GROUPS_PER_EXTRA_ROW:
            return
        tables.set_snapshot(_snapshot_key(self._design), self._to_snapshot())
        self._rows_since_snapshot = 0

    @classmethod
    def restored(cls, design: LiveDesign, tables: ExperimentTables) -> ObservedHistory:
        """Return the history in the file's snapshot if that can be used, or else the one before any row."""
        history = cls(design)
        content = tables.snapshot(_snapshot_key(design))
        if content is None:
            return history
        try:
            history._load_snapshot(content)
        except Exception:  # damage shows as many kinds of error, and the log has all that is needed
            return cls(design)
        if history.row < tables.n_rows():
            return history
        return cls(design)

    def _to_snapshot(self) -> bytes:
        place = json.dumps([self.row, self._batch_start, self.step_start, self.groups])
        arrays: dict[str, Any] = {"place": np.frombuffer(place.encode(), dtype=np.uint8)}
        for position, summary in enumerate(self._design.summaries):
            for name, array in self._summaries[summary].arrays.items():
                arrays[f"{position} {name}"] = array
        content = io.BytesIO()
        np.savez(content, **arrays)
        return content.getvalue()

    def _load_snapshot(self, content: bytes) -> None:
        with np.load(io.BytesIO(content), allow_pickle=False) as saved:
            place = json.loads(saved["place"].tobytes())
            self._summaries.row, self._batch_start, self.step_start, self.groups = place
            for position, summary in enumerate(self._design.summaries):
                state = self._summaries[summary]
                state.arrays = {name: saved[f"{position} {name}"].copy() for name in state.arrays}


@functools.lru_cache(maxsize=16)  # finding the release reads the disk, and a process runs few experiments
def _snapshot_key(design: LiveDesign) -> str:
    """Return a digest of the release and of how the summaries are compiled. A snapshot serves no others."""
    from importlib import metadata  # only assigning needs it

    parts: list[Any] = [installed.version for installed in metadata.distributions(name="artstat")]
    for summary in design.summaries:
        parts += _describe_summary(summary, design.summaries)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _describe_summary(summary: Summary, all_summaries: list[Summary]) -> list[Any]:
    """Return the summary's settings and nodes as plain values, in which a position stands for an object."""
    positions = {node: position for position, node in enumerate(ordered(summary.nodes))}
    parts: list[Any] = [summary.kind, summary.width, summary.window, summary.discount]
    parts.append([positions[node] for node in summary.nodes])
    for node in positions:
        inner = summary_of(node)
        value = np.asarray(node.value).tolist() if inner is None else all_summaries.index(inner)
        arguments = [positions[argument] for argument in node.args]
        parts.append((node.op, value, arguments))
    return parts
