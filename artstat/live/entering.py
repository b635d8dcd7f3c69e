"""Giving new units their times of entry, and showing them the outcomes that were known by then."""

import numpy as np

from artstat.data.clock import date_in_words, with_slack
from artstat.errors import DataError
from artstat.live import live_clock
from artstat.live.experiment_file import ExperimentFile
from artstat.live.live_clock import LiveClock, Moment, clock_from, clock_of, read_moment
from artstat.live.stored_plan import read_settings
from artstat.live.tables import Entry, ExperimentTables, LastEntry


def enter(file: ExperimentFile, tables: ExperimentTables, entries: list[Entry]) -> None:
    """Fill in the new entries' times, before they are drawn. A unit that was given none enters now."""
    design = file.design
    if design.time is None:
        return
    name = design.time.name
    clock = clock_of(design, tables)
    last = tables.last_entry()
    stamp = None  # the units of one call share it
    for entry in entries:
        try:
            is_stamped = name not in entry.given
            if is_stamped:
                stamp = stamp or _stamp(name, clock, last)
                entry.given[name] = stamp
            moment = read_moment(entry.given[name], name)
            clock = clock or _first_clock(file, tables, moment)
            entry.time = clock.time_of(moment, name)
            _refuse_backwards(clock, entry.time, last)
            if not is_stamped and not file.is_rehearsal:
                _refuse_future(clock, entry.time)
        except DataError as error:
            raise DataError(
                f"Unit {entry.unit!r} was not assigned, nor any other of this call. {error}"
            ) from None
        entry.given[name] = moment
        last = LastEntry(entry.time, is_stamped and not _is_plain_day(moment))
        tables.add_entry_time(entry.row, last)
    _show_queued_outcomes(tables, entries)


def _stamp(name: str, clock: LiveClock | None, last: LastEntry | None) -> Moment:
    """Return the present moment, written as the earlier entries are."""
    if clock is None or last is None:
        return date_in_words(live_clock.present())
    if not clock.has_dates:
        raise DataError(f"This experiment's times are numbers, so say when the unit entered, in {name!r}.")
    now = clock.now()
    if last.is_stamped:  # a computer's clock may be set back a little
        now = max(now, last.time)
    (date,) = clock.column(np.array([now]))
    # A time of day would stand in the way of a later unit that is given just today's date.
    is_by_day = _is_plain_day(clock.of_log.moment_at(last.time))
    return date_in_words(date.normalize() if is_by_day else date)


def _is_plain_day(moment: Moment) -> bool:
    return isinstance(moment, str) and ":" not in moment


def _first_clock(file: ExperimentFile, tables: ExperimentTables, first_entry: Moment) -> LiveClock:
    """Return the clock that this entry starts, if the plan's looks can be taken on it."""
    clock = clock_from(file.design, first_entry)
    plan = read_settings(file, tables)
    if plan is not None:
        plan.schedule.on_clock(clock.of_log)
    return clock


def _refuse_backwards(clock: LiveClock, time: float, last: LastEntry | None) -> None:
    if last is not None and time < last.time:
        raise DataError(
            f"It would enter at {clock.in_words(time)}, before the unit ahead of it, at "
            f"{clock.in_words(last.time)}. Entries can't go backwards: give the time of the assignment "
            "itself, and list units in that order."
        )


def _refuse_future(clock: LiveClock, time: float) -> None:
    if clock.is_in_future(time):
        raise DataError(
            f"It would enter at {clock.in_words(time)}, which is still to come, and no later unit could "
            "enter before that. Correct the date. To rehearse, start an experiment with a seed."
        )


def _show_queued_outcomes(tables: ExperimentTables, entries: list[Entry]) -> None:
    """Make each outcome that was waiting for its time visible to the first row that enters by then.

    This is `Clock.first_to_see`, for rows that arrive a few at a time.
    """
    latest_times = with_slack(np.array([entry.time for entry in entries]))
    for record in tables.take_from_queue(until=float(latest_times[-1])):
        first_to_see = entries[int(latest_times.searchsorted(record.known_at))]
        tables.add_outcome(record.row, record.name, record.value, first_to_see.row)
