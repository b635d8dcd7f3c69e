"""R translates a formula and a subset for Python. The reader sees them as they were written."""

import re
from dataclasses import replace
from typing import Any

from artstat.estimation.result import Estimates
from artstat.language.formula import left_side
from artstat.reporting.analysis import WholeAnalysis
from artstat.reporting.provenance import Command


def as_written(analysis: WholeAnalysis, command: Command) -> WholeAnalysis:
    """Only for display: its formula can no longer be parsed."""
    if (formula := command.formula) is None:
        return analysis
    question, tested, subset = analysis.question, analysis.tested, analysis.question.subset
    theirs = left_side(formula)
    ours = left_side(question.formula.text)
    texts = {}
    if subset and subset.is_condition and command.subset:
        subset = replace(subset, text=command.subset)
        texts[str(question.subset)] = str(subset)

    def reworded(notes: list[str]) -> list[str]:
        for translated, written in texts.items():
            notes = [note.replace(translated, written) for note in notes]
        return notes

    def respelt(part: Any) -> Any:
        if part is not None and not isinstance(part, str):
            part = replace(part, formula=formula, notes=reworded(part.notes))
        if isinstance(part, Estimates):
            estimand = re.sub(rf"(?<= ){re.escape(ours)}(?=,? )", lambda _: theirs, part.estimand, count=1)
            account = [estimand if sentence == part.estimand else sentence for sentence in part.account]
            part = replace(part, estimand=estimand, account=account)
        return part

    scope = replace(analysis.scope, outcome=analysis.scope.outcome.replace(ours, theirs, 1))
    return replace(
        analysis,
        question=replace(question, formula=replace(question.formula, text=formula), subset=subset),
        scope=replace(scope, subset=subset.text) if subset and texts else scope,
        tested=replace(tested, result=respelt(tested.result), members=list(map(respelt, tested.members))),
        timeline=replace(
            analysis.timeline, outcome_label=analysis.timeline.outcome_label.replace(ours, theirs)
        ),
        effects=respelt(analysis.effects),
        means=respelt(analysis.means),
        checks=respelt(analysis.checks),
    )
