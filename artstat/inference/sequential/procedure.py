"""`Sequential`: a test at planned looks, from its checks to its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan
from artstat.data.arrivals import Lateness, late_columns
from artstat.errors import DataError, DesignError
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.method_choice import AUTO, why_replay_misleads
from artstat.inference.options import Options
from artstat.inference.schemes import Sampled
from artstat.inference.sequential import refusals
from artstat.inference.sequential.looks import LookRows, Looks, SpendingRule
from artstat.inference.sequential.notes import arrival_notes, cautions_for, view_notes
from artstat.inference.sequential.quotas import row_by_row_quotas
from artstat.inference.sequential.removal import Look, judged
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.scoring import LookView, scores_of, views_of
from artstat.model_frame.model import Model, NoOutcomes
from artstat.study.checks.order import rely_on_order
from artstat.study.order.uses import cuts_at
from artstat.study.question import Question
from artstat.system.cautions import warn

NO_OUTCOMES_YET = "No outcome has arrived yet, so no look was taken."


def checked_schedule(graph: Graph, looks: LookRows, spending: SpendingRule, alpha: float) -> Looks:
    """The looks as a user gives them, if the design allows them."""
    blueprint = graph.blueprint
    schedule = Looks.checked(looks, spending, alpha, blueprint.n)
    refusals.refuse_beyond(schedule.rows, blueprint.n)
    refusals.refuse_short_batch(blueprint, schedule.rows[-1])
    return schedule


def with_whole_replay(options: Options, question: Question, target: Any) -> Options:
    """The options with the only method that looks allow. Unless the user named it, it must be right."""
    refusals.refuse_method(options.method)
    has_known_rules = all(rule.known for rule in question.graph.rules.values())  # `plan_for` refuses others
    if options.method == AUTO and has_known_rules:
        refusals.refuse_misleading_replay(why_replay_misleads(question, question.targets(target)))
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
    row_by_row: list[str]
    """The Quotas whose rows are drawn in turn, since a look may fall inside their batches."""
    model: Model | None
    """Of the whole log. None until there are outcomes."""
    late: list[Lateness]
    """The columns whose values have a time of arrival."""
    views: list[LookView]
    """One for each look that the log has reached."""

    @classmethod
    def of(cls, hypothesis: Hypothesis, looks: Looks) -> Sequential:
        hypothesis = _with_planned_size(hypothesis, looks)
        question = hypothesis.question
        log = question.log
        plan = plan_for(question.graph, hypothesis.targets, hypothesis.levels, hypothesis.options)
        refusals.refuse_unclear_size(plan, log, looks.rows, question.design.n)
        row_by_row = row_by_row_quotas(plan, log.blueprint, looks.rows, log)
        refusals.refuse_changing_subset(question.subset)
        rely_on_order(question, hypothesis.targets, cuts_at(log, looks.rows, "the looks take them in turn"))

        try:
            model = hypothesis.model()
        except NoOutcomes:
            if log.n_rows >= looks.rows[-1]:
                raise
            return cls(hypothesis, looks, plan, row_by_row, model=None, late=[], views=[])

        late = late_columns(log)
        # Rows that are drawn in turn need no whole batch to compare levels in.
        plan_of_views = replace(plan, alike=None) if row_by_row else plan
        views = views_of(question, plan_of_views, model, hypothesis.options, looks.rows, late)
        return cls(hypothesis, looks, plan, row_by_row, model, late, views)

    def taken(self, recorded: Sequence[Look] = ()) -> list[Look]:
        """The looks that the log has reached, up to a rejection."""
        if not self.views:
            return []
        options = self.hypothesis.options
        scores = scores_of(self.views, self.plan, options, self.looks.rows[-1], self.row_by_row)
        return judged(scores, self.looks, options.alternative, recorded)

    def run(self, recorded: Sequence[Look] | None = None) -> tuple[SequentialResult, list[Look]]:
        """The result and its looks. An experiment gives those it has `recorded`, and records the rest."""
        hypothesis = self.hypothesis
        options = hypothesis.options
        log_cautions = [] if self.model is None else hypothesis.check(self.model)

        taken = self.taken(recorded or ())
        if len(taken) == len(self.looks.rows) and not any(look.outcomes for look in taken):
            raise DataError(f"No look could be scored, so there is no test. {self.views[-1].obstacle}")

        cautions = cautions_for(hypothesis, self.looks)
        for caution in cautions:
            warn(caution)
        notes = [*cautions, *options.notes]
        if taken:
            is_provisional = recorded is None
            notes += arrival_notes(hypothesis.question, self.late, self.looks, taken[-1], is_provisional)
            notes += view_notes(self.views[: len(taken)])
        if self.model is None:
            notes.append(NO_OUTCOMES_YET)
        else:
            notes += [*log_cautions, *hypothesis.notes(self.model)]

        fields = hypothesis.result_fields()
        result = SequentialResult.of(taken, self.looks, notes, n_resamples=options.copies, **fields)
        return result, taken


def _with_planned_size(hypothesis: Hypothesis, looks: Looks) -> Hypothesis:
    """If the design declares no n, the last look is taken for it."""
    question = hypothesis.question
    if question.log.blueprint.n is not None:
        return hypothesis
    study = question.study.planned_for(looks.rows[-1])
    return replace(hypothesis, question=replace(question, study=study))
