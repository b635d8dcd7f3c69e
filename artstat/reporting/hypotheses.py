"""Which test a report is about: one, a family, planned or recorded looks, or the estimates' joint test."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.data.arrivals import Cut
from artstat.errors import ArtError, fraction, listing
from artstat.estimation.metrics import metrics_of, outcome_key
from artstat.estimation.result import Estimates
from artstat.estimation.scales import HAZARD_RATIO
from artstat.inference.corrections import checked_correction
from artstat.inference.families import tests_of_each
from artstat.inference.family_result import Results
from artstat.inference.hypothesis import Hypothesis, question_for_one_look
from artstat.inference.options import Options
from artstat.inference.randomization import result_of
from artstat.inference.result import Result
from artstat.inference.sequential.cuts import Progress, cut_as_of
from artstat.inference.sequential.leader import has_survival_times, leads_with
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.procedure import Sequential, checked_schedule, with_whole_replay
from artstat.inference.sequential.result import SequentialResult
from artstat.language.formula import Formula, Translated, left_side
from artstat.live.experiment import Experiment
from artstat.live.plan import AnalysisPlan
from artstat.live.plan_formula import is_same_model
from artstat.reporting.joint import JointTest, refuse_exact_options, why_no_exact_test
from artstat.reporting.options import ReportOptions
from artstat.reporting.seen import on_table, question_at
from artstat.reporting.source import LogSource
from artstat.statistics.base import Statistic
from artstat.statistics.lookup import as_statistic
from artstat.study.question import Question, compared_levels
from artstat.study.reading import read_questions
from artstat.system.cautions import warn

_NEED_LOOKS = ("spending", "clock", "futility", "as_of", "final")
_FIXED_BY_A_PLAN = (
    "statistic",
    "n_resamples",
    "alternative",
    "method",
    "subset",
    "propensity",
    "order_by",
    "looks",
    *_NEED_LOOKS,
    "alpha",
    "target",
    "levels",
    "stages",
)
_READS_ALIKE_EVERYWHERE = re.compile(r"[\w ~+*/:^(),.=<>-]*")
"""Python, R and shells end a quotation in different places, so what is text in one may run in another."""


@dataclass(frozen=True)
class Tested:
    """The result of a report's test, and the level at which it is judged."""

    result: Result | Results | SequentialResult | JointTest
    alpha: float
    rejections: dict[tuple[str, str], bool]
    """For each outcome and target that was tested, whether a null that covers it has been rejected."""
    members: list[Result] = field(default_factory=list)
    """Each test that has a null distribution."""
    looks: Looks | None = None
    cut: Cut | None = None
    """With looks, how much of the log the latest saw. Before the first, it is that of `as_of`, if given."""

    @property
    def name(self) -> str:
        return "the joint test" if isinstance(self.result, JointTest) else "the exact test"

    @property
    def levels(self) -> list[Any] | None:
        """None unless the test compares only some levels."""
        return self.result.levels if isinstance(self.result, Result | SequentialResult) else None

    @property
    def is_rejected(self) -> bool:
        return any(self.rejections.values())


@dataclass(frozen=True)
class RecordedTest:
    """An experiment's analysis plan, and the looks that were taken under it."""

    plan: AnalysisPlan
    result: SequentialResult
    cut: Cut | None
    """That of the latest look, if any was taken."""
    frame: pd.DataFrame | None
    """The log as that look saw it."""


@dataclass(frozen=True)
class Hypotheses:
    """What a report tests. Its log has been read and checked, and no test has been run yet."""

    questions: list[Question]
    """One for each outcome. The first is the plan's, if there is one."""
    options: ReportOptions
    targets_by_outcome: dict[str, tuple[str, ...]]
    shared_targets: tuple[str, ...] | None
    """Those of every outcome. None if each has the assigned variables of its own formula."""
    is_family: bool
    """Whether each outcome and target has a test of its own."""
    looks: Looks | None
    """Those that the user gave, or those of the plan. None if the experiment couldn't stop early."""
    recorded: RecordedTest | None
    why_inexact: str | None
    """Why the design allows no exact test, if it allows none."""

    @classmethod
    def read(
        cls, formula: str | Sequence[str] | None, source: LogSource, options: ReportOptions
    ) -> Hypotheses:
        alpha = fraction(options.alpha, "alpha")
        why_inexact = why_no_exact_test(graph_of(source.design))
        if why_inexact:
            refuse_exact_options(options, why_inexact)
        asked, recorded = _formulas_and_recorded_test(formula, source, options)
        looks = recorded.plan.schedule if recorded else _checked_looks(source.design, options, alpha)
        questions = read_questions(
            asked,
            source.data,
            source.design,
            options.order_by,
            subset=options.subset,
            allows_peeking=looks is not None,
            planned_n=looks.last_rows if looks else None,
            accept=options.accept,
            propensity=options.propensity,
        )

        is_open = looks is None and any(_leaves_target_open(one, options) for one in questions)
        is_family = is_open or (looks is None and len(questions) > 1)
        if is_family and options.levels is not None:
            raise ArtError(
                "levels= is for the test of one outcome. Leave it out, or give one formula. For some levels "
                "on several outcomes, use pairwise_tests."
            )
        named = recorded.result.target if recorded else options.target
        shared = None if is_open else _shared_targets(questions, named)
        targets = {question.outcome: shared or _own_targets(question) for question in questions}
        if shared is None and looks is not None:  # looks are of one test, and never of a family
            targets[questions[0].outcome] = questions[0].targets(None)
        return cls(questions, options, targets, shared, is_family, looks, recorded, why_inexact)

    @property
    def question(self) -> Question:
        """The first, which is the only one that a test with looks is of."""
        return self.questions[0]

    @property
    def tested_outcomes(self) -> list[str]:
        if self.looks is not None:
            return [self.question.outcome]
        return list(self.targets_by_outcome)

    @property
    def targets(self) -> tuple[str, ...]:
        """Those that are tested, for any outcome."""
        names = [name for outcome in self.tested_outcomes for name in self.targets_by_outcome[outcome]]
        return tuple(dict.fromkeys(names))

    @property
    def is_conjoint(self) -> bool:
        return bool(self.question.graph.blueprint.profile_columns())

    @property
    def settings(self) -> AnalysisPlan | ReportOptions:
        """What holds the test's `alternative` and `levels`: the plan, if there is one."""
        return self.recorded.plan if self.recorded else self.options

    @property
    def statistic(self) -> Statistic:
        return as_statistic(self.recorded.plan.statistic_names if self.recorded else self.options.statistic)

    def targets_of_each_test(self, outcome: str) -> list[tuple[str, ...]]:
        targets = self.targets_by_outcome[outcome]
        if self.is_family:
            return [(name,) for name in targets]
        return [targets]

    def compared_levels(self) -> tuple[int, ...] | None:
        """Their codes, if the test compares only some levels."""
        return compared_levels(self.question.graph, self.targets, self.settings.levels)

    def seen_at(self, cut: Cut | None) -> Hypotheses:
        """With each question about the log as it stood at the cut."""
        if cut is None:
            return self
        questions = self.questions
        if self.recorded and self.recorded.frame is not None:
            questions = [on_table(question, self.recorded.frame) for question in questions]
        seen = [question_at(one, self.targets_by_outcome[one.outcome], cut) for one in questions]
        return replace(self, questions=seen)

    def test_at_looks(self, seed: int) -> Tested:
        if self.recorded:
            return self._tested_at_looks(self.recorded.result, self.recorded.cut)
        assert self.looks is not None
        options = self.options
        if options.stages is not None:
            raise ArtError("stages= is for the stagewise test, which has no looks. Leave one of them out.")
        how_far = Progress.checked(options.as_of, options.final)
        better = self._better_in_test()
        test_options = self._test_options(seed)
        question = self.question.for_statistic(test_options.statistic, options.propensity)
        test_options = with_whole_replay(test_options, question, self.targets)
        hypothesis = Hypothesis.of(question, self.targets, options.levels, test_options)

        sequential = Sequential.of(hypothesis, self.looks, how_far)
        result, taken = sequential.run(better=better)
        if taken:
            return self._tested_at_looks(result, sequential.reached.cuts[len(taken) - 1])
        if how_far.as_of is not None:
            return self._tested_at_looks(result, cut_as_of(question.log, how_far.as_of))
        return self._tested_at_looks(result, None)

    def _tested_at_looks(self, result: SequentialResult, cut: Cut | None) -> Tested:
        return Tested(result, result.alpha, self._rejections(result.rejected), looks=self.looks, cut=cut)

    def _better_in_test(self) -> str | None:
        """Which values of the tested outcome put a level ahead."""
        options = self.options
        metric = metrics_of(self.questions, options.scale, options.per, options.better, options.margin)[0]
        if metric.scale is HAZARD_RATIO:  # the test is of the times, and a lower hazard makes them longer
            return "higher" if metric.better == "lower" else "lower"
        return metric.better

    @property
    def better_in_estimates(self) -> str | Mapping[str, str] | None:
        """The user's. Where that leaves the planned outcome out, it has the plan's."""
        given = self.options.better
        planned = self.recorded.plan.better if self.recorded else None
        if planned is None or not isinstance(given, Mapping | None):
            return given
        question = self.question
        names = {outcome_key(question.outcome), outcome_key(left_side(question.formula.text))}
        if any(outcome_key(str(name)) in names for name in given or ()):
            return given
        if has_survival_times(question.formula):
            planned = "longer" if planned == "higher" else "shorter"
        return {**(given or {}), question.outcome: planned}

    def test_once(self, effects: Estimates | str, seed: int) -> Tested:
        """A test without looks. Where no exact one is possible, the `effects` give a joint test."""
        if self.why_inexact:
            assert isinstance(effects, Estimates)  # a report with neither has been refused
            joint = JointTest.of(effects, self.targets, self.why_inexact)
            is_rejected = joint.pvalue is not None and joint.pvalue <= self.options.alpha
            return Tested(joint, self.options.alpha, self._rejections(is_rejected))
        return self._exact_test(seed)

    def _rejections(self, is_rejected: bool) -> dict[tuple[str, str], bool]:
        """Of one test, which covers everything that is tested."""
        covered = itertools.product(self.tested_outcomes, self.targets)
        return dict.fromkeys(covered, is_rejected)

    def _test_options(self, seed: int) -> Options:
        options = self.options
        return Options.checked(
            statistic=options.statistic,
            n_resamples=options.n_resamples,
            alternative=options.alternative,
            method=options.method,
            stages=options.stages,
            rng=seed,
            n_jobs=options.n_jobs,
            progress=options.progress,
        )

    def _exact_test(self, seed: int) -> Tested:
        options = self.options
        test_options = self._test_options(seed)
        if self.is_family:
            return self._family_of_tests(test_options)
        question = question_for_one_look(self.question, test_options, options.propensity)
        hypothesis = Hypothesis.of(question, self.targets, options.levels, test_options)
        result = result_of(hypothesis)
        return Tested(result, options.alpha, self._rejections(result.pvalue <= options.alpha), [result])

    def _family_of_tests(self, test_options: Options) -> Tested:
        options = self.options
        questions = [question_for_one_look(one, test_options, options.propensity) for one in self.questions]
        correction = checked_correction(options.correction)
        family, members = tests_of_each(questions, self.shared_targets, test_options, correction)
        rejections = {}
        for test in family.tests.to_dict("records"):
            rejections[test["outcome"], test["target"]] = test["adjusted_pvalue"] <= options.alpha
        return Tested(family, options.alpha, rejections, members)


def _shared_targets(questions: list[Question], named: Any) -> tuple[str, ...] | None:
    """None if the formulas have different ones."""
    first, *others = (question.targets(named) for question in questions)
    return first if all(targets == first for targets in others) else None


def _own_targets(question: Question) -> tuple[str, ...]:
    return tuple(question.assigned_in_formula()) or question.targets(None)


def _leaves_target_open(question: Question, options: ReportOptions) -> bool:
    """Whether the formula has several assigned variables, and neither the user nor the design picks one."""
    if options.target is not None or options.levels is not None:
        return False
    return len(question.assigned_in_formula()) > 1 and len(question.graph.blueprint.targets) != 1


def _checked_looks(design: Design, options: ReportOptions, alpha: float) -> Looks | None:
    if options.looks is not None:
        is_one_sided = Options.checked(options.statistic, alternative=options.alternative).is_one_sided
        return checked_schedule(
            graph_of(design),
            options.looks,
            options.spending,
            alpha,
            is_one_sided=is_one_sided,
            clock=options.clock,
            futility=options.futility,
        )
    needless = options.given_among(_NEED_LOOKS)
    if needless:
        raise ArtError(f"{needless[0]}= is for planned looks. Give looks= too, or leave it out.")
    return None


def _formulas_and_recorded_test(
    formula: str | Sequence[str] | None, source: LogSource, options: ReportOptions
) -> tuple[str | Sequence[str | Formula], RecordedTest | None]:
    """If the experiment has a plan, its test is the report's: any other would ignore that it could stop."""
    experiment = source.experiment
    stored = experiment._recorded_looks() if experiment else None
    if experiment is None or stored is None:
        if formula is None:
            raise ArtError('Give a formula, such as "y ~ arm". Only an experiment with a plan has its own.')
        return formula, None
    result = stored.result
    planned = stored.formula

    overruled = options.given_among(_FIXED_BY_A_PLAN)
    if overruled:
        raise _not_the_plan(f"Leave out {listing(overruled)}")
    others: list[Any] = []
    if formula is not None:
        others = list(formula) if isinstance(formula, list | tuple) else [formula]
        given = others.pop(_position_of_planned(others, planned, experiment))
        if isinstance(given, Translated):  # the plan holds only the translation
            planned = replace(planned, text=given.written)
            result = replace(
                result, formula=given.written, leads_with=leads_with(planned, stored.plan.better)
            )
    if stored.is_look_due and result.next_look is not None:
        where = result.in_words(result.next_look)
        warn(f"The look at {where} is due. Take it with look, and write the report again.")
    frame = None if stored.cut is None else experiment.data(look=len(result.table))
    return [planned, *others], RecordedTest(stored.plan, result, stored.cut, frame)


def _position_of_planned(formulas: list[str], planned: Formula, experiment: Experiment) -> int:
    for position, formula in enumerate(formulas):
        if is_same_model(formula, planned, experiment._live_design):
            return position
    if not _READS_ALIKE_EVERYWHERE.fullmatch(planned.text):
        raise _not_the_plan("Give no formula, to use its own")
    raise _not_the_plan(f"Give its formula, {planned.text!r}, alone or among others, or give none")


def _not_the_plan(fix: str) -> ArtError:
    return ArtError(
        f"The experiment has an analysis plan, and its report shows that test as it was recorded. {fix}. "
        "For another analysis, export the log, and give the report the plan's looks."
    )
