"""Where each look cuts the log, and the log as it stood there.

A cut rests on entries, arrivals and outcomes alone. Those are the same in every copy, so a look at a date
or at a count of events is as exact as one at a count of rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from artstat.data.arrivals import Cut, Lateness, as_seen_at, late_columns
from artstat.data.clock import as_moment, with_slack
from artstat.data.log import Log
from artstat.errors import ArtError, DataError, listing
from artstat.inference.sequential.follow_up import FollowUp
from artstat.inference.sequential.look_points import EVENTS, ROWS, LookPoint
from artstat.inference.sequential.looks import Looks
from artstat.model_frame.columns import outcome_columns
from artstat.model_frame.model import Model
from artstat.study.question import Question


@dataclass(frozen=True)
class Progress:
    """What is known of how far an experiment has come, beyond what its log shows."""

    as_of: float | str | None = None
    """The time up to which the log is complete. Anything later in it is not looked at."""
    final: bool = False
    """Whether no more rows or outcomes will come."""
    taken: tuple[Cut, ...] = ()
    """The cuts of the looks that an experiment has recorded. They stand, whatever was entered since."""
    is_follow_up_closed: bool = False
    """Whether an experiment knows that none of the censored times will be extended."""

    @classmethod
    def checked(cls, as_of: Any, final: Any) -> Progress:
        if not isinstance(final, bool | np.bool_):
            raise ArtError(f"final must be True or False; got {final!r:.80}.")
        return cls(None if as_of is None else as_moment(as_of, "as_of"), bool(final))


class Reached(NamedTuple):
    cuts: list[Cut]
    """One for each look that can be taken."""
    ends_early: bool = False
    """Whether the last of them stands in for the last look, which will never be reached."""
    n_awaited: int = 0
    """The rows whose outcomes the last look is waiting for."""


@dataclass(frozen=True)
class Timeline:
    """When a log's rows, outcomes and events came."""

    log: Log
    model: Model
    late: list[Lateness]
    """Every column whose values have a time of arrival."""
    analysed: list[Lateness]
    """Those of them that the formula's left side reads."""
    follow_up: FollowUp | None
    """None unless the formula has survival times, and the design has a Time to censor them by."""

    @classmethod
    def of(cls, question: Question, model: Model) -> Timeline:
        log = question.log
        late = late_columns(log)
        follow_up = FollowUp.of(question, model)
        if follow_up is not None:
            late = follow_up.with_own_columns(late)
        headers = [log.table.find(name) for name in outcome_columns(question.formula, log)]
        analysed = [column for column in late if column.header in headers]
        return cls(log, model, late, analysed, follow_up)

    def seen_at(self, cut: Cut) -> Log:
        """The log as it stood. Everyone who was still followed is censored at the cut."""
        seen = as_seen_at(self.log, cut, self.late)
        if self.follow_up is None:
            return seen
        if cut.waits:  # to leave out the rows that are still empty would leave only the dead
            time = self._now(Progress()).time
            has_ended = ~np.isnan(self.follow_up.ends[: cut.rows])
        else:
            time = cut.time
            has_ended = self.follow_up.has_ended(cut) & self._have_arrived(cut)
        if time is None or (cut.waits and has_ended.all()):
            return seen
        so_far = (time - self.log.entry_times()[: cut.rows]).clip(min=0)
        return seen.censored_at(np.where(has_ended, np.nan, so_far))

    def n_arrived(self, cut: Cut) -> int:
        """How many of the cut's rows had their outcome, or were past its time. A censored time is one."""
        if self.model.survival is not None:
            return cut.rows
        return int(self._have_arrived(cut).sum())

    def _have_arrived(self, cut: Cut) -> np.ndarray:
        """Whether all that the formula reads of each row had come."""
        have_arrived = np.ones(cut.rows, dtype=bool)
        for column in self.analysed:
            have_arrived &= column.has_arrived(cut)
        return have_arrived

    # Which looks the log has reached

    def reached(self, looks: Looks, progress: Progress) -> Reached:
        if looks.clock != ROWS:
            self._refuse_arrivals_in_rows(looks.clock)
        now = self._now(progress)
        cuts = list(progress.taken)
        for point in looks.at[len(cuts) :]:
            cut = self._cut_at(point, looks.clock)
            if cut is None or not _is_by(cut, now):
                break
            if cuts and not _is_by(cuts[-1], cut):  # events that were entered late came before the last cut
                cut = cuts[-1]
            cuts.append(cut)

        if len(cuts) < len(looks.at):
            has_ended = progress.final or self._is_complete(now, looks, progress)
            if not has_ended:
                return Reached(cuts)
            return Reached([*cuts, self._cut_at_end(now.rows, progress)], ends_early=True)
        if looks.clock != ROWS:
            return Reached(cuts)

        *interim, last = cuts
        n_awaited = 0 if progress.final else self._n_pending(last.rows, now)
        if n_awaited:
            return Reached(interim, n_awaited=n_awaited)
        return Reached([*interim, self._cut_at_end(last.rows, progress)])

    def _cut_at_end(self, rows: int, progress: Progress) -> Cut:
        """It sees all the follow-up of these rows that there is."""
        if progress.as_of is None:
            return Cut(rows, waits=True)
        return Cut(rows, self._now(progress).time)

    def _now(self, progress: Progress) -> Cut:
        """The latest moment that the log is known to cover."""
        log = self.log
        if log.clock is None:
            return Cut(log.n_rows)
        if progress.as_of is not None:
            return cut_as_of(log, progress.as_of)
        latest = log.entry_times()[-1]
        for column in self.late:
            if column.known_at is not None:
                latest = np.nanmax(column.known_at[~self._is_missing(column)], initial=latest)
        return Cut(log.n_rows, float(latest))

    def _cut_at(self, point: LookPoint, clock: str) -> Cut | None:
        """None if the log has too few rows or events."""
        log = self.log
        if clock == ROWS:
            rows = int(point)
            if rows > log.n_rows:
                return None
            return Cut(rows, None if log.clock is None else float(log.entry_times()[rows - 1]))
        assert log.clock is not None
        if clock != EVENTS:
            return _cut_at_time(log, log.clock.time_of(point))
        times = self.event_times()
        return _cut_at_time(log, times[int(point) - 1]) if int(point) <= len(times) else None

    def _is_complete(self, now: Cut, looks: Looks, progress: Progress) -> bool:
        """Whether all planned rows and all their outcomes are in, so that no later look could see more."""
        if looks.clock == ROWS or now.rows != self.log.blueprint.n or self._n_pending(now.rows, now):
            return False
        if self.model.survival is None or progress.is_follow_up_closed:
            return True
        return bool((self.model.survival.events == 1).all())

    def _n_pending(self, rows: int, now: Cut) -> int:
        """Of these first rows, those whose outcome isn't yet due. One that is due and empty is missing."""
        is_pending = np.zeros(rows, dtype=bool)
        for column in self.analysed:
            is_to_come = ~column.has_arrived(now)[:rows]
            if column.known_at is None:  # a value that is in the log has come, though no row has seen it
                is_to_come &= self._is_missing(column)[:rows]
            is_pending |= is_to_come
        return int(is_pending.sum())

    def _is_missing(self, column: Lateness) -> np.ndarray:
        return self.log.in_order(self.log.table.values(column.header).isna().to_numpy())

    def _refuse_arrivals_in_rows(self, clock: str) -> None:
        for column in self.analysed:
            if column.known_at is None:
                raise DataError(
                    f'clock="{clock}" needs the time at which each {column.header!r} was known, and its '
                    "arrivals are counted in rows. Declare it with after=, or give times in visible_from=."
                )

    # Events

    def event_times(self) -> np.ndarray:
        """When each event became known, in all arms together, in order."""
        known_at = self.log.entry_times()
        if self.follow_up is not None:
            known_at = self.follow_up.ends
        for column in self.analysed:
            assert column.known_at is not None
            known_at = np.maximum(known_at, column.known_at)
        return np.sort(known_at[self._is_event() & ~np.isnan(known_at)])

    def _is_event(self) -> np.ndarray:
        model = self.model
        if model.survival is not None:
            return survival_events(model)
        values = np.unique(model.y[~np.isnan(model.y)])
        if model.parts > 1 or not np.isin(values, (0, 1)).all():
            raise DataError(
                'clock="events" counts the events of Surv(time, event), or the 1s of an outcome that is 0 or '
                f'1. This one has {listing(values, 4)}. Look by clock="time", or by rows.'
            )
        return model.y == 1


def survival_events(model: Model) -> np.ndarray:
    """Whether each row ended in an event. One that a subset leaves out has no outcome, and doesn't count."""
    assert model.survival is not None
    return (model.survival.events == 1) & ~np.isnan(model.y)


def cut_as_of(log: Log, as_of: float | str) -> Cut:
    assert log.clock is not None
    cut = _cut_at_time(log, log.clock.time_of(as_of))
    if not cut.rows:
        raise DataError(f"No row had entered by as_of={as_of!r}. Give a later time.")
    return cut


def _cut_at_time(log: Log, time: float) -> Cut:
    rows = log.entry_times().searchsorted(with_slack(time), side="right")
    return Cut(int(rows), float(time))


def _is_by(cut: Cut, now: Cut) -> bool:
    if cut.time is None or now.time is None:
        return cut.rows <= now.rows
    return cut.time <= with_slack(now.time)
