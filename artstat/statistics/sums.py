"""Sums over the rows at each level, which is all that the least-squares statistics need of a copy."""

import math

import numpy as np

from artstat.errors import DataError
from artstat.statistics.compiled_sums import Summer, is_indicator
from artstat.statistics.copies import Copies, Counted
from artstat.statistics.model import Model
from artstat.statistics.rounding import EPSILON
from artstat.statistics.sizes import FEWER_COLUMNS
from artstat.system.forks import cached_property
from artstat.system.memory import refuse_beyond_memory

RANK_TOLERANCE = 1e-11
_MANY_INDICATORS = 12


def column_norms(matrices: np.ndarray) -> np.ndarray:
    """Scaled by a power of two first, since the squares of very large or small numbers don't fit a float."""
    _, exponents = np.frexp(np.abs(matrices).max(axis=-2, keepdims=True, initial=0.0))
    return np.ldexp(np.linalg.norm(np.ldexp(matrices, -exponents), axis=-2, keepdims=True), exponents)


def orthonormalising(matrix: np.ndarray) -> np.ndarray:
    """T such that `matrix @ T` is an orthonormal basis of the columns' span."""
    (norms,) = column_norms(matrix)
    scale = 1 / np.where(norms > 0, norms, 1)
    if not norms.any():
        return np.zeros((matrix.shape[1], 0))
    _, singular, right = np.linalg.svd(matrix * scale, full_matrices=False)
    kept = singular > RANK_TOLERANCE * singular[0]
    return scale[:, None] * right[kept].T / singular[kept]


def _beyond_rounding(to_basis: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Without the directions that the columns' `rounding` could have made, as when shares add up to 1."""
    if not to_basis.size:
        return to_basis
    _, blur, directions = np.linalg.svd(rounding[:, None] * to_basis, full_matrices=False)
    return to_basis if blur[0] < 1 else to_basis @ directions[blur < 1].T


class FixedFit:
    """The least-squares fit of the response on the terms without the target, made once.

    `features` has a row for each model row: [1, an orthonormal basis of those terms apart from the
    constant, the residual]. A row that the statistic leaves out is all zero.
    """

    def __init__(self, model: Model, with_constant: bool = False) -> None:
        model.refuse_labels_for_rows()
        classes, matrix, precisions = model.fixed
        used = model.used
        # The features have a float for each row and each independent column.
        what = f"A fit of {model.n_rows:,} rows and {matrix.shape[1]:,} columns"
        refuse_beyond_memory(8 * model.n_rows * min(matrix.shape), what, FEWER_COLUMNS)
        sizes = np.bincount(classes, weights=used, minlength=len(matrix))
        self.n = int(sizes.sum())
        root = np.sqrt(sizes)[:, None]
        whole = root * matrix
        spanned = whole @ orthonormalising(whole)
        self.constant = with_constant or bool(np.linalg.norm(spanned.T @ root) ** 2 > self.n * (1 - 1e-12))
        y = np.where(used, model.y, 0.0)
        self.largest = float(max(y.max(), -y.min()))
        if self.largest and not 1e-100 < self.largest < 1e100:
            raise DataError(
                f"The outcome's largest size is {self.largest:.3g}, so its squares don't fit a float. "
                "Change its units."
            )
        self.centre, self._matrix, self._classes = 0.0, matrix, classes
        if self.constant:
            # Subtracting one of the values is exact for nearby ones, however large they all are.
            first = int(used.argmax())
            origin, matrix = y[first], matrix - matrix[classes[first]]
            y -= origin * used
            mean = y.sum() / self.n
            y -= mean * used
            self.centre, matrix = origin + mean, matrix - sizes @ matrix / self.n
        self.spread = math.sqrt(y @ y / self.n)
        rounding = np.maximum(precisions, 64 * EPSILON) * column_norms(whole)[0]
        self._centred, self._to_basis = matrix, _beyond_rounding(orthonormalising(root * matrix), rounding)
        basis = matrix @ self._to_basis
        self.rank = basis.shape[1] + self.constant
        if self.rank >= self.n > 2:
            raise DataError(
                f"The terms of {model.formula.text!r} without the target have as many columns as there are "
                f"rows ({self.n:,}), so they explain every outcome and leave nothing to test. "
                "Use fewer terms."
            )
        for _ in range(2 if basis.size else 0):  # the second pass removes the first one's rounding
            y -= (basis @ (basis.T @ np.bincount(classes, weights=y, minlength=len(basis))))[classes] * used
        last_digits = EPSILON * self.largest * bool((used & (np.floor(model.y) != model.y)).any())
        if y @ y <= self.n * (1000 * EPSILON * self.spread + last_digits) ** 2:
            y[:] = 0.0
        self.residual_squares = float(y @ y)
        self.features = np.column_stack([used, basis[classes] * used[:, None], y])

    def from_indicators(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Columns and a matrix whose product is `features`, if many of them can be dummies of 0 and 1."""
        is_flag, to_basis, used = is_indicator(self._matrix), self._to_basis, self.features[:, :1]
        if is_flag.sum() < _MANY_INDICATORS or len(is_flag) > 2 * self.features.shape[1]:
            return None
        matrix = np.where(is_flag, self._matrix, self._centred)
        mixing = np.zeros((len(is_flag) + 2, self.features.shape[1]))
        mixing[0, 0] = mixing[-1, -1] = 1
        mixing[:-1, 1:-1] = np.vstack([(self._centred[0] - matrix[0]) @ to_basis, to_basis])
        return np.column_stack([used, matrix[self._classes] * used, self.features[:, -1]]), mixing


class LevelSums:
    """For each copy, `features` summed over the rows of each class and level.

    If they are all those of a `fit`, compiled code may sum simpler columns in their place.
    """

    def __init__(
        self,
        model: Model,
        features: np.ndarray,
        classes: np.ndarray | None,
        compiled: bool,
        fit: FixedFit | None = None,
    ) -> None:
        self.model, self.compiled, self._fit = model, compiled, fit
        self.levels = math.prod(model.level_counts)
        self.n_classes = 1 if classes is None else int(classes.max()) + 1
        self.features = features.reshape(model.parts, model.n_log_rows, -1)
        self.classes = None if classes is None or self.n_classes == 1 else classes.reshape(model.parts, -1)

    @property
    def numbers_per_copy(self) -> int:
        """About how many it holds for each, beside the sums. Compiled, it reads one column where it lies."""
        if not self.compiled:
            return self.model.n_rows
        return self.model.n_rows // 16 if len(self.model.level_counts) > 1 else 1

    def reads(self) -> list[np.ndarray]:
        return [
            *(column for part in self.features for column in part.T),
            *([] if self.classes is None else self.classes),
        ]

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        """(copies, classes × levels, features)"""
        parts = range(self.model.parts)
        if isinstance(copies, dict):
            return sum(self._of_rows(self.model.levels_in(copies, part), part) for part in parts)  # type: ignore[return-value]
        return sum(self._of_cells(copies, part) for part in parts)  # type: ignore[return-value]

    @cached_property
    def _summers(self) -> list[Summer]:
        columns, mixing = (self._fit and self._fit.from_indicators()) or (self.features, None)
        return [Summer(part, mixing) for part in columns.reshape(*self.features.shape[:2], -1)]

    def _offsets(self, part: int) -> np.ndarray:
        return (
            np.zeros(self.model.n_log_rows, dtype=np.intp)
            if self.classes is None
            else self.classes[part] * self.levels
        )

    def _of_rows(self, codes: np.ndarray, part: int) -> np.ndarray:
        features, size = self.features[part], self.n_classes * self.levels
        if self.compiled:
            offsets = None if self.classes is None else self._offsets(part).astype(np.int64, copy=False)
            return self._summers[part](codes, offsets, size)
        slots = codes if self.classes is None else codes + self._offsets(part)
        if size <= 3 * features.shape[1]:
            return np.stack([(slots == slot).astype(float) @ features for slot in range(size)], axis=1)
        flat = (slots + size * np.arange(len(codes))[:, None]).ravel()
        sums = [np.bincount(flat, np.tile(column, len(codes)), len(codes) * size) for column in features.T]
        return np.stack(sums, axis=-1).reshape(len(codes), size, -1)

    def _of_cells(self, copies: Counted, part: int) -> np.ndarray:
        many, _, choices = copies.counts.shape
        features = self.features[part][copies.rows]
        classes = (
            np.zeros(len(features), dtype=int) if self.classes is None else self.classes[part][copies.rows]
        )
        to_levels = np.eye(self.levels)[self.model.levels_in({copies.name: np.arange(choices)}, part)]
        sums = np.zeros((many, self.n_classes, self.levels, features.shape[1]))
        for one in np.unique(classes):
            own = slice(None) if self.n_classes == 1 else classes == one
            sums[:, one] = to_levels.T @ (copies.counts[:, own].swapaxes(1, 2) @ features[own])
        return sums.reshape(many, -1, features.shape[1])
