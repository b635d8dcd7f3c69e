"""Writing how rows enter and leave the summaries of one horizon, whatever their kinds.

No row is ever subtracted. That would leave rounding behind, which breaks ties, and can't undo a maximum.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, TypeGuard

from artstat.compiler.nodes import Summary
from artstat.engine.loop.entries import Entry, Portion
from artstat.engine.loop.forms import CellForm, RidgeForm
from artstat.engine.loop.timetable import Horizon, Timetable, WindowMove, type_of_field
from artstat.native.levels import ScratchTable
from artstat.native.program import LANES, Array, Program
from artstat.native.values import FLOAT, INTEGER, Value


class Store(NamedTuple):
    """A summary's form, and its tables in a team's state, by the names that `tables_of` gives."""

    form: CellForm | RidgeForm
    tables: dict[str, Array]
    n_groups: Value
    has_groups_by_lane: bool
    """Whether a row's group may differ by copy."""


class Feeding(NamedTuple):
    """The summaries of one horizon, where the writing has got to."""

    stores: Callable[[], list[Store]]
    entries: Callable[[Value], list[tuple[Store, Entry]]]
    """It writes the values that a row gives to each of their feeds."""


WeightedRows = Callable[[], AbstractContextManager[tuple[Value, Any]]]
"""It writes a loop, whose block gets each of some rows with its weight."""


def tables_of(summary: Summary) -> list[str]:
    """The tables that a summary has in a team's state."""
    if summary.kind == "then":
        return ["ring"]  # the recorded values of the latest rows
    names = ["running"]  # the form's numbers for each group
    if summary.discount < 1:
        names.append("faded_at")  # for each group, how many rows had been seen when it last faded
    if summary.window:
        names.append("stacked")  # the form's numbers for the older rows of the window
        names.append("saved")  # for each of those rows and each feed, what it changed there
    return names


def declare_timetable(program: Program, number: int) -> dict[str, Array]:
    """The program's arguments for each field of the timetable of the horizon with this number."""
    arrays = {}
    for field in dataclasses.fields(Timetable):
        arrays[field.name] = program.array(f"{field.name}{number}", type_of_field(field.name))
    return arrays


def intake_for(
    horizon: Horizon, scratch: ScratchTable, timetable: dict[str, Array], feeding: Feeding
) -> Intake:
    weighing = Discounted if horizon.discount < 1 else Intake
    intake = weighing(scratch, timetable, feeding)
    return Windowed(intake) if horizon.window else intake


def _previews(form: object) -> TypeGuard[CellForm]:
    return isinstance(form, CellForm) and form.previews


class Intake:
    """Each row enters once, with weight 1, and stays."""

    def __init__(self, scratch: ScratchTable, timetable: dict[str, Array], feeding: Feeding) -> None:
        self.scratch = scratch
        self.program = scratch.program
        self.timetable = timetable
        self.feeding = feeding

    def take_in(self, step: Value) -> None:
        """Bring the summaries from what the step before saw to what this one sees."""
        self.add_arrivals(step, lowest=0)

    def portions(self, store: Store, group: Value, step: Value) -> list[Portion]:
        """The tables that together hold what this step sees of a group."""
        return [Portion(store.tables["running"], 1.0)]

    def weight(self, age: Value) -> Any:
        """That of a row with so many visible rows after it."""
        return 1.0

    def add_arrivals(self, step: Value, lowest: Any) -> None:
        """Add the rows that this step is the first to see, but none below the `lowest`."""
        self.add_together(functools.partial(self._arrivals, step, lowest), step)

    @contextmanager
    def _arrivals(self, step: Value, lowest: Any) -> Iterator[tuple[Value, Any]]:
        n_seen = self.timetable["n_seen"]
        with self.program.loop(n_seen[step - 1], n_seen[step]) as place:
            row = self.timetable["arrivals"][place]
            with self.program.when(row >= lowest):
                yield row, 1.0

    def add_together(self, rows: WeightedRows, step: Value) -> None:
        """Add these rows to the running tables, as NumPy does with rows that enter at once."""
        if any(_previews(store.form) for store in self.feeding.stores()):
            with rows() as (row, _):
                for store, entry in self.feeding.entries(row):
                    if _previews(store.form):
                        store.form.preview(store.tables["running"], entry)
        with rows() as (row, weight):
            for store, entry in self.feeding.entries(row):
                self._fade(store, entry.group, step)
                store.form.add(self.scratch, store.tables["running"], entry, weight)

    def _fade(self, store: Store, group: Value, step: Value) -> None:
        """Bring the weights of a group's rows up to this step."""

    def is_seen(self, row: Value, step: Value) -> Value:
        return self.timetable["places"][row] < self.timetable["n_seen"][step]

    @contextmanager
    def seen_rows(self, first: Value, stop: Value, step: Value) -> Iterator[Value]:
        """Run the block for each row of the range that this step sees."""
        with self.program.loop(first, stop) as row, self.program.when(self.is_seen(row, step)):
            yield row

    @contextmanager
    def aged_rows(self, first: Value, n_rows: Value, step: Value) -> Iterator[tuple[Value, Value]]:
        """Run the block for each of the `n_rows` that this step sees from the `first` on, with its age."""
        n_later = self.program.variable(n_rows, wide=False)
        with self.seen_rows(first, self.timetable["newest"][step] + 1, step) as row:
            n_later.set(n_later.get() - 1)
            yield row, n_later.get()


class Discounted(Intake):
    """A row's weight is the discount to the power of its age.

    Unless its rounding matters, a group fades only when a row is added to it, and a reader allows for the
    rest. So a row's work doesn't grow with the number of groups.
    """

    def portions(self, store: Store, group: Value, step: Value) -> list[Portion]:
        return [Portion(store.tables["running"], self.weight(self._rows_since_fading(store, group, step)))]

    def weight(self, age: Value) -> Value:
        return self.timetable["powers"][age]

    def add_arrivals(self, step: Value, lowest: Any) -> None:
        with self.program.when(self.timetable["fades_all"][step] != 0):
            for store in self.feeding.stores():
                with self.program.loop(0, store.n_groups) as group:
                    self._fade(store, group, step)
        first, n_rows = self._from_first_arrival(step, lowest)
        self.add_together(functools.partial(self._reweighted_rows, first, n_rows, step), step)

    def _from_first_arrival(self, step: Value, lowest: Any) -> tuple[Value, Value]:
        """The lowest of the step's new rows, and how many rows it sees from there on."""
        program = self.program
        n_seen = self.timetable["n_seen"]
        n_new_left = program.variable(n_seen[step] - n_seen[step - 1], wide=False)
        first = program.variable(self.timetable["newest"][step] + 1, wide=False)
        n_rows = program.variable(0, wide=False)
        with program.as_long_as(lambda: (n_new_left.get() > 0) & (first.get() > lowest)):
            row = first.get() - 1
            first.set(row)
            with program.when(self.is_seen(row, step)):
                n_rows.set(n_rows.get() + 1)
                n_new_left.set(n_new_left.get() - ~self.is_seen(row, step - 1))
        return first.get(), n_rows.get()

    @contextmanager
    def _reweighted_rows(self, first: Value, n_rows: Value, step: Value) -> Iterator[tuple[Value, Any]]:
        """As in `Recent._discount`: all rows fade as if every new one came after them.

        A row that some new ones came before gets back what that took too much.
        """
        n_new_before = self.program.variable(0, wide=False)
        with self.aged_rows(first, n_rows, step) as (row, age):
            was_seen = self.is_seen(row, step - 1)
            share = 1 - was_seen * self.weight(n_new_before.get())
            n_new_before.set(n_new_before.get() + ~was_seen)
            yield row, self.weight(age) * share

    def _fade(self, store: Store, group: Value, step: Value) -> None:
        n_rows = self._rows_since_fading(store, group, step)
        with self.program.when(n_rows > 0):
            store.form.fade(store.tables["running"], group, self.timetable["fades"][n_rows])
            store.tables["faded_at"].store(group, self.timetable["n_seen"][step].to(FLOAT))

    def _rows_since_fading(self, store: Store, group: Value, step: Value) -> Value:
        table = store.tables["faded_at"]
        # Unless some group differs by lane, all lanes have faded alike, and the first stands for them.
        faded_at = table.load(group) if store.has_groups_by_lane else table[group * LANES]
        return self.timetable["n_seen"][step] - faded_at.to(INTEGER)


class Windowed(Intake):
    """The window is a queue made of two parts: the running table of its newer rows, and a stack of the rest.

    - To *restack*, both are emptied, and the window's rows are added to the stacked table from the newest to
      the oldest. What each changes there is saved.
    - To *slide*, new rows are added to the running table, and the oldest leave as their changes are undone.
      When rows arrive in order, there is a restack only once in a window's length.
    - To *retotal*, the whole window is added to the running table afresh, in the order in which NumPy adds
      it. That is slower, but rounds as NumPy does.
    """

    def __init__(self, newer: Intake) -> None:
        super().__init__(newer.scratch, newer.timetable, newer.feeding)
        self._newer = newer

    def portions(self, store: Store, group: Value, step: Value) -> list[Portion]:
        n_seen = self.timetable["n_seen"]
        n_since_stacking = n_seen[step] - n_seen[self.timetable["stacked_at"][step]]
        older = Portion(store.tables["stacked"], self._newer.weight(n_since_stacking))
        return [older, *self._newer.portions(store, group, step)]

    def take_in(self, step: Value) -> None:
        move = self.timetable["moves"][step]
        with self.program.when(move == int(WindowMove.SLIDE)):
            self._slide(step)
        with self.program.when(move != int(WindowMove.SLIDE)):
            self._clear(step)
        with self.program.when(move == int(WindowMove.RESTACK)):
            self._restack(step)
        with self.program.when(move == int(WindowMove.RETOTAL)):
            self._retotal(step)

    def _slide(self, step: Value) -> None:
        oldest = self.timetable["oldest"]
        with self.seen_rows(oldest[step - 1], oldest[step], step - 1) as row:
            for store, entry, saved in reversed(self._changes(row, step)):
                store.form.restore(store.tables["stacked"], entry, saved)
        self._newer.add_arrivals(step, lowest=oldest[step])

    def _clear(self, step: Value) -> None:
        """Empty every group that has had a row since the tables were last emptied."""
        first = self.timetable["oldest"][self.timetable["stacked_at"][step - 1]]
        stop = self.timetable["newest"][step - 1] + 1
        with self.program.loop(first, stop) as row:
            for store, entry in self.feeding.entries(row):
                is_grouped = store.form.summary.feeds[0].group is not None
                with self.program.when((row == first) | is_grouped):
                    store.form.clear(store.tables["running"], entry.group)
                    store.form.clear(store.tables["stacked"], entry.group)

    def _restack(self, step: Value) -> None:
        program = self.program
        newest = self.timetable["newest"][step]
        age = program.variable(0, wide=False)
        with program.loop(0, newest + 1 - self.timetable["oldest"][step]) as n_back:
            row = newest - n_back
            with program.when(self.is_seen(row, step)):
                weight = self._newer.weight(age.get())
                for store, entry, saved in self._changes(row, step):
                    store.form.save(store.tables["stacked"], entry, saved)
                    store.form.add(self.scratch, store.tables["stacked"], entry, weight)
                age.set(age.get() + 1)

    def _retotal(self, step: Value) -> None:
        oldest = self.timetable["oldest"][step]
        n_rows = self.program.variable(0, wide=False)
        with self.seen_rows(oldest, self.timetable["newest"][step] + 1, step):
            n_rows.set(n_rows.get() + 1)
        self._newer.add_together(functools.partial(self._whole_window, n_rows.get(), step), step)

    @contextmanager
    def _whole_window(self, n_rows: Value, step: Value) -> Iterator[tuple[Value, Any]]:
        with self.aged_rows(self.timetable["oldest"][step], n_rows, step) as (row, age):
            yield row, self._newer.weight(age)

    def _changes(self, row: Value, step: Value) -> list[tuple[Store, Entry, Array]]:
        """A stacked row's entries, each with the place where its change is saved."""
        height = row - self.timetable["oldest"][self.timetable["stacked_at"][step]]
        changes = []
        for store, entry in self.feeding.entries(row):
            n_feeds = len(store.form.summary.feeds)
            place = (height * n_feeds + entry.feed) * store.form.size_of_change
            changes.append((store, entry, store.tables["saved"] + place * LANES))
        return changes
