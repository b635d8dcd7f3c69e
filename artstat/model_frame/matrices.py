"""The copies' model matrices: as one table of every row that they can have, or built copy by copy.

Both give the columns that involve the target. The `whole` matrix has the other columns before those. Neither
has an intercept. With `indicators`, the matrix is whole, and is coded as in `indicators.py`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from artstat.errors import DataError
from artstat.model_frame.copies import Copies, count
from artstat.model_frame.factors import Factor
from artstat.model_frame.indicators import indicator_matrix
from artstat.model_frame.model import Model
from artstat.model_frame.terms import MarkedMatrix

_MOST_PATTERNS = 2**22
"""With so many, each column of a table takes 34 MB."""


class PatternTable(NamedTuple):
    """Every row that a copy's matrix can have. Row i, at level k, is `patterns[classes[i], k]`."""

    classes: np.ndarray
    patterns: np.ndarray
    """It has the shape (classes, levels, columns)."""
    of_target: np.ndarray
    """Whether each column involves the target."""

    @property
    def n_columns(self) -> int:
        return self.patterns.shape[-1]

    def flat(self) -> np.ndarray:
        """Return the patterns with shape (classes × levels, columns)."""
        return self.patterns.reshape(-1, self.n_columns)


def pattern_table(model: Model, whole: bool = False, indicators: bool = False) -> PatternTable | None:
    """Return the table, or None if the target's terms aren't row-wise or have too many patterns to list."""
    right_side = model.right_side
    n_levels = model.n_levels
    if not right_side.is_row_wise or not 0 < n_levels <= _MOST_PATTERNS:
        return None
    classes, first_rows = right_side.classes_beside_target(whole or indicators)
    n_classes = len(first_rows)
    if n_classes * n_levels > _MOST_PATTERNS:
        return None

    # Each class's first row is paired with each level.
    rows = first_rows.repeat(n_levels)
    codes = np.unravel_index(np.tile(np.arange(n_levels), n_classes), model.level_counts)
    class_is_used = np.bincount(classes[model.used], minlength=n_classes) > 0
    needed = class_is_used.repeat(n_levels)
    if model.compared is not None:
        needed &= model.has_compared_level(codes)

    values = dict(zip(model.target_columns, codes, strict=True))
    changing = right_side.changing_factors(values, rows, needed)
    matrix, of_target = _matrix(model, changing, rows, whole, indicators)
    patterns = np.where(needed[:, None], matrix, 0.0).reshape(n_classes, n_levels, -1)
    if (patterns == patterns[:, :1]).all():
        raise DataError(f"No term of {model.formula.text!r} changes with the target. Check its level names.")
    return PatternTable(classes, patterns, of_target)


def model_matrices(
    model: Model, copies: Copies, whole: bool = False, indicators: bool = False
) -> Iterator[MarkedMatrix]:
    """Yield the copies' matrices in order, in arrays of shape (some copies, used rows, columns)."""
    used_rows = np.flatnonzero(model.used)
    if model.right_side.is_row_wise:
        together = _all_at_once(model, copies, used_rows, whole, indicators)
        if together is not None:
            yield together
            return
    for position in range(count(copies)):
        yield _one_matrix(model, copies, position, used_rows, whole, indicators)


def _all_at_once(
    model: Model, copies: Copies, used_rows: np.ndarray, whole: bool, indicators: bool
) -> MarkedMatrix | None:
    """Compute row-wise factors once, on all the copies' used rows placed end to end."""
    right_side = model.right_side
    n_copies = count(copies)
    values = {}
    for alias, column in model.target_columns.items():
        values[alias] = column.stacked(copies[column.variable.name])[:, used_rows].ravel()
    rows = np.tile(used_rows, n_copies)
    changing = right_side.changing_factors(values, rows, needed=np.ones(len(rows), dtype=bool))
    if not right_side.levels_are_known(changing):
        # Levels that were read off these copies would make one copy's columns depend on the others.
        return None
    matrix, of_target = _matrix(model, changing, rows, whole, indicators)
    return MarkedMatrix(matrix.reshape(n_copies, len(used_rows), -1), of_target)


def _one_matrix(
    model: Model, copies: Copies, position: int, used_rows: np.ndarray, whole: bool, indicators: bool
) -> MarkedMatrix:
    """Compute one copy's factors on all of its rows, as a spline needs, and keep the used rows."""
    values = {}
    for alias, column in model.target_columns.items():
        values[alias] = column.stacked(copies[column.variable.name][position])
    changing = model.right_side.changing_factors(values, rows=None, needed=model.used)
    changing = {code: factor.take(used_rows) for code, factor in changing.items()}
    matrix, of_target = _matrix(model, changing, used_rows, whole, indicators)
    return MarkedMatrix(matrix[None], of_target)


def _matrix(
    model: Model, changing: dict[str, Factor], rows: np.ndarray, whole: bool, indicators: bool
) -> MarkedMatrix:
    if indicators:
        return indicator_matrix(model, changing, rows)
    return model.right_side.matrix(changing, rows, whole)
