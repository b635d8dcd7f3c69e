"""What every kind of test is about: a question's targets, and which of their levels are compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from artstat.compiler.plan import Plan
from artstat.errors import listing
from artstat.inference.coarsening import coarsened_outcomes
from artstat.inference.method_choice import AUTO, choose_method, what_question_leaves_out
from artstat.inference.options import Options, has_mean_difference
from artstat.inference.schemes import METHODS, Scheme, Stagewise
from artstat.model_frame.model import Model
from artstat.statistics.combined import Combined
from artstat.study import subsets
from artstat.study.checks import check_question
from artstat.study.checks.order import rely_on_order
from artstat.study.order.neutral import in_neutral_order
from artstat.study.order.uses import use_by_trend
from artstat.study.question import Question, compared_levels


def question_for_one_look(question: Question, options: Options, propensity: Any) -> Question:
    """The question as a test puts it. Under auto, no order of the file that is unread changes the copies."""
    question = question.for_statistic(options.statistic, propensity)
    is_auto = options.statistic.detrends and not isinstance(options.statistic, Combined)
    return in_neutral_order(question) if is_auto and options.stages is None else question


@dataclass(frozen=True)
class Hypothesis:
    """That the targets have no effect, or that some levels of one are alike; and how to test it."""

    question: Question
    targets: tuple[str, ...]
    levels: tuple[int, ...] | None
    """The codes of the compared levels. None for all."""
    options: Options

    @classmethod
    def of(
        cls,
        question: Question,
        target: Any,
        levels: Sequence[Any] | None,
        options: Options,
        *,
        shifts_outcomes: bool = False,
    ) -> Hypothesis:
        """From `target=` and `levels=` as a user gives them. An interval's tests shift the outcomes."""
        targets = question.targets(target)
        codes = compared_levels(question.graph, targets, levels)
        options = options.for_design(question.graph)
        left_out = what_question_leaves_out(question) if options.method in (AUTO, Stagewise.name) else None
        if options.method == AUTO:
            choice = choose_method(question, targets, codes, options.copies, shifts_outcomes, left_out)
            options = replace(options, method=choice.method, notes=(*options.notes, choice.note))
        if options.method == Stagewise.name and options.stages is None and options.narrows_null:
            options = replace(options, left_out=left_out)
        return cls(question, targets, codes, options)

    def plan(self) -> Plan:
        """How the copies are drawn. It refuses a design that the method isn't valid for."""
        return self.options.plan(self.question.graph, self.targets, self.levels)

    def model(self) -> Model:
        return self.question.model(self.targets, self.levels)

    def scheme(self, plan: Plan, model: Model) -> Scheme:
        """The way in which the options' method finds the null distribution on this log."""
        kind = METHODS[self.options.method]
        setting = kind.setting_for(plan, self.question.log)
        return kind.of(plan, setting, model, self.question, self.options)

    def check(self, model: Model) -> list[str]:
        """Run the checks that depend on the targets. Gives their cautions, after those of the log."""
        question = self.question
        if self.options.statistic.detrends:
            rely_on_order(question, self.targets, use_by_trend(question.log))
        return [*question.study.cautions, *check_question(question, model)]

    @property
    def replays_updates(self) -> bool:
        """Whether copies read outcomes that the question leaves out, so that the null must cover those."""
        return self.options.left_out is None

    def other_outcomes(self) -> list[str]:
        """Those beyond the formula's own that the null covers."""
        if not self.replays_updates:
            return []
        return [*self.question.other_outcomes(), *coarsened_outcomes(self.question)]

    def notes(self, model: Model, leaves_out_missing: bool = True) -> list[str]:
        """What the null covers, and how the data were read. Ask last, since reading columns adds to that."""
        question = self.question
        notes = []
        if has_mean_difference(self.options.statistic):
            levels = question.graph.blueprint.variables[self.targets[0]].levels
            first, second = (levels[code] for code in model.default_pair)
            notes.append(f"mean_difference is the mean at {first!r} less the mean at {second!r}.")
        if question.subset is not None:
            replayed = question.graph if self.replays_updates else None
            notes.append(subsets.note(question.subset, model, question.log, replayed))
        other_outcomes = self.other_outcomes()
        if other_outcomes:
            notes.append(
                f"The design also reads the outcome {listing(other_outcomes)}, so the null includes no "
                "effect on that."
            )
        if model.missing_outcomes and leaves_out_missing:
            notes.append(
                f"{model.missing_outcomes:,} of the rows have no outcome. They are replayed but left out of "
                "the statistic, and the null includes no effect on whether an outcome is missing."
            )
        return notes + question.log.notes

    def result_fields(self) -> dict[str, Any]:
        """The fields by which any test's result says what was tested."""
        question = self.question
        all_levels = question.graph.blueprint.variables[self.targets[0]].levels
        return {
            "seed": self.options.seed,
            "fingerprint": question.design.fingerprint,
            "formula": question.formula.text,
            "target": list(self.targets),
            "levels": None if self.levels is None else [all_levels[code] for code in self.levels],
            "held_fixed": [name for name in question.graph.rules if name not in self.targets],
            "statistic_name": self.options.statistic.name,
            "alternative": self.options.alternative,
            "n_rows": question.log.n_rows,
            "other_outcomes": self.other_outcomes(),
            "overruled": question.overruled,
        }
