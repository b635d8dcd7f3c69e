"""Sort rows into classes that agree in some columns."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 2**15  # a column is compared in pieces, so that an early difference ends the work


def row_classes(columns: Iterable[np.ndarray | pd.Series], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's class, numbered in order of first appearance, and each class's first row."""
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
