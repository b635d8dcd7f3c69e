"""An experiment's planned test on its log, and that log as each look saw it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from artstat.data.arrivals import Cut
from artstat.data.log import Log
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.options import Options
from artstat.inference.sequential.cuts import Timeline
from artstat.live.followed import planned_follow_up
from artstat.live.log import WholeLog
from artstat.live.stored_plan import RecordedLook
from artstat.model_frame.model import NoOutcomes
from artstat.study.reading import read_question
from artstat.study.verdicts import trusting_the_log
from artstat.system.forks import cached_property


class PlannedTest:
    """The plan's question about a log that has at least one row.

    `seen_by` is as in `WholeLog.latest`.
    """

    def __init__(self, whole: WholeLog, options: Options, seen_by: int | None = None) -> None:
        stored = whole.stored_plan
        assert stored is not None
        last_rows = stored.schedule.last_rows
        if last_rows is not None:  # later rows are no part of the test, and may be an unfinished batch
            whole = whole.earlier(last_rows, whole.n_records)
        self.whole = whole
        self.stored = stored
        self.formula = stored.formula()
        self.followed = planned_follow_up(stored.design, self.formula)
        on_left = self.formula.columns(self.formula.response)
        self.outcomes = [name for name in on_left if name in stored.design.outcomes]
        self._options = options
        self._seen_by = seen_by

    @cached_property
    def hypothesis(self) -> Hypothesis:
        design = self.stored.design
        plan = self.stored.plan
        frame = self.whole.frame(self._seen_by)
        event = None if self.followed is None else self.followed.plain_event
        if event is not None and design.time is not None:
            # It was recorded as 0 or 1. As numbers, 1s alone could also be censored times.
            frame[event] = frame[event].astype("boolean")
        with trusting_the_log():  # a false alarm would stop the plan for good
            question = read_question(
                self.formula, frame, design.declared, allows_peeking=True, planned_n=plan.schedule.last_rows
            )
            return Hypothesis.of(question, plan.target, plan.levels, self._options)

    @cached_property
    def timeline(self) -> Timeline | None:
        """None until there are outcomes."""
        try:
            return Timeline.of(self.hypothesis.question, self.hypothesis.model())
        except NoOutcomes:
            return None

    def read(self) -> Timeline | None:
        """Read the log now, so that any fault in it is raised here."""
        return self.timeline

    def as_at(self, recorded: RecordedLook) -> PlannedTest:
        """Return the test as it stood when this look was taken."""
        basis = recorded.basis
        if basis is None:  # nothing could be extended then, and the log itself says what came later
            return PlannedTest(self.whole, self._options, seen_by=0)
        return PlannedTest(self.whole.earlier(basis.n_rows, basis.n_records), self._options)

    def seen_at(self, cut: Cut) -> Log:
        timeline = self._for_cut(cut).timeline
        assert timeline is not None
        return timeline.seen_at(cut)

    def _for_cut(self, cut: Cut) -> PlannedTest:
        """With no Time to censor by, a look sees follow-up as it had been recorded before the next row."""
        if self.followed is None or cut.time is not None or cut.waits or self._seen_by is not None:
            return self
        return PlannedTest(self.whole, self._options, seen_by=cut.rows)

    def frame_at(self, cut: Cut) -> pd.DataFrame:
        """Return `seen_at` as a table, with the censored times written in."""
        test = self._for_cut(cut)
        timeline = test.timeline
        assert timeline is not None
        frame = test.whole.frame(test._seen_by)[: cut.rows].copy()
        for column in timeline.late:
            is_unseen = ~column.has_arrived(cut)
            for header in (column.header, *column.telling):
                frame[header] = frame[header].mask(is_unseen)

        followed_for = timeline.seen_at(cut).followed_for
        if followed_for is not None and self.followed is not None:
            self._write_censored(frame, followed_for, cut)
        return frame

    def _write_censored(self, frame: pd.DataFrame, followed_for: np.ndarray, cut: Cut) -> None:
        design = self.stored.design
        clock = self.whole.clock
        assert self.followed is not None and clock is not None
        is_followed = ~np.isnan(followed_for)
        censored = self.followed.as_censored()
        if not censored:  # as in Surv(time), which has no way to say so
            return
        known_at = pd.Series(clock.column(np.full(cut.rows, cut.time)))
        values: dict[str, np.ndarray | float] = {self.followed.time: followed_for, **censored}
        for name, value in values.items():
            frame[name] = np.where(is_followed, value, frame[name])
            column = design.known_at_columns[name]
            frame[column] = known_at.where(is_followed, frame[column])
