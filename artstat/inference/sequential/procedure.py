"""`Sequential`: a test at planned looks, from its checks to its result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan
from artstat.data.arrivals import Cut, late_columns
from artstat.data.log import Log
from artstat.errors import DataError, DesignError
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.method_choice import AUTO, what_question_leaves_out, why_replay_misleads
from artstat.inference.options import Options
from artstat.inference.schemes import Sampled
from artstat.inference.sequential import refusals
from artstat.inference.sequential.cuts import Progress, Reached, Timeline, survival_events
from artstat.inference.sequential.leader import leads_with, levels_ahead
from artstat.inference.sequential.look_points import EVENTS, ROWS, LookRows
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.notes import (
    arrival_notes,
    cautions_for,
    survival_notes,
    view_notes,
    waiting_note,
)
from artstat.inference.sequential.quotas import row_by_row_quotas
from artstat.inference.sequential.removal import Look, LookScores, judged
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.scoring import LookView, scores_by_each_sampler
from artstat.inference.sequential.spending import SpendingRule
from artstat.model_frame.model import NoOutcomes
from artstat.study.checks.order import rely_on_order
from artstat.study.order.uses import cuts_at
from artstat.study.question import Question
from artstat.system.cautions import warn
from artstat.system.settings import one_thread

NO_OUTCOMES_YET = "No outcome has arrived yet, so no look was taken."
_AS_THE_LOG_SHOWS = Progress()


def checked_schedule(
    graph: Graph,
    looks: LookRows,
    spending: SpendingRule,
    alpha: float,
    *,
    is_one_sided: bool,
    clock: str | None = None,
    futility: Any = None,
) -> Looks:
    """The looks as a user gives them, if the design allows them."""
    blueprint = graph.blueprint
    schedule = Looks.checked(
        looks, spending, alpha, blueprint.n, is_one_sided=is_one_sided, clock=clock, futility=futility
    )
    if schedule.last_rows is None:
        refusals.refuse_without_time(blueprint, f'clock="{schedule.clock}"')
    else:
        refusals.refuse_beyond(schedule.last_rows, blueprint.n)
        refusals.refuse_short_batch(blueprint, schedule.last_rows)
    return schedule


def with_whole_replay(options: Options, question: Question, target: Any) -> Options:
    """The options with the only method that looks allow. Unless the user named it, it must be right."""
    refusals.refuse_method(options.method)
    # `plan_for` refuses a rule that can't be replayed.
    has_known_rules = all(rule.replayable for rule in question.graph.rules.values())
    if options.method == AUTO and has_known_rules:
        left_out = what_question_leaves_out(question)
        refusals.refuse_misleading_replay(why_replay_misleads(question, question.targets(target), left_out))
    return replace(options, method=Sampled.name)


def plan_for(graph: Graph, targets: Sequence[str], codes: Sequence[int] | None, options: Options) -> Plan:
    """How a sequential test draws its copies. It refuses all that needs weights."""
    try:
        plan = options.plan(graph, targets, codes)
    except DesignError as error:
        advice = "A sequential test has no other method. To look as you go, use effects with anytime=True."
        raise type(error)(f"{error}\n{advice}") from None
    refusals.refuse_weights(plan)
    return plan


@dataclass(frozen=True)
class Sequential:
    """A test at planned looks, ready to run."""

    hypothesis: Hypothesis
    looks: Looks
    plan: Plan
    timeline: Timeline | None
    """Of the whole log. None until there are outcomes."""
    reached: Reached
    row_by_row: list[str]
    """The Quotas whose rows are drawn in turn, since a look may fall inside their batches."""
    views: list[LookView]
    """One for each look that the log has reached; or none, if it is `without_views`."""

    @classmethod
    def of(cls, hypothesis: Hypothesis, looks: Looks, progress: Progress = _AS_THE_LOG_SHOWS) -> Sequential:
        """With the looks that the log has reached."""
        test = cls.without_views(hypothesis, looks, progress)
        if test.timeline is None:
            return test
        return test._seeing([test.timeline.seen_at(cut) for cut in test.reached.cuts])

    @classmethod
    def without_views(cls, hypothesis: Hypothesis, looks: Looks, progress: Progress) -> Sequential:
        """For a simulation, which makes only the views that it needs."""
        test = cls._before_any_look(hypothesis, looks, progress)
        if test.timeline is None:
            return test._reaching(Reached([]))
        return test._reaching(test.timeline.reached(test.looks, progress))

    @classmethod
    def of_logs(
        cls, hypothesis: Hypothesis, looks: Looks, reached: Reached, logs: list[Log], n_recorded: int
    ) -> Sequential:
        """With the log that each look saw, from an experiment that keeps more than its latest values.

        The first `n_recorded` looks keep the error that `looks` says they spent.
        """
        test = cls._before_any_look(hypothesis, looks, _AS_THE_LOG_SHOWS)._reaching(reached, n_recorded)
        return test if test.timeline is None else test._seeing(logs)

    @classmethod
    def _before_any_look(cls, hypothesis: Hypothesis, looks: Looks, progress: Progress) -> Sequential:
        hypothesis = _with_planned_size(hypothesis, looks)
        question = hypothesis.question
        log = question.log
        plan = plan_for(question.graph, hypothesis.targets, hypothesis.levels, hypothesis.options)
        _refuse_unfit(hypothesis, plan, looks, progress)
        if log.clock is not None:
            looks = looks.on_clock(log.clock)
        timeline = _timeline(hypothesis, looks, progress)
        return cls(hypothesis, looks, plan, timeline, Reached([]), row_by_row=[], views=[])

    def _reaching(self, reached: Reached, n_recorded: int = 0) -> Sequential:
        looks = self.looks
        log = self.hypothesis.question.log
        refusals.refuse_looks_inside_learners_batches(self.plan, log, [cut.rows for cut in reached.cuts])
        row_by_row = _row_by_row(self.plan, log, looks, reached)
        if self.timeline is not None and looks.by_outcomes is not None:
            new_interim = range(n_recorded, min(len(reached.cuts), len(looks.at) - 1))
            looks = looks.on_arrivals({k: self.timeline.n_arrived(reached.cuts[k]) for k in new_interim})
        return replace(self, looks=looks, reached=reached, row_by_row=row_by_row)

    def _seeing(self, logs: list[Log]) -> Sequential:
        # The largest first, so that a size is refused before any other work.
        views = [self.view_of(log) for log in reversed(logs)]
        return replace(self, views=views[::-1])

    def view_of(self, log: Log) -> LookView:
        """The view of a look that saw this log."""
        assert self.timeline is not None
        # Rows that are drawn in turn need no whole batch to compare levels in.
        plan = replace(self.plan, alike=None) if self.row_by_row else self.plan
        # All looks share the cost of loading compiled code, as one job of the last one's size would.
        options = self.hypothesis.options
        options = replace(options, repeats=options.repeats * math.ceil(self.planned_rows / log.n_rows))
        return LookView.of(self.hypothesis.question, plan, self.timeline.model, options, log)

    @property
    def planned_rows(self) -> int:
        """The size for which copies are drawn. It may be a guess, but it must be the same at every look."""
        declared = self.hypothesis.question.log.blueprint.n
        return self.looks.last_rows or declared or self.reached.cuts[0].rows * len(self.looks.at)

    def judged(self, scores: list[LookScores], recorded: Sequence[Look] = ()) -> list[Look]:
        """The looks that have these scores, from the first, up to one that stops the test."""
        if len(scores) == len(self.reached.cuts):
            scores = [*scores[:-1], replace(scores[-1], ends_early=self.reached.ends_early)]
        return judged(scores, self.looks, self.hypothesis.options.alternative, recorded)

    def taken(self, recorded: Sequence[Look] = ()) -> list[Look]:
        """The looks that the log has reached, up to one that stops the test."""
        if not self.views:
            return list(recorded)
        with one_thread():
            taken = self._repeating(recorded)
        for number in range(len(recorded), len(taken)):
            time = self._time_of(self.reached.cuts[number])
            taken[number] = replace(taken[number], time=time, events=self._events_in(self.views[number]))
        return taken

    def _repeating(self, recorded: Sequence[Look]) -> list[Look]:
        """The looks, on the copies of those that are `recorded` if the seed still gives them.

        The machine or the release that took them may have chosen another sampler, so each is tried.
        """
        options = self.hypothesis.options
        attempts = []
        for scores in scores_by_each_sampler(
            self.views, self.plan, options, self.planned_rows, self.row_by_row
        ):
            taken = self.judged(scores, recorded)
            if not any(look.afresh for look in taken[len(recorded) :]):
                return taken
            attempts.append(taken)
        return attempts[0]

    def _time_of(self, cut: Cut) -> float | str | None:
        clock = self.hypothesis.question.log.clock
        return None if clock is None or cut.time is None else clock.moment_at(cut.time)

    def _events_in(self, view: LookView) -> int | None:
        model = view.model
        if model is not None and model.survival is not None:
            return int(survival_events(model).sum())
        if model is not None and self.looks.clock == EVENTS:
            return int(np.nansum(model.y))
        return None

    def run(
        self, recorded: Sequence[Look] | None = None, better: str | None = None
    ) -> tuple[SequentialResult, list[Look]]:
        """The result and its looks. An experiment gives those it has `recorded`, and records the rest."""
        hypothesis = self.hypothesis
        options = hypothesis.options
        model = None if self.timeline is None else self.timeline.model
        log_cautions = [] if model is None else hypothesis.check(model)

        taken = self.taken(recorded or ())
        has_ended = self.looks.have_ended(taken)
        if has_ended and not any(look.outcomes for look in taken):
            raise DataError(f"No look could be scored, so there is no test. {self.views[-1].obstacle}")
        new_views = {number: self.views[number] for number in range(len(recorded or ()), len(taken))}
        models = {number: view.model for number, view in new_views.items() if view.model is not None}
        leaders = levels_ahead(hypothesis, list(models.values()), better)
        for number, leader in zip(models, leaders, strict=True):
            taken[number] = replace(taken[number], ahead=leader)

        cautions = cautions_for(hypothesis, self.looks)
        for caution in cautions:
            warn(caution)
        notes = [*cautions, *options.notes, *self._notes_on_looks(taken, is_provisional=recorded is None)]
        if model is None:
            notes.append(NO_OUTCOMES_YET)
        else:
            is_censored = self.timeline is not None and self.timeline.follow_up is not None
            notes += [*log_cautions, *hypothesis.notes(model, leaves_out_missing=not is_censored)]

        result = SequentialResult.of(
            taken,
            self.looks,
            notes,
            n_resamples=options.copies,
            awaited=0 if has_ended else self.reached.n_awaited,
            leads_with=leads_with(hypothesis.question.formula, better),
            **hypothesis.result_fields(),
        )
        return result, taken

    def _notes_on_looks(self, taken: list[Look], is_provisional: bool) -> list[str]:
        if self.timeline is None:
            return []
        question = self.hypothesis.question
        goes_on = not self.looks.have_ended(taken)
        notes = survival_notes(question, self.timeline.model, self.looks)
        if goes_on and self.reached.n_awaited:
            notes.append(waiting_note(self.reached.n_awaited))
        n_seen = min(len(taken), len(self.views))
        if n_seen:
            latest = self.reached.cuts[n_seen - 1]
            notes += arrival_notes(question, self.timeline, latest, goes_on, is_provisional)
            notes += view_notes(self.views[:n_seen])
        return notes


def _with_planned_size(hypothesis: Hypothesis, looks: Looks) -> Hypothesis:
    """If the design declares no n, the last look's rows are taken for it."""
    question = hypothesis.question
    if question.log.blueprint.n is not None:
        return hypothesis
    study = question.study.planned_for(looks.last_rows)
    return replace(hypothesis, question=replace(question, study=study))


def _refuse_unfit(hypothesis: Hypothesis, plan: Plan, looks: Looks, progress: Progress) -> None:
    question = hypothesis.question
    log = question.log
    refusals.refuse_changing_subset(question.subset)
    if progress.as_of is not None:
        refusals.refuse_without_time(log.blueprint, "as_of=")
    if looks.last_rows is None:
        refusals.refuse_without_time(log.blueprint, f'clock="{looks.clock}"')
        refusals.refuse_open_size(plan, log.blueprint)
        if looks.clock == EVENTS:
            refusals.refuse_unsettled_subset(question)
        return
    refusals.refuse_unclear_size(plan, log, looks.last_rows, question.design.n)
    rows = [int(point) for point in looks.at]
    rely_on_order(question, hypothesis.targets, cuts_at(log, rows, "the looks take them in turn"))


def _timeline(hypothesis: Hypothesis, looks: Looks, progress: Progress) -> Timeline | None:
    """None if the test must wait for its first outcome."""
    question = hypothesis.question
    try:
        return Timeline.of(question, hypothesis.model())
    except NoOutcomes:
        has_all_rows = looks.last_rows is not None and question.log.n_rows >= looks.last_rows
        if progress.final or (has_all_rows and not late_columns(question.log)):
            raise
        return None


def _row_by_row(plan: Plan, log: Log, looks: Looks, reached: Reached) -> list[str]:
    if looks.clock == ROWS:
        return row_by_row_quotas(plan, log.blueprint, [int(point) for point in looks.at], log)
    # Where the design declares no n, nothing depends on it, and any that is still to come will do.
    n = log.blueprint.n or log.n_rows + 1
    rows = [cut.rows for cut in reached.cuts]
    if len(rows) < len(looks.at) and not reached.ends_early:
        rows.append(max(n, log.n_rows))
    return row_by_row_quotas(plan, replace(log.blueprint, n=n), rows, log, may_fall_anywhere=True)
