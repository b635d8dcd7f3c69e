"""What a subset may depend on, and which null its test is of.

The copies keep the subset as it was observed, which is right only if it owes nothing to the target.
"""

from collections.abc import Collection, Iterable

from artstat.compiler.graph import Graph
from artstat.data.log import Log
from artstat.data.spellings import folded
from artstat.errors import DataError
from artstat.language.formula import Formula
from artstat.statistics.columns import outcome_columns
from artstat.statistics.model import Model
from artstat.statistics.subset import Subset
from artstat.study.derived_columns import is_recoding, recodings, undeclared

_WHY = "Each copy would have other rows, so the p-value would be wrong. To compare some levels, use levels=."


def among(subset: Subset, names: Iterable[str]) -> list[str]:
    """Those of these columns that it reads."""
    return [name for name in names if folded(name) in map(folded, subset.columns)]


def outcomes_of(formula: Formula, log: Log) -> list[str]:
    own = dict.fromkeys([*formula.columns(formula.response), *outcome_columns(formula, log)])
    return [*own, *(variable.name for variable in log.blueprint.outcomes)]


def is_opaque(subset: Subset, model: Model, log: Log) -> bool:
    """Whether it reads anything but the design's own columns and the outcomes."""
    outcomes = set(map(folded, outcomes_of(model.formula, log)))
    return subset.reads_more or any(
        folded(name) not in outcomes for name, _ in undeclared(log, subset.columns)
    )


def refuse_dependence(subset: Subset, model: Model, log: Log, propensities: Collection[str]) -> None:
    for name in among(subset, propensities):
        raise DataError(
            f"{subset} reads {name!r}, which holds propensities and so follows the target. {_WHY}"
        )
    others = [name for name in subset.columns if name not in outcomes_of(model.formula, log)]
    for variable in (log.blueprint.variables[target] for target in model.targets):
        if among(subset, [variable.name, *variable.columns]):
            raise DataError(f"{subset} reads the target {variable.name!r}. {_WHY}")
        for name in recodings(log, variable.name, others):
            raise DataError(f"{subset} reads {name!r}, a recoding of the target {variable.name!r}. {_WHY}")
        codes = log.assigned(variable.name)
        if variable.levels and is_opaque(subset, model, log) and is_recoding(codes, subset.rows.astype(int)):
            raise DataError(f"{subset} picks rows by their level of the target {variable.name!r}. {_WHY}")


def why_every_row(subset: Subset, model: Model, log: Log, graph: Graph) -> str | None:
    """Why the null covers the rows outside the subset too, if it does."""
    outcomes = outcomes_of(model.formula, log)
    if not all(rule.known for rule in graph.rules.values()):
        return "The Logged rule may have read their outcomes"
    if graph.outcomes_read:
        return "The design reads their outcomes"
    if among(subset, outcomes):
        return "The condition reads their outcomes"
    return "The formula reads their outcomes" if set(model.read_across_rows()) & set(outcomes) else None


def note(subset: Subset, model: Model, log: Log, graph: Graph) -> str:
    kept = f"{subset} keeps {subset.rows.sum():,} of the {log.n_rows:,} rows in the statistic."
    kept += " They must have been picked on what the target can't change." * is_opaque(subset, model, log)
    if reason := why_every_row(subset, model, log, graph):
        return (
            f"{kept} The others are replayed too. {reason}, so the null covers every row: an effect outside "
            "the subset may also make the test reject. For a claim about a subgroup, use `effects` with by=."
        )
    return f"{kept} The design reads no outcomes, so the null is about these rows alone."
