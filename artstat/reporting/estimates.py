"""The effects and the means of a report, for those of its outcomes that can have them."""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import dataclass, field, replace
from typing import Any

from artstat.errors import ArtError, listing
from artstat.estimation.estimating import effects_of, means_of
from artstat.estimation.metrics import metrics_of
from artstat.estimation.options import EstimateOptions
from artstat.estimation.policy_rules import PolicyRule, rules_of_policies
from artstat.estimation.procedure import findings_of
from artstat.estimation.result import Estimates
from artstat.estimation.scales import HAZARD_RATIO
from artstat.estimation.subgroups import Subgroups, column_names
from artstat.inference.corrections import checked_correction
from artstat.reporting.hypotheses import Hypotheses
from artstat.reporting.survival import SurvivalCurves
from artstat.study.checks import size
from artstat.study.question import Question
from artstat.study.reading import checked
from artstat.study.study import Study
from artstat.system.cautions import collecting_cautions, warn

_ASK_FOR_ESTIMATES = ("scale", "per", "better", "margin", "policies", "weights")
"""The test alone can't answer what these ask."""
_ARRANGE_ESTIMATES = ("reference", "by", "cluster", "confidence")
_NO_MEANS = (
    "The experiment could stop early, and the means have no intervals that allow for that. The effects do."
)


@dataclass(frozen=True)
class ReportedEffects:
    effects: Estimates | str
    """Or why there are none."""
    questions: list[Question] = field(default_factory=list)
    """Those whose outcomes have estimates."""
    unestimated: dict[str, str] = field(default_factory=dict)
    """Why each other outcome has none."""

    @classmethod
    def of(cls, hypotheses: Hypotheses) -> ReportedEffects:
        """An outcome goes without only if it has no estimates whatever the options, and none is for it."""
        try:
            return cls(_effects(hypotheses, hypotheses.questions), hypotheses.questions)
        except ArtError:
            unestimated = _unestimated(hypotheses)
            if not unestimated:
                raise

        _refuse_unless_tested(hypotheses, unestimated)
        others = [question for question in hypotheses.questions if question.outcome not in unestimated]
        if not others:
            reason = " ".join(dict.fromkeys(unestimated.values()))
            _account_for_options(hypotheses, reason)
            return cls(reason, [], unestimated)
        _refuse_options_of_outcomes(hypotheses, unestimated)
        return cls(_effects(hypotheses, others), others, unestimated)

    def means(self, hypotheses: Hypotheses) -> Estimates | str | None:
        """None if every effect is a hazard ratio, which compares no means.

        The effects have taken the same options, so a refusal here is no slip of the user's.
        """
        if isinstance(self.effects, str):
            return self.effects
        have_means = self.effects.outcomes["scale"] != HAZARD_RATIO.name
        if not have_means.any():
            return None
        if hypotheses.looks is not None:
            return _NO_MEANS
        try:
            questions = list(itertools.compress(self.questions, have_means))
            return means_of(questions, **self._options_for(questions, hypotheses))
        except ArtError as reason:
            return str(reason)

    def curves(self, hypotheses: Hypotheses) -> SurvivalCurves:
        """For the survival outcomes. They are of the levels, even beside policies."""
        options = _shared_options(hypotheses)
        options.update(policies=None, better=None, per=None)
        if hypotheses.options.policies is None:
            options["reference"] = _reference(hypotheses)
        anytime = hypotheses.looks is not None
        findings = []
        for question in hypotheses.questions:
            if "time" not in question.scored:
                continue
            if question.outcome in self.unestimated:
                question = _with_plain_hazards(question)
            # The effects have given any caution, and any reason why nothing can be compared.
            with collecting_cautions(), contextlib.suppress(ArtError):
                asked = without_looks(question, allows_peeking=anytime)
                findings += findings_of([asked], EstimateOptions(are_means=False, anytime=anytime, **options))
        if not findings:
            return SurvivalCurves([], 0)
        subgroups = Subgroups.of(hypotheses.question, column_names(options["by"], "by"))
        return SurvivalCurves.of(findings, subgroups, names_outcomes=len(hypotheses.questions) > 1)

    def _options_for(self, questions: list[Question], hypotheses: Hypotheses) -> dict[str, Any]:
        """The shared options for only some of the outcomes, as the effects read them."""
        assert isinstance(self.effects, Estimates)
        described = self.effects.outcomes.set_index("outcome").loc[[one.outcome for one in questions]]
        by_outcome = {name: described[name].dropna().to_dict() or None for name in ("per", "better")}
        return _shared_options(hypotheses) | by_outcome

    def policy_rules(self, hypotheses: Hypotheses) -> list[PolicyRule]:
        policies = hypotheses.options.policies
        if isinstance(self.effects, str) or policies is None:
            return []
        (target,) = self.effects.methods
        question = self.questions[0]
        return rules_of_policies(question, question.graph.blueprint.variables[target], policies)


def without_looks(question: Question, allows_peeking: bool) -> Question:
    """The question as a function with no looks would read it. A test takes its last look for the size."""
    study = question.study.planned_for(question.design.n)
    skipped = [size.NAME] if allows_peeking else []
    return replace(question, study=checked(study, skipped))


def _effects(hypotheses: Hypotheses, questions: list[Question]) -> Estimates:
    """With the user's options. Only a run that succeeds gives its cautions."""
    options = hypotheses.options
    with collecting_cautions() as cautions:
        effects = _run(
            hypotheses,
            questions,
            reference=_reference(hypotheses),
            correction=checked_correction(options.correction),
            scale=options.scale,
            margin=options.margin,
            **_shared_options(hypotheses),
        )
    for caution in cautions:
        warn(caution)
    return effects


def _with_plain_hazards(question: Question) -> Question:
    """The same times, without the horizon or the interactions that may have left them with no estimate."""
    formula = question.formula
    arguments = [question.scored[name] for name in ("time", "event") if name in question.scored]
    terms = tuple(term for term in formula.terms if len(term) <= 1)
    return replace(question, formula=replace(formula, response=f"Surv({', '.join(arguments)})", terms=terms))


def _reference(hypotheses: Hypotheses) -> Any:
    options = hypotheses.options
    if options.reference is None and options.policies is None:
        return _first_compared_level(hypotheses)
    return options.reference


def _run(hypotheses: Hypotheses, questions: list[Question], **options: Any) -> Estimates:
    anytime = hypotheses.looks is not None
    # Outcomes share a study, so that it is checked once, unless a look saw them differently.
    studies: dict[int, Study] = {}
    for question in questions:
        if id(question.study) not in studies:
            studies[id(question.study)] = without_looks(question, allows_peeking=anytime).study
    asked = [replace(question, study=studies[id(question.study)]) for question in questions]
    return effects_of(asked, anytime=anytime, **options)


def _shared_options(hypotheses: Hypotheses) -> dict[str, Any]:
    """Those that the effects and the means both take."""
    options = hypotheses.options
    cluster = options.cluster
    if cluster is None and hypotheses.is_conjoint:
        cluster = options.respondent
    return {
        "target": _estimated_targets(hypotheses),
        "by": options.by,
        "cluster": cluster,
        "confidence": options.confidence,
        "per": options.per,
        "better": hypotheses.better_in_estimates,
        "policies": options.policies,
        "weights": options.weights,
    }


def _unestimated(hypotheses: Hypotheses) -> dict[str, str]:
    """The outcomes that are refused by themselves and with no options, and why."""
    reasons = {}
    for question in hypotheses.questions:
        try:
            with collecting_cautions():
                _run(hypotheses, [question], target=_estimated_targets(hypotheses))
        except ArtError as reason:
            reasons[question.outcome] = str(reason)
    return reasons


def _refuse_unless_tested(hypotheses: Hypotheses, unestimated: dict[str, str]) -> None:
    """An outcome with neither estimates nor a test would have no part in the report."""
    for outcome, reason in unestimated.items():
        if hypotheses.why_inexact:
            raise ArtError(
                f"No exact test is possible, as {hypotheses.why_inexact}. So the report rests on the "
                f"estimates, and there are none for {outcome!r}. {reason}"
            )
        if outcome not in hypotheses.tested_outcomes:
            raise ArtError(
                f"With looks, only {hypotheses.question.outcome!r} is tested. So {outcome!r} needs "
                f"estimates, and there are none. {reason}"
            )


def _account_for_options(hypotheses: Hypotheses, reason: str) -> None:
    """Where no outcome has estimates."""
    options = hypotheses.options
    unanswered = options.given_among(_ASK_FOR_ESTIMATES)
    if _takes_better(hypotheses, hypotheses.question.outcome) and "better" in unanswered:
        unanswered.remove("better")
    if unanswered:
        raise ArtError(
            f"There are no estimates, so nothing would come of {listing(unanswered)}. For the test alone, "
            f"leave that out. As for the estimates: {reason}"
        )
    unused = options.given_among(_ARRANGE_ESTIMATES)
    if not hypotheses.is_family:
        unused += options.given_among(["correction"])
    if unused:
        warn(f"There are no effects for this analysis, so nothing came of {listing(unused)}.")


def _refuse_options_of_outcomes(hypotheses: Hypotheses, unestimated: dict[str, str]) -> None:
    options = hypotheses.options
    given = metrics_of(hypotheses.questions, options.scale, options.per, options.better, options.margin)
    defaults = metrics_of(hypotheses.questions, None, None, None, None)
    for metric, usual in zip(given, defaults, strict=True):
        names = ["scale", "per", "better", "margin"]
        if _takes_better(hypotheses, metric.outcome):
            names.remove("better")
        needless = [name for name in names if getattr(metric, name) != getattr(usual, name)]
        if needless and metric.outcome in unestimated:
            raise ArtError(
                f"There are no estimates for {metric.outcome!r}, so {listing(needless)} can't apply to it. "
                f"Give a dict that names only the other outcomes. As for its estimates: "
                f"{unestimated[metric.outcome]}"
            )


def _takes_better(hypotheses: Hypotheses, outcome: str) -> bool:
    """Whether the test has a use for it: the report's own looks say which level is ahead."""
    has_own_looks = hypotheses.looks is not None and hypotheses.recorded is None
    return has_own_looks and outcome == hypotheses.question.outcome


def _estimated_targets(hypotheses: Hypotheses) -> list[str] | None:
    """The tested variables that have levels. None leaves the choice to the estimator."""
    if hypotheses.shared_targets is None:
        return None
    variables = hypotheses.question.graph.blueprint.variables
    with_levels = [name for name in hypotheses.shared_targets if variables[name].levels]
    return with_levels or list(hypotheses.shared_targets)


def _first_compared_level(hypotheses: Hypotheses) -> Any:
    """None unless the test compares only some levels."""
    codes = hypotheses.compared_levels()
    if not codes:
        return None
    target = hypotheses.question.graph.blueprint.variables[hypotheses.targets[0]]
    return target.levels[min(codes)]
