"""The log as a test's latest look saw it, which is what the rest of a report shows.

A simulated log, or one that was exported late, goes on after the look that stopped it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from artstat.data.arrivals import Cut, as_seen_at, late_columns
from artstat.data.log import Log
from artstat.data.matching import read_log
from artstat.inference.sequential.cuts import Timeline
from artstat.model_frame.model import NoOutcomes
from artstat.model_frame.subset import Subset
from artstat.reporting.wording import number
from artstat.study.question import Question


def question_at(question: Question, targets: Sequence[str], cut: Cut) -> Question:
    """The question about the log as it stood. It is the same object if nothing came later."""
    seen = _log_at(question, targets, cut)
    if seen is question.log:
        return question
    # The whole log has passed its checks. A look's rows may stop short of the size that a test assumed.
    whole = question.study
    study = whole.on(seen.planned_for(whole.design.n))
    return Question(
        study, question.formula, question.caller, _subset_on(seen, question), n_outcomes=question.n_outcomes
    )


def on_table(question: Question, frame: pd.DataFrame) -> Question:
    """The question about an experiment's log as a look had it, without what was recorded afterwards."""
    whole = question.study
    log = read_log(frame, whole.graph.blueprint)
    study = whole.on(log)
    return Question(study, question.formula, question.caller, n_outcomes=question.n_outcomes)


def _log_at(question: Question, targets: Sequence[str], cut: Cut) -> Log:
    """Each outcome has its own, since each survival time is censored by its own follow-up."""
    try:
        model = question.model(targets)
    except NoOutcomes:
        return as_seen_at(question.log, cut, late_columns(question.log))
    return Timeline.of(question, model).seen_at(cut)


def _subset_on(seen: Log, question: Question) -> Subset | None:
    subset = question.subset
    if subset is None:
        return None
    if subset.row_wise or not subset.is_condition:
        return replace(subset, rows=subset.rows[: seen.n_rows])
    return replace(subset, rows=Subset.read(subset.text, seen, question.caller).rows)


def is_same_log(whole: Log, seen: Log) -> bool:
    is_censored = seen.followed_for is not None and not np.isnan(seen.followed_for).all()
    return not is_censored and seen.table.frame.equals(whole.table.frame)


def cut_in_words(cut: Cut, log: Log, has_looked: bool) -> str:
    """As the end of "The estimates rest on ...". `log` is the whole."""
    rows = f"all {log.n_rows:,} rows"
    if cut.rows < log.n_rows:
        rows = f"the first {cut.rows:,} of its {log.n_rows:,} rows"
    if log.clock is not None and cut.time is not None:
        moment = log.clock.moment_at(cut.time)
        when = moment if isinstance(moment, str) else f"time {number(moment)}"
        rows += f", with what was known of them by {when}"
    elif not cut.waits:
        rows += ", with the outcomes that had come by then"
    if has_looked:
        return f"the log as the latest look saw it: {rows}"
    return f"the log as it stood: {rows}"
