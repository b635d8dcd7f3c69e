"""How one simulated experiment ends: its test's decision, and its log as it stood then."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from artstat.data.arrivals import Cut, as_seen_at, late_columns
from artstat.data.log import Log
from artstat.errors import DataError
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.randomization import Test
from artstat.inference.sequential.cuts import Progress, Timeline, survival_events
from artstat.inference.sequential.look_points import EVENTS
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.procedure import Sequential
from artstat.inference.sequential.simulated import SimulatedLooks
from artstat.model_frame.model import Model

_COMPLETE = Progress(final=True)
"""A simulated log has all the rows and outcomes that there will ever be."""


@dataclass(frozen=True)
class Ending:
    hypothesis: Hypothesis
    """On the whole log, as it would have been had the experiment not stopped."""
    whole_model: Model
    log: Log
    """As it stood at the stop. Outcomes that hadn't come are blank, and survival times are censored."""
    model: Model | None
    """Of that log. None if it had too few outcomes for the statistic."""
    rejected: bool
    pvalue: float
    """It means something only if it was asked for, and is NaN after a stop for futility."""
    own_error: float
    """The part of alpha that only its last look could spend."""
    columns: dict[str, Any] = field(default_factory=dict)
    """Its size, and how its looks went, for the table of experiments."""


def ending_of_one_test(hypothesis: Hypothesis, alpha: float, keeps_pvalue: bool, start: float) -> Ending:
    """Test the whole log. `start` is the time from which its duration counts."""
    test = Test.of(hypothesis)
    # Unless its p-value is wanted, a test stops drawing copies once its decision is settled.
    pvalue = test.scheme.chosen().pvalue(hypothesis.options.alternative, None if keeps_pvalue else alpha)
    log = hypothesis.question.log
    model = test.scheme.model

    columns: dict[str, Any] = {"rows": log.n_rows}
    if model.survival is not None:
        columns["events"] = _events_in(model, waits=True)
    if log.clock is not None:
        try:
            columns["duration"] = _end_of_follow_up(Timeline.of(hypothesis.question, model)) - start
        except DataError:  # the formula's times are not on the design's clock
            columns["duration"] = math.nan
    return Ending(hypothesis, model, log, model, bool(pvalue <= alpha), pvalue, alpha, columns)


def ending_of_looks(hypothesis: Hypothesis, looks: Looks, keeps_pvalue: bool, start: float) -> Ending:
    """Take the looks, until one stops the experiment."""
    sequential = Sequential.without_views(hypothesis, looks, _COMPLETE)
    timeline = sequential.timeline
    assert timeline is not None  # a final log with no outcome has been refused
    simulated = SimulatedLooks(sequential)
    stop = simulated.stop(keeps_pvalue)
    number = stop.number

    counts_events = timeline.model.survival is not None or looks.clock == EVENTS
    sizes = []
    for look, cut in enumerate(sequential.reached.cuts):
        size: dict[str, Any] = {"rows": cut.rows}
        if counts_events:
            model = simulated.view(look).model
            size["events"] = 0 if model is None else _events_in(model, cut.waits)
        if timeline.log.clock is not None:
            size["duration"] = (_end_of_follow_up(timeline) if cut.time is None else cut.time) - start
        sizes.append(size)
    columns = {"look": number + 1, "futile": stop.futile, "ends_early": stop.ends_early, **sizes[number]}
    if timeline.log.clock is not None:
        for look in range(len(looks.at)):
            for name in sizes[0]:
                columns[look_column(look + 1, name)] = sizes[look][name] if look < len(sizes) else math.nan

    # With late outcomes, or looks by time, that differs from what the schedule alone would say.
    spent = list(sequential.looks.spent)
    if sequential.reached.ends_early:  # its last cut spends all that is left
        for look in range(len(sizes) - 1, len(spent)):
            spent[look] = looks.alpha
    for look, error in enumerate(spent, 1):
        columns[look_column(look, "spent")] = error

    view = simulated.view(number)
    return Ending(
        hypothesis=sequential.hypothesis,
        whole_model=timeline.model,
        log=view.log,
        model=view.model,
        rejected=stop.rejected,
        pvalue=stop.pvalue,
        own_error=spent[number] - (spent[number - 1] if number else 0.0),
        columns=columns,
    )


def look_column(look: int, name: str) -> str:
    return f"look{look}_{name}"


def without_late_outcomes(hypothesis: Hypothesis) -> Hypothesis:
    """Return it without the outcomes that come after its last row, which a last look once didn't wait for."""
    question = hypothesis.question
    log = as_seen_at(question.log, Cut(question.log.n_rows), late_columns(question.log))
    return replace(hypothesis, question=replace(question, study=replace(question.study, log=log)))


def _events_in(model: Model, waits: bool) -> int:
    """An analysis that `waits` for a restricted mean waits for no event beyond its horizon."""
    survival = model.survival
    if survival is None:
        return int(np.nansum(model.y))
    is_event = survival_events(model)
    if waits and survival.horizon is not None:
        is_event = is_event & (survival.times <= survival.horizon)
    return int(is_event.sum())


def _end_of_follow_up(timeline: Timeline) -> float:
    """Return when all that the formula reads had come. It is NaN if arrivals are counted in rows."""
    entries = timeline.log.entry_times()
    known_at = entries
    for column in timeline.analysed:
        if column.known_at is None:
            return math.nan
        known_at = np.fmax(known_at, column.known_at)
    survival = timeline.model.survival
    if survival is not None and survival.horizon is not None:
        known_at = np.minimum(known_at, entries + survival.horizon)
    return float(known_at.max())
