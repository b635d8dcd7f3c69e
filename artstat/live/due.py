"""Which of a plan's looks can be taken now, and what the next is waiting for. A look can't be undone."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from artstat.data.arrivals import Cut
from artstat.data.clock import with_slack
from artstat.errors import ArtError, DataError, listing
from artstat.inference.sequential.cuts import Progress, Reached, Timeline
from artstat.inference.sequential.look_points import TIME
from artstat.inference.sequential.procedure import NO_OUTCOMES_YET
from artstat.inference.sequential.refusals import refuse_without_time
from artstat.inference.sequential.result import SequentialResult
from artstat.live.log import WholeLog
from artstat.live.planned_test import PlannedTest
from artstat.live.stored_plan import StoredPlan

_UNITS_NAMED = 5  # in a message


@dataclass(frozen=True)
class Due:
    """Where a plan stands, beyond its recorded looks."""

    cuts: list[Cut] = field(default_factory=list)
    """One for each look that can be taken."""
    ends_early: bool = False
    """As in `Reached`."""
    waiting: str | None = None
    """Why the look after those can't be taken, if the log seems to have reached it."""
    awaited: list[str] = field(default_factory=list)
    """The units whose outcomes the last look is waiting for."""

    def noted_in(self, result: SequentialResult) -> SequentialResult:
        """Return the result with a note on what its next look waits for, if it does."""
        if self.waiting is None:
            return result
        return replace(result, notes=[*result.notes, self.waiting], awaited=len(self.awaited))


def may_be_due(stored: StoredPlan, n_rows: int, progress: Progress) -> bool:
    """Return False if the number of rows alone shows that no look is."""
    if progress.as_of is not None:
        refuse_without_time(stored.design.graph.blueprint, "as_of=")
    schedule = stored.schedule
    if schedule.have_ended(stored.looks_taken):
        return False
    if progress.final and not n_rows:
        raise ArtError("No unit has been assigned, so there is nothing to take a last look at.")
    if schedule.last_rows is None or progress.final:
        return n_rows > 0
    return n_rows >= int(schedule.at[len(stored.recorded)])


def due_looks(test: PlannedTest, progress: Progress) -> Due:
    """Return the looks that the log has reached, less any that would be taken too soon."""
    whole = test.whole
    stored = test.stored
    _refuse_unfit_as_of(whole, stored, progress)
    timeline = test.timeline
    if timeline is None:
        if progress.final:
            raise DataError("No outcome has been recorded, so there is nothing to take a last look at.")
        return Due(waiting=NO_OUTCOMES_YET)

    schedule = stored.schedule
    clock = whole.clock
    if progress.as_of is None and schedule.clock == TIME and whole.is_stamped and clock is not None:
        progress = replace(progress, as_of=max(clock.now(), timeline.log.entry_times()[-1]))
    earlier = tuple(recorded.cut for recorded in stored.recorded)
    is_closed = test.followed is not None and not _awaited(test, Cut(len(whole.entries)))
    reached = timeline.reached(schedule, replace(progress, taken=earlier, is_follow_up_closed=is_closed))
    cuts = reached.cuts[len(earlier) :]
    if progress.final:
        _refuse_unfollowed(test, timeline, cuts[-1])
        return Due(cuts, reached.ends_early)

    for place, cut in enumerate(cuts):
        number = len(earlier) + place
        is_last = _is_last(reached, number, stored)
        awaited = _awaited(test, cut) if is_last else []
        if awaited:
            return _waiting_for(awaited, cuts[:place], test)
        doubt = None if progress.as_of is not None else _why_too_soon(test, cut, number)
        if doubt is not None:
            return Due(cuts[:place], waiting=doubt)
    if reached.n_awaited:
        assert schedule.last_rows is not None
        awaited = _awaited(test, Cut(schedule.last_rows)) or _known_later(test, progress)
        return _waiting_for(awaited, cuts, test)
    return Due(cuts, reached.ends_early)


def _is_last(reached: Reached, number: int, stored: StoredPlan) -> bool:
    stands_in = reached.ends_early and number == len(reached.cuts) - 1
    return stands_in or number == len(stored.plan.looks) - 1


# What the last look waits for


def _awaited(test: PlannedTest, cut: Cut) -> list[str]:
    """Return the cut's units that lack an outcome of the formula, or whose follow-up is still open.

    A look by time or by events needs only what was due by its cut.
    """
    design = test.stored.design
    until = None if test.stored.schedule.last_rows is not None else cut.time
    latest = test.whole.latest()
    entries = test.whole.entries[: cut.rows]
    is_awaited = np.zeros(len(entries), dtype=bool)
    for name in test.outcomes:
        wait = design.graph.blueprint.wait_for(design.outcomes[name])
        soonest = wait if isinstance(wait, int | float) else 0
        for entry in entries:
            record = latest[name].get(entry.row)
            if record is not None and not record.is_open:
                continue
            if until is None or entry.time is None:
                is_awaited[entry.row] = True
            elif test.followed is None:
                is_awaited[entry.row] |= entry.time + soonest <= with_slack(until)
            else:
                time = latest[test.followed.time].get(entry.row)
                followed_until = entry.time + (0 if time is None else time.value)
                is_awaited[entry.row] |= with_slack(followed_until) < until
    return [entries[row].unit for row in np.flatnonzero(is_awaited)]


def _known_later(test: PlannedTest, progress: Progress) -> list[str]:
    """Return the last look's units whose outcomes are recorded, but weren't known by `as_of`."""
    clock = test.whole.clock
    assert clock is not None and progress.as_of is not None
    as_of = with_slack(clock.of_log.time_of(progress.as_of))
    latest = test.whole.latest()
    rows = set()
    for name in test.outcomes:
        rows |= {row for row, each in latest[name].items() if each.known_at and each.known_at > as_of}
    return [entry.unit for entry in test.whole.entries if entry.row in rows]


def _waiting_for(awaited: list[str], cuts: list[Cut], test: PlannedTest) -> Due:
    what = "outcomes"
    if test.followed is not None:
        is_by_rows = test.stored.schedule.last_rows is not None
        what = "end of the follow-up" if is_by_rows else "follow-up, as far as its cut,"
    units = "1 unit" if len(awaited) == 1 else f"{len(awaited):,} units"
    waiting = (
        f"The last look is waiting for the {what} of {units} ({listing(awaited, _UNITS_NAMED)}). If no more "
        "will come, look with final=True."
    )
    return Due(cuts, waiting=waiting, awaited=awaited)


# Looks that would be taken too soon


def _why_too_soon(test: PlannedTest, cut: Cut, number: int) -> str | None:
    """Return a reason to doubt that the cut's time has come, when nobody has said that it has."""
    whole = test.whole
    clock = whole.clock
    schedule = test.stored.schedule
    if clock is None or cut.time is None or schedule.last_rows is not None:
        return None
    look = f"The look at {schedule.in_words([schedule.at[number]])}"
    if clock.is_in_future(cut.time) and not whole.file.is_rehearsal:
        return f"{look} falls on {clock.in_words(cut.time)}, which is still to come."
    if schedule.clock != TIME or _has_passed(test, cut):
        return None
    return (
        f"{look} was not taken, since the log may not be complete until then. Once it is, say so with as_of=."
    )


def _has_passed(test: PlannedTest, cut: Cut) -> bool:
    """Return whether a unit has entered since the cut, or the log is up to date and none can enter before.

    One late time among the outcomes is not enough: it may be mistyped, or have been recorded ahead.
    """
    whole = test.whole
    assert cut.time is not None
    if cut.rows < len(whole.entries):
        return True
    is_full = len(whole.entries) >= (whole.file.design.n or np.inf)
    followed_until = [record.known_at for record in whole.open_records() if record.known_at is not None]
    is_followed_beyond = any(with_slack(time) >= cut.time for time in followed_until)
    return (is_full or is_followed_beyond) and not _awaited(test, cut)


def _refuse_unfit_as_of(whole: WholeLog, stored: StoredPlan, progress: Progress) -> None:
    clock = whole.clock
    if clock is None or progress.as_of is None:
        return
    as_of = clock.of_log.time_of(progress.as_of)
    latest_cut = stored.recorded[-1].cut.time if stored.recorded else None
    if latest_cut is not None and with_slack(as_of) < latest_cut:
        raise DataError(
            f"as_of={progress.as_of!r} is before look {len(stored.recorded)}, which was taken at "
            f"{clock.in_words(latest_cut)} and stands. Give a later time."
        )
    times = [whole.entries[-1].time, *(record.known_at for record in whole.records)]
    latest = max(time for time in times if time is not None)
    rehearses_future = whole.file.is_rehearsal and clock.is_in_future(latest)
    if clock.is_in_future(as_of) and not rehearses_future:
        raise DataError(
            f"as_of={progress.as_of!r} is still to come, so the log can't be complete until then. No look "
            "was taken, since none can be undone."
        )


def _refuse_unfollowed(test: PlannedTest, timeline: Timeline, last: Cut) -> None:
    """With no time to censor at, a look would leave out the units with no record: most often, the living."""
    if timeline.follow_up is None or not last.waits:
        return
    rows = np.flatnonzero(np.isnan(timeline.follow_up.ends[: last.rows]))
    if len(rows):
        units = [test.whole.entries[row].unit for row in rows]
        raise DataError(
            f"No follow-up is recorded for {listing(units, _UNITS_NAMED)}, so the last look was not taken. "
            "Record each one's censored time, which may be 0; or give as_of=, to censor them there."
        )
