"""The columns of a log that are named as propensities, and so are computed again for each copy.

`made_columns/` finds the columns that follow from the assignments though nobody said so.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.data.spellings import folded
from artstat.errors import ArtError, DataError, listing, suggestion


def undeclared(log: Log, names: Iterable[str]) -> list[str]:
    """Those of these names that the data has, and that the design doesn't declare.

    Declaring a column says what it is. The rest may have been computed from anything.
    """
    declared: set[str] = set()
    for variable in log.blueprint.variables.values():
        declared.update(folded(column) for column in variable.columns)
    others = [name for name in dict.fromkeys(names) if folded(name) not in declared]
    return [name for name in others if log.table.find(name) is not None]


def propensity_columns(graph: Graph, propensity: Any, targets: Sequence[str]) -> dict[str, str]:
    """The columns that `propensity=` names, by variable."""
    if propensity is None:
        return {}
    assigned = list(graph.rules)
    if isinstance(propensity, str):
        return {_owner_of(propensity, assigned, targets): propensity}

    is_mapping = isinstance(propensity, Mapping)
    if not is_mapping or not all(isinstance(column, str) for column in propensity.values()):
        raise ArtError(
            f"propensity must be a column's name, or a dict from variable to one; got {propensity!r:.80}."
        )
    for name in propensity:
        if name not in assigned:
            raise ArtError(
                f"propensity names {name!r}, but the design assigns {listing(assigned)}."
                f"{suggestion(name, assigned)}"
            )
    return dict(propensity)


def _owner_of(column: str, assigned: list[str], targets: Sequence[str]) -> str:
    """The variable that is meant when `propensity=` is a bare name."""
    if len(assigned) == 1:
        return assigned[0]
    if len(targets) == 1:
        return targets[0]
    raise ArtError(
        f"The design assigns {listing(assigned)}. Say whose propensity {column!r} is, as in "
        f"propensity={{{assigned[0]!r}: {column!r}}}."
    )


def usual_propensities(rule: Rule) -> list[str]:
    """The columns that hold the probability of each row's own level, without being named in `propensity=`."""
    return [name for name in (rule.own_probability_column, rule.name + PROPENSITY_SUFFIX) if name is not None]


def check_named_propensity(log: Log, column: str, rule: Rule) -> None:
    """Refuse a column of `propensity=` that can't be computed again for each copy."""
    log.table.require(column, f"the propensity of {rule.name!r}")
    if not undeclared(log, [column]):
        raise DataError(
            f"The design declares {column!r}, so it is the same in every copy and can't be the propensity. "
            "Name the column with the probability of each row's own level."
        )
    if rule.replayable and not rule.gives_copies_propensities and column != rule.own_probability_column:
        raise DataError(
            f"The answers of the learner of {rule.name!r} depend on its seed, so a copy has no propensities. "
            "Leave propensity= out."
        )
    if not rule.has_probabilities:
        raise DataError(f"Logged() gives no probabilities. Write Logged({column!r}) in the design.")
