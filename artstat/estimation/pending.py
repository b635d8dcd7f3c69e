"""Outcomes that are still to come. They may be late because of their value, as when a sale is logged at once
and a 0 only when its window closes. So the rows that have theirs so far are no fair sample."""

from dataclasses import dataclass

import numpy as np

from artstat.data.arrivals import Lateness, late_columns
from artstat.data.log import Log
from artstat.data.spellings import folded
from artstat.errors import DataError
from artstat.model_frame.columns import outcome_columns
from artstat.study.question import Question


@dataclass(frozen=True)
class Complete:
    """The log's first rows, of which none is waiting for its outcome."""

    rows: int
    if_never: str = ""
    """What to do about outcomes that will never come."""


def complete_rows(question: Question, per: str | None) -> Complete:
    """A denominator may be late too."""
    log = question.log
    formula = question.formula
    outcomes = set(map(folded, [*formula.columns(formula.response), *outcome_columns(formula, log)]))
    if per is not None:
        outcomes.add(folded(per))
    wanted = np.ones(log.n_rows, dtype=bool) if question.subset is None else question.subset.rows
    found = [_complete(log, late, wanted) for late in late_columns(log) if folded(late.header) in outcomes]
    return min(found, key=lambda complete: complete.rows, default=Complete(log.n_rows))


def _complete(log: Log, late: Lateness, wanted: np.ndarray) -> Complete:
    is_missing = log.in_order(log.table.values(late.header).isna().to_numpy())
    is_pending = is_missing & wanted & ~(late.due <= log.n_rows)
    rows = np.arange(log.n_rows)
    longest_wait = float(np.nanmax((late.due - rows)[~is_missing], initial=0))
    is_overdue = is_pending & (rows + longest_wait <= log.n_rows)

    declared = [x.settings for x in log.blueprint.outcomes if folded(x.name) == folded(late.header)]
    delay = declared[0].get("delay") if declared else None
    if_never = "If they will never come, leave delay= out of the design."
    if late.telling:
        if_never = f"If none will ever come, put {log.n_rows} in the empty cells of {late.telling[0]!r}."
    if delay is not None:  # what is later than both that and every wait seen is taken to be lost
        is_pending &= ~(is_overdue & (rows + 1 + delay <= log.n_rows))
    first = int(is_pending.argmax()) if is_pending.any() else log.n_rows

    # The longest wait seen is itself cut short by the log's end, so it can't tell what is lost.
    if delay is None and is_overdue.any() and (~is_missing & wanted)[first:].any():
        raise DataError(
            f"{int(is_overdue.sum()):,} rows still lack {late.header!r} after longer than any row has waited "
            f"for it, the first in {log.where(first)}. If some values arrive later than others, the rows "
            f"that have theirs would give a biased estimate. Wait for them, or declare the longest wait in "
            f"rows, as in Outcome(delay=500). {if_never}"
        )
    if first < log.n_rows and not (~is_missing & wanted)[:first].any():
        raise DataError(
            f"The earliest rows are still waiting for {late.header!r}. If some values arrive later than "
            f"others, the rows that have theirs would give a biased estimate. Wait for them. {if_never}"
        )
    return Complete(first, if_never)
