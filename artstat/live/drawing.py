"""Drawing new rows' assignments, from the conditional laws that the replay uses.

Rows are drawn in steps, each a run of rows that see the same history. A step's random numbers depend only on
the experiment's seed and on row numbers, so every process would draw the same.
"""

from collections import Counter

import numpy as np

from artstat.compiler.nodes import Node
from artstat.compiler.rules import Rule
from artstat.engine.evaluate import Rows
from artstat.engine.interchangeable import adapts
from artstat.engine.laws.base import UndefinedDraw, law_of
from artstat.engine.streams import stream
from artstat.errors import DataError
from artstat.live.batches import BatchPart
from artstat.live.design import LiveDesign, group_key, known_groups
from artstat.live.history import ObservedHistory
from artstat.live.tables import Entry, ExperimentTables, QuotaState

_MOST_ROWS_AT_ONCE = 1024
"""It bounds the size of a step's arrays. Each step has its own stream, so to change it changes the draws."""


def draw_and_append(
    design: LiveDesign, tables: ExperimentTables, history: ObservedHistory, seed: int, part: BatchPart
) -> None:
    """Fill in the assignments and propensities of the part's entries, and append them to the log."""
    _PartDrawer(design, tables, history, seed, part).draw()


class _PartDrawer:
    """Draws the new rows of one batch, a step at a time."""

    def __init__(
        self,
        design: LiveDesign,
        tables: ExperimentTables,
        history: ObservedHistory,
        seed: int,
        part: BatchPart,
    ) -> None:
        self._design = design
        self._tables = tables
        self._history = history
        self._seed = seed
        self._part = part
        self._quota_sizes: Counter[str] = Counter()
        """By `_quota_name`, the number of draws of each Quota with strata or clusters and no blocks."""

    def draw(self) -> None:
        part = self._part
        n_drawn = 0
        while n_drawn < len(part.entries):
            row = part.entries[n_drawn].row
            entries = part.entries[n_drawn : n_drawn + self._step_length(row)]
            # With no Batch, a row sees all earlier ones, as if each were a batch.
            batch_start = row if self._design.batch is None else part.batch_start
            with np.errstate(all="ignore"):
                self._history.advance(self._tables, row, batch_start)
                if n_drawn == 0:
                    self._count_quota_sizes()
                self._draw_step(entries)
            self._tables.append(entries)
            n_drawn += len(entries)

    def _step_length(self, row: int) -> int:
        """Return how many rows may be drawn together, from this one on."""
        design = self._design
        every_row_is_a_step = design.batch is None and bool(design.summaries or design.step_noise)
        if every_row_is_a_step or design.sees_at_once or design.is_restricted:
            return 1
        next_arrival = self._tables.next_arrival(row)
        if next_arrival is None:
            return _MOST_ROWS_AT_ONCE
        return min(_MOST_ROWS_AT_ONCE, next_arrival - row)

    def _draw_step(self, entries: list[Entry]) -> None:
        """Draw each variable in turn. With strata, blocks or clusters, a step has only one entry."""
        rows = self._rows_with_streams(self._history, entries)
        row = entries[0].row
        for rule in self._design.rules:
            cluster_start = row if rule.firsts is None else int(rows.value(rule.firsts)[0, 0])
            if cluster_start == row:
                self._draw_variable(rule, rows, entries)
            else:
                self._copy_from_cluster(rule, rows, entries[0], cluster_start)

    def _rows_with_streams(self, history: ObservedHistory, entries: list[Entry]) -> Rows:
        """Return the entries as the engine reads them, with their shared noise drawn and their stream set."""
        rows = history.rows(entries)
        scene = rows.scene
        # Noise that a step's rows share comes from the step's own stream, so every process finds the same.
        for position, node in enumerate(self._design.step_noise):
            if node not in scene.per_step:
                scene.rng = stream(self._seed, "live step", history.step_start, position)
                rows.value(node)  # the scene keeps it until the history changes
        scene.rng = stream(self._seed, "live row", entries[0].row)
        return rows

    def _draw_variable(self, rule: Rule, rows: Rows, entries: list[Entry]) -> None:
        """Draw one variable for the step. A Quota goes on from its state in the file, and updates that."""
        batch_start = self._part.batch_start
        name = _quota_name(rule, entries[0])
        size = self._quota_sizes.get(name, self._part.batch_size)
        state = self._tables.quota(batch_start, name)
        if state is None and rule.variable.is_restricted_quota:
            rows = self._as_at_batch_start(rule, rows, entries)

        try:
            propensities, new_state = law_of(rule).assign(rows, size, state)
        except UndefinedDraw:  # best(Normal(v, 0)) can be drawn but not integrated
            rule_with_noise = self._design.graph.rules[rule.name]
            propensities, new_state = law_of(rule_with_noise).assign(rows, size, state)

        drawn = rows.value(rule.column)[:, 0]
        _fill_in(entries, rule, drawn.tolist(), propensities.tolist())
        if new_state is not None:
            self._tables.set_quota(batch_start, name, QuotaState(*new_state))

    def _as_at_batch_start(self, rule: Rule, rows: Rows, entries: list[Entry]) -> Rows:
        """Return the step's rows, with the history, the `t` and the time of their batch's first row.

        A stratum may begin late in its batch, but its shares come from the batch's start.
        """
        batch_start = self._part.batch_start
        history = self._history
        if adapts([rule]) or rule.noisy:
            history = history.at_batch_start(self._tables, batch_start)
        at_start = self._rows_with_streams(history, entries)
        scene = at_start.scene
        for leaf in self._design.leaves:
            if leaf.op == "t":
                scene.columns[leaf] = np.full((1, 1), float(batch_start))
            elif leaf.op == "time" and entries[0].row > batch_start:
                (first,) = self._tables.between(batch_start, batch_start + 1)
                scene.columns[leaf] = np.full((1, 1), first.time)
        # The draw goes on with the step's stream, and is written where the step's later variables read it.
        scene.rng = rows.scene.rng
        scene.columns[rule.column] = rows.scene.columns[rule.column]
        return at_start

    def _copy_from_cluster(self, rule: Rule, rows: Rows, entry: Entry, cluster_start: int) -> None:
        """Give the entry the value and the propensity that its cluster's first row got."""
        (first,) = self._tables.between(cluster_start, cluster_start + 1)
        for column in rule.variable.columns:
            entry.assigned[column] = first.assigned[column]
        if rule.name in first.propensities:
            entry.propensities[rule.name] = first.propensities[rule.name]
        rows.scene.columns[rule.column][:, 0] = self._design.leaf_values(rule.column, [first], {})

    def _count_quota_sizes(self) -> None:
        """Count the draws in each stratum, for the Quotas that must know that before their first."""
        for rule in self._design.rules:
            has_strata_or_clusters = rule.variable.fills_batch and rule.variable.settings
            if not has_strata_or_clusters:
                continue
            drawn = self._whole_batch(rule) if rule.firsts is None else self._new_clusters(rule, rule.firsts)
            self._quota_sizes.update(_quota_name(rule, entry) for entry in drawn)

    def _whole_batch(self, rule: Rule) -> list[Entry]:
        """Return the part's entries, which must be all of their batch."""
        part = self._part
        is_whole = part.entries[0].row == part.batch_start and len(part.entries) == part.batch_size
        if not is_whole:
            raise self._not_all_at_once(rule, part.entries[0], "every stratum's size")
        return part.entries

    def _new_clusters(self, rule: Rule, cluster_leaf: Node) -> list[Entry]:
        """Return the first entry of each new cluster. A batch's new clusters must all come in one call."""
        part = self._part
        groups = self._history.groups
        cluster_starts = self._design.leaf_values(cluster_leaf, part.entries, groups)
        first_entries = []
        for entry, cluster_start in zip(part.entries, cluster_starts, strict=True):
            if entry.row == cluster_start:
                first_entries.append(entry)

        latest_first = reversed(known_groups(cluster_leaf, groups).values())
        last_earlier_start = next((row for row in latest_first if row < part.entries[0].row), -1)
        batch_has_clusters = last_earlier_start >= part.batch_start
        if first_entries and (batch_has_clusters or not part.as_batch):
            raise self._not_all_at_once(rule, first_entries[0], "every cluster (one unit of each will do)")
        return first_entries

    def _not_all_at_once(self, rule: Rule, entry: Entry, needed: str) -> DataError:
        which = "them all" if self._design.batch is None else "a whole batch"
        return DataError(
            f"Unit {entry.unit!r} was not assigned, nor any other of this call. The Quota "
            f"{rule.name!r} must know {needed} before it draws, so assign {which} "
            "in one assign_batch. To assign them as they come, give the Quota a block=."
        )


def _quota_name(rule: Rule, entry: Entry) -> str:
    """Return the name under which the file holds the Quota's state in this entry's stratum."""
    strata = rule.variable.strata
    if not strata:
        return rule.name
    return f"{rule.name}`{group_key(entry, strata)}"  # no variable's own name has a backtick


def _fill_in(entries: list[Entry], rule: Rule, drawn: list, propensities: list[float]) -> None:
    """Write one variable's draws into the entries. `drawn` has codes, or numbers if it has no levels."""
    variable = rule.variable
    choices = variable.choices
    for entry, draw, propensity in zip(entries, drawn, propensities, strict=True):
        value = choices[draw] if rule.size else draw
        entry.assigned.update(variable.cells(value))
        if np.isfinite(propensity):
            entry.propensities[rule.name] = propensity
