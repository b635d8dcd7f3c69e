"""Which of an experiment's outcomes are follow-up: a time that grows, and the events that end it."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.language.formula import Formula
from artstat.live.design import LiveDesign
from artstat.live.plan_formula import stored_formula
from artstat.model_frame.answer_codes import without_wrappers
from artstat.model_frame.arithmetic import evaluated
from artstat.model_frame.factors import BUILTINS
from artstat.model_frame.response import scored

_USUAL_CODES = (0.0, 1.0, 2.0)
"""An event is coded 0/1 or 1/2, or the other way round."""


@dataclass(frozen=True)
class FollowedTime:
    """A time to an event, with the outcomes that are recorded along with it."""

    time: str
    events: tuple[str, ...]
    """With none, every time ends in an event."""
    condition: str | None = None
    """The event in the plan's formula. Without a plan, a time is censored while all its `events` are 0."""
    aliases: tuple[tuple[str, str], ...] = ()
    """The condition's name for each column that it reads, and the column's own."""

    @property
    def names(self) -> tuple[str, ...]:
        return (self.time, *self.events)

    @property
    def plain_event(self) -> str | None:
        """The column that is the plan's whole event, if there is one."""
        return None if self.condition is None else dict(self.aliases).get(without_wrappers(self.condition))

    def is_complete(self, values: Mapping[str, float]) -> bool:
        """Return whether these values tell both the time and whether it ended in an event."""
        if self.condition is not None:
            return self.time in values and all(name in values for _, name in self.aliases)
        return self.time in values and (not self.events or any(name in values for name in self.events))

    def is_event(self, values: Mapping[str, float]) -> bool:
        """Return whether the values, which must be complete, end in an event."""
        if self.condition is not None:
            return _holds(self.condition, tuple((alias, values[name]) for alias, name in self.aliases))
        return not self.events or any(values.get(name, 0) != 0 for name in self.events)

    def as_censored(self) -> dict[str, float]:
        """Return values of the events that mean a censored time. It is empty if no usual code does."""
        for code in _USUAL_CODES:
            values = dict.fromkeys(self.events, code)
            if not self.is_event(values):
                return values
        return {}


@functools.lru_cache(maxsize=256)  # a few codes recur in every record
def _holds(condition: str, values: tuple[tuple[str, float], ...]) -> bool:
    columns = {alias: pd.Series([value]) for alias, value in values}
    return bool(np.asarray(evaluated(condition, {**BUILTINS, **columns})).any())


@functools.lru_cache(maxsize=16)  # every record needs them, and a process runs few experiments
def followed_times(design: LiveDesign, planned_formula: str | None) -> tuple[FollowedTime, ...]:
    """Return the follow-up that the design declares, and that of the plan's Surv() or rmst()."""
    by_time = {}
    blueprint = design.graph.blueprint
    for name in sorted(blueprint.follow_ups):
        # A mere wait for another outcome, as the lag in Outcome(after="lag"), is never censored.
        if design.outcomes[name].settings or name in design.outcomes_read:
            by_time[name] = FollowedTime(name, _known_after(design, name))

    if planned_formula is not None and ("Surv" in planned_formula or "rmst" in planned_formula):
        planned = planned_follow_up(design, stored_formula(planned_formula, design))
        if planned is not None:
            by_time[planned.time] = planned
    return tuple(by_time.values())


def planned_follow_up(design: LiveDesign, formula: Formula) -> FollowedTime | None:
    """Return the formula's survival time, if it has one that can be extended."""
    arguments = scored(formula, {}) or {}
    if "time" not in arguments:
        return None
    time = formula.aliases.get(without_wrappers(arguments["time"]))
    condition = arguments.get("event")
    read = [] if condition is None else formula.columns(condition)
    if time is None or not design.outcomes.keys() >= {time, *read}:
        return None
    # Without a Time, such a design sees each value as soon as it is recorded, so none can change.
    if design.time is None and not {time, *read}.isdisjoint(design.outcomes_read):
        return None

    events = [name for name in dict.fromkeys([*read, *_known_after(design, time)]) if name != time]
    aliases = tuple((alias, name) for alias, name in formula.aliases.items() if name in read)
    return FollowedTime(time, tuple(events), condition or "True", aliases)


def _known_after(design: LiveDesign, time: str) -> tuple[str, ...]:
    """Return the other outcomes that are declared to be known when this time has passed."""
    others = [outcome for outcome in design.outcomes.values() if outcome.name != time]
    return tuple(outcome.name for outcome in others if outcome.settings.get("after") == time)
