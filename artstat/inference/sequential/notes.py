"""What a sequential test's result says about its looks, and about the outcomes that they saw."""

from collections.abc import Sequence

import numpy as np

from artstat.data.arrivals import Cut, Lateness
from artstat.data.log import Log
from artstat.data.visibility import VISIBILITY_SUFFIX
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.sequential.cuts import Timeline
from artstat.inference.sequential.follow_up import FollowUp
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.scoring import LookView
from artstat.model_frame.columns import outcome_columns
from artstat.model_frame.model import Model
from artstat.study.question import Question

NO_TIME_TO_CENSOR_BY = (
    "The design has no Time, so an interim look can't censor follow-up at its cut. Declare when each "
    "row entered, as in entered ~ Time()."
)


def cautions_for(hypothesis: Hypothesis, looks: Looks) -> list[str]:
    """A caution if the test can't reject."""
    options = hypothesis.options
    too_few = looks.too_few(options.copies, options.alternative)
    return [] if too_few is None else [too_few]


def view_notes(views: Sequence[LookView]) -> list[str]:
    """Which of these looks were passed over, and what the statistic made of the latest one's outcomes."""
    notes = []
    for view in views:
        if view.scorer is None:
            rows = view.log.n_rows
            notes.append(f"The look at {rows:,} rows was passed over, and spent nothing. {view.obstacle}")
    latest = views[-1]
    if latest.scorer is not None:
        notes += latest.scorer.notes(latest.log)
    return notes


def arrival_notes(
    question: Question, timeline: Timeline, cut: Cut, goes_on: bool, is_provisional: bool
) -> list[str]:
    """Notes on the outcomes that the latest look didn't see, or that it may have seen too soon.

    A look `is_provisional` if nothing records it, so that a later call may take it again on other outcomes.
    """
    log = question.log
    if timeline.follow_up is not None:
        return _follow_up_notes(timeline.follow_up, cut, is_provisional)
    may_see_more = is_provisional and cut.rows == log.n_rows
    late_by_header = {column.header: column for column in timeline.late}

    notes = []
    for name in outcome_columns(question.formula, log):
        if not log.table.find(name):
            continue
        is_missing = _is_missing(log, name)[: cut.rows]
        column = late_by_header.get(log.table.require(name))
        if column is not None:
            notes += _late_value_notes(name, is_missing, column, cut, may_see_more)
        elif timeline.late or (goes_on and is_missing.any()):
            notes.append(
                f"Nothing says when each {name!r} arrived, so every look sees all that the log has. "
                f"That is wrong if some come late: then give the column {name}{VISIBILITY_SUFFIX}."
            )
    return notes


def _is_missing(log: Log, name: str) -> np.ndarray:
    is_required = np.zeros(log.n_rows, dtype=bool)
    return log.values(name, is_required).isna().to_numpy()


def _late_value_notes(
    name: str, is_missing: np.ndarray, column: Lateness, cut: Cut, may_see_more: bool
) -> list[str]:
    notes = []
    has_arrived = column.has_arrived(cut)
    arrivals = column.due if column.known_at is None else column.known_at
    is_undated = np.isnan(arrivals[: cut.rows])
    is_unseen = ~is_missing & ~has_arrived
    if is_unseen.any():
        note = (
            f"{is_unseen.sum():,} values of {name!r} hadn't arrived by the look at {cut.rows:,} rows, which "
            "left them out."
        )
        if is_undated[is_unseen].any():
            note += " An empty time of arrival counts as later."
        notes.append(note)

    is_awaited = is_missing & (has_arrived | is_undated)
    if may_see_more and is_awaited.any():
        notes.append(
            f"Some values of {name!r} are still missing. Any that arrive before the next row belong "
            "to this look, so take it only when you will wait for no more."
        )
    return notes


def _follow_up_notes(follow_up: FollowUp, cut: Cut, is_provisional: bool) -> list[str]:
    notes = []
    if not cut.waits:
        notes.append("Each look censors everyone who was still followed at its cut.")
    elif is_provisional:
        notes.append("The last look sees all the follow-up in the log. Take it once, when that has closed.")
    n_empty = int(np.isnan(follow_up.ends[: cut.rows]).sum())
    if n_empty:
        notes.append(
            f"{n_empty:,} rows lack their time or their event, and count as still followed. Give a row that "
            "was lost its censored time."
        )
    return notes


def survival_notes(question: Question, model: Model, looks: Looks) -> list[str]:
    """Without a Time, no look can censor the rows that were still followed."""
    if model.survival is None or question.log.clock is not None or len(looks.at) == 1:
        return []
    return [NO_TIME_TO_CENSOR_BY]


def waiting_note(n_awaited: int) -> str:
    return (
        f"The last look is waiting for the outcomes of {n_awaited:,} rows. If none of them will come, give "
        "final=True."
    )
