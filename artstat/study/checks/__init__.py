"""The checks, one to a file. Each has a `NAME`, and a `check` that yields its objections: none if it passes.

A new one needs its file and a line in one of the two tables here. They run in the tables' order.
"""

from collections.abc import Callable, Iterable, Sequence

from artstat.model_frame.model import Model
from artstat.study.checks import (
    columns,
    counted_outcomes,
    fit,
    order,
    possible,
    removed_rows,
    same_design,
    size,
    totals,
)
from artstat.study.question import Question
from artstat.study.study import Study
from artstat.study.verdicts import Objection, Verdict, cautions_of, verdict_of

OF_THE_LOG: dict[str, Callable[[Study], Iterable[Objection]]] = {
    totals.NAME: totals.check,
    counted_outcomes.NAME: counted_outcomes.check,
    removed_rows.NAME: removed_rows.check,
    order.NAME: order.check,
    possible.NAME: possible.check,
    size.NAME: size.check,
    same_design.NAME: same_design.check,
}
"""These run as the log is read."""

OF_THE_QUESTION: dict[str, Callable[[Question, Model], Iterable[Objection]]] = {
    counted_outcomes.NAME: counted_outcomes.check_question,
    order.NAME: order.check_question,
    fit.NAME: fit.check,
    columns.NAME: columns.check,
}
"""These depend on the formula and the targets, and run before any copy is drawn or estimate made."""


def check_question(question: Question, model: Model) -> list[str]:
    """Run the checks for the model's targets, and give their cautions. Each is warned of only once."""
    targets = tuple(model.targets)
    if targets not in question.verdicts:
        if question.in_file_order is not None:  # the two share their verdicts
            question = question.in_file_order
            model = question.model(targets, model.compared)
        study = question.study
        verdicts: list[Verdict] = []
        for name, check in OF_THE_QUESTION.items():
            earlier = [*study.verdicts, *verdicts]
            verdicts.append(verdict_of(name, check(question, model), study.accepted, earlier))
        question.verdicts[targets] = verdicts
    return cautions_of(question.verdicts[targets])


def check_groups(question: Question, target: str, option: str, names: Sequence[str]) -> None:
    """Check the columns that an estimate's `option` names: "by", "cluster", "policies" or "weights"."""
    key = (f"{option}=", target, *names)
    if names and key not in question.verdicts:
        if option == "cluster":
            objections = columns.check_clusters(question, target, names)
        else:
            objections = columns.check_fixed(question, target, option, names)
        earlier = question.all_verdicts
        question.verdicts[key] = [verdict_of(columns.NAME, objections, question.study.accepted, earlier)]


def check_denominator(question: Question, per: str | None) -> None:
    """Check the column that an estimate's `per` names."""
    if per is not None:
        objections = counted_outcomes.check_columns(question.log, [per])
        verdict = verdict_of(counted_outcomes.NAME, objections, question.study.accepted)
        question.verdicts["per=", per] = [verdict]
