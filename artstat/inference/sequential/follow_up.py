"""Survival times in calendar time: when each row's follow-up ended, so that a look can censor the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.data.arrivals import Cut, Lateness
from artstat.data.clock import with_slack
from artstat.errors import DataError, DesignError
from artstat.model_frame.model import Model
from artstat.study.question import Question


@dataclass(frozen=True)
class FollowUp:
    ends: np.ndarray
    """Each row's entry plus its time. It is NaN for a row that lacks its time or its event, which is taken
    to be still followed."""
    first_to_see: np.ndarray
    """The first row that entered after each end, or NaN."""
    headers: list[str]
    """The columns of the time and of the event."""

    @classmethod
    def of(cls, question: Question, model: Model) -> FollowUp | None:
        """None unless the formula has survival times, and the design has a Time."""
        log = question.log
        arguments = model.scored
        if model.survival is None or arguments is None or log.clock is None:
            return None
        formula = question.formula
        time_name = formula.aliases.get(arguments["time"])
        if time_name is None or model.parts > 1:
            raise DataError(
                f"A look censors each time at its cut, so the time must be one column, counted from "
                f"{log.clock.variable.name!r} and in its unit. Put {formula.readable(arguments['time'])} in "
                "a column of its own."
            )
        if log.table.column(time_name).series.dtype.kind == "M":
            raise DataError(
                f"A look censors each time at its cut, so {time_name!r} must hold numbers: the "
                f"{log.clock.unit} since {log.clock.variable.name!r}."
            )
        names = formula.columns(arguments["time"], arguments.get("event", arguments["time"]))
        lacks_event = np.isnan(model.survival.events)
        ends = np.where(lacks_event, np.nan, log.entry_times() + model.survival.times)
        _refuse_reading_ahead(question, names, ends)
        return cls(ends, log.clock.first_to_see(ends), [log.table.require(name) for name in names])

    def has_ended(self, cut: Cut) -> np.ndarray:
        return self.ends[: cut.rows] <= with_slack(cut.time)

    def with_own_columns(self, late: list[Lateness]) -> list[Lateness]:
        """The time and the event are known at the end of follow-up, even if the design doesn't say so."""
        declared = {column.header for column in late}
        undeclared = [header for header in self.headers if header not in declared]
        return [*late, *(Lateness(header, self.first_to_see, (), self.ends) for header in undeclared)]


def _refuse_reading_ahead(question: Question, names: list[str], ends: np.ndarray) -> None:
    """A design that read a time before it had passed would give a look's copies a view of the future."""
    if not all(rule.replayable for rule in question.graph.rules.values()):
        return
    log = question.log
    assert log.clock is not None
    soonest = np.fmin(log.clock.first_to_see(ends), log.n_rows)
    for name in question.graph.outcomes_read:
        if name not in names:
            continue
        visible_from = log.visible_from(log.blueprint.variables[name])
        seen_from = log.batch_ends() if visible_from is None else np.maximum(visible_from, log.batch_ends())
        is_early = (seen_from < soonest) & ~np.isnan(ends)
        if is_early.any():
            raise DesignError(
                f"The design reads {name!r} before follow-up has ended, as in "
                f"{log.where(int(is_early.argmax()))}. Declare both the time and the event with "
                f'Outcome(after="{names[0]}"), and check that the time is in the unit of the Time.'
            )
