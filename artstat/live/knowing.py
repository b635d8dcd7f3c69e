"""When a recorded value was known, in an experiment with a Time."""

from collections.abc import Mapping

from artstat.data.clock import with_slack
from artstat.errors import DataError
from artstat.inference.sequential.look_points import ROWS
from artstat.live.experiment_file import ExperimentFile
from artstat.live.inputs import finite_number
from artstat.live.live_clock import clock_of
from artstat.live.outcome_inputs import KNOWN_AT, OutcomeReport
from artstat.live.plan import AnalysisPlan
from artstat.live.tables import Entry, ExperimentTables, Record

_ROUNDED_IN_LOG = 1e-6
"""In the Time's unit, which is a second or more. The log gives dates to the microsecond."""


class KnownTimes:
    """Finds the times for one call's records. It needs a Time, and at least one entry."""

    def __init__(self, file: ExperimentFile, tables: ExperimentTables, plan: AnalysisPlan | None) -> None:
        clock = clock_of(file.design, tables)
        last = tables.last_entry()
        assert clock is not None and last is not None
        self._file = file
        self._clock = clock
        self._present = last.time
        """The latest time that the experiment knows to have come."""
        # A look by rows is cut at an entry, and should see all that was recorded before the next.
        if last.is_stamped and (plan is None or plan.clock != ROWS):
            self._present = max(last.time, clock.now())

    def of_outcome(
        self, entry: Entry, name: str, report: OutcomeReport, values: Mapping[str, float]
    ) -> float:
        """Return what the report says, or else what the design does, or else the present.

        `values` has the unit's outcomes, with those of the report.
        """
        assert entry.time is not None
        stated = self._stated(entry, name, report)
        if stated is not None:
            return stated
        design = self._file.design
        wait = design.graph.blueprint.wait_for(design.outcomes[name])
        if wait is None:
            return self._present
        if not isinstance(wait, str):
            return entry.time + wait

        length = finite_number(wait, {**entry.given, **report.waits, **values}.get(wait))
        if length is None:
            raise DataError(f"{name!r} is known after {wait!r}, so give that too, or give {KNOWN_AT}.")
        return self._after(entry, wait, length)

    def of_follow_up(self, entry: Entry, name: str, report: OutcomeReport, time: str, length: float) -> float:
        """Return what the report says, or else the end of the follow-up, whose `time` has this length."""
        end = self._after(entry, time, length)
        stated = self._stated(entry, name, report)
        if stated is None:
            return end
        if stated + _ROUNDED_IN_LOG < end:
            raise DataError(
                f"With {time} = {length:g} it was followed until {self._clock.in_words(end)}, so that can't "
                f"have been known at {self._clock.in_words(stated)}. Times are in the unit of the Time."
            )
        return max(stated, end)

    def refuse_earlier(self, entry: Entry, recorded: Record, report: OutcomeReport) -> None:
        """A value may be reported again later, but can't have been known sooner than was recorded."""
        stated = self._stated(entry, recorded.name, report)
        if stated is None or recorded.known_at is None or stated + _ROUNDED_IN_LOG >= recorded.known_at:
            return
        raise DataError(
            f"Its {recorded.name!r} is recorded as known at {self._clock.in_words(recorded.known_at)}, which "
            f"can't be changed to {self._clock.in_words(stated)}. Leave that time out."
        )

    def _stated(self, entry: Entry, name: str, report: OutcomeReport) -> float | None:
        if name not in report.known_at:
            return None
        assert entry.time is not None
        known_at = self._clock.time_of(report.known_at[name], KNOWN_AT)
        if with_slack(known_at) < entry.time:
            raise DataError(
                f"Its {name!r} can't have been known at {self._clock.in_words(known_at)}, before its entry "
                f"at {self._clock.in_words(entry.time)}."
            )
        self._refuse_future(known_at, f"Its {name!r} is said to be known at")
        return known_at

    def _after(self, entry: Entry, wait: str, length: float) -> float:
        assert entry.time is not None
        if length < 0:
            raise DataError(
                f"Its {wait} = {length:g} would end before its entry. Leave it out if it is missing."
            )
        end = entry.time + length
        self._refuse_future(end, f"Its {wait} = {length:g}, in {self._clock.of_log.unit}, would end at")
        return end

    def _refuse_future(self, time: float, subject: str) -> None:
        if not self._clock.is_in_future(time):
            return
        try:
            when = self._clock.in_words(time)
        except (OverflowError, ValueError):
            raise DataError(f"{subject} a date that is out of range.") from None
        if not self._file.is_rehearsal:
            raise DataError(f"{subject} {when}, which is still to come.")
