"""What a subset may depend on, and which null its test is of.

The copies keep the subset as it was observed, which is right only if it owes nothing to the target.
"""

from collections.abc import Collection, Iterable

from artstat.compiler.graph import Graph
from artstat.data.log import Log
from artstat.data.spellings import folded
from artstat.errors import DataError
from artstat.language.formula import Formula
from artstat.model_frame.columns import outcome_columns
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


def why_every_row(subset: Subset, model: Model, log: Log, replayed: Graph | None) -> str | None:
    """Why the null covers the rows outside the subset too, if it does.

    `replayed` is the design, or None if no copy spans an update of its rules.
    """
    outcomes = outcomes_of(model.formula, log)
    if replayed is not None and not all(rule.replayable for rule in replayed.rules.values()):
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
