"""The partial F of all terms that involve the target."""

from typing import NamedTuple

import numpy as np

from artstat.data.log import Log
from artstat.model_frame.copies import Copies, Counted
from artstat.model_frame.matrices import PatternTable, model_matrices, pattern_table
from artstat.model_frame.model import Model
from artstat.model_frame.sizes import FEWER_TARGET_COLUMNS, MOST_COLUMNS, too_many_columns
from artstat.statistics.base import NAMED, Scorer, Statistic, chunk_for
from artstat.statistics.sums import (
    FIT_ROUNDING,
    RANK_TOLERANCE,
    FixedFit,
    LevelSums,
    column_norms,
    orthonormalising,
)
from artstat.statistics.trend import notes_on_omitted_trend

_PERFECT_FIT = 1e-12
"""A fit that leaves less than this share of the residual sum of squares has an infinite F."""
_LEAST_EIGENVALUE = RANK_TOLERANCE / 10
"""As a share of the Gram matrix's trace. A smaller one is taken for rounding."""
_LEAST_TRACE = 1e-3
"""Over the number of patterns, this is far less than a typical pattern adds to the trace."""
_ROWS_PER_PATTERN = 4
"""With fewer, summing the rows of each pattern first would save little."""
_MANY_LEVELS = 32
"""With fewer, a copy's normal equations take less time than its sums do."""
_LEAST_SHARE_WITHIN = 1e-10
"""A fixed direction with a smaller share of its squares within the levels varies only between them."""

# A copy's own matrix has a width that isn't known beforehand, so its chunks are sized by a guess.
_GUESSED_COLUMNS = 8
_MOST_MATRICES_PER_CHUNK = 64


class PartialF(Statistic):
    name = "f"

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        table = checked_table(model)
        if table is None:
            return FFromMatrices(model)
        if _has_many_means(model):
            return FFromMeans(model, large)
        return FFromTable(model, table, large)


def _has_many_means(model: Model) -> bool:
    """Return whether each level has a mean and no more, and the levels outnumber the fixed columns."""
    has_only_means = model.is_plain and len(model.target_columns) == 1 and model.compared is None
    return has_only_means and model.n_levels > max(_MANY_LEVELS, model.fixed.matrix.shape[1])


def checked_table(model: Model) -> PatternTable | None:
    """Return `pattern_table`, and refuse a model that least squares can't fit."""
    model.refuse_labels_for_rows()
    table = pattern_table(model)
    # Each copy decomposes a square matrix of the columns, whatever its rows.
    if table is not None and table.n_columns > MOST_COLUMNS:
        raise too_many_columns("The terms with the target", table.n_columns, FEWER_TARGET_COLUMNS)
    return table


class Grouped(NamedTuple):
    """Some copies, as groups of rows that share the target's columns.

    An array that is the same for all copies lacks their axis.
    """

    patterns: np.ndarray
    """Each group's row of those columns: (copies, groups, columns)."""
    sums: np.ndarray
    """Each group's sums of the fit's features: (copies, groups, features)."""


class TargetFit(NamedTuple):
    """The residual's fit on the target's columns X, once the fixed terms are regressed out of those."""

    with_basis: np.ndarray
    """The products of X with the fixed terms' orthonormal basis: (copies, columns, basis)."""
    vectors: np.ndarray
    """The eigenvectors of the Gram matrix of what is left of X."""
    eigenvalues: np.ndarray
    """They are infinite in the directions that are only rounding, so that dividing by them drops those."""
    along_vectors: np.ndarray
    """The residual's product with X, along each eigenvector."""

    @property
    def explained(self) -> np.ndarray:
        return (self.along_vectors**2 / self.eigenvalues).sum(axis=1)

    @property
    def rank(self) -> np.ndarray:
        return np.isfinite(self.eigenvalues).sum(axis=1)


class _FScorer(Scorer):
    accuracy = 1e-9
    """The normal equations square a matrix's condition number, so F is less exact than a sum."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.fit = FixedFit(model)
        self.outcomes = model.outcomes()

    def f_ratio(self, explained: np.ndarray, rank: np.ndarray) -> np.ndarray:
        """Return each copy's F, from the sum of squares and the rank that its target's columns add.

        Degrees of freedom are each copy's own, as an empty level takes one away.
        """
        total = self.fit.residual_squares
        unexplained = total - explained
        residual_df = self.fit.n - self.fit.rank - rank
        with np.errstate(all="ignore"):
            f = (explained / rank) / (unexplained / residual_df)
        is_perfect = (unexplained <= _PERFECT_FIT * total) | (residual_df <= 0)
        f = np.where(is_perfect, np.inf, f)
        adds_nothing = (rank == 0) | (total == 0)
        return np.where(adds_nothing, 0.0, f)

    def along_basis(self, with_features: np.ndarray) -> np.ndarray:
        """From products with the fit's features, return those with the fixed terms' orthonormal basis.

        It is orthonormal once its column of 1s is scaled, or zeroed if there is no intercept.
        """
        with_basis = with_features[..., :-1].copy()
        with_basis[..., 0] *= self.fit.constant / np.sqrt(self.fit.n)
        return with_basis

    def unit(self, observed: float, typical: np.ndarray) -> float:
        # A close fit leaves about n / F of the sum of squares. That is a difference, so its relative error
        # is F / n times the fit's, and F's own error is F² / n times that.
        close_fit = FIT_ROUNDING / self.accuracy * observed**2 / self.fit.n
        return 1 + observed + close_fit

    def notes(self, log: Log) -> list[str]:
        return notes_on_omitted_trend(self.model, log, self.fit)


class FFromTable(_FScorer):
    """For a target with levels: the normal equations, from the few matrix rows that a copy can have."""

    def __init__(self, model: Model, table: PatternTable, large: bool) -> None:
        super().__init__(model)
        patterns = table.flat()
        self.patterns = patterns @ orthonormalising(patterns)  # the same span, and well conditioned
        self.classes = table.classes
        n_patterns, width = self.patterns.shape
        features = self.fit.features

        self.sums: LevelSums | None = None
        numbers_per_copy = model.n_rows * width
        has_one_class = len(table.patterns) == 1
        if has_one_class or _ROWS_PER_PATTERN * n_patterns <= model.n_rows:
            self.sums = LevelSums(model, features, table.classes, large, self.fit)
            numbers_per_copy = max(self.sums.numbers_per_copy, n_patterns * (width + features.shape[1]))
        self.chunk = chunk_for(max(numbers_per_copy, width**2))

    def reads(self) -> list[np.ndarray] | None:
        return None if self.sums is None else self.sums.reads()

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        fit = self.target_fit(self.grouped(copies))
        return self.f_ratio(fit.explained, fit.rank)

    def grouped(self, copies: Copies | Counted) -> Grouped:
        """Return the copies by slot, or row by row if the slots are nearly as many."""
        if self.sums is not None:
            return Grouped(self.patterns, self.sums(copies))
        assert isinstance(copies, dict)  # without sums it offers no `reads`, so it is given no counts
        index = self.classes * self.model.n_levels + self.model.stacked_levels(copies)
        used = self.fit.features[:, :1]
        return Grouped(self.patterns[index] * used, self.fit.features)

    def target_fit(self, grouped: Grouped) -> TargetFit:
        patterns, sums = grouped
        transposed = patterns.swapaxes(-1, -2)
        weighted = transposed if self.sums is None else transposed * sums[:, None, :, 0]
        gram = weighted @ patterns
        with_features = transposed @ sums

        with_basis = self.along_basis(with_features)
        eigenvalues, vectors = np.linalg.eigh(gram - with_basis @ with_basis.swapaxes(1, 2))

        # A copy that has none of the target's columns in use has a Gram matrix of rounding alone.
        trace = np.maximum(np.trace(gram, axis1=1, axis2=2), _LEAST_TRACE / len(self.patterns))
        kept = eigenvalues > _LEAST_EIGENVALUE * trace[:, None]
        along_vectors = (with_features[:, None, :, -1] @ vectors)[:, 0]
        return TargetFit(with_basis, vectors, np.where(kept, eigenvalues, np.inf), along_vectors)


class FFromMeans(_FScorer):
    """For a mean for each level: it takes out those means first, and then fits the few fixed columns.

    Its work follows the levels, where that of the normal equations follows their cube.
    """

    def __init__(self, model: Model, large: bool) -> None:
        super().__init__(model)
        self.sums = LevelSums(model, self.fit.features, None, large, self.fit)
        self.chunk = chunk_for(max(self.sums.numbers_per_copy, model.n_levels * self.fit.features.shape[1]))

    def reads(self) -> list[np.ndarray]:
        return self.sums.reads()

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        sums = self.sums(copies)
        counts = sums[..., 0]
        # The products of the features with the levels' indicators, each scaled to a length of 1.
        with_levels = sums / np.sqrt(counts.clip(min=1))[..., None]
        residual = with_levels[..., -1]
        basis = self.along_basis(with_levels)

        shares_between, directions = np.linalg.eigh(basis.swapaxes(1, 2) @ basis)
        shares_within = 1 - shares_between
        varies_within = shares_within > _LEAST_SHARE_WITHIN
        along_directions = (residual[:, None] @ basis @ directions)[:, 0]
        explained_within = along_directions**2 / np.where(varies_within, shares_within, np.inf)
        explained = (residual**2).sum(axis=1) + explained_within.sum(axis=1)
        rank = np.count_nonzero(counts, axis=1) - np.count_nonzero(~varies_within, axis=1)
        return self.f_ratio(explained, rank)


class FFromMatrices(_FScorer):
    """For any formula: each copy's own columns, with the fixed ones projected out."""

    slow = True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        features = self.fit.features[model.used]
        self.basis = features[:, 1:-1]
        self.residual = features[:, -1]
        self.chunk = chunk_for(_GUESSED_COLUMNS * model.n_rows, most=_MOST_MATRICES_PER_CHUNK)

    def __call__(self, copies: Copies) -> np.ndarray:
        scores = [self._score(matrices) for matrices, _ in model_matrices(self.model, copies)]
        return np.concatenate(scores)

    def _score(self, matrices: np.ndarray) -> np.ndarray:
        if matrices.shape[-1] == 0:
            return np.zeros(len(matrices))
        norms = column_norms(matrices)
        matrices = matrices / np.where(norms > 0, norms, 1)
        if self.fit.constant:
            matrices -= matrices.mean(axis=1, keepdims=True)
        matrices -= self.basis @ (self.basis.T @ matrices)
        left_vectors, singular_values, _ = np.linalg.svd(matrices, full_matrices=False)
        return self.f_of_vectors(left_vectors, kept=singular_values > RANK_TOLERANCE)

    def f_of_vectors(self, left_vectors: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Return each copy's F, from an orthonormal basis of its columns, of which only some are `kept`."""
        explained = ((self.residual @ left_vectors) ** 2 * kept).sum(axis=1)
        return self.f_ratio(explained, rank=kept.sum(axis=1))


NAMED["f"] = PartialF()
