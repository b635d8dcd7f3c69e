"""Running every part of a report. A part that doesn't apply is a sentence that says why."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from artstat.compiler.design import graph_of
from artstat.compiler.graph import compile_graph
from artstat.conjoint.checks import Checks, checked_names, checks_of
from artstat.data.logged import lacks_row_laws
from artstat.errors import ArtError, fraction, listing
from artstat.estimation.estimating import effects_of, means_of
from artstat.estimation.result import Estimates
from artstat.inference.families import checked_correction
from artstat.reporting.hypotheses import Hypotheses, Tested, picked
from artstat.reporting.scope import Scope
from artstat.reporting.source import Source
from artstat.reporting.timeline import Timeline
from artstat.study.audit.auditing import audit_of
from artstat.study.audit.result import Audit
from artstat.study.question import Question, compared_levels
from artstat.study.reading import read_question
from artstat.study.resamples import checked_copies
from artstat.system.cautions import collecting_cautions, warn

_NO_MEANS = (
    "The experiment could stop early, and the means have no intervals that allow for that. The effects do."
)
_NO_AUDIT = (
    "The design says that the assignment rule is unknown, and the log doesn't give the probabilities "
    "with which each row was drawn by itself. So there is nothing to compare the assignments with."
)


@dataclass(frozen=True)
class Analysis:
    source: Source
    question: Question
    seed: int
    targets: tuple[str, ...]
    scope: Scope
    tested: Tested
    timeline: Timeline
    audit: Audit | str
    effects: Estimates | str
    means: Estimates | str
    checks: Checks | str | None
    """None unless it is a conjoint."""
    warnings: list[str]
    test_warnings: list[str]
    """Those that bear on the finding itself."""

    @property
    def failed_checks(self) -> list[str]:
        if not isinstance(self.checks, Checks):
            return []
        failed = self.checks.table["check"][self.checks.table["adjusted_pvalue"] <= self.tested.alpha]
        return [name.replace("_", " ") for name in failed]

    @property
    def cautions(self) -> list[str]:
        """Every warning that concerns a reader."""
        shown = []
        unused = self.question.log.table.origin.unused_tasks
        if unused:
            shown.append(f"Reading left out {len(unused):,} of the tasks, as unanswered or incomplete.")
        return [*shown, *self.warnings]

    @property
    def notes(self) -> list[str]:
        parts = (self.tested, self.audit, self.effects, self.means, self.checks, self.question.log)
        every = [note for part in parts for note in getattr(part, "notes", ())]
        every += map(str, self.question.log.table.origin.notes)
        every, cautions = list(dict.fromkeys(every)), self.cautions
        # "The data are simulated." gives way to the sentence that says how.
        return [
            note
            for note in every
            if note not in cautions and not any(other.startswith(f"{note[:-1]}:") for other in every)
        ]


def analyse(formula: str | None, source: Source, given: Mapping[str, Any]) -> Analysis:
    """`given` has only the options that the user gave, and the seed."""
    fraction(given.get("confidence", 0.95), "confidence")
    checked_correction(given.get("correction"))
    with collecting_cautions() as on_reading:
        compile_graph(graph_of(source.design).blueprint)  # for the warnings that its author had
        hypotheses = Hypotheses.read(formula, source, given)
    # The quick parts come first, so that a slip in an option or a size shows before the long wait.
    with collecting_cautions() as on_effects:
        contrasts = _effects(hypotheses, given)
    with collecting_cautions() as on_other_parts:
        level_means = contrasts if isinstance(contrasts, str) else _means(hypotheses, given)
        checks = _checks(hypotheses.question, given)
        timeline = Timeline.of(hypotheses.question, hypotheses.targets)
    with collecting_cautions() as on_testing:
        tested = hypotheses.tested(contrasts)
        scope = Scope.of(hypotheses)
    with collecting_cautions() as on_auditing:
        audited = _audit(hypotheses, given)
    on_finding = on_effects if hypotheses.why_inexact else on_testing
    return Analysis(
        source=source,
        question=hypotheses.question,
        seed=given["rng"],
        targets=hypotheses.targets,
        scope=scope,
        tested=tested,
        timeline=timeline,
        audit=audited,
        effects=contrasts,
        means=level_means,
        checks=checks,
        warnings=list(dict.fromkeys([*on_reading, *on_effects, *on_other_parts, *on_auditing, *on_testing])),
        test_warnings=list(dict.fromkeys([*on_reading, *on_finding])),
    )


def _or_why_not(run: Callable[..., Any], options: Mapping[str, Any], plain: Mapping[str, Any]) -> Any:
    """A refusal is the user's slip if it goes away with the `plain` options, and otherwise a reason."""
    try:
        return run(**{**plain, **options})
    except ArtError as error:
        try:
            run(**plain)
        except ArtError as reason:
            return str(reason)
        raise error from None


def _warn_of_unused(options: Mapping[str, Any], part: str) -> None:
    if options:
        warn(f"There are no {part} for this analysis, so nothing came of {listing(options)}.")


def _estimating(
    function: Callable[..., Estimates], hypotheses: Hypotheses, given: Mapping[str, Any]
) -> tuple[Callable[..., Estimates], dict[str, Any]]:
    """`effects` or `means` for the test's own rows and targets, and the options that both take."""
    question = hypotheses.question
    variables = question.graph.blueprint.variables
    targets = [name for name in hypotheses.targets if variables[name].levels] or list(hypotheses.targets)
    as_declared = replace(question, study=question.study.planned_for(question.design.n))
    run = functools.partial(function, as_declared, target=None if hypotheses.is_family else targets)
    options = picked(given, "by cluster confidence")
    if "respondent" in given and question.graph.blueprint.profile_columns():
        options.setdefault("cluster", given["respondent"])
    return run, options


def _effects(hypotheses: Hypotheses, given: Mapping[str, Any]) -> Estimates | str:
    graph = hypotheses.question.graph
    run, options = _estimating(effects_of, hypotheses, given)
    plain: dict[str, Any] = {"anytime": hypotheses.last_look is not None}
    compared = compared_levels(graph, hypotheses.targets, hypotheses.settings.get("levels"))
    if compared:
        plain["reference"] = graph.blueprint.variables[hypotheses.targets[0]].levels[min(compared)]
    if "correction" in given:
        options["correction"] = checked_correction(given["correction"])
    found = _or_why_not(run, options | picked(given, "reference"), plain)
    if isinstance(found, str):
        _warn_of_unused(picked(given, "reference by cluster"), "effects")
    return found


def _means(hypotheses: Hypotheses, given: Mapping[str, Any]) -> Estimates | str:
    if hypotheses.last_look is not None:
        return _NO_MEANS
    run, options = _estimating(means_of, hypotheses, given)
    return _or_why_not(run, options, {})


def _audit(hypotheses: Hypotheses, given: Mapping[str, Any]) -> Audit | str:
    study = hypotheses.question.study
    log = study.log
    if any(lacks_row_laws(log, variable) for variable in log.blueprint.assigned):
        return _NO_AUDIT
    if (hypotheses.last_look or 0) <= log.n_rows:  # before its last look, a log is as the test takes it
        study = study.planned_for(study.design.n)
    options = picked(given, "propensity")
    if isinstance(column := options.get("propensity"), str) and len(hypotheses.targets) == 1:
        options["propensity"] = {hypotheses.targets[0]: column}
    return _or_why_not(functools.partial(audit_of, study, given["rng"]), options, {})


def _checks(question: Question, given: Mapping[str, Any]) -> Checks | str | None:
    if not question.graph.blueprint.profile_columns():
        if named := list(picked(given, "respondent task checks")):
            raise ArtError(
                f"{named[0]}= is for a conjoint, and the design has no Paired variable. Leave it out."
            )
        return None
    table = question.log.table
    usual = {"respondent": table.origin.respondent or "respondent", "task": "task"}
    for role, column in picked(given, "respondent task").items():
        table.require(column, f"named in {role}=")
    columns = usual | picked(given, "respondent task")
    if absent := [role for role, column in columns.items() if table.find(column) is None]:
        return f"They need the column of each row's {absent[0]}, and none was named in {absent[0]}=."
    if question.log.has_order_by:  # `conjoint_checks` has no order_by, and its copies go by the rows' places
        question = read_question(question.formula, table, question.design)
    study = question.study.planned_for(question.design.n)
    every_row = Question(study, question.formula, question.caller)
    copies = checked_copies(given.get("n_resamples", 9999))

    def run(checks: Any = None) -> Checks:
        names = checked_names(checks)
        return checks_of(every_row, columns["respondent"], columns["task"], names, copies, given["rng"])

    found = _or_why_not(run, picked(given, "checks"), {})
    if isinstance(found, str):
        _warn_of_unused(picked(given, "checks"), "checks")
    return found
