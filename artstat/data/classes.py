"""Sort rows into classes that agree in some columns."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from artstat.data.runs import InRuns, run_starts, shared_run_starts

_ROWS_AT_ONCE = 2**15  # a column is compared in pieces, so that an early difference ends the work


def row_classes(columns: Iterable[np.ndarray | pd.Series], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's class, numbered in order of first appearance, and each class's first row."""
    remaining = iter(columns)
    in_runs: list[InRuns] = []
    for column in remaining:
        starts = run_starts(column) if isinstance(column, np.ndarray) else None
        if starts is None:
            so_far = [_classes_of_runs(in_runs, n_rows)[0]] if in_runs else []
            return _classes_by_hashing(itertools.chain(so_far, [column], remaining), n_rows)
        if len(starts) > 1:
            in_runs.append(InRuns(starts, column[starts], n_rows))
    return _classes_of_runs(in_runs, n_rows) if in_runs else _classes_by_hashing([], n_rows)


def _classes_of_runs(columns: list[InRuns], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Only the first row of each run need be classed."""
    starts = np.unique(np.concatenate([column.starts for column in columns]))
    classes, firsts = _classes_by_hashing([column[starts] for column in columns], len(starts))
    return InRuns(starts, classes, n_rows)[:], starts[firsts]


def _classes_by_hashing(
    columns: Iterable[np.ndarray | pd.Series], n_rows: int
) -> tuple[np.ndarray, np.ndarray]:
    classes = np.zeros(n_rows, dtype=np.intp)
    n_classes = 1
    for column in columns:
        if _splits_no_class(column, classes, n_classes):
            continue
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        if n_classes == 1:
            classes = codes
            n_classes = len(distinct)
        elif len(distinct) > 1:
            # Each pair of a class and a code gets a number of its own.
            classes *= len(distinct)
            classes += codes
            del codes  # they may be a tenth of the memory
            classes, pairs = pd.factorize(classes)
            n_classes = len(pairs)
    # Classes are numbered as they appear, so each starts where the running maximum reaches its number.
    highest_so_far = classes if n_classes == 1 else np.maximum.accumulate(classes)
    first_rows = highest_so_far.searchsorted(np.arange(n_classes))
    return classes, first_rows


def _splits_no_class(column: np.ndarray | pd.Series, classes: np.ndarray, n_classes: int) -> bool:
    """Whether a long column of numbers is the same throughout each class. That is quicker than hashing it."""
    if len(classes) < _ROWS_AT_ONCE or not isinstance(column, np.ndarray) or column.dtype.kind not in "biuf":
        return False
    value_of_class = np.zeros(n_classes, column.dtype)
    is_seen = np.zeros(n_classes, dtype=bool)
    for start in range(0, len(classes), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        their_classes = classes[rows]
        values = column[rows]
        is_new = ~is_seen[their_classes]
        new_classes = their_classes[is_new]
        value_of_class[new_classes] = values[is_new]
        is_seen[new_classes] = True
        if (value_of_class[their_classes] != values).any():
            return False
    return True


def crossed(first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The number of rows with each pair of codes."""
    starts = shared_run_starts(first, second)
    if starts is not None:
        counts = np.zeros(shape, dtype=np.intp)
        np.add.at(counts, (first[starts], second[starts]), np.diff(starts, append=len(first)))
        return counts
    cells = first.astype(np.intp)
    cells *= shape[1]
    cells += second
    return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)


def renumbered(classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The class numbers that occur, in order, and each row's place among those.

    `np.unique` gives the same, but has to sort the rows.
    """
    occurs = np.bincount(classes) > 0
    if occurs.all():
        return np.arange(len(occurs)), classes.astype(np.intp, copy=False)
    places = occurs.cumsum() - 1
    return np.flatnonzero(occurs), places[classes]


def members(classes: np.ndarray) -> list[np.ndarray]:
    """The rows of each class that occurs, from the lowest class up."""
    sizes = np.bincount(classes)
    ends = sizes[sizes > 0].cumsum()
    rows_by_class = classes.argsort(kind="stable")
    return np.split(rows_by_class, ends)[:-1]  # nothing lies after the last end
