"""What the least-squares statistics share: one fit of the fixed terms, and each copy's sums by level.

By the Frisch-Waugh-Lovell theorem, the terms without the target can be regressed out once. A copy then
matters only through sums over its rows at each level.
"""

import math
from typing import NamedTuple

import numpy as np

from artstat.data.runs import sums_by_class
from artstat.errors import DataError
from artstat.model_frame.copies import Copies, Counted
from artstat.model_frame.model import Model
from artstat.model_frame.precision import EPSILON, LAST_DIGITS
from artstat.model_frame.sizes import FEWER_COLUMNS
from artstat.statistics.compiled_sums import Summer, is_indicator
from artstat.system.forks import cached_property
from artstat.system.memory import refuse_beyond_memory

RANK_TOLERANCE = 1e-11
"""Among columns of length 1, a smaller singular value is taken for rounding, which leaves about 1e-16."""
FIT_ROUNDING = 1000 * EPSILON
"""The relative error that is allowed for a whole fit: its last three digits."""
_CONSTANT_TOLERANCE = 1e-12
"""The columns span the constant if they leave less than this share of its sum of squares."""
_SMALLEST_OUTCOME = 1e-100
_LARGEST_OUTCOME = 1e100
"""Floats reach from 1e-308 to 1e308, so between these there is room to spare for sums of squares."""
_BYTES_PER_FLOAT = 8

# These choose between ways to the same sums, by their cost.
_FEWEST_INDICATORS_TO_PACK = 12
_MOST_SLOTS_PER_FEATURE = 3  # a product for each slot, against a bincount for each feature

_CODES_PER_NUMBER = 16
"""In sizing a chunk, so many rows' codes count as one number: compiled code sums 16 copies at a time."""


def column_norms(matrices: np.ndarray) -> np.ndarray:
    """Return each column's length, with shape (..., 1, columns).

    The columns are scaled first, since the squares of very large or small numbers don't fit a float. Scaling
    by a power of two is exact.
    """
    largest = np.abs(matrices).max(axis=-2, keepdims=True, initial=0.0)
    _, exponents = np.frexp(largest)
    scaled_norms = np.linalg.norm(np.ldexp(matrices, -exponents), axis=-2, keepdims=True)
    return np.ldexp(scaled_norms, exponents)


def orthonormalising(matrix: np.ndarray) -> np.ndarray:
    """Return T such that `matrix @ T` is an orthonormal basis of the columns' span."""
    (norms,) = column_norms(matrix)
    if not norms.any():
        return np.zeros((matrix.shape[1], 0))
    scale = 1 / np.where(norms > 0, norms, 1)
    _, singular_values, right_vectors = np.linalg.svd(matrix * scale, full_matrices=False)
    kept = singular_values > RANK_TOLERANCE * singular_values[0]
    return scale[:, None] * right_vectors[kept].T / singular_values[kept]


class IndicatorForm(NamedTuple):
    """A fit's features as `columns @ mixing`, where many of the columns hold only 0 and 1."""

    columns: np.ndarray
    mixing: np.ndarray


class FixedFit:
    """The least-squares fit of the outcome on the terms without the target, made once.

    It works on the matrix's distinct rows, each weighted by the root of its number of used rows.
    `with_constant` adds an intercept if the terms don't span one.
    """

    n: int
    """The number of used rows."""
    constant: bool
    """Whether the fit has an intercept."""
    centre: float
    """The mean outcome if there is an intercept, and otherwise 0."""
    spread: float
    """The outcomes' root mean square about `centre`."""
    rank: int
    residual_squares: float
    used: np.ndarray
    """Whether the statistic reads each row."""
    residual: np.ndarray
    """What the fit leaves of each row's outcome, or 0 if the row isn't used."""

    def __init__(self, model: Model, with_constant: bool = False) -> None:
        _check_fixed_terms(model)
        self._classes, self._matrix, precisions = model.fixed
        used = model.used
        class_sizes = sums_by_class(self._classes, used, len(self._matrix))
        root_sizes = np.sqrt(class_sizes)[:, None]
        weighted = root_sizes * self._matrix
        self.n = int(class_sizes.sum())
        self.constant = with_constant or _spans_constant(weighted, root_sizes, self.n)

        y = np.where(used, model.y, 0.0)
        self.largest = float(max(y.max(), -y.min()))
        _check_outcome_size(self.largest)
        self.centre = 0.0
        self._centred = self._matrix
        if self.constant:
            self._take_out_means(y, used, class_sizes)
        self.spread = math.sqrt(y @ y / self.n)

        rounding = np.maximum(precisions, LAST_DIGITS) * column_norms(weighted)[0]
        self._to_basis = _beyond_rounding(orthonormalising(root_sizes * self._centred), rounding)
        basis = self._centred @ self._to_basis
        self.rank = basis.shape[1] + int(self.constant)
        self._refuse_saturated(model)

        self._take_out_basis(y, used, basis)
        if self._is_only_rounding(y, model):
            y[:] = 0.0
        self.residual_squares = float(y @ y)
        self.used = used
        self.residual = y
        self._basis = basis

    @cached_property
    def features(self) -> np.ndarray:
        """A row for each of the model's: 1, an orthonormal basis of the terms apart from the constant, and
        the residual. A row that the statistic leaves out is all zero."""
        return np.column_stack([self.used, self._basis[self._classes] * self.used[:, None], self.residual])

    def from_indicators(self) -> IndicatorForm | None:
        """Return the features in terms of the formula's own dummies, or None if that would save no work."""
        is_dummy = is_indicator(self._matrix)
        n_columns = len(is_dummy)
        n_features = self.features.shape[1]
        if is_dummy.sum() < _FEWEST_INDICATORS_TO_PACK:
            return None
        if n_columns > 2 * n_features:  # most columns are redundant, and the basis has dropped those
            return None

        # The dummies aren't centred, so the column of 1s makes up for their means.
        matrix = np.where(is_dummy, self._matrix, self._centred)
        shift = self._centred[0] - matrix[0]
        used = self.features[:, :1]
        columns = np.column_stack([used, matrix[self._classes] * used, self.residual])
        mixing = np.zeros((columns.shape[1], n_features))
        mixing[0, 0] = 1
        mixing[0, 1:-1] = shift @ self._to_basis
        mixing[1:-1, 1:-1] = self._to_basis
        mixing[-1, -1] = 1
        return IndicatorForm(columns, mixing)

    def _take_out_means(self, y: np.ndarray, used: np.ndarray, class_sizes: np.ndarray) -> None:
        """Centre the columns, and `y` in place."""
        # One row's values are subtracted first, which is exact for nearby ones however large they all are.
        first_used = int(used.argmax())
        origin = y[first_used]
        np.subtract(y, origin, out=y, where=used)
        mean = y.sum() / self.n
        np.subtract(y, mean, out=y, where=used)
        self.centre = origin + mean

        shifted = self._matrix - self._matrix[self._classes[first_used]]
        self._centred = shifted - class_sizes @ shifted / self.n

    def _take_out_basis(self, y: np.ndarray, used: np.ndarray, basis: np.ndarray) -> None:
        """Subtract from `y`, in place, its projection on the basis."""
        if not basis.size:
            return
        for _ in range(2):  # the second pass removes the first one's rounding
            class_sums = np.bincount(self._classes, weights=y, minlength=len(basis))
            fitted = basis @ (basis.T @ class_sums)
            np.subtract(y, fitted[self._classes], out=y, where=used)

    def _is_only_rounding(self, residual: np.ndarray, model: Model) -> bool:
        """Return whether the fit is perfect but for its own rounding and that of storing the outcomes."""
        error = FIT_ROUNDING * self.spread
        squares = residual @ residual
        if squares > self.n * (error + EPSILON * self.largest) ** 2:
            return False
        has_fractions = (model.used & (np.floor(model.y) != model.y)).any()
        if has_fractions:  # whole numbers are stored exactly
            error += EPSILON * self.largest
        return bool(squares <= self.n * error**2)

    def _refuse_saturated(self, model: Model) -> None:
        if self.rank >= self.n > 2:
            raise DataError(
                f"The terms of {model.formula.text!r} without the target have as many columns as there are "
                f"rows ({self.n:,}), so they explain every outcome and leave nothing to test. "
                "Use fewer terms."
            )


def _check_fixed_terms(model: Model) -> None:
    model.refuse_labels_for_rows()
    matrix = model.fixed.matrix
    # The features have a float for each row and each independent column.
    n_bytes = _BYTES_PER_FLOAT * model.n_rows * min(matrix.shape)
    what = f"A fit of {model.n_rows:,} rows and {matrix.shape[1]:,} columns"
    refuse_beyond_memory(n_bytes, what, FEWER_COLUMNS)


def _check_outcome_size(largest: float) -> None:
    if largest and not _SMALLEST_OUTCOME < largest < _LARGEST_OUTCOME:
        raise DataError(
            f"The outcome's largest size is {largest:.3g}, so its squares don't fit a float. "
            "Change its units."
        )


def _spans_constant(weighted: np.ndarray, root_sizes: np.ndarray, n: int) -> bool:
    """Among the weighted distinct rows the constant is `root_sizes`, whose sum of squares is n."""
    basis = weighted @ orthonormalising(weighted)
    explained = np.linalg.norm(basis.T @ root_sizes) ** 2
    return bool(explained > n * (1 - _CONSTANT_TOLERANCE))


def _beyond_rounding(to_basis: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Drop the directions that the columns' `rounding` could have made, as when shares add up to 1.

    Each vector of the basis has a length of 1, so it is kept if rounding can move it by less than that.
    """
    if not to_basis.size:
        return to_basis
    _, movements, directions = np.linalg.svd(rounding[:, None] * to_basis, full_matrices=False)
    if movements[0] < 1:
        return to_basis
    return to_basis @ directions[movements < 1].T


class LevelSums:
    """For each copy, sums `features` over the rows of each class and level. Such a pair is a slot.

    If the features are all those of a `fit`, compiled code may sum simpler columns in their place.
    """

    def __init__(
        self,
        model: Model,
        features: np.ndarray | None,
        classes: np.ndarray | None,
        compiled: bool,
        fit: FixedFit | None = None,
    ) -> None:
        self.model = model
        self.compiled = compiled
        self._fit = fit
        self.n_levels = model.n_levels
        if features is not None:  # otherwise a subclass makes them when they are first needed
            self.features = features.reshape(model.parts, model.n_log_rows, -1)
        self.n_classes = 1 if classes is None else int(classes.max()) + 1
        self.classes: np.ndarray | None = None
        """Each row's class, with shape (parts, log rows). None if there is just one."""
        if classes is not None and self.n_classes > 1:
            self.classes = classes.reshape(model.parts, -1)

    @property
    def numbers_per_copy(self) -> int:
        """About how many numbers it holds for each copy, beside the sums."""
        if not self.compiled:
            return self.model.n_rows
        if len(self.model.target_columns) > 1:
            return self.model.n_rows // _CODES_PER_NUMBER
        return 1  # compiled code reads one target's codes where they lie

    def reads(self) -> list[np.ndarray]:
        """Return the columns that make two of the log's rows differ."""
        return self.reads_of(self.features)

    def reads_of(self, features: np.ndarray) -> list[np.ndarray]:
        """Return the columns of these features, part by part, and those of the classes."""
        columns: list[np.ndarray] = []
        for part_features in features:
            columns.extend(part_features.T)
        if self.classes is not None:
            columns.extend(self.classes)
        return columns

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        """Return the sums, with shape (copies, classes × levels, features)."""
        total: np.ndarray | int = 0
        for part in range(self.model.parts):
            if isinstance(copies, dict):
                total = total + self._sum_rows(self.model.levels_in(copies, part), part)
            else:
                total = total + self._sum_cells(copies, part)
        return np.asarray(total)

    @cached_property
    def _summers(self) -> list[Summer]:
        """One for each part."""
        form = None if self._fit is None else self._fit.from_indicators()
        if form is None:
            return [Summer(part_features) for part_features in self.features]
        by_part = form.columns.reshape(self.model.parts, self.model.n_log_rows, -1)
        return [Summer(part_columns, form.mixing) for part_columns in by_part]

    def _sum_rows(self, codes: np.ndarray, part: int) -> np.ndarray:
        n_slots = self.n_classes * self.n_levels
        first_slots = None if self.classes is None else self.classes[part] * self.n_levels
        if self.compiled:
            if first_slots is not None:
                first_slots = first_slots.astype(np.int64, copy=False)
            return self._summers[part](codes, first_slots, n_slots)

        features = self.features[part]
        slots = codes if first_slots is None else codes + first_slots
        if n_slots <= _MOST_SLOTS_PER_FEATURE * features.shape[1]:
            by_slot = [(slots == slot).astype(float) @ features for slot in range(n_slots)]
            return np.stack(by_slot, axis=1)
        return _sum_by_bincount(slots, features, n_slots)

    def features_at(self, part: int, rows: np.ndarray) -> np.ndarray:
        """Return the features of these rows of the log, in one part."""
        return self.features[part][rows]

    def _sum_cells(self, copies: Counted, part: int) -> np.ndarray:
        n_copies, _, n_values = copies.counts.shape
        features = self.features_at(part, copies.rows)
        # Several of the variable's values may show one level, as pairs do in one profile.
        level_of_value = self.model.levels_in({copies.name: np.arange(n_values)}, part)
        levels = np.arange(self.n_levels)
        values_are_levels = np.array_equal(level_of_value, levels)

        def sum_over(cells: np.ndarray | slice) -> np.ndarray:
            by_value = copies.counts[:, cells].swapaxes(1, 2) @ features[cells]
            if values_are_levels:  # the product below would take the square of their number
                return by_value
            return (level_of_value == levels[:, None]) @ by_value

        sums = np.zeros((n_copies, self.n_classes, self.n_levels, features.shape[1]))
        if self.classes is None:
            sums[:, 0] = sum_over(slice(None))
        else:
            cell_classes = self.classes[part][copies.rows]
            for row_class in np.unique(cell_classes):
                sums[:, row_class] = sum_over(cell_classes == row_class)
        return sums.reshape(n_copies, -1, features.shape[1])


def _sum_by_bincount(slots: np.ndarray, features: np.ndarray, n_slots: int) -> np.ndarray:
    """Give each copy its own range of bins, so that one bincount sums a feature for all copies."""
    n_copies = len(slots)
    first_bins = n_slots * np.arange(n_copies)[:, None]
    bins = (slots + first_bins).ravel()
    by_feature = [np.bincount(bins, np.tile(column, n_copies), n_copies * n_slots) for column in features.T]
    return np.stack(by_feature, axis=-1).reshape(n_copies, n_slots, -1)
