"""Where a call has several outcomes, none may be held fixed for another."""

from collections.abc import Iterable, Sequence

from artstat.data.log import Log
from artstat.errors import DataError
from artstat.language.formula import words_in
from artstat.model_frame.columns import with_sides
from artstat.study.question import Question


def refuse_other_outcomes(
    question: Question, questions: Sequence[Question], names: Iterable[str] = ()
) -> None:
    """For the columns that `question` holds fixed: its covariates, those of its subset, and these `names`.

    To ask for the effect on a column is to allow that the target changes it, unless the design declares it a
    Covariate. A left side that computes doesn't count: `I(y - baseline)` reads a covariate too.
    """
    others = [other for other in questions if other.outcome != question.outcome]
    if not others:
        return
    log = question.log
    variables = log.blueprint.variables.values()
    covariates = [variable.name for variable in variables if variable.kind == "Covariate"]
    fixed = [*question.formula.columns(*question.formula.factors), *names]
    if question.subset is not None:
        fixed += question.subset.columns
    held = _headers(fixed, log) - _headers(covariates, log)
    for other in others:
        column = other.formula.aliases.get(other.formula.response)
        if column is None:
            continue
        headers = {log.table.find(name) for name in with_sides([column], log)}
        if held & headers:
            raise DataError(
                f"{column!r} is one of the outcomes, so it can't also adjust or pick the rows for "
                f"{question.outcome!r}: an effect on it would make that result wrong. Leave it out there, or "
                "if it was known before each assignment, declare it as a Covariate."
            )


def _headers(names: Iterable[str], log: Log) -> set[str]:
    """The data's columns behind these names. R names a column that it computed by its code."""
    sources = []
    for name in names:
        sources.append(name)
        if "(" in name:
            sources.extend(words_in(name))
    headers = [log.table.find(name) for name in with_sides(sources, log)]
    return {header for header in headers if header is not None}
