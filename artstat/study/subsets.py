"""What a subset may depend on, and which null its test is of.

The copies keep the subset as it was observed, which is right only if it owes nothing to the target.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import Protocol

from artstat.compiler.graph import Graph
from artstat.data.log import Log
from artstat.data.spellings import folded
from artstat.errors import DataError
from artstat.language.formula import Formula, words_in
from artstat.model_frame.columns import outcome_columns, with_sides
from artstat.model_frame.model import Model
from artstat.model_frame.subset import Subset
from artstat.study.derived_columns import undeclared

_WHY = "Each copy would have other rows, so the p-value would be wrong. To compare some levels, use levels=."


def among(subset: Subset, names: Iterable[str]) -> list[str]:
    """Those of these columns that the subset reads."""
    read = {folded(column) for column in subset.columns}
    return [name for name in names if folded(name) in read]


def outcomes_of(formula: Formula, log: Log) -> list[str]:
    """The columns of the formula's outcome, and then the outcomes that the design declares."""
    own = dict.fromkeys([*formula.columns(formula.response), *outcome_columns(formula, log)])
    declared = [outcome.name for outcome in log.blueprint.outcomes]
    return [*own, *declared]


def is_opaque(subset: Subset, model: Model, log: Log) -> bool:
    """Whether the subset reads anything but the design's own columns and the outcomes."""
    outcomes = {folded(name) for name in outcomes_of(model.formula, log)}
    if subset.reads_more:
        return True
    return any(folded(name) not in outcomes for name in undeclared(log, subset.columns))


def refuse_dependence(subset: Subset, model: Model, log: Log, propensities: Collection[str]) -> None:
    """Refuse a subset that reads a target, or one of these columns of `propensities`."""
    read = among(subset, propensities)
    if read:
        raise DataError(
            f"{subset} reads {read[0]!r}, which holds propensities and so follows the target. {_WHY}"
        )
    for target in model.targets:
        if among(subset, [target, *log.blueprint.variables[target].columns]):
            raise DataError(f"{subset} reads the target {target!r}. {_WHY}")


class _Asked(Protocol):
    """What is read here of a `Question`, whose own module imports this one."""

    @property
    def formula(self) -> Formula: ...

    @property
    def log(self) -> Log: ...

    @property
    def outcome(self) -> str: ...


def refuse_other_outcomes(question: _Asked, questions: Sequence[_Asked], names: Iterable[str]) -> None:
    """Refuse to hold these columns fixed for `question`, if one is the outcome of another of `questions`.

    To ask for the effect on a column is to allow that the target changes it, unless the design declares it a
    Covariate. A left side that computes doesn't count: `I(y - baseline)` reads a covariate too.
    """
    others = [other for other in questions if other.outcome != question.outcome]
    if not others:
        return
    log = question.log
    variables = log.blueprint.variables.values()
    covariates = [variable.name for variable in variables if variable.kind == "Covariate"]
    held = _headers(names, log) - _headers(covariates, log)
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


def why_every_row(subset: Subset, model: Model, log: Log, replayed: Graph | None) -> str | None:
    """Why the null covers the rows outside the subset too, if it does.

    `replayed` is the design, or None if no copy spans an update of its rules.
    """
    outcomes = outcomes_of(model.formula, log)
    if replayed is not None and not all(rule.known for rule in replayed.rules.values()):
        return "The Logged rule may have read their outcomes"
    if replayed is not None and replayed.outcomes_read:
        return "The design reads their outcomes"
    if among(subset, outcomes):
        return "The condition reads their outcomes"
    if set(model.read_across_rows()) & set(outcomes):
        return "The formula reads their outcomes"
    return None


def note(subset: Subset, model: Model, log: Log, replayed: Graph | None) -> str:
    """A result's note on the rows that the subset keeps, and on those that the null covers."""
    kept = f"{subset} keeps {subset.rows.sum():,} of the {log.n_rows:,} rows in the statistic."
    if is_opaque(subset, model, log):
        kept += " They must have been picked on what the target can't change."
    reason = why_every_row(subset, model, log, replayed)
    if reason is None:
        return f"{kept} The null is about these rows alone."
    return (
        f"{kept} The others are replayed too. {reason}, so the null covers every row: an effect outside "
        "the subset may also make the test reject. For a claim about a subgroup, use `effects` with by=."
    )
