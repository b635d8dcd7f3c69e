"""Sorting rows into classes that agree in some columns."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 2**15


def row_classes(columns: Iterable[np.ndarray | pd.Series], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's class, numbered in order of first appearance, and each class's first row."""
    classes, count = np.zeros(n_rows, dtype=np.intp), 1
    for column in columns:
        if _tells_none_apart(column, classes, count):
            continue
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        if count == 1:
            classes, count = codes, len(distinct)
        elif len(distinct) > 1:
            classes *= len(distinct)
            classes += codes
            del codes  # they may be a tenth of the memory
            classes, combined = pd.factorize(classes)
            count = len(combined)
    return classes, (classes if count == 1 else np.maximum.accumulate(classes)).searchsorted(np.arange(count))


def _tells_none_apart(column: np.ndarray | pd.Series, classes: np.ndarray, count: int) -> bool:
    """Whether a long column of numbers is the same throughout each class. That is quicker than hashing it."""
    if len(classes) < _ROWS_AT_ONCE or not isinstance(column, np.ndarray) or column.dtype.kind not in "biuf":
        return False
    typical, is_seen = np.zeros(count, column.dtype), np.zeros(count, dtype=bool)
    for first in range(0, len(classes), _ROWS_AT_ONCE):
        own, values = classes[first : first + _ROWS_AT_ONCE], column[first : first + _ROWS_AT_ONCE]
        is_new = ~is_seen[own]
        typical[own[is_new]], is_seen[own[is_new]] = values[is_new], True
        if (typical[own] != values).any():
            return False
    return True


def renumbered(classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The class numbers that occur, in order, and each row's place among those. `np.unique` would sort."""
    occurs = np.bincount(classes) > 0
    if occurs.all():
        return np.arange(len(occurs)), classes.astype(np.intp, copy=False)
    return np.flatnonzero(occurs), (occurs.cumsum() - 1)[classes]


def members(classes: np.ndarray) -> list[np.ndarray]:
    """The positions in each class that occurs, from the lowest class up."""
    sizes = np.bincount(classes)
    return np.split(classes.argsort(kind="stable"), sizes[sizes > 0].cumsum())[:-1]
