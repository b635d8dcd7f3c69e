"""The columns of a log that follow from its assignments: named propensities, weights and recodings.

A statistic that read them would treat the observed assignment and its copies differently, and its p-value
would be wrong. `propensity_search.py` finds the propensities that nobody named.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.data.spellings import folded
from artstat.errors import ArtError, DataError, listing, suggestion

FEWEST_VALUES = 5
"""A column with fewer could match a probability by chance."""

_MOST_ROWS = 10_000  # these searches run unasked, so they read only a long log's first rows
_MOST_LEVELS = 100  # and only so many levels
_FEWEST_FOR_A_MEDIAN = 10  # of a level's rows, or of the changes of level
_JUMP = 4  # a weight's usual step within a level is over this many times smaller than its other changes
_FEWEST_OFF_THE_MODE = 8  # rows; a nearly constant column could follow the level by chance
_FEWEST_ROWS_PER_LEVEL = 4  # on average; with one row for each level, every column would be a recoding


def undeclared(log: Log, names: Iterable[str]) -> Iterator[tuple[str, pd.Series]]:
    """The name and cells of those of these columns that the design doesn't declare.

    Declaring a column says what it is. The rest may have been computed from anything.
    """
    declared: set[str] = set()
    for variable in log.blueprint.variables.values():
        declared.update(folded(column) for column in variable.columns)
    for name in dict.fromkeys(names):
        if folded(name) not in declared and log.table.find(name) is not None:
            with contextlib.suppress(DataError):  # whatever reads the column will say why it can't
                yield name, log.values(name, needed=np.zeros(log.n_rows, dtype=bool))


def numeric_columns(log: Log, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Those of these columns that could hold propensities or weights."""
    found = {}
    for name, cells in undeclared(log, names):
        has_numbers = cells.dtype.kind in "if" and cells.count() >= FEWEST_VALUES
        if has_numbers and cells.min() < cells.max() and not _is_counter(cells):
            found[name] = cells.to_numpy(dtype=float)
    return found


def _is_counter(cells: pd.Series) -> bool:
    """Row and batch numbers rise as a winner's chance does, but they are whole numbers."""
    is_monotonic = cells.is_monotonic_increasing or cells.is_monotonic_decreasing
    return is_monotonic and not (cells % 1).any()


# Propensities that are named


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
    if not list(undeclared(log, [column])):
        raise DataError(
            f"The design declares {column!r}, so it is the same in every copy and can't be the propensity. "
            "Name the column with the probability of each row's own level."
        )
    if not rule.has_probabilities:
        raise DataError(f"Logged() gives no probabilities. Write Logged({column!r}) in the design.")


# Weights


def weightings(log: Log, target: str, names: Iterable[str]) -> Iterator[str]:
    """The columns that change slowly within each level and jump between levels, as any weight does.

    Zeros are passed over, so that an outcome of 0 or 1 is found when it was multiplied by a weight.
    """
    for name, column in numeric_columns(log, names).items():
        rows = np.flatnonzero(np.nan_to_num(column[:_MOST_ROWS]))
        if _moves_like_a_weight(column[rows], log.assigned(target)[rows]):
            yield name


def _moves_like_a_weight(values: np.ndarray, codes: np.ndarray) -> bool:
    by_level = []
    for code in np.unique(codes)[:_MOST_LEVELS]:
        own = values[codes == code]
        if len(own) >= _FEWEST_FOR_A_MEDIAN:
            by_level.append(own)
    has_fractions = (values % 1).any()
    changes_level = np.diff(codes) != 0
    if not by_level or not has_fractions or changes_level.sum() < _FEWEST_FOR_A_MEDIAN:
        return False

    step_within_level = max(np.median(np.abs(np.diff(own))) for own in by_level)
    spread_within_level = max(np.median(np.abs(own - np.median(own))) for own in by_level)
    step_between_levels = np.median(np.abs(np.diff(values))[changes_level])
    return bool(_JUMP * step_within_level < min(spread_within_level, step_between_levels))


# Recodings


def recodings(log: Log, target: str, names: Iterable[str]) -> list[str]:
    """The columns that the target's level decides in every row, where that is too many to be chance."""
    if not log.blueprint.variables[target].levels:
        return []
    codes = log.assigned(target)
    found = []
    for name, cells in undeclared(log, names):
        groups, _ = cells.iloc[:_MOST_ROWS].factorize()
        if is_recoding(codes, groups):
            found.append(name)
    return found


def is_recoding(codes: np.ndarray, groups: np.ndarray) -> bool:
    """Whether each row's code decides its group, which is −1 for a missing value."""
    codes = codes[:_MOST_ROWS]
    groups = groups[:_MOST_ROWS]
    n_levels = int(codes.max()) + 1
    n_off_the_mode = len(groups) - np.bincount(groups + 1).max()
    if n_off_the_mode < _FEWEST_OFF_THE_MODE or len(groups) < _FEWEST_ROWS_PER_LEVEL * n_levels:
        return False
    group_of_level = np.zeros(n_levels, dtype=groups.dtype)
    group_of_level[codes] = groups
    return bool((group_of_level[codes] == groups).all())
