"""Outcomes that are still to come. They may be late because of their value, as when a sale is logged at once
and a 0 only when its window closes. So the rows that have theirs so far are no fair sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.data.arrivals import Lateness, late_columns
from artstat.data.clock import with_slack
from artstat.data.log import Log
from artstat.data.spellings import folded
from artstat.errors import DataError
from artstat.model_frame.columns import outcome_columns
from artstat.model_frame.model import Model
from artstat.model_frame.survival import Survival
from artstat.study.question import Question


@dataclass(frozen=True)
class Complete:
    """The log's first rows, of which none is waiting for its outcome."""

    rows: int
    if_never: str = ""
    """What to do about outcomes that will never come."""


@dataclass(frozen=True)
class _Waits:
    """One column's, all counted in rows or all by the clock."""

    starts: np.ndarray
    """When each row was assigned."""
    due: np.ndarray
    """When its value was to come, or NaN."""
    now: float
    """How far the log has surely got."""
    declared: float | None
    """The wait that the design gives for every row."""
    how_to_declare: str
    if_never: str

    @classmethod
    def of(cls, log: Log, late: Lateness, is_missing: np.ndarray) -> _Waits:
        outcomes = [x.settings for x in log.blueprint.outcomes if folded(x.name) == folded(late.header)]
        settings = outcomes[0] if outcomes else {}
        if late.known_at is None:
            if_never = "If they will never come, leave delay= out of the design."
            if late.telling:
                if_never = (
                    f"If none will ever come, put {log.n_rows} in the empty cells of {late.telling[0]!r}."
                )
            declared = 1 + settings["delay"] if "delay" in settings else None
            how_to_declare = "in rows, as in Outcome(delay=500)"
            return cls(np.arange(log.n_rows), late.due, log.n_rows, declared, how_to_declare, if_never)

        entries = log.entry_times()
        after = settings.get("after")
        declared = None if isinstance(after, str) else after
        now = entries[-1]
        if_never = "If they will never come, leave after= out of the design."
        # A value that came early doesn't show that a declared wait is over.
        if late.telling or declared is None:
            now = np.nanmax(late.known_at[~is_missing], initial=now)
            column = late.telling[0] if late.telling else after or late.header
            if_never = f"If none will ever come, put the time at which each was given up in {column!r}."
        return cls(entries, late.known_at, with_slack(now), declared, "as in Outcome(after=6)", if_never)


def complete_rows(question: Question, model: Model, per: str | None) -> Complete:
    """A denominator may be late too. A censored time isn't pending, even if a look censored it."""
    log = question.log
    formula = question.formula
    outcomes = set(map(folded, [*formula.columns(formula.response), *outcome_columns(formula, log)]))
    if per is not None:
        outcomes.add(folded(per))
    wanted = np.ones(log.n_rows, dtype=bool) if question.subset is None else question.subset.rows
    columns = [late for late in late_columns(log) if folded(late.header) in outcomes]
    found = [_complete(log, late, wanted, model.survival) for late in columns]
    return min(found, key=lambda complete: complete.rows, default=Complete(log.n_rows))


def _complete(log: Log, late: Lateness, wanted: np.ndarray, survival: Survival | None) -> Complete:
    is_missing = log.in_order(log.table.values(late.header).isna().to_numpy())
    waits = _Waits.of(log, late, is_missing)
    longest_wait = float(np.nanmax((waits.due - waits.starts)[~is_missing], initial=0))
    if survival is not None:
        is_missing = is_missing & ~survival.is_known
    is_pending = is_missing & wanted & ~(waits.due <= waits.now)
    is_overdue = is_pending & (waits.starts + longest_wait <= waits.now)
    if waits.declared is not None:  # what is later than both that and every wait seen is taken to be lost
        is_pending &= ~(is_overdue & (waits.starts + waits.declared <= waits.now))
    first = int(is_pending.argmax()) if is_pending.any() else log.n_rows

    if survival is not None and waits.declared is None and is_pending.any():
        raise DataError(
            f"{late.header!r} is empty in {int(is_pending.sum()):,} of the rows, first in "
            f"{log.where(first)}. If those are still followed, the others are the ones that ended soonest, "
            "and would give a biased estimate. Give each such row the time that it has been followed, "
            "even if 0, and no event."
        )
    # The longest wait seen is itself cut short by the log's end, so it can't tell what is lost.
    if waits.declared is None and is_overdue.any() and (~is_missing & wanted)[first:].any():
        raise DataError(
            f"{int(is_overdue.sum()):,} rows still lack {late.header!r} after longer than any row has waited "
            f"for it, the first in {log.where(first)}. If some values arrive later than others, the rows "
            f"that have theirs would give a biased estimate. Wait for them, or declare the longest wait "
            f"{waits.how_to_declare}. {waits.if_never}"
        )
    if first < log.n_rows and not (~is_missing & wanted)[:first].any():
        raise DataError(
            f"The earliest rows are still waiting for {late.header!r}. If some values arrive later than "
            f"others, the rows that have theirs would give a biased estimate. Wait for them. {waits.if_never}"
        )
    return Complete(first, waits.if_never)
