"""Finding the columns of a log that follow from its assignments: propensities, and recodings.

A statistic that read them would treat the observed assignment and its copies differently, and its p-value
would be wrong.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.data.logged import has_only_own_probability, logged_columns, logged_probabilities, own_column
from artstat.data.spellings import folded
from artstat.engine.trace import RowLaws
from artstat.errors import ArtError, DataError, listing, suggestion
from artstat.language.variables import Variable

_FEWEST_ROWS = 5
"""Fewer could match by chance."""
_ROUNDED, _ESTIMATED = 0.006, 0.1
"""The root mean square errors of a probability with two decimals, and of one from 25 draws."""


def undeclared(log: Log, names: Iterable[str]) -> Iterator[tuple[str, pd.Series]]:
    """Declaring a column says what it is. The rest may have been computed from anything."""
    declared = {
        folded(column) for variable in log.blueprint.variables.values() for column in variable.columns
    }
    for name in dict.fromkeys(names):
        if folded(name) not in declared and log.table.find(name) is not None:
            with contextlib.suppress(DataError):  # whatever reads the column will say why it can't
                yield name, log.values(name, needed=np.zeros(log.n_rows, dtype=bool))


def numeric_columns(log: Log, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Those that could hold propensities. Row and batch numbers rise as a winner's chance does, but can't."""
    found = {}
    for name, cells in undeclared(log, names):
        if cells.dtype.kind in "if" and cells.count() >= _FEWEST_ROWS and cells.min() < cells.max():
            counts = (cells.is_monotonic_increasing or cells.is_monotonic_decreasing) and not (
                cells % 1
            ).any()
            if not counts:
                found[name] = cells.to_numpy(dtype=float)
    return found


@np.errstate(all="ignore")
def tracking(trace: RowLaws, log: Log, columns: dict[str, np.ndarray], of_any_level: bool) -> list[str]:
    """The columns that track each row's probability of its own value or, if asked, of some level."""
    own, levels = _probabilities(trace, log)
    # Where the chances never change, nobody estimates them, and any strong effect would look like them.
    change = not len(levels) or (np.fmax.reduce(levels, axis=1) > np.fmin.reduce(levels, axis=1)).any()
    found, own_share = [], 0.5 * change
    for name, column in columns.items():
        x = column[trace.rows]
        size = np.abs(x)
        # Weights come signed, scaled to a mean of 1, or as 0 outside an arm.
        scaled = [form * _ratio(mine, form) for form in (size, 1 / size) for mine in own[:2]]
        matches = any(
            _tracks(form, own, own_share) for form in (size, 1 / size, np.exp(-size), 1 - x, *scaled)
        )
        if not matches and of_any_level:
            # Some form of any trend is near some level's chance, so these must follow it closely.
            forms = (x / 100, 1 / x, np.exp(x), x / (1 + x), 1 / (1 + np.exp(-x)))
            matches = any(_tracks(form, levels, 0.5) for form in (x, 1 - x))
            matches = matches or any(_tracks(form, levels, 0.15) for form in forms)
        found += [name] * matches
    return found


def propensity_columns(graph: Graph, propensity: Any, targets: Sequence[str]) -> dict[str, str]:
    """What `propensity=` names, by variable."""
    names = list(graph.rules)
    if isinstance(propensity, str):
        meant = names if len(names) == 1 else list(targets)
        if len(meant) != 1:
            raise ArtError(
                f"The design assigns {listing(names)}. Say whose propensity {propensity!r} is, as in "
                f"propensity={{{names[0]!r}: {propensity!r}}}."
            )
        return {meant[0]: propensity}
    given = {} if propensity is None else propensity
    if not isinstance(given, Mapping) or not all(isinstance(column, str) for column in given.values()):
        raise ArtError(
            f"propensity must be a column's name, or a dict from variable to one; got {propensity!r:.80}."
        )
    for name in given:
        if name not in names:
            raise ArtError(
                f"propensity names {name!r}, but the design assigns {listing(names)}."
                f"{suggestion(name, names)}"
            )
    return dict(given)


def usual_propensities(variable: Variable) -> list[str]:
    """The columns that hold the probability of each row's own level, without being named in `propensity=`."""
    return [name for name in (own_column(variable), variable.name + PROPENSITY_SUFFIX) if name is not None]


def checked_propensity(log: Log, column: str, variable: Variable) -> str:
    log.table.require(column, f"the propensity of {variable.name!r}")
    if not any(True for _ in undeclared(log, [column])):
        raise DataError(
            f"The design declares {column!r}, so it is the same in every copy and can't be the propensity. "
            "Name the column with the probability of each row's own level."
        )
    if variable.law == "Logged" and not logged_columns(variable):
        raise DataError(f"Logged() gives no probabilities. Write Logged({column!r}) in the design.")
    return column


@np.errstate(all="ignore")
def first_difference(trace: RowLaws, log: Log, column: str) -> int | None:
    """A row whose logged propensity is not the design's, if there is no noise to explain that."""
    own = _probabilities(trace, log)[0][0]
    wrong = np.abs(log.numbers(column)[trace.rows] - own) > _ESTIMATED * np.maximum(own, 1)
    return int(trace.rows[wrong.argmax()]) if wrong.any() and trace.parameters.shape[2] == 1 else None


def _probabilities(trace: RowLaws, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Of each row's own value, and of every level. A pair's profiles also count singly."""
    variable, values = trace.law.variable, log.assigned(trace.law.name)[trace.rows]
    if not variable.levels:
        found = trace.law.distribution(slice(0, len(values)), list(trace.parameters))
        return np.exp(found.log_probability(values[:, None])).mean(axis=1)[None], np.empty((0, len(values)))
    if has_only_own_probability(log, variable):
        return logged_probabilities(log, variable)[values, trace.rows][None], np.empty((0, len(values)))
    laws = [(trace.parameters.mean(axis=2), values)]
    if variable.paired:
        pairs = laws[0][0].reshape(len(variable.levels), len(variable.levels), -1)
        laws += zip((pairs.sum(axis=1), pairs.sum(axis=0)), variable.split(values), strict=True)
    own = [law[codes, np.arange(len(codes))] for law, codes in laws]
    return np.stack(own), np.concatenate([law for law, _ in laws])


def _ratio(probability: np.ndarray, form: np.ndarray) -> float:
    known = np.isfinite(form + probability)
    return float(probability[known].sum() / form[known].sum())


def _tracks(form: np.ndarray, probabilities: np.ndarray, share: float) -> bool:
    """Whether it is near one of them, and leaves under this `share` of its ups and downs unexplained."""
    known = np.isfinite(form) & np.isfinite(probabilities).all(axis=0)
    if (count := int(known.sum())) < _FEWEST_ROWS or not len(probabilities):
        return False
    form, probabilities = form[known], probabilities[:, known]
    if not np.ptp(form) or (np.abs(form.mean() - probabilities.mean(axis=1)) > _ESTIMATED).all():
        return False
    error, variance = ((probabilities - form) ** 2).mean(axis=1), probabilities.var(axis=1)
    follows = (error <= _ESTIMATED**2) & (error < min(share, 10 ** (-8 / count)) * variance)
    return bool((follows | ((error <= _ROUNDED**2) & (np.ptp(probabilities, axis=1) > 0.04))).any())


def weightings(log: Log, target: str, names: Iterable[str]) -> Iterator[str]:
    """The columns that change slowly within each level and jump between levels, as any weight does.

    Zeros are passed over, so that an outcome of 0 or 1 is found when it was multiplied by a weight.
    """
    for name, column in numeric_columns(log, names).items():
        rows = np.flatnonzero(np.nan_to_num(column[:10_000]))
        x, codes = column[rows], log.assigned(target)[rows]
        parts = [part for code in np.unique(codes)[:100] if len(part := x[codes == code]) >= 10]
        if parts and (x % 1).any() and (mixed := np.diff(codes) != 0).sum() >= 10:
            step = max(np.median(np.abs(np.diff(part))) for part in parts)
            wander = max(np.median(np.abs(part - np.median(part))) for part in parts)
            if 4 * step < min(wander, np.median(np.abs(np.diff(x))[mixed])):
                yield name


def recodings(log: Log, target: str, names: Iterable[str]) -> list[str]:
    """The columns that the target's level decides in every row, where that is too many to be chance."""
    if not log.blueprint.variables[target].levels:
        return []
    codes = log.assigned(target)
    return [name for name, x in undeclared(log, names) if is_recoding(codes, x.iloc[:10_000].factorize()[0])]


def is_recoding(codes: np.ndarray, groups: np.ndarray) -> bool:
    codes, groups = codes[:10_000], groups[:10_000]
    usual = np.zeros(int(codes.max()) + 1, dtype=groups.dtype)
    usual[codes] = groups
    beyond_chance = len(groups) - np.bincount(groups + 1).max() >= 8 and len(groups) >= 4 * len(usual)
    return bool(beyond_chance and (usual[codes] == groups).all())
