"""The partial F of all terms that involve the target."""

import numpy as np

from artstat.data.log import Log
from artstat.statistics.base import NAMED, Scorer, Statistic, chunk_for
from artstat.statistics.copies import Copies, Counted
from artstat.statistics.model import Model
from artstat.statistics.rounding import EPSILON
from artstat.statistics.sizes import FEWER_TARGET_COLUMNS, MOST_COLUMNS, too_many_columns
from artstat.statistics.sums import RANK_TOLERANCE, FixedFit, LevelSums, column_norms, orthonormalising
from artstat.statistics.trend import left_out

_PERFECT_FIT = 1e-12
"""A fit that leaves less than this share of the residual sum of squares has an infinite F."""


class PartialF(Statistic):
    name = "f"

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        model.refuse_labels_for_rows()
        listed = model.table()
        columns = 0 if listed is None else listed[1].shape[-1]
        if columns > MOST_COLUMNS:  # each copy decomposes a square matrix of them, however few the rows
            raise too_many_columns("The terms with the target", columns, FEWER_TARGET_COLUMNS)
        return _FromMatrices(model) if listed is None else _FromTable(model, *listed[:2], large)


class _F(Scorer):
    accuracy = 1e-9

    def __init__(self, model: Model) -> None:
        self.model, self.fit, self.outcomes = model, FixedFit(model), model.outcomes()

    def _ratio(self, explained: np.ndarray, rank: np.ndarray) -> np.ndarray:
        """Degrees of freedom are each copy's own, as an empty level takes one away."""
        total = self.fit.residual_squares
        left, freedom = total - explained, self.fit.n - self.fit.rank - rank
        with np.errstate(all="ignore"):
            ratio = np.where(
                (left <= _PERFECT_FIT * total) | (freedom <= 0), np.inf, explained / rank / (left / freedom)
            )
        return np.where((rank == 0) | (total == 0), 0.0, ratio)

    def unit(self, observed: float, typical: np.ndarray) -> float:
        # A close fit magnifies rounding.
        return 1 + observed + 1000 * EPSILON / self.accuracy * observed**2 / self.fit.n

    def notes(self, log: Log) -> list[str]:
        return left_out(self.model, log, self.fit)


class _FromTable(_F):
    """For a target with levels: the normal equations, from the few matrix rows that a copy can have."""

    def __init__(self, model: Model, classes: np.ndarray, table: np.ndarray, large: bool) -> None:
        super().__init__(model)
        rows = table.reshape(-1, table.shape[-1])
        self.rows = rows @ orthonormalising(rows)  # the same span, and well conditioned
        self.classes, self.levels = classes, table.shape[1]
        features, width = self.fit.features, self.rows.shape[1]
        self.sums = (
            LevelSums(model, features, classes, large, self.fit)
            if 4 * len(rows) <= model.n_rows or len(table) == 1
            else None
        )
        held = len(rows) * (width + features.shape[1])
        held = max(self.sums.numbers_per_copy, held) if self.sums else model.n_rows * width
        self.chunk = chunk_for(max(held, width**2))

    def reads(self) -> list[np.ndarray] | None:
        return self.sums.reads() if self.sums else None

    def __call__(self, copies: Copies | Counted) -> np.ndarray:
        if self.sums is not None:
            sums = self.sums(copies)
            gram, cross = (self.rows.T * sums[:, None, :, 0]) @ self.rows, self.rows.T @ sums
        else:
            assert isinstance(copies, dict)
            levels = np.hstack([self.model.levels_in(copies, part) for part in range(self.model.parts)])
            matrices = self.rows[self.classes * self.levels + levels] * self.fit.features[:, :1]
            gram, cross = matrices.swapaxes(1, 2) @ matrices, matrices.swapaxes(1, 2) @ self.fit.features
        on_fixed = cross[..., :-1].copy()
        on_fixed[..., 0] *= self.fit.constant / np.sqrt(self.fit.n)
        eigenvalues, vectors = np.linalg.eigh(gram - on_fixed @ on_fixed.swapaxes(1, 2))
        # The rows are orthonormal, so a copy with none of them in use has a Gram matrix of rounding alone.
        size = np.maximum(np.trace(gram, axis1=1, axis2=2), 1e-3 / len(self.rows))
        kept = eigenvalues > RANK_TOLERANCE / 10 * size[:, None]
        along = (cross[:, None, :, -1] @ vectors)[:, 0]
        return self._ratio((along**2 / np.where(kept, eigenvalues, np.inf)).sum(axis=1), kept.sum(axis=1))


class _FromMatrices(_F):
    """For any formula: each copy's own columns, with the fixed ones projected out."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        features = self.fit.features[model.used]
        self.basis, self.residual = features[:, 1:-1], features[:, -1]
        self.chunk, self.slow = chunk_for(8 * model.n_rows, 64), True

    def __call__(self, copies: Copies) -> np.ndarray:
        return np.concatenate([self._score(matrices) for matrices, _ in self.model.matrices(copies)])

    def _score(self, matrices: np.ndarray) -> np.ndarray:
        if not matrices.shape[-1]:
            return np.zeros(len(matrices))
        norms = column_norms(matrices)
        matrices = matrices / np.where(norms > 0, norms, 1)
        if self.fit.constant:
            matrices -= matrices.mean(axis=1, keepdims=True)
        matrices -= self.basis @ (self.basis.T @ matrices)
        left, singular, _ = np.linalg.svd(matrices, full_matrices=False)
        kept = singular > RANK_TOLERANCE
        return self._ratio(((self.residual @ left) ** 2 * kept).sum(axis=1), kept.sum(axis=1))


NAMED["f"] = PartialF()
