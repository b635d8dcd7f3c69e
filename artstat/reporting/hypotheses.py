"""Which test a report is about: one, a family, planned or recorded looks, or the estimates' joint test."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from artstat.compiler.design import graph_of
from artstat.errors import ArtError, DesignError, fraction, listing
from artstat.estimation.result import Estimates
from artstat.inference.families import Results, checked_correction, tests_of_each
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.options import Options
from artstat.inference.randomization import result_of
from artstat.inference.result import Result
from artstat.inference.schemes import Sampled, Stagewise
from artstat.inference.sequential.looks import DEFAULT_SPENDING, Looks
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.stopping import Sequential, checked_schedule
from artstat.language.formula import Formula
from artstat.live.plan_formula import is_same_model
from artstat.reporting.joint import JointTest, refuse_exact_options, why_no_exact_test
from artstat.reporting.source import Source
from artstat.study.question import Question
from artstat.study.reading import read_question
from artstat.system.cautions import warn

_FIXED_BY_A_PLAN = "statistic n_resamples alternative method subset propensity order_by"
_OF_EVERY_TEST = "statistic n_resamples alternative method stages rng n_jobs progress"
_READS_ALIKE_EVERYWHERE = re.compile(r"[\w ~+*/:^(),.=<>-]*")
"""Python, R and shells end a quotation in different places, so what is text in one may run in another."""
_STAGEWISE = "The design can't be replayed as a whole, so the test is stagewise."


def picked(given: Mapping[str, Any], names: str) -> dict[str, Any]:
    return {name: given[name] for name in names.split() if name in given}


@dataclass(frozen=True)
class Tested:
    result: Result | Results | SequentialResult | JointTest
    alpha: float
    members: list[Result] = field(default_factory=list)
    """Each test that has a null distribution."""
    remarks: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        return [*self.remarks, *self.result.notes]


@dataclass(frozen=True)
class Hypotheses:
    question: Question
    given: Mapping[str, Any]
    targets: tuple[str, ...]
    is_family: bool
    looks: Looks | None
    """Those that the user gave. An experiment's own are in `recorded`."""
    last_look: int | None
    recorded: SequentialResult | None
    plan: Mapping[str, Any] | None
    why_inexact: str | None
    """Why the design allows no exact test, if it allows none."""

    @classmethod
    def read(cls, formula: str | None, source: Source, given: Mapping[str, Any]) -> Hypotheses:
        alpha, blueprint = fraction(given.get("alpha", 0.05), "alpha"), graph_of(source.design).blueprint
        why_inexact = why_no_exact_test(blueprint)
        if why_inexact:
            refuse_exact_options(given, why_inexact)
        asked, recorded, plan = _recorded(formula, source, given)
        last = recorded.looks[-1] if recorded else None
        looks = None
        if "looks" in given:
            spending = given.get("spending", DEFAULT_SPENDING)
            looks = checked_schedule(graph_of(source.design), given["looks"], spending, alpha)
            last = looks.rows[-1]
        elif "spending" in given:
            raise ArtError("spending= is for planned looks. Give looks= too, or leave it out.")
        question = read_question(
            asked,
            source.data,
            source.design,
            given.get("order_by"),
            subset=given.get("subset"),
            allows_peeking=last is not None,
            planned_n=last,
        )
        present, named = question.assigned_in_formula(), recorded.target if recorded else given.get("target")
        is_open = named is None and last is None and not picked(given, "levels")
        is_family = is_open and len(present) > 1 and len(blueprint.targets) != 1
        targets = tuple(present) if is_family else question.targets(named)
        return cls(question, given, targets, is_family, looks, last, recorded, plan, why_inexact)

    @property
    def settings(self) -> Mapping[str, Any]:
        """The test's options, which are the plan's if there is one."""
        return self.plan or self.given

    def tested(self, estimates: Estimates | str) -> Tested:
        given, alpha = self.given, self.given.get("alpha", 0.05)
        if self.recorded:
            return Tested(self.recorded, self.recorded.alpha)
        if self.why_inexact:
            return Tested(JointTest.of(estimates, self.targets, self.why_inexact), alpha)
        if self.looks and "stages" in given:
            raise ArtError("stages= is for the stagewise test, which has no looks. Leave one of them out.")

        settings = picked(given, _OF_EVERY_TEST)
        remarks: tuple[str, ...] = ()
        if not (self.looks or "method" in given or self._can_be_replayed()):
            settings["method"] = Stagewise.name
            remarks = (_STAGEWISE,)
        options = Options.checked(**settings)
        question = self.question.for_statistic(options.statistic, given.get("propensity"))
        if self.is_family:
            correction = checked_correction(given.get("correction", "holm"))
            family, members = tests_of_each(question, None, options, correction)
            return Tested(family, alpha, members, remarks)

        hypothesis = Hypothesis.of(question, self.targets, given.get("levels"), options)
        if self.looks:
            sequential, _ = Sequential.of(hypothesis, self.looks).run()
            return Tested(sequential, alpha)
        result = result_of(hypothesis)
        return Tested(result, alpha, [result], remarks)

    def _can_be_replayed(self) -> bool:
        """This reads the design alone, so the choice of method can't depend on the results."""
        try:
            for targets in [[name] for name in self.targets] if self.is_family else [self.targets]:
                Sampled.plan_for(self.question.graph, targets, None)
        except DesignError:
            return False
        return True


def _recorded(
    formula: str | None, source: Source, given: Mapping[str, Any]
) -> tuple[str | Formula, SequentialResult | None, dict[str, Any] | None]:
    """The formula to use, and any recorded looks with their plan.

    Any other test of a planned experiment would ignore that it could stop early.
    """
    experiment = source.experiment
    recorded = None if experiment is None else experiment._recorded_looks()
    if experiment is None or recorded is None:
        if formula is None:
            raise ArtError('Give a formula, such as "y ~ arm". Only an experiment with a plan has its own.')
        return formula, None, None
    found, plan, planned = recorded
    others = list(picked(given, f"{_FIXED_BY_A_PLAN} looks spending alpha target levels stages"))
    if others:
        raise _not_the_plan(f"Leave out {listing(others)}")
    if formula is not None and not is_same_model(formula, planned, experiment._protocol):
        is_safe_to_type = _READS_ALIKE_EVERYWHERE.fullmatch(planned.text)
        raise _not_the_plan(
            f"Give its formula, {planned.text!r}, or none"
            if is_safe_to_type
            else "Give no formula, to use its own"
        )
    if found.next_look is not None and found.next_look <= found.n_rows:
        warn(f"The look at {found.next_look:,} rows is due. Take it with look, and write the report again.")
    return planned, found, asdict(plan)


def _not_the_plan(fix: str) -> ArtError:
    return ArtError(
        f"The experiment has an analysis plan, and its report shows that test as it was recorded. {fix}. "
        "For another analysis, export the log, and give the report the plan's looks."
    )
