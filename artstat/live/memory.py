"""The observed history, kept level with the log, and its snapshot in the file."""

from __future__ import annotations

import functools
import hashlib
import io
import json
from typing import Any

import numpy as np

from artstat.compiler.nodes import ordered
from artstat.engine.schedule import Schedule, arrivals_for
from artstat.engine.setting import Setting
from artstat.engine.summaries.base import History
from artstat.engine.trace import Trace
from artstat.live.ledger import Entry, Ledger
from artstat.live.protocol import Groups, Protocol

ROWS_AT_ONCE = 1024
ROWS_PER_SNAPSHOT = 256


class Memory:
    """What row number `row` sees. It is derived from the log, so it can always be thrown away."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        self.history = History(protocol.summaries)
        self.groups: Groups = {}
        self.closed = 0
        """How many rows are in batches that have ended."""
        self.step = 0
        """The first row that saw just what `row` sees."""
        self.per_step: dict[Any, Any] = {}
        self._unsaved = 0

    @property
    def row(self) -> int:
        return self.history.row

    def advance(self, ledger: Ledger, row: int, closed: int) -> None:
        """Move on to `row`, whose batch starts at `closed`."""
        step = max(self.step, closed)
        if self.history:
            entries = ledger.arrived(self.row, row, among=self.closed) + ledger.between(self.closed, closed)
            self._take_in(ledger, entries, row)
            times = (e.visible_from.get(name, 0) for e in entries for name in self._protocol.outcomes_read)
            step = max([step, *(time for time in times if time <= row)])
        if step != self.step:
            self.per_step.clear()
        self.history.row, self.closed, self.step = row, closed, step

    def _take_in(self, ledger: Ledger, entries: list[Entry], row: int) -> None:
        """Trace the history on to `row`, through just these entries: those that may have become visible."""
        if not entries:
            return
        self._unsaved += len(entries)
        protocol, numbers = self._protocol, np.array([entry.row for entry in entries])
        batch_ends = numbers + 1
        if protocol.batch is not None:
            starts = np.array(ledger.batch_starts(since=self.closed))
            batch_ends = starts[starts.searchsorted(batch_ends)]
        late = {y: np.array([e.visible_from.get(y, row + 1) for e in entries]) for y in protocol.outcomes}
        schedule = Schedule(np.array([0]), {}, arrivals_for(protocol.summaries, batch_ends, late))
        setting = Setting(len(entries), protocol.leaf_columns(entries, self.groups), schedule, None, numbers)
        Trace(protocol.plan, setting, start=self.history).history_at(row)

    def save_if_due(self, ledger: Ledger) -> None:
        # A snapshot's size follows the number of groups, so its cost per row stays level.
        if self._unsaved < ROWS_PER_SNAPSHOT + sum(map(len, self.groups.values())) // 4:
            return
        arrays: dict[str, Any] = {
            f"{position} {name}": array
            for position, summary in enumerate(self._protocol.summaries)
            for name, array in self.history[summary].arrays.items()
        }
        place = json.dumps([self.row, self.closed, self.step, self.groups]).encode()
        content = io.BytesIO()
        np.savez(content, place=np.frombuffer(place, dtype=np.uint8), **arrays)
        ledger.set_cache(_snapshot_key(self._protocol), content.getvalue())
        self._unsaved = 0

    @classmethod
    def restored(cls, protocol: Protocol, ledger: Ledger) -> Memory:
        """From the file's snapshot if it can be used, else from before the first row."""
        memory = cls(protocol)
        if (content := ledger.cached(_snapshot_key(protocol))) is None:
            return memory
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as saved:
                place = json.loads(saved["place"].tobytes())
                memory.history.row, memory.closed, memory.step, memory.groups = place
                for position, summary in enumerate(protocol.summaries):
                    state = memory.history[summary]
                    state.arrays = {name: saved[f"{position} {name}"].copy() for name in state.arrays}
        except Exception:  # damage shows as many kinds of error, and the log has all that is needed
            return cls(protocol)
        return memory if memory.row < ledger.n_rows() else cls(protocol)


@functools.lru_cache(maxsize=16)
def _snapshot_key(protocol: Protocol) -> str:
    """A snapshot serves only the release that made it, for summaries compiled in just this way."""
    from importlib import metadata

    parts: list[Any] = [found.version for found in metadata.distributions(name="artstat")]
    for summary in protocol.summaries:
        nodes = {node: position for position, node in enumerate(ordered(summary.nodes))}
        parts += [summary.kind, summary.width, [nodes[node] for node in summary.nodes]]
        parts += [(x.op, np.asarray(x.value).tolist(), [nodes[arg] for arg in x.args]) for x in nodes]
    return hashlib.sha256(repr(parts).encode()).hexdigest()
