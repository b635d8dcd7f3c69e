"""What a sequential test's result says about its looks, and about the outcomes that they saw."""

from collections.abc import Sequence

import numpy as np

from artstat.data.arrivals import Lateness
from artstat.data.log import Log
from artstat.data.visibility import VISIBILITY_SUFFIX
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.removal import Look
from artstat.inference.sequential.scoring import LookView
from artstat.model_frame.columns import outcome_columns
from artstat.study.question import Question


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
    question: Question, late: list[Lateness], looks: Looks, latest: Look, is_provisional: bool
) -> list[str]:
    """Notes on the outcomes that the latest look didn't see, or that it may have seen too soon.

    A look `is_provisional` if nothing records it, so that a later call may take it again on other outcomes.
    """
    log = question.log
    rows = latest.rows
    goes_on = not latest.rejected and rows < looks.rows[-1]
    may_see_more = is_provisional and rows == log.n_rows
    due_by_header = {column.header: column.due[:rows] for column in late}

    notes = []
    for name in outcome_columns(question.formula, log):
        if not log.table.find(name):
            continue
        is_missing = _is_missing(log, name)[:rows]
        due = due_by_header.get(log.table.require(name))
        if due is not None:
            notes += _late_value_notes(name, is_missing, due, may_see_more)
        elif late or (goes_on and is_missing.any()):
            notes.append(
                f"Nothing says when each {name!r} arrived, so every look sees all that the log has. "
                f"That is wrong if some come late: then give the column {name}{VISIBILITY_SUFFIX}."
            )
    return notes


def _is_missing(log: Log, name: str) -> np.ndarray:
    is_required = np.zeros(log.n_rows, dtype=bool)
    return log.values(name, is_required).isna().to_numpy()


def _late_value_notes(name: str, is_missing: np.ndarray, due: np.ndarray, may_see_more: bool) -> list[str]:
    """For one outcome. `due` has the number of rows by which each of the look's values arrived, or NaN."""
    rows = len(due)
    notes = []
    is_unseen = ~is_missing & ~(due <= rows)
    if is_unseen.any():
        note = (
            f"{is_unseen.sum():,} values of {name!r} hadn't arrived by the look at {rows:,} rows, which "
            "left them out."
        )
        if np.isnan(due[is_unseen]).any():
            note += " An empty time of arrival counts as later."
        notes.append(note)

    is_awaited = is_missing & ~(due > rows)
    if may_see_more and is_awaited.any():
        notes.append(
            f"Some values of {name!r} are still missing. Any that arrive before the next row belong "
            "to this look, so take it only when you will wait for no more."
        )
    return notes
