"""Which batch each new row falls in."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from artstat.data.batches import declared_batch_starts
from artstat.data.table import read_table
from artstat.errors import DataError
from artstat.language.variables import Variable
from artstat.live.design import LiveDesign
from artstat.live.tables import Entry, ExperimentTables, Value


@dataclass(frozen=True)
class BatchPart:
    """Those of a call's new rows that fall in one batch. With no Batch, the whole log is one batch."""

    entries: list[Entry]
    batch_start: int
    batch_size: int
    """The number of rows that a Quota shares out."""
    as_batch: bool
    """Whether its units were handed in together."""


class _DeclaredBatch(NamedTuple):
    """The rows from `start` up to `stop`, which the design's sizes make one batch."""

    label: int
    start: int
    stop: int


def split_by_batch(
    design: LiveDesign, tables: ExperimentTables, entries: list[Entry], as_batch: bool
) -> Iterator[BatchPart]:
    """Label the new entries, and yield those of each batch. With `as_batch` they may be a whole one.

    A batch is added to the file just before its first part is yielded, so draw each part before the next.
    """
    capacity = design.capacity
    n_rows = entries[0].row
    if capacity is not None and n_rows + len(entries) > capacity:
        raise DataError(
            f"The design has room for {capacity:,} units and {n_rows:,} are assigned, so {len(entries):,} "
            "more don't fit. None of them was assigned. Further units need a new experiment."
        )
    if design.batch is None:
        yield _only_part(design, entries, as_batch)
    elif design.batch.is_sized:
        yield from _split_by_sizes(design, design.batch, tables, entries, as_batch)
    else:
        yield from _split_by_labels(design, design.batch.name, tables, entries, as_batch)


def _only_part(design: LiveDesign, entries: list[Entry], as_batch: bool) -> BatchPart:
    """Return the entries as a part of the single batch of a design that has no Batch."""
    capacity = design.capacity
    is_first_whole_batch = as_batch and entries[0].row == 0
    if design.needs_batch_size and capacity is None and not is_first_whole_batch:
        raise DataError(
            "With no Batch and no planned n, a Quota is filled once, by a single assign_batch of all the "
            "units. To assign them as they come, give the Quota a block=. Without within=, an n or a "
            "Batch(size=) will also do."
        )
    return BatchPart(entries, batch_start=0, batch_size=capacity or len(entries), as_batch=as_batch)


def _split_by_sizes(
    design: LiveDesign, batch: Variable, tables: ExperimentTables, entries: list[Entry], as_batch: bool
) -> Iterator[BatchPart]:
    """Split the entries where the Batch's own sizes say. Its batches are numbered from 0."""
    remaining = entries
    while remaining:
        row = remaining[0].row
        label, start, stop = _declared_batch_of(design, batch, row)
        inside = remaining[: stop - row]
        remaining = remaining[stop - row :]
        for entry in inside:
            if entry.given.get(batch.name) not in (None, label):
                raise DataError(
                    f"The design's sizes put unit {entry.unit!r} in {batch.name} {label}, counting from 0, "
                    f"not {entry.given[batch.name]!r}. Leave {batch.name!r} out."
                )
            entry.given[batch.name] = label
        if row == start:
            tables.add_batch(start, label)
        yield BatchPart(inside, start, stop - start, as_batch)


def _declared_batch_of(design: LiveDesign, batch: Variable, row: int) -> _DeclaredBatch:
    capacity = design.capacity
    size = batch.settings.get("size")
    if size:
        label = row // size
        start = label * size
        stop = start + size
        if capacity is not None:
            stop = min(stop, capacity)
        return _DeclaredBatch(label, start, stop)

    assert capacity is not None  # sizes have a sum, and fractions need an n
    starts = declared_batch_starts(batch, capacity, design.n or capacity)
    bounds = np.append(starts, capacity)
    label = int(bounds.searchsorted(row, side="right")) - 1
    return _DeclaredBatch(label, int(bounds[label]), int(bounds[label + 1]))


def _split_by_labels(
    design: LiveDesign, name: str, tables: ExperimentTables, entries: list[Entry], as_batch: bool
) -> Iterator[BatchPart]:
    """Split the entries where their label changes, for a Batch `name` that declares no size."""
    if design.needs_batch_size and not as_batch:
        raise DataError(
            f"A Quota must know the size of its batch, and {name!r} declares none. "
            "Assign the whole batch at once, with assign_batch."
        )
    has_own_labels = all(entry.given.get(name) is not None for entry in entries)
    if not has_own_labels:
        _label_as_next_batch(name, tables, entries, as_batch)

    for label, group in itertools.groupby(entries, key=lambda entry: entry.given[name]):
        inside = list(group)
        current = tables.last_batch()
        if current is not None and label == current.label:
            if design.needs_batch_size:
                raise DataError(f"The Quota of {name} {label!r} is filled. Put further units in a new batch.")
            start = current.first_row
        else:
            if has_own_labels:
                _refuse_disorder(name, tables.batch_labels(), label)
            start = inside[0].row
            tables.add_batch(start, label)
        yield BatchPart(inside, start, len(inside), as_batch)


def _label_as_next_batch(name: str, tables: ExperimentTables, entries: list[Entry], as_batch: bool) -> None:
    """Give the entries the number after the last batch's. They must be a whole batch, with no labels."""
    last = tables.last_batch()
    last_label = -1 if last is None else last.label  # so the first is 0
    unlabelled = [entry for entry in entries if entry.given.get(name) is None]
    if not as_batch or len(unlabelled) < len(entries) or not isinstance(last_label, int):
        raise DataError(
            f"The Batch {name!r} declares no size, so say which batch unit {unlabelled[0].unit!r} is in, "
            f"as in {name}=1, or assign a whole batch at once with assign_batch."
        )
    for entry in entries:
        entry.given[name] = last_label + 1


def _refuse_disorder(name: str, earlier: list[Value], label: Value) -> None:
    """Refuse a label that doesn't follow the earlier ones. An analysis sorts the batches by their labels."""
    if not earlier:
        return
    texts = [str(each) for each in (*earlier, label)]
    ranks = read_table({name: texts}).ranks(name)
    is_out_of_order = ranks is not None and (np.diff(ranks) <= 0).any()
    if label in earlier or is_out_of_order:
        raise DataError(
            f"{name} {label!r} can't follow {earlier[-1]!r}: a batch that has ended can't be reopened, and "
            "labels must sort in the order in which the batches run. Use the current label or a later one."
        )
