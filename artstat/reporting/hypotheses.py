"""Which test a report is about: one, a family, planned or recorded looks, or the estimates' joint test."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

from artstat.compiler.design import Design, graph_of
from artstat.errors import ArtError, fraction, listing
from artstat.estimation.result import Estimates
from artstat.inference.corrections import checked_correction
from artstat.inference.families import tests_of_each
from artstat.inference.family_result import Results
from artstat.inference.hypothesis import Hypothesis, question_for_one_look
from artstat.inference.options import Options
from artstat.inference.randomization import result_of
from artstat.inference.result import Result
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.procedure import Sequential, checked_schedule, with_whole_replay
from artstat.inference.sequential.result import SequentialResult
from artstat.language.formula import Formula, Translated
from artstat.live.plan import AnalysisPlan
from artstat.live.plan_formula import is_same_model
from artstat.reporting.joint import JointTest, refuse_exact_options, why_no_exact_test
from artstat.reporting.options import ReportOptions
from artstat.reporting.source import LogSource
from artstat.statistics.base import Statistic
from artstat.statistics.lookup import as_statistic
from artstat.study.question import Question, compared_levels
from artstat.study.reading import read_question
from artstat.system.cautions import warn

_FIXED_BY_A_PLAN = (
    "statistic",
    "n_resamples",
    "alternative",
    "method",
    "subset",
    "propensity",
    "order_by",
    "looks",
    "spending",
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
    members: list[Result] = field(default_factory=list)
    """Each test that has a null distribution."""


@dataclass(frozen=True)
class RecordedTest:
    """An experiment's analysis plan, and the looks that were taken under it."""

    plan: AnalysisPlan
    formula: Formula
    result: SequentialResult


@dataclass(frozen=True)
class Hypotheses:
    """What a report tests. Its log has been read and checked, and no test has been run yet."""

    question: Question
    options: ReportOptions
    targets: tuple[str, ...]
    is_family: bool
    """Whether each target has a test of its own."""
    looks: Looks | None
    """Those that the user gave. An experiment's own are in `recorded`."""
    last_look: int | None
    """The rows at the last of either kind of looks. None if the experiment couldn't stop early."""
    recorded: RecordedTest | None
    why_inexact: str | None
    """Why the design allows no exact test, if it allows none."""

    @classmethod
    def read(cls, formula: str | None, source: LogSource, options: ReportOptions) -> Hypotheses:
        alpha = fraction(options.alpha, "alpha")
        why_inexact = why_no_exact_test(graph_of(source.design))
        if why_inexact:
            refuse_exact_options(options, why_inexact)
        recorded = _recorded_test(formula, source, options)
        asked = _formula_to_read(formula, recorded)
        looks = _checked_looks(source.design, options, alpha)

        last_look = None
        if recorded:
            last_look = recorded.result.looks[-1]
        elif looks:
            last_look = looks.rows[-1]
        question = read_question(
            asked,
            source.data,
            source.design,
            options.order_by,
            subset=options.subset,
            allows_peeking=last_look is not None,
            planned_n=last_look,
            accept=options.accept,
        )

        is_family = last_look is None and _leaves_target_open(question, options)
        if is_family:
            targets = tuple(question.assigned_in_formula())
        else:
            targets = question.targets(recorded.result.target if recorded else options.target)
        return cls(question, options, targets, is_family, looks, last_look, recorded, why_inexact)

    @property
    def settings(self) -> AnalysisPlan | ReportOptions:
        """What holds the test's `alternative` and `levels`: the plan, if there is one."""
        return self.recorded.plan if self.recorded else self.options

    @property
    def statistic(self) -> Statistic:
        return as_statistic(self.recorded.plan.statistic_names if self.recorded else self.options.statistic)

    @property
    def targets_of_each_test(self) -> list[tuple[str, ...]]:
        if self.is_family:
            return [(name,) for name in self.targets]
        return [self.targets]

    def compared_levels(self) -> tuple[int, ...] | None:
        """Their codes, if the test compares only some levels."""
        return compared_levels(self.question.graph, self.targets, self.settings.levels)

    def test(self, effects: Estimates | str, seed: int) -> Tested:
        """Run the test. Where no exact one is possible, the `effects` give a joint test in its place."""
        if self.recorded:
            return Tested(self.recorded.result, self.recorded.result.alpha)
        if self.why_inexact:
            return Tested(JointTest.of(effects, self.targets, self.why_inexact), self.options.alpha)
        if self.looks and self.options.stages is not None:
            raise ArtError("stages= is for the stagewise test, which has no looks. Leave one of them out.")
        return self._exact_test(seed)

    def _exact_test(self, seed: int) -> Tested:
        options = self.options
        test_options = Options.checked(
            statistic=options.statistic,
            n_resamples=options.n_resamples,
            alternative=options.alternative,
            method=options.method,
            stages=options.stages,
            rng=seed,
            n_jobs=options.n_jobs,
            progress=options.progress,
        )
        if self.looks:
            question = self.question.for_statistic(test_options.statistic, options.propensity)
        else:
            question = question_for_one_look(self.question, test_options, options.propensity)
        if self.is_family:
            correction = checked_correction(options.correction)
            family, members = tests_of_each([question], None, test_options, correction)
            return Tested(family, options.alpha, members)

        if self.looks:
            test_options = with_whole_replay(test_options, question, self.targets)
        hypothesis = Hypothesis.of(question, self.targets, options.levels, test_options)
        if self.looks:
            sequential, _ = Sequential.of(hypothesis, self.looks).run()
            return Tested(sequential, options.alpha)
        result = result_of(hypothesis)
        return Tested(result, options.alpha, [result])


def _leaves_target_open(question: Question, options: ReportOptions) -> bool:
    """Whether the formula has several assigned variables, and neither the user nor the design picks one."""
    if options.target is not None or options.levels is not None:
        return False
    return len(question.assigned_in_formula()) > 1 and len(question.graph.blueprint.targets) != 1


def _checked_looks(design: Design, options: ReportOptions, alpha: float) -> Looks | None:
    if options.looks is not None:
        return checked_schedule(graph_of(design), options.looks, options.spending, alpha)
    if "spending" in options.given():
        raise ArtError("spending= is for planned looks. Give looks= too, or leave it out.")
    return None


def _formula_to_read(formula: str | None, recorded: RecordedTest | None) -> str | Formula:
    if recorded:
        return recorded.formula
    if formula is None:
        raise ArtError('Give a formula, such as "y ~ arm". Only an experiment with a plan has its own.')
    return formula


def _recorded_test(formula: str | None, source: LogSource, options: ReportOptions) -> RecordedTest | None:
    """The test of an experiment that has a plan. Any other would ignore that it could stop early."""
    experiment = source.experiment
    if experiment is None:
        return None
    stored = experiment._recorded_looks()
    if stored is None:
        return None
    result, plan, planned_formula = stored

    overruled = options.given_among(_FIXED_BY_A_PLAN)
    if overruled:
        raise _not_the_plan(f"Leave out {listing(overruled)}")
    if formula is not None and not is_same_model(formula, planned_formula, experiment._live_design):
        if _READS_ALIKE_EVERYWHERE.fullmatch(planned_formula.text):
            raise _not_the_plan(f"Give its formula, {planned_formula.text!r}, or none")
        raise _not_the_plan("Give no formula, to use its own")
    if result.next_look is not None and result.next_look <= result.n_rows:
        warn(f"The look at {result.next_look:,} rows is due. Take it with look, and write the report again.")
    if isinstance(formula, Translated):  # the plan holds only the translation
        planned_formula = replace(planned_formula, text=formula.written)
        result = replace(result, formula=formula.written)
    return RecordedTest(plan, planned_formula, result)


def _not_the_plan(fix: str) -> ArtError:
    return ArtError(
        f"The experiment has an analysis plan, and its report shows that test as it was recorded. {fix}. "
        "For another analysis, export the log, and give the report the plan's looks."
    )
