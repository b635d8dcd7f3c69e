"""Running every part of a report. A part that doesn't apply is a sentence that says why."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from artstat.compiler.design import graph_of
from artstat.compiler.graph import compile_graph
from artstat.conjoint.checks import Checks, checked_names, checks_of
from artstat.data.log import Log
from artstat.data.matching import SIMULATED_NOTE
from artstat.display.result import Reported
from artstat.errors import ArtError, fraction
from artstat.estimation.policy_rules import PolicyRule
from artstat.estimation.result import Estimates
from artstat.inference.corrections import checked_correction
from artstat.inference.result import contradicts_design
from artstat.inference.sequential.result import SequentialResult
from artstat.inference.sequential.stopping import DEFAULT_SEED
from artstat.reporting.estimates import ReportedEffects, without_looks
from artstat.reporting.hypotheses import Hypotheses, Tested
from artstat.reporting.options import ReportOptions
from artstat.reporting.policy_rows import rows_behind_policies
from artstat.reporting.scope import Scope
from artstat.reporting.seen import cut_in_words, is_same_log
from artstat.reporting.source import LogSource
from artstat.reporting.survival import SurvivalCurves
from artstat.reporting.timeline import AllocationTimeline
from artstat.study.audit.auditing import audit_of
from artstat.study.audit.result import Audit
from artstat.study.question import Question
from artstat.study.reading import read_study
from artstat.study.resamples import checked_copies
from artstat.study.seeds import seed_for_family
from artstat.system.cautions import collecting_cautions, warn

Part = TypeVar("Part")

_NO_AUDIT = (
    "The design says that the assignment rule is unknown, and the log doesn't give the probabilities "
    "with which each row was drawn by itself. So there is nothing to compare the assignments with."
)


@dataclass(frozen=True)
class WholeAnalysis:
    """All the results that a report shows."""

    source: LogSource
    log: Log
    """The whole of it."""
    questions: list[Question]
    """One for each outcome. With looks, they are about the log as the latest saw it."""
    rests_on: str | None
    """That part of the log in words, if it isn't the whole."""
    seed: int
    targets: tuple[str, ...]
    scope: Scope
    tested: Tested
    timeline: AllocationTimeline
    audit: Audit | str
    effects: Estimates | str
    means: Estimates | str | None
    """None if every effect is a hazard ratio."""
    curves: SurvivalCurves
    unestimated: dict[str, str]
    """The outcomes that have no estimates, and why."""
    policy_rules: list[PolicyRule]
    policy_rows: dict[tuple[Any, ...], float]
    """What `rows_behind_policies` gives. It is empty if levels are compared."""
    checks: Checks | str | None
    """None unless it is a conjoint."""
    warnings: list[str]
    test_warnings: list[str]
    """The warnings that bear on the finding itself."""

    @property
    def question(self) -> Question:
        """The first. The timeline, a conjoint's checks and a test with looks are of its outcome alone."""
        return self.questions[0]

    @property
    def rule_columns(self) -> list[str]:
        """The columns from which a policy takes each row's level."""
        return _distinct(rule.column for rule in self.policy_rules if rule.column is not None)

    @property
    def log_misfits(self) -> bool:
        """Whether the audit, or a test's weights, show that the log isn't from this design."""
        if isinstance(self.audit, Audit) and not self.audit.ok:
            return True
        return any(contradicts_design(result) for result in self.tested.members)

    @property
    def failed_checks(self) -> list[str]:
        """The checks of a conjoint that rejected, in words."""
        if not isinstance(self.checks, Checks):
            return []
        table = self.checks.table
        failed = table[table["adjusted_pvalue"] <= self.tested.alpha]
        return [name.replace("_", " ") for name in failed["check"]]

    @property
    def overruled(self) -> list[str]:
        """The refusals that `accept=` overruled, in any part."""
        sentences = [sentence for question in self.questions for sentence in question.overruled]
        for part in (self.tested.result, self.effects, self.means, self.checks):
            if isinstance(part, Reported):
                sentences += part.overruled
        return _distinct(sentences)

    @property
    def cautions(self) -> list[str]:
        """Every warning that concerns a reader."""
        cautions = []
        unused = self.log.table.origin.unused_tasks
        if unused:
            cautions.append(f"Reading left out {len(unused):,} of the tasks, as unanswered or incomplete.")
        return [*cautions, *self.warnings]

    @property
    def notes(self) -> list[str]:
        """The notes of all the parts, apart from those that are shown as warnings."""
        log = self.log
        origin = log.table.origin
        notes = list(self.tested.result.notes)
        for part in (self.audit, self.effects, self.means, self.checks):
            if isinstance(part, Audit | Estimates | Checks):
                notes += part.notes
        notes += log.notes
        notes += map(str, origin.notes)

        left_out = self.cautions
        if origin.says_how_simulated:
            left_out.append(SIMULATED_NOTE)
        return [note for note in _distinct(notes) if note not in left_out]


def analyse(formula: str | Sequence[str] | None, source: LogSource, options: ReportOptions) -> WholeAnalysis:
    """Read the log once, and run every part on it."""
    fraction(options.confidence, "confidence")
    checked_correction(options.correction)
    with collecting_cautions() as on_reading:
        compile_graph(graph_of(source.design).blueprint)  # for the warnings that its author had
        whole = Hypotheses.read(formula, source, options)
    seed = _seed(whole)

    # Looks come first, since they decide how much of the log the other parts see.
    with collecting_cautions() as on_looking:
        tested = None if whole.looks is None else whole.test_at_looks(seed)
        hypotheses = whole if tested is None else whole.seen_at(tested.cut)
    question = hypotheses.question

    # Any other test comes after the quick parts, so that a slip in an option shows before the long wait.
    with collecting_cautions() as on_effects:
        estimated = ReportedEffects.of(hypotheses)
    with collecting_cautions() as on_other_parts:
        means = estimated.means(hypotheses)
        curves = estimated.curves(hypotheses)
        policy_rules = estimated.policy_rules(hypotheses)
        policy_rows = _policy_rows(estimated, policy_rules)
        checks = _conjoint_checks(hypotheses, seed)
        timeline = AllocationTimeline.of(question, hypotheses.targets_by_outcome[question.outcome])
    with collecting_cautions() as on_testing:
        if tested is None:
            tested = hypotheses.test_once(estimated.effects, seed)
        scope = Scope.of(whole, tested)
    with collecting_cautions() as on_auditing:
        audit = _audit(whole, options, seed)

    on_test = [*on_looking, *on_testing]
    on_finding = on_effects if hypotheses.why_inexact else on_test
    return WholeAnalysis(
        source=source,
        log=whole.question.log,
        questions=hypotheses.questions,
        rests_on=_rests_on(whole, hypotheses, tested),
        seed=seed,
        targets=hypotheses.targets,
        scope=scope,
        tested=tested,
        timeline=timeline,
        audit=audit,
        effects=estimated.effects,
        means=means,
        curves=curves,
        unestimated=estimated.unestimated,
        policy_rules=policy_rules,
        policy_rows=policy_rows,
        checks=checks,
        warnings=_distinct([*on_reading, *on_effects, *on_other_parts, *on_auditing, *on_test]),
        test_warnings=_distinct([*on_reading, *on_finding]),
    )


def _seed(hypotheses: Hypotheses) -> int:
    """The seed that serves every part. It is the one that the test would have by itself."""
    rng = hypotheses.options.rng
    if rng is None and hypotheses.looks is not None and hypotheses.recorded is None:
        return DEFAULT_SEED
    tested = [question for question in hypotheses.questions if question.outcome in hypotheses.tested_outcomes]
    return seed_for_family(rng, tested)


def _rests_on(whole: Hypotheses, seen: Hypotheses, tested: Tested) -> str | None:
    pairs = zip(whole.questions, seen.questions, strict=True)
    if tested.cut is None or all(is_same_log(question.log, then.log) for question, then in pairs):
        return None
    assert isinstance(tested.result, SequentialResult)
    return cut_in_words(tested.cut, whole.question.log, has_looked=not tested.result.table.empty)


def _policy_rows(estimated: ReportedEffects, rules: list[PolicyRule]) -> dict[tuple[Any, ...], float]:
    if isinstance(estimated.effects, str) or not rules:
        return {}
    return rows_behind_policies(estimated.questions, estimated.effects, rules)


def _distinct(sentences: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(sentences))


def _part_or_why_not(run: Callable[..., Part], **users_options: Any) -> Part | str:
    """Run a part with the user's options, or say why it doesn't apply.

    A refusal that goes away without those options is the user's slip, and is raised.
    """
    try:
        return run(**users_options)
    except ArtError as error:
        try:
            run()
        except ArtError as reason:
            return str(reason)
        raise error from None


def _audit(hypotheses: Hypotheses, options: ReportOptions, seed: int) -> Audit | str:
    study = hypotheses.question.study
    log = study.log
    for rule in study.graph.rules.values():
        if not rule.has_row_laws:
            return rule.why_no_probabilities(of_every_level=True) or _NO_AUDIT
    # Before its last look, a log is audited as the test takes it.
    last_rows = None if hypotheses.looks is None else hypotheses.looks.last_rows
    is_before_last_look = last_rows is not None and log.n_rows < last_rows
    if not is_before_last_look:
        study = study.planned_for(study.design.n)
    propensity = options.propensity
    if isinstance(propensity, str) and len(hypotheses.targets) == 1:
        propensity = {hypotheses.targets[0]: propensity}
    return _part_or_why_not(functools.partial(audit_of, study, seed), propensity=propensity)


def _conjoint_checks(hypotheses: Hypotheses, seed: int) -> Checks | str | None:
    options = hypotheses.options
    if not hypotheses.is_conjoint:
        needless = options.given_among(["respondent", "task", "checks"])
        if needless:
            raise ArtError(
                f"{needless[0]}= is for a conjoint, and the design has no Paired variable. Leave it out."
            )
        return None

    checked_names(options.checks)  # a slip is an error, even where no check applies
    checks = _checks_or_why_not(hypotheses.question, options, seed)
    if isinstance(checks, str) and options.checks is not None:
        warn("There are no checks for this analysis, so nothing came of 'checks'.")
    return checks


def _checks_or_why_not(question: Question, options: ReportOptions, seed: int) -> Checks | str:
    table = question.log.table
    columns = _respondent_and_task(question, options)
    for role, column in columns.items():
        if table.find(column) is None:
            return f"They need the column of each row's {role}, and none was named in {role}=."
    copies = checked_copies(options.n_resamples)

    def run(names: Any = None) -> Checks:
        if question.log.has_order_by:  # `conjoint_checks` has none, and its copies go by the rows' places
            study = read_study(table, question.design, accept=options.accept)
        else:
            study = without_looks(question, allows_peeking=False).study
        every_row = Question(study, question.formula, question.caller)
        return checks_of(
            every_row, columns["respondent"], columns["task"], checked_names(names), copies, seed
        )

    return _part_or_why_not(run, names=options.checks)


def _respondent_and_task(question: Question, options: ReportOptions) -> dict[str, str]:
    """The column for each of the two roles. One that the user named must be there."""
    table = question.log.table
    columns = {"respondent": table.origin.respondent or "respondent", "task": "task"}
    for role, named in (("respondent", options.respondent), ("task", options.task)):
        if named is not None:
            table.require(named, f"named in {role}=")
            columns[role] = named
    return columns
