"""The groups of rows that a call names: subgroups in by=, and clusters in cluster=."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.conjoint.respondents import respondent_column
from artstat.data.log import as_columns
from artstat.data.restrictions import first_rows
from artstat.data.spellings import folded
from artstat.engine.interchangeable import adapts
from artstat.errors import ArtError, DataError, listing
from artstat.estimation.arguments import refuse_later
from artstat.study.checks import check_groups
from artstat.study.question import Question

_MOST_SUBGROUPS = 200  # more are surely a slip, such as an id in by=


@dataclass(frozen=True)
class Subgroups:
    values: list[tuple[Any, ...]]
    """Each one's, in order."""
    numbers: np.ndarray
    """Each row's subgroup. By an attribute, the rows are profiles."""

    @classmethod
    def of(cls, question: Question, names: list[str]) -> Subgroups:
        log = question.log
        rules = question.graph.rules
        if not names:
            return cls([()], np.zeros(log.n_rows, dtype=np.int8))
        attributes = _attributes_among(question, names)
        columns = pd.DataFrame(
            {name: _groups(question, name, "by") for name in names if name not in attributes}
        )
        if attributes:
            columns = pd.concat([columns] * 2, ignore_index=True)
        for name in attributes:
            variable = rules[name].variable
            stacked = np.concatenate(variable.split(log.assigned(name)))
            columns[name] = pd.Categorical.from_codes(stacked, pd.Index(variable.levels, dtype=object))

        grouped = columns.groupby(names, observed=True)
        if grouped.ngroups > _MOST_SUBGROUPS:
            raise DataError(
                f"by={names} makes {grouped.ngroups:,} subgroups, over {_MOST_SUBGROUPS}. Group its values "
                "first."
            )
        numbers = grouped.ngroup().to_numpy()
        examples = columns[names].iloc[np.unique(numbers, return_index=True)[1]]
        return cls([tuple(row.values()) for row in examples.to_dict("records")], numbers)


def _attributes_among(question: Question, names: list[str]) -> list[str]:
    rules = question.graph.rules
    return [name for name in names if name in rules and rules[name].variable.paired]


def refuse_unfixed(
    question: Question, targets: tuple[str, ...], names: list[str], taken: Collection[str]
) -> None:
    """For the columns in by=. The result has the `taken` names for columns of its own."""
    if not names:
        return
    rules = question.graph.rules
    attributes = _attributes_among(question, names)
    for target in targets:
        refuse_later(question, target, names, "taking subgroups by it")
    if attributes and not all(rules[target].variable.paired for target in targets):
        raise DataError(f"{attributes[0]!r} differs between a task's profiles. In by=, name one side of it.")
    for name in names:
        owners = [rule for rule in rules.values() if folded(name) in map(folded, rule.variable.columns)]
        varies = any(node.by_row or node.reads_past for rule in owners for node in rule.parameters)
        is_target = name in targets or any(rule.name in targets for rule in owners)
        if is_target or varies or (name in attributes and adapts([rules[name]])):
            raise DataError(
                f"by= needs groups that are fixed whatever the experiment does, and {name!r} is a target or "
                "adapts. Use a covariate, or name the others in target=."
            )
        if name in taken:
            raise DataError(f"The result has a column {name!r} of its own. Rename the one in by=.")


def column_names(given: Any, option: str) -> list[str]:
    names = as_columns(given) if given is None or isinstance(given, str | list | tuple) else [given]
    if not all(isinstance(name, str) for name in names):
        raise ArtError(f"{option} takes the name of a column; got {given!r:.80}.")
    return list(dict.fromkeys(names))


def clusters_of(question: Question, given: Any, target: str) -> tuple[tuple[str, ...], np.ndarray | None]:
    """The columns that errors are clustered by, and each row's cluster.

    By default they are the clusters that the target was assigned in, or else a conjoint's respondents.
    """
    log = question.log
    variable = log.blueprint.variables[target]
    names = column_names(given, "cluster")
    if not names and variable.cluster:
        return variable.cluster, log.classes(variable.cluster)[0]
    if not names and variable.paired:
        names = column_names(respondent_column(log), "cluster")
    if not names:
        return (), None
    if len(names) > 1:
        raise ArtError(
            f"cluster takes one column; got {listing(names)}. Use the one with the largest groups."
        )

    codes, distinct = pd.factorize(_groups(question, names[0], "cluster"))
    if len(distinct) < 2:
        raise DataError(f"{names[0]!r} has one value, and clustering needs several. Leave cluster= out.")
    if (codes != codes[first_rows(log, variable.cluster)]).any():
        raise DataError(
            f"{target!r} was assigned by {listing(variable.cluster)}, and cluster={names[0]!r} splits those "
            "clusters, so the errors would be too small. Leave cluster= out, or name a column of larger "
            "groups."
        )
    check_groups(question, target, "cluster", names)
    return tuple(names), codes


def _groups(question: Question, name: str, option: str) -> pd.Series:
    log = question.log
    if name != getattr(log.blueprint.batch, "name", None):
        log.table.require(name, f"named in {option}=")
        log.table.refuse_rounded_ids(name)
    if log.table.find(name) and log.table.shows_labels(name):
        return log.as_compared(name, ())
    return log.groups(name)
